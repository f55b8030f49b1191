"""What a design emits through a surface, and where its power goes, for any batch."""

import jax
from jax import Array

from holojax.kernels.lanes import Cx, batch_from_lanes, batch_in_lanes
from holojax.model import per_draw
from holojax.model.surfaces.base import Surface, SurfacePart, part_of
from holojax.model.waveguide import Waveguide


def _parts(
    surface: Surface, q: Array, feed: Array, batch: tuple[int, ...]
) -> tuple[SurfacePart, Cx, Waveguide]:
    part = per_draw.in_lanes(part_of(surface).in_precision(feed.real), batch)
    for name, core in part.batched.items():
        if (x := getattr(part, name)).ndim > core:
            part.settle(**{name: batch_in_lanes(x, core, batch)})
    matrix = feed if feed.ndim == 2 else batch_in_lanes(feed, 2, batch)
    return part, Cx.of(batch_in_lanes(q.astype(feed.dtype), 1, batch)), Waveguide(Cx.of(matrix))


def transfer_matrix(surface: Surface, q: Array, feed: Array, batch: tuple[int, ...]) -> Array:
    """T `[*batch, N, L]`, by the surface's own `transfer`."""
    part, weights, guide = _parts(surface, q, feed, batch)
    return batch_from_lanes(part.mapped(weights, guide).complex(), batch)


def emission(
    surface: Surface, q: Array, feed: Array, w: Array, batch: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """T, X `[*batch, N, beams]`, and the surface's `powers` `[*batch, 1 or 4]`."""
    part, weights, guide = _parts(surface, q, feed, batch)
    beams = Cx.of(batch_in_lanes(w, 2, batch))
    transfer = part.mapped(weights, guide)
    emitted = transfer @ beams
    powers = part.powers(weights, guide, beams, emitted)
    found = (transfer.complex(), emitted.complex(), powers)
    return jax.tree.map(lambda x: batch_from_lanes(x, batch), found)
