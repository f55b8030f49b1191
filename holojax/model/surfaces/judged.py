"""What a design emits through a surface, and where its power goes, for any batch."""

import math

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx
from holojax.model.surfaces.base import Surface, SurfacePart, part_of
from holojax.model.waveguide import Waveguide


def _in_lanes(x: Array, core: int, batch: tuple[int, ...]) -> Array:
    tail = x.shape[x.ndim - core :]
    return jnp.moveaxis(jnp.broadcast_to(x, batch + tail).reshape(math.prod(batch), *tail), 0, -1)


def _from_lanes(x: Array, batch: tuple[int, ...]) -> Array:
    return jnp.moveaxis(x, -1, 0).reshape(batch + x.shape[:-1])


def _parts(
    surface: Surface, q: Array, feed: Array, batch: tuple[int, ...]
) -> tuple[SurfacePart, Cx, Waveguide]:
    part = part_of(surface).in_precision(feed.real)
    for name, core in part.batched.items():
        if (x := getattr(part, name)).ndim > core:
            part.settle(**{name: _in_lanes(x, core, batch)})
    matrix = feed if feed.ndim == 2 else _in_lanes(feed, 2, batch)
    return part, Cx.of(_in_lanes(q.astype(feed.dtype), 1, batch)), Waveguide(Cx.of(matrix))


def transfer_matrix(surface: Surface, q: Array, feed: Array, batch: tuple[int, ...]) -> Array:
    """T `[*batch, N, L]`, by the surface's own `transfer`."""
    part, weights, guide = _parts(surface, q, feed, batch)
    return _from_lanes(part.mapped(weights, guide).complex(), batch)


def emission(
    surface: Surface, q: Array, feed: Array, w: Array, batch: tuple[int, ...]
) -> tuple[Array, Array]:
    """X `[*batch, N, beams]`, and the surface's `powers` `[*batch, 1 or 4]`."""
    part, weights, guide = _parts(surface, q, feed, batch)
    beams = Cx.of(_in_lanes(w, 2, batch))
    emitted = part.mapped(weights, guide) @ beams
    powers = part.powers(weights, guide, beams, emitted)
    return _from_lanes(emitted.complex(), batch), _from_lanes(powers, batch)
