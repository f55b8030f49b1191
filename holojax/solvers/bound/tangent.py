"""Step 2: a bound on the sum-rate in one cell of the uplink powers, linear in Γ.

Any nulling vectors u, slopes s and multipliers λ give one. The iteration here only chooses them
well, so stopping it early loosens the bound and cannot break it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, diagonal, eye, select, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero
from holojax.solvers.bound import powers
from holojax.solvers.bound.powers import PowerBox
from holojax.solvers.bound.relaxation import Relaxation
from holojax.solvers.formulation.uplink import error_matrix

_DUAL_STEP, _DUAL_OFFSET, _MOST_DUAL = 0.5, 0.1, 1e4
"""λ · floor moves by the step times its relative miss times (itself + the offset), up to a most."""
_ROUNDING = 8
"""A sum over the elements or the users is allowed so many eps for each level of its depth."""
_MOST_LOSS = 0.999
"""The share of its gain that a user is thought to lose to another, when a cut is chosen."""
_LEAST_CUT = 4
"""A range of power that starts at 0 is cut at least this far below its top."""


class Guess(NamedTuple):
    """What a cell hands to its halves: V, and λ · floor `[G, lanes]`."""

    v: Array
    duals: Array


class Cut(NamedTuple):
    """Where to halve a cell: at this power of this user."""

    user: Array
    power: Array


class _Tangent(NamedTuple):
    """u `[K, K, lanes]` by columns, s, c, the gains a at V, the relaxed Γ, λ, and y."""

    nulls: Cx
    slopes: Array
    leaks: Array
    gains: Array
    gram: Cx
    prices: Array
    y: Array


def _nulls(gram: Cx, typical: Array) -> Cx:
    """The best u at the powers `typical`. A user whose power may be 0 is nulled by no one."""
    d = jnp.sqrt(typical)
    inverse = error_matrix(gram, d) * (d[:, None] * d[None])
    u = select(d > 0, inverse * (1 / nonzero(diagonal(inverse.re))), (inverse @ gram) * -1.0)
    own = eye(len(d))
    return Cx(jnp.where(own, 1, u.re), jnp.where(own, 0, u.im))


def _mix(t: _Tangent, weights: Array, h: Cx) -> Cx:
    """T h, for h `[K+G, any, lanes]`: ‖T H‖² is the bound's term in Γ."""
    k = len(weights)
    at_id = (t.nulls.H @ h[:k]) * jnp.sqrt(weights * t.slopes)[:, None]
    return Cx.join([at_id, h[k:] * jnp.sqrt(t.prices)[:, None]])


def _step(relaxed: Relaxation, cell: PowerBox, guess: Guess) -> tuple[Guess, _Tangent]:
    """The tangent at V, and V and λ after a step on it."""
    weights, floors, k = relaxed.model.weights, relaxed.model.floors, relaxed.model.k
    h, typical = relaxed.channel(guess.v), jnp.sqrt(cell.low * cell.high)
    gram = h[:k] @ h[:k].H
    nulls = _nulls(gram, typical)
    heard, cross = nulls.H @ h[:k], jnp.where(eye(k), 0, nulls.abs2())
    gains = total(heard.abs2(), 1) + total(cross / nonzero(typical)[:, None])
    slopes = cell.high / (1 + cell.high * gains)
    prices = guess.duals / nonzero(floors)
    in_h = Cx.join([(nulls * (weights * slopes)) @ heard, h[k:] * prices[:, None]])
    v, y = relaxed.ascend(guess.v, in_h)

    miss = jnp.maximum(1 - total(h[k:].abs2(), 1) / nonzero(floors), -1)
    offset = _DUAL_OFFSET * total(weights * slopes * gains)
    duals = guess.duals + _DUAL_STEP * miss * (guess.duals + nonzero(offset)[None])
    guess = Guess(v, jnp.where(floors > 0, jnp.clip(duals, 0, _MOST_DUAL), 0))
    return guess, _Tangent(
        nulls, slopes, total(cross * weights[None] * slopes[None], 1), gains, gram, prices, y
    )


def _certify(relaxed: Relaxation, cell: PowerBox, t: _Tangent) -> tuple[Array, Array]:
    """The tangent's maximum over ψ and the cell, rounded up, and the powers that have it."""
    model = relaxed.model
    elements, users, _ = model.rows.shape
    error = _ROUNDING * (elements.bit_length() + users) * jnp.finfo(t.y.dtype).eps
    # Nulling cancels, so the error of T H is measured against the terms before they do.
    reach = relaxed.reach()
    uncancelled = total(jnp.sqrt(t.nulls.abs2()) * reach[: model.k, None]) ** 2
    size = total(model.weights * t.slopes * uncancelled) + total(t.prices * reach[model.k :] ** 2)
    in_psi = relaxed.most(_mix(t, model.weights, model.rows.T).T, t.y)
    in_psi = (jnp.sqrt(in_psi) + error * jnp.sqrt(size)) ** 2
    in_powers, p = powers.most(cell, model.weights, t.slopes, t.leaks)
    return in_psi + in_powers - (1 - error) * total(t.prices * model.floors), p


def _cut(cell: PowerBox, weights: Array, t: _Tangent, p: Array) -> Cut:
    """Halve the range of the user whose power the tangent has served worst."""
    own = diagonal(t.gram.re)
    excess = jnp.maximum(p - t.slopes, 0) / nonzero(t.slopes)
    in_slope = t.slopes * t.gains + jnp.log1p(excess) - excess / (1 + excess)
    in_slope = weights * (in_slope - jnp.log1p(p * t.gains))
    # What each user j would cost each user k if k nulled it at p_j, in place of the typical power.
    typical = jnp.sqrt(cell.low * cell.high)
    share = p * own / (1 + p * own) - typical * own / (1 + typical * own)
    loss = jnp.where(eye(len(p)), 0, t.gram.abs2()) / nonzero(own)[:, None] * t.slopes[None]
    in_nulls = -jnp.log1p(-jnp.minimum(loss * jnp.abs(share)[:, None], _MOST_LOSS))
    spread = (1 / nonzero(p) - 1 / nonzero(typical)) ** 2 * typical / (1 + typical * own)
    in_nulls = jnp.where(cell.low > 0, t.leaks * spread, total(weights[None] * in_nulls, 1))
    slack = jnp.where(cell.high > cell.low, in_slope + in_nulls, -1)
    bottom = jnp.minimum(1 / nonzero(t.gains), cell.high / _LEAST_CUT**2)
    power = jnp.sqrt(jnp.where(cell.low > 0, cell.low, bottom) * cell.high)
    user = slack.argmax(0)
    return Cut(user, total(jnp.where(jnp.arange(len(p))[:, None] == user[None], power, 0)))


def bound_cell(
    relaxed: Relaxation, cell: PowerBox, guess: Guess, steps: Array | int
) -> tuple[Array, Guess, Cut]:
    """The bound in nats on a cell, and how its halves should go on."""
    blank = jax.eval_shape(_step, relaxed, cell, guess)[1]
    start = (guess, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), blank))
    guess, tangent = lax.fori_loop(
        0, steps, lambda _, s: _step(relaxed, cell, s[0]), match_varying_axes(start, relaxed, cell)
    )
    value, p = _certify(relaxed, cell, tangent)
    return value, guess, _cut(cell, relaxed.model.weights, tangent, p)
