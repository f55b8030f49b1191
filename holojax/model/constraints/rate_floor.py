"""A least rate for each information user."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Floor
from holojax.model.parts import Delivered


class RateFloor(Floor):
    """R_k ≥ r_k."""

    price: ClassVar[str] = "rate_price"

    @property
    def floored_rates(self) -> Array:
        return self.limit > 0

    def amount(self, got: Delivered) -> Array:
        return got.rates
