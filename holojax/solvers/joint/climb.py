"""A trial's climb on the closed form: Rprop in ψ, and the updates of `duality` in the powers."""

import jax.numpy as jnp
from jax import Array, lax

from holojax.solvers.joint import duality
from holojax.solvers.joint.duality import Reading
from holojax.solvers.joint.gram import Gram
from holojax.solvers.joint.population import Space, Trials
from holojax.solvers.kernels.lanes import Cx, match_varying_axes

_SHRINK, _GROW = 0.6, 1.1
"""Rprop's factors for an element's step, when its slope changes sign and when it does not."""
_SETTLING = 2
"""Last steps that move only the powers, so that the trials' values can be compared."""


def climb(
    at: Gram, weights: Array, floors: Array, trials: Trials, steps: int, space: Space
) -> tuple[Array, Reading]:
    """Where each trial ends. The first step goes to the corner that the slope points at."""
    held = at(trials.psi)[0] if space.held else None

    def step(i: Array, state: tuple[Array, Array, Reading]) -> tuple[Array, Array, Reading]:
        psi, move, last = state
        if held is not None:
            return psi, move, duality.read(held, weights, floors, last.powers)
        gram, pull_back = at(psi)
        reading = duality.read(gram, weights, floors, last.powers)
        up = pull_back(reading.z) > 0
        factor = jnp.where((up != (move > 0)) & (i > 0), _SHRINK, _GROW).astype(psi.dtype)
        move = jnp.where(up, 1, -1) * jnp.minimum(jnp.abs(move) * factor, 1)
        psi = jnp.where(trials.climbs & (i < steps), jnp.clip(psi + move, 0, 1), psi)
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
