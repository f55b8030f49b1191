"""A user's own objective."""

from typing import ClassVar

from jax import Array

from holojax.model.functions import Function
from holojax.model.objectives.base import Objective
from holojax.model.objectives.harvest import MostHarvest
from holojax.model.objectives.min_rate import MinRate
from holojax.model.objectives.sum_rate import SumRate
from holojax.model.parts import Aims, Delivered


class OwnObjective(Objective):
    """A function of the `Evaluation`, maximised from the optima of the named objectives."""

    function: Function
    name: ClassVar[str] = "own"
    is_screened: ClassVar[bool] = False
    wants_less_power: ClassVar[bool] = True

    @property
    def reads_beams(self) -> bool:
        return self.function.reads_beams

    @property
    def beam_limits(self) -> int:
        return self.function.beam_limits

    def stand_ins(self, aims: Aims) -> tuple[Objective, ...]:
        return (MinRate(), SumRate(), *[MostHarvest()] * self.function.reads("harvested"))

    def value(self, got: Delivered) -> Array:
        return self.function(got)[0]

    def utility(self, got: Delivered) -> Array:
        return self.value(got)

    def from_utility(self, utility: Array) -> Array:
        return utility
