"""The surfaces that a `Scenario` builds, one in each file. Each is made `of` a scenario."""

from typing import Any

import jax
from jax import Array
from jaxtyping import Complex

from holojax.model.surfaces.base import Surface, count_settings
from holojax.physics.declarations import (
    OwnSurface,
    parameter,
)
from holojax.physics.names import ours
from holojax.physics.surfaces import antenna, connected, layers, ports

_KINDS: dict[str, Any] = {
    "strip_share": antenna,
    "layers": layers,
    "network": ports,
    'waveguide "connected"': connected,
}
"""By the words that ask for each. A module says whether it `is_asked`, and `check`s the rest."""


class SurfaceFields(ports.PortFields, layers.LayerFields):
    """A surface of the user's own, and what any other surface changes in Q and C_M."""

    surface: Any = parameter("", OwnSurface(), "your own `Surface`", default=None)

    def feed_matrix(self) -> Complex[Array, "N L"]:
        """Q at the carrier."""
        if ports.is_asked(self):
            return ports.feed_matrix(self)
        feed = super().feed_matrix()
        return feed * antenna.feed_factors(self)[None] if antenna.is_asked(self) else feed

    def coupling_matrix(self) -> Complex[Array, "N N"] | None:
        """C_M, or None without coupling, or where the surface holds the coupling itself."""
        return None if holds_coupling(self) else super().coupling_matrix()


def holds_coupling(s: SurfaceFields) -> bool:
    return antenna.is_asked(s) or ports.is_asked(s)


def asked(s: SurfaceFields) -> list[str]:
    """What in a scenario makes its surface another than the paper's."""
    own = ["surface"] * (ours(s).surface is not None)
    return own + [name for name, kind in _KINDS.items() if kind.is_asked(s)]


def check(s: SurfaceFields) -> None:
    if len(names := asked(s)) > 1:
        raise ValueError(f"{names[0]} and {names[1]} each describe the surface; keep one")
    for name in names:
        if name in _KINDS:
            _KINDS[name].check(s)


def surface_of(s: SurfaceFields) -> Surface | None:
    """At the carrier, as a `Problem` holds it."""
    own = ours(s).surface
    return next((kind.of(s) for kind in _KINDS.values() if kind.is_asked(s)), own)


def count_of_settings(s: SurfaceFields) -> int:
    """The entries of ψ. The surface is not built."""
    surface = jax.eval_shape(surface_of, s) if asked(s) else None
    return count_settings(surface, ours(s).element_count, s.feeds or ours(s).element_count)
