"""A stack of equal layers, between which waves diffract as Rayleigh and Sommerfeld say."""

from typing import Any

import jax.numpy as jnp

from holojax.model.surfaces.stack import Stack
from holojax.physics import layout
from holojax.physics.band import BandFields
from holojax.physics.declarations import (
    Count,
    Number,
    Only,
    parameter,
)
from holojax.physics.names import ours
from holojax.runtime import limits
from holojax.runtime.checks import POSITIVE


class LayerFields(BandFields):
    """The size of the stack."""

    layers: int = parameter("1", Count(1), "of a stack, each with N elements", default=1)
    layer_gap: Any = parameter(
        "wavelengths",
        Number(POSITIVE),
        "between those layers",
        default=1.0,
        written="1lambda",
        only=Only("with several layers", lambda x: x.layers > 1, "layers"),
    )


def is_asked(s: LayerFields) -> bool:
    return ours(s).layers > 1


def check(s: LayerFields) -> None:
    limits.check_stack(ours(s).element_count, ours(s).layers, ours(s).subcarriers)


def of(s: LayerFields) -> Stack:
    """B_nm = p² (g / r²) (1 / (2πr) + j) exp(-2πjr), for the pitch p and the gap g."""
    r = jnp.sqrt(layout.squared_distances(s.elements, s.pitch) + ours(s).layer_gap ** 2)
    wave = (1 / (2 * jnp.pi * r) + 1j) * jnp.exp(-2j * jnp.pi * r)
    between = s.pitch**2 * ours(s).layer_gap / r**2 * wave
    return Stack(between=jnp.broadcast_to(between, (ours(s).layers - 1, *between.shape)))
