"""How a candidate's weights climb: real amplitudes by Rprop, and others on their codebook.

Rprop is the method of Riedmiller and Braun (IEEE Int. Conf. Neural Networks, 1993).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import nonzero
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.codebook import Codebook
from holojax.solvers.joint.starts.duality.gram import Slope

_SHRINK, _GROW = 0.6, 1.1
"""Rprop's factors for an element's step, when its slope changes sign and when it does not."""
_PACE, _LEAST_REST = 0.85, 0.03
"""The share of Newton's step that is taken, as all elements move at once; and the least 1 - h."""
_MOST_UNDAMPED = 64
"""Of the elements that take Newton's step together."""
_BENDING, _MOST_FACTOR = 0.2, 3
"""Past this leverage, a step changes an amplitude by at most this factor."""
_BRIGHT, _JUMP, _LOSS = 0.5, 25, 0.25
"""An element of less leverage may jump to so many times the ψ at which it would have this much. It
is charged this share of what the beams would lose by it, since they will adapt."""
_TURN_SHRINK, _TURN_GROW, _TURN_REST = 0.75, 1.2, 0.15
"""For complex weights: Rprop's factors, and the least 1 - h."""


class Walk(NamedTuple):
    """The weights; Rprop's last move; and for complex weights the share of each step to take."""

    q: Any
    move: Any
    pace: Any = None


def begin(codebook: Codebook, psi: Array, space: Space) -> Walk:
    one = jnp.ones_like(psi)
    if space.is_real:
        return Walk(psi, one)
    return Walk(codebook.weights(psi), codebook.states.each(Cx(0 * psi, 0 * psi)), one)


def _jumps(slope: Slope, leverage: Array, jump_factor: Array) -> Array:
    """A bright element, with a leverage near 1, is as good as an antenna with its own feed.

    No slope leads there from 0, so the element with the most to gain jumps.
    """
    gain = slope.antenna_gain * jump_factor - _LOSS * slope.reaching / slope.freedom
    gain = jnp.where(leverage < _BRIGHT, gain, 0)
    gain = lax.optimization_barrier(gain)  # so that it is computed once, and equals its maximum
    return (gain > 0) & (gain == gain.max(0)[None])


def _newton_step(psi: Array, slope: Slope, jump_factor: Array) -> Array:
    """At fixed beams the best ψ_n is its pull over the power that reaches element n.

    An element with the leverage h bends the beams around itself, so it moves 1/(1 - h) as far.
    """
    leverage = psi**2 * slope.freedom
    rest = jnp.maximum(1 - leverage, _LEAST_REST)
    step = _PACE * (slope.pull / nonzero(slope.reaching) - psi) / rest
    held = jnp.clip(step, psi * (1 / _MOST_FACTOR - 1), psi * (_MOST_FACTOR - 1))
    step = jnp.where(leverage > _BENDING, held, step)
    return jnp.where(_jumps(slope, leverage, jump_factor), _JUMP * lax.rsqrt(slope.freedom), step)


def of_amplitudes(
    walk: Walk, slope: Slope, jump_factor: Array, first: Array, space: Space, users: int
) -> Walk:
    """Where the best ψ spans decades, Newton's step is taken.

    It swings if the users leave few of the feeds' dimensions free, or if many elements move at
    once, so there Rprop's move damps it.
    """
    psi, move, _ = walk
    step = slope.pull if slope.reaching is None else _newton_step(psi, slope, jump_factor)
    factor = jnp.where(((step > 0) != (move > 0)) & ~first, _SHRINK, _GROW).astype(psi.dtype)
    move = jnp.where(step > 0, 1, -1) * jnp.minimum(jnp.abs(move) * factor, 1)
    if not space.scale_free:
        return Walk(jnp.clip(psi + move, space.least_amplitude, 1), move)
    swings = 2 * users >= space.feeds or len(psi) > _MOST_UNDAMPED
    psi = jnp.maximum(psi + step * (jnp.abs(move) if swings else 1), 0)
    return Walk(psi * (1 / nonzero(psi.max(0)))[None], move)


def of_weights(walk: Walk, slope: Slope, jump_factor: Array, codebook: Codebook) -> Walk:
    """Part of the way to the codebook's best weight. The part shrinks when that way turns back."""
    q, states = walk.q, codebook.states
    if slope.reaching is None:
        move = codebook.farthest(slope.pull) - q
    else:  # Newton's step, as for amplitudes
        leverage = q.abs2() * slope.freedom
        cost = slope.reaching * jnp.maximum(1 - leverage, _TURN_REST) / _PACE
        pull, slope = slope.pull + q * (cost - slope.reaching), slope._replace(excess=None)
        cost = jnp.where(states.each(_jumps(*states.mean((slope, leverage)), jump_factor)), 0, cost)
        move = codebook.best(*lax.optimization_barrier((pull, cost)))[0] - q
    back = states.total(move.inner(walk.move)) < 0
    factor = jnp.where(back, _TURN_SHRINK, _TURN_GROW).astype(q.re.dtype)
    pace = jnp.minimum(walk.pace * factor, 1)
    return Walk(q + move * states.each(pace), move, pace)
