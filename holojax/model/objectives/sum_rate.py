"""The paper's objective: the weighted sum-rate."""

from typing import ClassVar

from jax import Array

from holojax.kernels.lanes import total
from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import Delivered


class SumRate(ObjectivePart):
    """Σ υ_k R_k."""

    name: ClassVar[str] = "sum_rate"
    title: ClassVar[str] = "Sum-rate"
    needs: ClassVar[str] = "K"

    def value(self, got: Delivered) -> Array:
        return total(got.weights * got.rates)
