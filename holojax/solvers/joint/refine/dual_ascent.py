"""The multipliers and the penalty of `Joint`'s augmented Lagrangian, in a basis's own scale."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import select, total
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.joint.refine.blocks import Basis

_LEAST_PENALTY, _MOST_PENALTY = 10.0, 1e6
"""A higher penalty meets the constraints sooner and makes the descent stiffer."""
_PENALTY_PER_MULTIPLIER, _MOST_MULTIPLIER = 60, 1e3
"""A start with known multipliers gets a penalty that holds it near its constraints."""
_MANY_SETTINGS, _SOFTEST = 512, 0.1
"""With more settings to move, both fall in proportion, down to this share. The optimum then lies
far along a flat valley, and a stiff penalty would shorten every step."""
_PENALTY_GROWTH, _PENALTY_DECAY = 4, 0.8
"""The penalty's factors while the multipliers settle slowly, and while the descent struggles."""
_UPDATE_RATIO, _SWING_RATIO = 2, 100
"""A multiplier's change must be so many times the gradient to be made, or to count as a swing."""
_SWING, _SLOW, _STALLED = -0.5, (0.4, 1.2), 0.9
"""Ratios of one constraint residual to the last that mean overshoot, slow decay and none."""


class Duals(NamedTuple):
    """The multipliers, the constraints' residual at their last update, and the penalty."""

    multipliers: Array
    residual: Array
    penalty: Array

    @property
    def load(self) -> Array:
        """The size of the terms that the gradient is made of."""
        return 1 + total(abs(self.multipliers))

    def step(self, shortfall: Array, least: Any) -> "Duals":
        """The first-order update, at a point that misses each constraint by so much.

        `least` bounds the multipliers: it is 0, or -inf for an equality.
        """
        old, _, penalty = self
        new = jnp.maximum(old + penalty[None] * shortfall, least)
        return Duals(new, jnp.maximum(shortfall, (least - old) / penalty[None]), penalty)


def per_multiplier(basis: Basis) -> Array:
    """What turns a multiplier in the basis's scale into one of its row."""
    return basis.objective_scale[None] / basis.constraint_scale


def row_weights(basis: Basis, multipliers: Array) -> Array:
    """What the merit's gradient takes of each row's."""
    return -jnp.concatenate([1 / basis.objective_scale[None], multipliers / basis.constraint_scale])


def _softness(settings: int) -> float:
    return min(max(_MANY_SETTINGS / settings, _SOFTEST), 1)


def first(multipliers: Array, settings: int) -> Duals:
    multipliers = jnp.clip(multipliers, -_MOST_MULTIPLIER, _MOST_MULTIPLIER)
    penalty = _LEAST_PENALTY + _PENALTY_PER_MULTIPLIER * total(abs(multipliers))
    return Duals(multipliers, jnp.zeros_like(multipliers), penalty * _softness(settings))


def update(
    old: Duals,
    new: Duals,
    grad_norm: Array,
    target: Array,
    term_ratio: Array,
    settings: int,
) -> tuple[Duals, Array, Array]:
    """The next duals, whether they settle slowly, and whether they have stalled for good.

    The multipliers move once that matters more than the gradient left. The penalty rises if their
    changes die down slowly, and falls while the descent struggles.
    """
    violation = root(total(new.residual**2))
    change, gradient = old.penalty * violation, grad_norm * new.load
    settled = (_UPDATE_RATIO * gradient <= change) | (grad_norm <= target)
    ratio = total(new.residual * old.residual) / nonzero(total(old.residual**2))
    swinging = (ratio < _SWING) & (_SWING_RATIO * gradient <= change)
    slow = settled & (swinging | (ratio > _SLOW[0]) & (ratio < _SLOW[1])) & (violation > target)
    stalled = (
        slow & (old.penalty * jnp.maximum(term_ratio, 1) >= _MOST_PENALTY) & (ratio > _STALLED)
    )
    factor = jnp.where(slow, _PENALTY_GROWTH, jnp.where(settled, 1, _PENALTY_DECAY))
    least = _LEAST_PENALTY * _softness(settings)
    penalty = jnp.clip(old.penalty * factor.astype(ratio.dtype), least, _MOST_PENALTY)
    return select(settled, new, old)._replace(penalty=penalty), slow, stalled
