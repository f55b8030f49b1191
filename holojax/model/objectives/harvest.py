"""The most harvested power."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import logarithm, nonzero, root
from holojax.model.objectives.base import Bill, Demanding, Objective, Review
from holojax.model.objectives.power import LeastPower
from holojax.model.parts import Aims, Delivered, Prices

_LEAST_SHARE = 1e-3
"""Of the budget. The screen keeps so much for the harvest, even where the floors take it all."""
_DOUBT = 1.0
"""The charge for the square of a correction to the score, which is of first order."""


class MostHarvest(Demanding):
    """Σ E_g. The screen's level is the amplitude that it aims at the harvesting users together."""

    name: ClassVar[str] = "harvest"
    unit: ClassVar[str] = "W"
    needs_harvesters: ClassVar[bool] = True

    def stand_ins(self, aims: Aims) -> tuple[Objective, ...]:
        """As the sum-rate's."""
        return (self,) if aims.rates is None else (self, LeastPower())

    def value(self, got: Delivered) -> Array:
        return total(got.harvested)

    def utility(self, got: Delivered) -> Array:
        return logarithm(self.value(got))

    def from_utility(self, utility: Array) -> Array:
        return jnp.exp(utility)

    def first_level(self, aims: Aims, gains: Array) -> Array:
        return 1 / jnp.sqrt(_harvest(aims, gains[len(aims.weights) :]))

    def pull(self, aims: Aims, level: Array, harvested: Array) -> Array:
        return level * _shares(aims) * root(harvested / _harvest(aims, harvested))

    def review(self, aims: Aims, level: Array, bill: Bill) -> Review:
        """At the optimum the harvest's part of the budget is what the floors' dues leave."""
        one, harvest = jnp.ones_like(level), _harvest(aims, bill.harvested) / bill.power
        level /= jnp.sqrt(bill.power)
        price, left = 1 / (level * jnp.sqrt(harvest)), 1 - bill.dues
        gain = (bill.spare - bill.unmet / bill.power) * price
        rates = None if aims.rates is None else bill.per_nat(one) * price
        return Review(
            score=jnp.where(left < 0, left, harvest * jnp.exp(gain - _DOUBT * gain**2)),
            # A geometric mean, since the level that would spend `left` overshoots.
            level=level * jnp.sqrt(jnp.maximum(left, _LEAST_SHARE) * price),
            prices=Prices(bill.multipliers * price, rates),
            spent=one,
            uplink_scale=one,
        )


def _shares(aims: Aims) -> Array:
    return aims.worth / nonzero(total(aims.worth))


def _harvest(aims: Aims, harvested: Array) -> Array:
    return nonzero(total(_shares(aims) * harvested))
