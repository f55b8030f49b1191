"""The best sum-rate at given amplitudes, in closed form, by uplink-downlink duality.

Let Γ = H B⁻¹Hᴴ. In the dual uplink, information user k sends the power p_k, and harvesting user g
the *negative* power -λ_g, where λ_g is its floor's multiplier over the budget's. With
D = diag(p, -λ) and M = (I + DΓ)⁻¹, the best sum-rate over all beams is the saddle value of

    f = -Σ υ_k log M_kk,    largest in p and least in λ,    with Σ p + Σ λ_g floor_g = 1.

So K + G real numbers stand for the beams, and p_k = 0 leaves a user out. The beams are B⁻¹Hᴴ Z,
where column k of Z is that of M D^½ times √(υ_k / M_kk), and df = tr(Z Zᴴ dΓ). A rate floor's
multiplier ρ_k adds to that user's weight.

States each have their own p and share λ and ρ. Then f and Σ p are means over them.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, diagonal, select, total
from holojax.kernels.loops import only_if, short_loop
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.formulation.uplink import error_matrix
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality.exchange import exchange, is_served, subset
from holojax.solvers.joint.starts.duality.inner import Iterate, unread, within, zeros
from holojax.solvers.joint.starts.duality.targets import Prices, Targets

_LEAST_BUDGET = 0.02
"""Below this Σ p, f goes on along its tangent, so that infeasible amplitudes are ranked too."""
_TO_THE_POLE = 0.9
"""The share of the way to f's nearest pole that one change of a λ may go."""
_MOST_AMPLIFICATION = 30
"""By how much one change of λ_g may raise user g's own gain, where f shows no pole."""
_SWEEPS = 2
"""Passes over the floors in each update. The first only restores the last λ."""
_MISS_CHARGE = 4
"""For a floor's squared relative miss. Less lets unsettled candidates win; more hides good ones."""
_KEPT_SHARE = 0.2
"""The least of its share of the power that a user keeps in a step, in case ψ turns its way."""
_SHARES_PACE, _MULTIPLIERS_PACE = (0.1, 1.0), (0.7, 1.6)
"""The ranges from which a candidate draws the share of each update that it takes while the floors
are priced. Full updates can circle the saddle for ever, and no one damping suits every draw."""
_FEW_USERS = 4
"""Up to so many users, random candidates hold every subset, and no exchange is needed."""
_VARIED_STATES = 1.5
"""A child changes whom it serves in so many of its states, on average."""
_FIRST_WEIGHT, _MOST_RAISE = 0.3, 3
"""A user with a rate floor starts with this share of the largest weight, if that is more than its
own. A step changes its weight and its power by at most this factor."""


class Powers(NamedTuple):
    """The uplink: `shares` `[K]` of Σ p, which add up to 1, λ `[G]`, and ρ `[K]` or None.

    With states, each has its own shares, and their sums have a mean of 1.
    """

    shares: Array
    multipliers: Array
    raised: Array | None = None


class _Floors(NamedTuple):
    """The harvesting users' columns of the swept matrix, M's diagonal, and the λ put in so far."""

    columns: Cx
    errors: Array
    multipliers: Array


def _budget(floors: Array, multipliers: Array) -> Array:
    return 1 - total(multipliers * floors)


