"""A least rate for each information user."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Floor
from holojax.model.parts import NATS_PER_BIT, Aims, Delivered, Prices


class RateFloor(Floor):
    """R_k ≥ r_k."""

    price: ClassVar[str] = "rate_price"
    is_screened: ClassVar[bool] = True

    def amount(self, got: Delivered) -> Array:
        return got.rates

    def screened(self, aims: Aims) -> Aims:
        return aims._replace(rates=self.limit * NATS_PER_BIT)

    def first_multipliers(self, aims: Aims, prices: Prices) -> Array:
        assert prices.rates is not None
        return prices.rates * self.limit * NATS_PER_BIT
