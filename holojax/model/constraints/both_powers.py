"""The budget as a limit on the fed power and on the radiated power."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Cap
from holojax.model.parts import BOTH_POWERS, Delivered, both_powers


class BothPowers(Cap):
    """‖W‖² ≤ P_t and ‖diag(q) Q W‖² ≤ P_t. Their prices add up to the budget's."""

    price: ClassVar[str] = "power_price"
    rows: ClassVar[int] = 2

    @property
    def reads(self) -> frozenset[str]:
        return BOTH_POWERS

    def amount(self, got: Delivered) -> Array:
        return both_powers(got)[-self.rows :]


class RadiatedPower(BothPowers):
    """The second of them alone."""

    rows: ClassVar[int] = 1