def _update_multiplier(
    weights: Array, targets: Targets, last: Array, pace: Array, i: Array, s: _Floors
) -> _Floors:
    """Change one λ_g by δ, a rank-one update of size t = δ / (1 - δγ) with γ the user's own gain.

    Along t, f has its poles at 1/a_k. The step minimises a majorant of f, which is a quadratic
    equation; in the first pass it goes to `last`, the λ of the previous amplitudes. Of the states,
    the largest γ and the nearest pole count.
    """
    floors, states, k, g = targets.harvest, targets.states, len(weights), len(targets.harvest)
    at = (jnp.arange(g) == i % g)[:, None]
    column = s.columns.map(lambda x: jnp.where(at[None], x, 0)).sum(1)

    def own(x: Array) -> Array:
        return total(jnp.where(at, x, 0))

    a, gains = column[:k].abs2() / s.errors, jnp.maximum(own(column.re[k:]), 0)
    gain = states.most(gains)
    below = states.each(gain) - gains if states else 0
    nearest, pull = states.most(a.max(0) - below), states.mean(total(weights * a))
    budget = jnp.maximum(_budget(floors, s.multipliers), _LEAST_BUDGET)
    push = states.mean(total(weights * (1 - s.errors))) * own(floors) / budget
    # (1 + tγ)² · pull = (1 - t · nearest) · push
    linear = 2 * gain * pull + nearest * push
    discriminant = nearest * push * (4 * gain * pull + nearest * push) + 4 * gain**2 * pull * push
    best = 2 * (push - pull) / nonzero(linear + root(discriminant))
    restore = own(last) / jnp.maximum(1 - own(last) * gain, 1 / _MOST_AMPLIFICATION**2)
    most = 1 / nonzero(jnp.maximum(nearest / _TO_THE_POLE, gain / _MOST_AMPLIFICATION))
    least = -own(s.multipliers) / (1 + own(s.multipliers) * gain)
    t = jnp.clip(jnp.where(i < g, restore, pace * best), least, most)

    moved = jnp.where((t > least)[None], s.multipliers + (t / (1 + t * gain))[None], 0)
    t = states.each(t) / (1 + states.each(t) * below) if states else t
    return _Floors(
        columns=s.columns + (column * t)[:, None] * column[k:].conj()[None],
        errors=s.errors * (1 - t[None] * a),
        multipliers=jnp.where(at, moved, s.multipliers),
    )


def _read(gram: Cx, targets: Targets, powers: Powers, lots: Array) -> Iterate:
    """The closed form at Γ `[K+G, K+G, lanes]`, after one update of λ."""
    weights = targets.weights if powers.raised is None else targets.weights + powers.raised
    floors, states, k, g = targets.harvest, targets.states, len(weights), len(targets.harvest)
    weights = states.each(weights)
    pace = within(_MULTIPLIERS_PACE, lots[1])
    spent = jnp.maximum(_budget(floors, powers.multipliers), _LEAST_BUDGET)
    d = jnp.sqrt(powers.shares * states.each(spent)[None])
    m = error_matrix(gram[:k, :k], d)
    errors, multipliers, extra = diagonal(m.re), powers.multipliers, jnp.zeros_like(spent)
    if g:
        cross = gram[:k, k:] * d[:, None]
        filtered = m @ cross
        start = _Floors(
            Cx.join([filtered, gram[k:, k:] - cross.H @ filtered]),
            errors,
            jnp.zeros_like(multipliers),
        )
        columns, errors, multipliers = short_loop(
            _SWEEPS * g,
            lambda i, s: _update_multiplier(weights, targets, powers.multipliers, pace, i, s),
            start,
        )
        at_eh = columns[:k].H * states.each(multipliers)[:, None]
        m = m - filtered @ at_eh
        # The budget has changed with λ; allow for that to first order.
        budget = _budget(floors, multipliers)
        kept = jnp.maximum(budget, _LEAST_BUDGET)
        extra = states.mean(total(weights * (1 - errors)))
        extra *= jnp.log(kept / spent) + budget / kept - 1

    scale = jnp.sqrt(weights / errors)
    z = m * (d[:, None] * scale[None])
    gains = (weights - total(m.abs2() * (scale**2)[None], 1)) * (powers.shares > 0)
    price = states.mean(total(jnp.maximum(gains, 0)))
    gains = jnp.maximum(gains, (_KEPT_SHARE * states.each(price))[None] * powers.shares)
    shares = select(
        price > 0, gains / states.each(nonzero(states.mean(total(gains))))[None], powers.shares
    )
    raised = powers.raised
    if raised is not None:
        shares, raised, charge = _meet_mean_rates(targets, powers, errors, shares)
        extra -= charge
    if g:
        shares = powers.shares + states.each(within(_SHARES_PACE, lots[0]))[None] * (
            shares - powers.shares
        )
        # f is too high until λ has settled, so charge for what the floors are still off by.
        harvested = states.mean(total((columns[:k] * scale[:, None]).abs2()))
        harvested = harvested * spent[None] / nonzero(price)[None]
        miss = jnp.where(floors > 0, 1 - harvested / nonzero(floors), 0)
        miss = jnp.where(multipliers > 0, jnp.minimum(jnp.abs(miss), 1), jnp.maximum(miss, 0))
        extra -= price * _MISS_CHARGE * total(miss**2)
    return Iterate(
        score=extra - states.mean(total(weights * jnp.log(errors))),
        z=Cx.join([z, at_eh * scale]) if g else z,
        prices=Prices(multipliers * price[None] / spent[None], powers.raised),
        spent=None,
        state=Powers(shares, multipliers, raised),
    )


