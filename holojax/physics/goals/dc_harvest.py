"""The most direct-current power out of the harvesters."""

from typing import ClassVar

from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Objective
from holojax.physics.harvesters import Harvester, HarvesterFields


class DcHarvest(Objective):
    harvester: Harvester
    title: ClassVar[str] = "Total harvested DC power"
    unit: ClassVar[str] = "W"

    @classmethod
    def of(cls, s: HarvesterFields) -> "DcHarvest":
        if not s.eh_users:
            raise ValueError('objective "dc_harvest" needs a harvesting user; raise eh_users')
        return cls(harvester=Harvester.of(s))

    def value(self, e: Evaluation) -> Array:
        return self.harvester.output(e.harvested).sum(-1)
