"""The objectives, one in each file."""

from holojax.model.objectives.base import ObjectivePart
from holojax.model.objectives.harvest import MostHarvest
from holojax.model.objectives.min_rate import MinRate
from holojax.model.objectives.power import LeastPower
from holojax.model.objectives.rate_splitting import RateSplitting
from holojax.model.objectives.sum_rate import SumRate

OBJECTIVES: dict[str, ObjectivePart] = {
    each.name: each for each in (SumRate(), MinRate(), MostHarvest(), LeastPower(), RateSplitting())
}
"""By `Problem.objective`."""


def needs_extra_beam(objective: object) -> bool:
    """Of the field `objective` of a problem or a scenario."""
    return isinstance(objective, str) and getattr(
        OBJECTIVES.get(objective), "needs_extra_beam", False
    )
