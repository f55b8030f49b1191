"""The paper's objective: the weighted sum-rate."""

from typing import ClassVar

from jax import Array

from holojax.kernels.lanes import total
from holojax.model.objectives.base import Objective
from holojax.model.objectives.power import LeastPower
from holojax.model.parts import Aims, Delivered


class SumRate(Objective):
    """Σ υ_k R_k."""

    name: ClassVar[str] = "sum_rate"

    def stand_ins(self, aims: Aims) -> tuple[Objective, ...]:
        """The least power's amplitudes are the likeliest to meet rate floors at the very edge."""
        return (self,) if aims.rates is None else (self, LeastPower())

    def value(self, got: Delivered) -> Array:
        return total(got.weights * got.rates)
