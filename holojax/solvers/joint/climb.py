"""A trial's climb on the closed form: Rprop in ψ, and the updates of `duality` in the powers."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, match_varying_axes
from holojax.solvers.joint import duality
from holojax.solvers.joint.duality import Pace, Reading
from holojax.solvers.joint.exchange import exchange
from holojax.solvers.joint.gram import Gram
from holojax.solvers.joint.population import Space, Trials

_SHRINK, _GROW = 0.6, 1.1
"""Rprop's factors for an element's step, when its slope changes sign and when it does not."""
_FEW_USERS = 4
"""Up to so many users, random trials hold every subset, and no exchange is needed."""
_LOG_STEP, _DARKEST = 2, 1e-4
"""Under the radiated limit the best ψ spans decades: its longest step in nepers, and its least."""
_SHARES_PACE, _MULTIPLIERS_PACE = (0.1, 1.0), (0.7, 1.6)
"""The ranges from which each trial draws its `Pace`."""
_SETTLING = 2
"""Last steps that move only the powers, so that the trials' values can be compared."""


def _within(ends: tuple[float, float], lot: Array) -> Array:
    return ends[0] + lot * (ends[1] - ends[0])


def _moved(psi: Array, move: Array, space: Space) -> Array:
    if not space.scale_free:
        return jnp.clip(psi + move, 0, 1)
    psi = jnp.maximum(psi, _DARKEST) * jnp.exp(_LOG_STEP * move)
    return psi / psi.max(0)


def climb(
    at: Gram, weights: Array, floors: Array, trials: Trials, steps: int, space: Space
) -> tuple[Array, Reading]:
    """Where each trial ends. The first step goes to the corner that the slope points at."""
    lots = trials.dither.astype(weights.dtype)
    pace = Pace(_within(_SHARES_PACE, lots[0]), _within(_MULTIPLIERS_PACE, lots[-1]))
    held = at(trials.psi)[0] if space.held else None

    def step(i: Array, state: tuple[Array, Array, Reading]) -> tuple[Array, Array, Reading]:
        psi, move, last = state
        if held is not None:
            powers = last.powers
            if len(weights) > _FEW_USERS and not len(floors):
                shares = lax.cond(
                    i < steps,
                    functools.partial(exchange, held, weights),
                    lambda x: x,
                    powers.shares,
                )
                powers = powers._replace(shares=shares)
            return psi, move, duality.read(held, weights, floors, powers, pace)
        gram, pull_back = at(psi)
        reading = duality.read(gram, weights, floors, last.powers, pace)
        up = pull_back(reading.z) > 0
        factor = jnp.where((up != (move > 0)) & (i > 0), _SHRINK, _GROW).astype(psi.dtype)
        move = jnp.where(up, 1, -1) * jnp.minimum(jnp.abs(move) * factor, 1)
        psi = jnp.where(trials.climbs & (i < steps), _moved(psi, move, space), psi)
        if space.top is not None:
            top = float(space.top)
            rounded = jnp.minimum(jnp.floor(psi * top + trials.dither), top) / top
            psi = jnp.where(i == steps - 1, rounded, psi)
        return psi, move, reading

    zero = jnp.zeros((len(weights) + len(floors), *weights.shape), weights.dtype)
    powers = trials.powers._replace(multipliers=trials.powers.multipliers[: len(floors)])
    unread = Reading(zero[0, 0], Cx(zero, zero), zero[0, 0], powers)
    start = match_varying_axes((trials.psi, jnp.ones_like(trials.psi), unread), weights)
    psi, _, reading = lax.fori_loop(0, steps + _SETTLING, step, start)
    return psi, reading
