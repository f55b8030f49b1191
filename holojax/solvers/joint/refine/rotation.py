"""A proximal term that keeps the beams from turning while an equality on their signals settles.

Turning a beam's phase, or mixing energy beams, leaves a null a null but turns its multiplier. The
augmented Lagrangian is then a saddle at any penalty, and the multipliers would never catch up. The
term is 0, with no slope, at the design where a round begins.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, total
from holojax.kernels.numerics import nonzero
from holojax.solvers.formulation.levels import Levels
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine.coordinates import Snapshot

_STIFFNESS = 0.3
"""Of the term, for a radian. It must pass λ²/ρ, and more slows a goal that wants the turn."""


def since(terms: Terms, at: Snapshot) -> Callable[[Levels, Cx], Array] | None:
    """Further rows, half of whose squares are the term; None where it is not needed."""
    if terms.equalities is None or not terms.reads_amplitudes:
        return None
    states, gains = terms.model.states, nonzero(total(terms.model.rows.abs2()))
    before = at.y * states.each(lax.rsqrt(at.power))
    powers = total(before.abs2() / gains[:, None])
    sizes = states.each(states.total(total(powers)))[None, None] * (powers[None] + powers[:, None])
    factor, before = lax.rsqrt(nonzero(2 * sizes / _STIFFNESS)), before * (1 / gains[:, None])

    def rows(_: Levels, y: Cx) -> Array:
        product = before.H @ y
        turn = (product - product.H) * factor
        return jnp.reshape(turn.re + turn.im, (-1, len(at.power)))

    return rows
