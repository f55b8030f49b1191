"""A budget for beams that are held, which cannot be scaled to fit it."""

import dataclasses
from typing import ClassVar

from jax import Array

from holojax.model.budgets.feed import Budget
from holojax.model.constraints.both_powers import BothPowers, RadiatedPower


@dataclasses.dataclass(frozen=True)
class HeldBudget(Budget):
    """The fed power is what it is. Only the radiated power moves, so a cap holds that.

    Attributes:
        of: the problem's own budget.
    """

    caps: ClassVar[type[BothPowers] | None] = RadiatedPower
    of: Budget

    def watts(self, fed: Array, radiated: Array) -> Array:
        return self.of.watts(fed, radiated)


def with_beams_held(budget: Budget) -> Budget:
    return budget if budget.is_identity else HeldBudget(budget)
