"""The least power that meets every floor."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import logarithm
from holojax.model.budgets.feed import Budget
from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import BOTH_POWERS, Delivered, both_powers


class LeastPower(ObjectivePart):
    """The power that the budget limits."""

    name: ClassVar[str] = "power"
    title: ClassVar[str] = "Power spent"
    unit: ClassVar[str] = "W"
    minimise: ClassVar[bool] = True
    wants_less_power: ClassVar[bool] = True

    def under(self, budget: Budget) -> ObjectivePart:
        return self if budget.caps is None else LeastOfBoth()

    def value(self, got: Delivered) -> Array:
        return got.spent

    def utility(self, got: Delivered) -> Array:
        return -logarithm(got.spent)

    def from_utility(self, utility: Array) -> Array:
        return jnp.exp(-utility)


class LeastOfBoth(LeastPower):
    """The larger of the fed and the radiated power: the least budget that would do."""

    is_least: ClassVar[bool] = True

    @property
    def reads(self) -> frozenset[str]:
        return BOTH_POWERS

    def count(self, users: int) -> int:
        return 2

    def terms(self, got: Delivered) -> Array:
        return -logarithm(both_powers(got))
