"""A fully connected array, in which each path from a feed to an antenna has its own element."""

from jax import Array

from holojax.kernels.lanes import Cx
from holojax.model.surfaces.base import SurfacePart
from holojax.model.waveguide import Waveguide
from holojax.physics.names import ours
from holojax.physics.waveguides import WaveguideFields


class Connected(SurfacePart):
    """T_nl = q_nl Q_nl, with the settings antenna by antenna."""

    def settings(self, feed: Array) -> int:
        return feed.shape[-2] * feed.shape[-1]

    def transfer(self, q: Array, feed: Array) -> Array:
        return q.reshape(feed.shape) * feed

    def in_lanes(self, q: Cx, feed: Waveguide) -> Cx:
        return q.map(lambda x: x.reshape(*feed.shape, -1)) * feed.in_lanes


def is_asked(s: WaveguideFields) -> bool:
    return ours(s).waveguide == "connected"


def check(s: WaveguideFields) -> None:
    """It goes with every other field."""


def of(s: WaveguideFields) -> Connected:
    return Connected()
