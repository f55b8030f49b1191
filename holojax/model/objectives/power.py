"""The least power that meets every floor."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import logarithm, nonzero
from holojax.model.budgets.feed import Budget
from holojax.model.objectives.base import Bill, Demanding, Objective, Review
from holojax.model.parts import Aims, Delivered, Prices, both_powers

_MOST_SCALE = 4
"""How far one step of the screen may scale the powers, which crawl where interference rules."""


class LeastPower(Demanding):
    """The power that the budget limits. Its demands are the floors, whatever the budget."""

    name: ClassVar[str] = "power"
    unit: ClassVar[str] = "W"
    wants_less_power: ClassVar[bool] = True

    def under(self, budget: Budget) -> Objective:
        return self if budget.caps is None else LeastOfBoth()

    def value(self, got: Delivered) -> Array:
        return got.spent

    def utility(self, got: Delivered) -> Array:
        return -logarithm(got.spent)

    def from_utility(self, utility: Array) -> Array:
        return jnp.exp(-utility)

    def review(self, aims: Aims, level: Array, bill: Bill) -> Review:
        """The score is one over the power. It passes through 0 where no power would do."""
        covered = jnp.maximum(bill.covered, jnp.maximum(bill.dues, bill.power) / _MOST_SCALE)
        covered = nonzero(covered)
        spent = bill.power * jnp.maximum(bill.dues / covered, 1 / _MOST_SCALE)
        rates = None if aims.rates is None else bill.per_nat(spent) / spent
        return Review(
            score=(bill.covered - bill.unmet) / bill.power / nonzero(bill.dues),
            level=level,
            prices=Prices(bill.multipliers / spent, rates),
            spent=spent,
            uplink_scale=bill.power / covered,
        )


class LeastOfBoth(LeastPower):
    """The larger of the fed and the radiated power: the least budget that would do."""

    is_least: ClassVar[bool] = True

    @property
    def reads_beams(self) -> bool:
        return True

    def count(self, users: int) -> int:
        return 2

    def stand_ins(self, aims: Aims) -> tuple[Objective, ...]:
        return (LeastPower(),)

    def terms(self, got: Delivered) -> Array:
        return -logarithm(both_powers(got))
