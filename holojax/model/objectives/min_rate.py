"""Max-min fairness."""

from typing import ClassVar

from jax import Array

from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import NATS_PER_BIT, Delivered


class MinRate(ObjectivePart):
    """The least υ_k R_k."""

    name: ClassVar[str] = "min_rate"
    title: ClassVar[str] = "Least weighted rate"
    needs: ClassVar[str] = "K"
    is_least: ClassVar[bool] = True
    floors_rates: ClassVar[bool] = True

    def value(self, got: Delivered) -> Array:
        return (got.weights * got.rates).min(0)

    def terms(self, got: Delivered) -> Array:
        return got.weights * got.rates * NATS_PER_BIT
