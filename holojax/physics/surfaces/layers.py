"""A stack of equal layers, between which waves diffract as Rayleigh and Sommerfeld say."""

from typing import Any

import jax.numpy as jnp

from holojax.model.surfaces.stack import Stack
from holojax.physics import surface
from holojax.physics.names import ours
from holojax.runtime import limits


def is_asked(s: Any) -> bool:
    return ours(s).layers > 1


def check(s: Any) -> None:
    limits.check_stack(ours(s).element_count, ours(s).layers, ours(s).subcarriers)


def of(s: Any) -> Stack:
    """B_nm = p² (g / r²) (1 / (2πr) + j) exp(-2πjr), for the pitch p and the gap g."""
    r = jnp.sqrt(surface.squared_distances(s.elements, s.pitch) + ours(s).layer_gap ** 2)
    wave = (1 / (2 * jnp.pi * r) + 1j) * jnp.exp(-2j * jnp.pi * r)
    between = s.pitch**2 * ours(s).layer_gap / r**2 * wave
    return Stack(between=jnp.broadcast_to(between, (ours(s).layers - 1, *between.shape)))
