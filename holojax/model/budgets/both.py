"""A budget on the power that is fed and on the power that leaves the elements."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.model.budgets.radiated import RadiatedBudget
from holojax.model.constraints.both_powers import BothPowers


@dataclasses.dataclass(frozen=True)
class BothBudget(RadiatedBudget):
    """Two caps hold the limits. B adds the two powers, so it suits whichever of them binds.

    That sum is at most 2 P_t. It is allowed 3 P_t, so it only sets the beams' scale.
    """

    scale_free: ClassVar[bool] = False
    caps: ClassVar[type[BothPowers] | None] = BothPowers
    allowance: ClassVar[float] = 3.0

    def watts(self, fed: Array, radiated: Array) -> Array:
        return jnp.maximum(fed, radiated)
