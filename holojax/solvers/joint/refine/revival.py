"""Beams that are 0 at the end of a descent, although any power for them would pay.

Such a beam has no gradient, so only the Lagrangian's curvature shows it. Let c_m be the slope in
what user m receives from it, and A the matrix of what its power costs. A faint beam w then adds
Σ c_m |h_mᴴ w|² - wᴴ A w. It pays if the best ratio of the terms that gain to those that cost is
above 1, and that ratio is an eigenvalue of a matrix with one row for each user.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, add_diagonal, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import by_precision, nonzero, root, times
from holojax.solvers.formulation.levels import Levels
from holojax.solvers.formulation.terms import Terms, with_objective
from holojax.solvers.formulation.uplink import error_matrix
from holojax.solvers.joint.refine.coordinates import Snapshot

# A pair of constants holds the values for float64 and for float32.
_DEAD = (1e-14, 1e-8)
"""A beam with less of the power counts as 0."""
_LEAST_EXCESS = (1e-5, 1e-2)
"""Of that ratio over 1. The rough multipliers of a start that has not converged need the second."""
_LEAST_PRICE = (1e-9, 1e-4)
"""Of power, relative to the size of the terms. It keeps A invertible where the budget is slack."""
_FIRST_GAIN = 1e-3
"""What a revived beam gains at first, as a share of what all the power is worth."""
_POWER_ITERATIONS = 24
"""For the eigenvalue. They approach it from below, and one is exact unless a floor binds."""


def dead_beams(terms: Terms, at: Snapshot) -> Array:
    """`[beams, lanes]`, in each state. It is each beam's power, as far as the users hear it."""
    powers = jnp.abs(total(at.point.z.inner(at.y)))
    if at.point.v is not None:
        powers += total(at.point.v.abs2())
    return powers < (by_precision(powers, *_DEAD) * terms.model.states.each(at.power))[None]


def revived(
    terms: Terms, at: Snapshot, multipliers: Array, dead: Array, converged: Array
) -> tuple[Snapshot, Array]:
    """The design with a little power in each of the `dead` beams that pays, and where any does."""
    model, states = terms.model, terms.model.states
    slopes, price, worth = _prices(terms, at, multipliers)
    steer, gram = None, at.gram * (1 / price)
    if terms.reads_beams:
        h = model.channel(at.point.psi)
        steer = invert(_cost_matrix(terms, at.point.psi, slopes, price)) @ h.H
        gram = h @ steer

    # Every dead beam harms a user alike, but for that user's own.
    d = root(-slopes.received.min(1))
    nulls = (error_matrix(gram, d) * (d[:, None] * d[None])) @ gram
    ratio, z = _best_ratio(gram - gram @ nulls, root(slopes.received))
    z -= nulls @ z
    least = jnp.where(states.each(converged), by_precision(d, *_LEAST_EXCESS), _LEAST_EXCESS[1])
    pays = dead & (ratio > (1 + least)[None]) & jnp.isfinite(total(z.abs2()))
    # Two energy beams that began alike would stay so.
    pays &= jnp.cumsum(pays & (jnp.arange(len(pays)) >= model.k)[:, None], 0) <= 1

    size = root(_FIRST_GAIN * worth * states.each(at.power))[None] / nonzero(ratio)
    z, point = (z * size).map(lambda x: jnp.where(pays[None], x, 0)), at.point
    if steer is None or point.v is None:
        point = point._replace(z=point.z + z * (1 / price))
    else:
        point = point._replace(v=point.v + steer @ z)
    return at._replace(point=point, y=at.y + gram @ z), states.most(pays.any(0))


def _prices(terms: Terms, at: Snapshot, multipliers: Array) -> tuple[Levels, Array, Array]:
    """In each state, for beams of unit power: the slopes, the budget's price, and all power's."""
    states, levels = terms.model.states, at.levels
    _, pull_back = jax.vjp(lambda x: terms.rows_of(terms.delivered(x), at.t), levels)
    (slopes,) = pull_back(with_objective(multipliers))
    moves = jax.tree.map(lambda x, s: (x * s)[None], levels, slopes).powers._replace(spent=None)
    least = by_precision(at.power, *_LEAST_PRICE) * terms.per_row(jax.tree.map(jnp.abs, moves))
    price, worth = (
        states.each(nonzero(jnp.maximum(terms.per_row(x), least)[0]))
        for x in (moves, moves.received)
    )
    spent = states.each(jnp.ones_like(at.power) if levels.spent is None else levels.spent)
    slopes = states.each(slopes.powers._replace(received=None))._replace(
        received=states.times(slopes.received, 1)
    )
    return jax.tree.map(lambda x: times(x, spent), slopes), price, worth


def _cost_matrix(terms: Terms, psi: Array, slopes: Levels, price: Array) -> Cx:
    """A, `[L, L, lanes]`: the budget at its price, with the feeds' and the radiated power's."""
    model, unread = terms.model, jnp.zeros_like(price)
    feeds = unread[None] if slopes.feeds is None else jnp.maximum(-slopes.feeds, 0)
    radiated = unread if slopes.radiated is None else jnp.maximum(-slopes.radiated, 0)
    feed, powers = model.radiating(psi)
    cost = feed.gram(powers) * radiated
    if (matrix := model.matrix(psi)) is None:
        return add_diagonal(cost, feeds + price[None])
    return add_diagonal(cost + matrix * price, feeds)


def _best_ratio(gram: Cx, gains: Array) -> tuple[Array, Cx]:
    """For each column g of `gains`: the top eigenvalue of g Γ g, and g times its unit vector."""

    def step(_: Array, state: tuple[Array, Cx]) -> tuple[Array, Cx]:
        u = (gram @ state[1]) * gains
        ratio = root(total(u.abs2()))
        return ratio, u * (gains / nonzero(ratio)[None])

    # No two users start in phase, or a symmetric problem could hide its best direction.
    phases = jnp.arange(len(gains), dtype=gains.dtype)[:, None, None]
    start = (jnp.zeros_like(gains[0]), Cx(gains, gains * phases))
    return lax.fori_loop(0, _POWER_ITERATIONS, step, match_varying_axes(start, gram))
