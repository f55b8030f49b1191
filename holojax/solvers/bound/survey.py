"""Step 3: the region of a response. A user's is found from samples, and padded for the rest."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.loops import match_varying_axes
from holojax.model.responses.base import Circle
from holojax.solvers.bound.regions import Ellipses, Region, Segment
from holojax.solvers.formulation.element import Element
from holojax.solvers.formulation.scaled import Scaled

_PIECES, _STEPS = 16, 256
"""[0, 1] is sampled in so many pieces, one at a time, of so many steps."""
_REFITS = 32
"""Of an ellipse's shape. Any shape gives a bound, since its size is measured afterwards."""
_LEAST_WIDTH = 1e-3
"""Of an ellipse, over its length. Weights on a line would leave it none."""


def region_of(scaled: Scaled) -> Region:
    """With a lane for each draw. Its `largest` is not finite where a sample is not."""
    element, (draws, _, elements) = scaled.element, scaled.rows.shape
    if element.is_amplitude or not scaled.budget.is_identity:  # then no step reads the region
        return Segment()
    lanes = 1 if element.frequency is None else draws
    one = jnp.ones((elements, lanes), scaled.weights.dtype)
    if isinstance(circle := element.response, Circle):
        centre, radius = Cx(one * circle.centre.real, one * circle.centre.imag), one * circle.radius
        parts = centre, Cx(radius, 0 * one), Cx(0 * one, radius)
        peak = one[0] * (abs(circle.centre) + circle.radius)
    else:
        parts, peak = _enclose(element, one)
    centre, first, second = (part[:, None] for part in parts)
    region = Ellipses(centre, first, second, peak)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], draws)), region)


def _enclose(element: Element, one: Array) -> tuple[tuple[Cx, Cx, Cx], Array]:
    """An ellipse around each element's weights, `[N, lanes]`, and the largest |q|."""

    def sample(settings: Array) -> Cx:
        return jax.vmap(element.weights)(settings.astype(one.dtype)[:, None, None] * one[None])

    centre, first, second = _fit(sample(jnp.arange(_STEPS + 1) / _STEPS))

    def measure(piece: Array, sizes: tuple[Array, Array]) -> tuple[Array, Array]:
        # Pieces overlap, so that every sample but those at 0 and 1 has both its neighbours in one.
        start = jnp.minimum(piece * _STEPS, (_PIECES - 1) * _STEPS - 1)
        q = sample((start + jnp.arange(_STEPS + 2)) / (_PIECES * _STEPS))
        x = _coordinates(q - centre, first, second)
        return jnp.maximum(sizes[0], _farthest(x)), jnp.maximum(sizes[1], _farthest(q))

    blank = match_varying_axes((0 * one, 0 * one), centre)
    size, peak = lax.fori_loop(0, _PIECES, measure, blank)
    return (centre, first * size, second * size), peak.max(0)


def _farthest(path: Cx) -> Array:
    """At least the distance from 0 of a path with these samples along the first axis.

    A chord is no farther than its ends. The path is allowed to leave it by the second difference
    at either end, which is 8 times what a parabola does, and at least twice what a corner does.
    """
    distance = jnp.sqrt(path.abs2())
    bend = jnp.sqrt((path[2:] + path[:-2] - path[1:-1] * 2.0).abs2())
    farthest = jnp.maximum(distance[1:-1], jnp.maximum(distance[2:], distance[:-2])) + bend
    # A maximum over an axis may drop NaN.
    return jnp.where(jnp.isnan(farthest), jnp.inf, farthest).max(0)


def _fit(q: Cx) -> tuple[Cx, Cx, Cx]:
    """The centre and the axes, but for their size, of about the least ellipse around samples.

    They are the samples' mean and covariance, under shares that move to the outermost ones.
    """

    def moments(shares: Array) -> tuple[Cx, Cx, Cx]:
        shares /= shares.sum(0)[None]
        centre = q.map(lambda x: (shares * x).sum(0))
        d = q - centre
        xx, xy, yy = ((shares * x).sum(0) for x in (d.re**2, d.re * d.im, d.im**2))
        least = _LEAST_WIDTH**2 * (xx + yy) + jnp.finfo(xx.dtype).eps ** 2
        length = jnp.sqrt(xx + least)
        width = jnp.sqrt(jnp.maximum(yy - (xy / length) ** 2, 0) + least)
        return centre, Cx(length, xy / length), Cx(0 * width, width)

    def refit(_: Array, state: tuple[Array, tuple[Cx, Cx, Cx]]) -> tuple[Array, tuple[Cx, Cx, Cx]]:
        shares = state[0]
        centre, first, second = fit = moments(shares)
        return shares / shares.sum(0)[None] * (
            1 + _coordinates(q - centre, first, second).abs2()
        ), fit

    blank = q[0] * 0.0
    start = match_varying_axes((jnp.ones_like(q.re), (blank, blank, blank)), q)
    return lax.fori_loop(0, _REFITS, refit, start)[1]


def _coordinates(offset: Cx, first: Cx, second: Cx) -> Cx:
    """x₁ + j x₂ of an offset from the centre, where the second axis is imaginary."""
    along = offset.re / first.re[None]
    return Cx(along, (offset.im - along * first.im[None]) / second.im[None])