def _meet_mean_rates(
    targets: Targets, old: Powers, errors: Array, shares: Array
) -> tuple[Array, Array, Array]:
    """`_meet_rates` on each user's mean share and mean rate. Its states keep their proportions."""
    if not (states := targets.states):
        return _meet_rates(targets, old, errors, shares)
    old, mean = old._replace(shares=states.mean(old.shares)), states.mean(shares)
    met, raised, charge = _meet_rates(targets, old, jnp.exp(states.mean(jnp.log(errors))), mean)
    return shares * states.each(met / nonzero(mean)), raised, charge


def _meet_rates(
    targets: Targets, old: Powers, errors: Array, shares: Array
) -> tuple[Array, Array, Array]:
    """The shares that meet the rate floors, the ρ that would choose them, and their charge."""
    assert targets.rates is not None and old.raised is not None
    weights, heard, has_floor = targets.weights + old.raised, nonzero(1 - errors), targets.rates > 0
    needed = old.shares * jnp.minimum(jnp.expm1(targets.rates) * errors / heard, _MOST_RAISE)
    factor = jnp.clip(needed / nonzero(shares), 1 / _MOST_RAISE, _MOST_RAISE)
    # Only the weights' ratios count. While the floors are in reach, one user needs no raise.
    excess = jnp.where(
        targets.weights > 0, weights * factor / nonzero(targets.weights), jnp.inf
    ).min(0)
    factor /= jnp.where(total(needed) < 1, jnp.clip(excess, 1, _MOST_RAISE), 1)[None]
    raised = jnp.maximum(weights * factor - targets.weights, 0) * has_floor
    shares = jnp.where(raised > 0, needed, jnp.maximum(shares, needed))
    miss = (targets.rates + jnp.log(errors)) / heard
    miss = jnp.where(old.raised > 0, jnp.abs(miss), jnp.maximum(miss, 0))
    required = jnp.maximum(total(old.raised * targets.rates), -total(old.raised * jnp.log(errors)))
    charge = required + total(weights * heard * miss * jnp.minimum(miss, 1))
    return shares / nonzero(total(shares))[None], raised, charge


@dataclasses.dataclass(frozen=True)
class WeightedRates:
    def blank(self, targets: Targets, shares: Array) -> Iterate:
        raised = None if targets.rates is None else jnp.zeros_like(shares)
        return unread(
            targets,
            Powers(targets.states.each(shares), zeros(targets, len(targets.harvest)), raised),
        )

    def vary(
        self, state: Powers, targets: Targets, seed: Array, fresh: Array, space: Space
    ) -> Powers:
        states, raised = targets.states, None
        weights, seed, new = states.each((targets.weights, seed, fresh))
        before = state.shares / nonzero(total(state.shares))[None] if states else state.shares
        served = subset(weights, before, seed, new, space)
        if states:
            number = len(weights) + states.numbers(len(fresh))
            varied = hashing.uniform_pair(hashing.mix(seed, number))[0] * states.size
            served = jnp.where(
                (new | (varied < _VARIED_STATES))[None], served, is_served(weights, before)
            )
        weights *= served
        if targets.rates is not None:
            first = jnp.maximum((_FIRST_WEIGHT * targets.weights.max(0))[None] - targets.weights, 0)
            raised = first * (targets.rates > 0)
            weights = select(targets.rates > 0, states.each(targets.weights + raised), weights)
        shares = weights / nonzero(total(weights))[None]
        if states:
            shares /= states.each(nonzero(states.mean(total(shares))))[None]
        return Powers(shares, jnp.where(fresh[None], 0, state.multipliers), raised)

    def reconsider(self, gram: Cx, targets: Targets, state: Powers, may: Array) -> Powers:
        """Random candidates cannot hold a subset for each state, so even two users exchange."""
        few = 1 if targets.states else _FEW_USERS
        if len(targets.weights) <= few or len(targets.harvest) or targets.rates is not None:
            return state

        def jump(shares: Array) -> Array:
            if not targets.states:
                return exchange(gram, targets.weights, shares)
            power, weights = total(shares), targets.states.each(targets.weights)
            return power[None] * exchange(gram * power, weights, shares / nonzero(power)[None])

        return state._replace(shares=only_if(may, jump, state.shares))

    def read(self, gram: Cx, targets: Targets, state: Powers, lots: Array) -> Iterate:
        return _read(gram, targets, state, lots)
