"""The objectives, one in each file."""

from holojax.model.objectives.base import ObjectivePart
from holojax.model.objectives.harvest import MostHarvest
from holojax.model.objectives.min_rate import MinRate
from holojax.model.objectives.power import LeastPower
from holojax.model.objectives.sum_rate import SumRate

OBJECTIVES: dict[str, ObjectivePart] = {
    each.name: each for each in (SumRate(), MinRate(), MostHarvest(), LeastPower())
}
"""By `Problem.objective`."""
