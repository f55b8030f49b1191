"""A trial's climb on a closed form: Rprop in ψ, while the form's own state settles."""

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import match_varying_axes
from holojax.kernels.numerics import nonzero
from holojax.model.parts import Aims
from holojax.solvers.joint.form import Form, Reading, Space
from holojax.solvers.joint.gram import Gram
from holojax.solvers.joint.population import Trials

_SHRINK, _GROW = 0.6, 1.1
"""Rprop's factors for an element's step, when its slope changes sign and when it does not."""
_JUMPS, _JUMP_NOISE = 2, 0.6
"""Under the radiated limit an element may jump in so many first steps, or one more. Its
appeal is cut by up to this share, so that trials choose differently."""
_SETTLING = 2
"""Last steps that leave ψ alone, so that the trials' scores can be compared. Newton's steps end
short, so one will do after them."""


def _moved(
    psi: Array, step: Array, move: Array, first: Array, space: Space, users: int
) -> tuple[Array, Array]:
    """The next ψ, and Rprop's last move.

    Where the best ψ spans decades, Newton's step is taken. It swings if the users leave few of the
    feeds' dimensions free, so there Rprop's move damps it.
    """
    factor = jnp.where(((step > 0) != (move > 0)) & ~first, _SHRINK, _GROW).astype(psi.dtype)
    move = jnp.where(step > 0, 1, -1) * jnp.minimum(jnp.abs(move) * factor, 1)
    if not space.scale_free:
        return jnp.clip(psi + move, 0, 1), move
    psi = jnp.maximum(psi + step * (jnp.abs(move) if 2 * users >= space.feeds else 1), 0)
    return psi * (1 / nonzero(psi.max(0))), move


def climb(
    form: Form, at: Gram, aims: Aims, trials: Trials, steps: int, space: Space
) -> tuple[Array, Reading]:
    """Where each trial ends. The first step goes to the corner that the slope points at."""
    lots = jnp.stack([trials.dither[0], trials.dither[-1]]).astype(aims.weights.dtype)
    held = at(trials.psi)[0] if space.held else None

    def step(i: Array, state: tuple[Array, Array, Reading]) -> tuple[Array, Array, Reading]:
        psi, move, last = state
        if held is not None:
            own = form.reconsider(held, aims, last.state, i < steps)
            return psi, move, form.read(held, aims, own, lots)
        gram, uphill = at(psi)
        reading = form.read(gram, aims, last.state, lots)
        early = (i < _JUMPS + (lots[1] < 0.5)) & space.scale_free
        daring = jnp.where(early, 1 - _JUMP_NOISE * trials.dither, 0)
        moved, move = _moved(psi, uphill(reading.z, daring), move, i == 0, space, len(aims.weights))
        psi = jnp.where(trials.climbs & (i < steps), moved, psi)
        if space.top is not None:
            top = float(space.top)
            rounded = jnp.minimum(jnp.floor(psi * top + trials.dither), top) / top
            psi = jnp.where(i == steps - 1, rounded, psi)
        return psi, move, reading

    unread = form.blank(aims, aims.weights)._replace(state=trials.state)
    start = match_varying_axes((trials.psi, jnp.ones_like(trials.psi), unread), aims)
    psi, _, reading = lax.fori_loop(0, steps + (1 if space.scale_free else _SETTLING), step, start)
    return psi, reading
