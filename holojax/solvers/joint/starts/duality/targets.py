"""A problem as the closed forms know it, and the multipliers that they find."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.states import States
from holojax.model.constraints.both_powers import BothPowers
from holojax.model.constraints.harvest_floor import HarvestFloor
from holojax.model.constraints.rate_floor import RateFloor
from holojax.model.parts import NATS_PER_BIT
from holojax.solvers.formulation.scaled import Scaled

CONSTRAINTS = (HarvestFloor, RateFloor, BothPowers)
"""Those that the closed forms allow for."""


class Targets(NamedTuple):
    """The problem at unit power and noise.

    Attributes:
        weights: `[K]`, of the rates.
        harvest: `[G]`, the power that each harvesting user must receive.
        worth: `[G]`, the watts in a unit of that power.
        noise: `[K]`, the watts in a unit of an information user's power.
        rates: `[K]`, the rate floors in nats, or None.
        states: over which the rates and powers are means.
    """

    weights: Array
    harvest: Array
    worth: Array
    noise: Array
    rates: Array | None = None
    states: States = States()

    @staticmethod
    def of(scaled: Scaled) -> "Targets":
        noise = scaled.states.averaged(scaled.units.noise).T
        found = Targets(scaled.weights.T, scaled.floors.T, scaled.units.harvest.T, noise)
        for c in scaled.constraints:
            if isinstance(c, RateFloor):
                found = found._replace(rates=c.limit * NATS_PER_BIT)
        return found._replace(states=scaled.states)


class Prices(NamedTuple):
    """The screen's multipliers, in units of the objective's utility.

    Attributes:
        harvest: `[G]`, for each unit of `Targets.harvest`.
        rates: `[K]`, for each nat of `Targets.rates`, or None.
        conditions: of the objective's own conditions, or None.
        powers: `[2]`, for a unit of the logarithms of `both_powers`, or None.
    """

    harvest: Array
    rates: Array | None = None
    conditions: Array | None = None
    powers: Array | None = None

    def multipliers(self, scaled: Scaled) -> Array:
        """Those of the problem's rows."""
        targets, parts = Targets.of(scaled), []
        for c in scaled.constraints:
            if isinstance(c, HarvestFloor):
                parts.append(self.harvest * targets.harvest)
            elif isinstance(c, RateFloor):
                parts.append(self.rates * c.limit * NATS_PER_BIT)
            else:
                parts.append(jnp.zeros_like(c.limit) if self.powers is None else self.powers)
        return jnp.concatenate(parts if self.conditions is None else [*parts, self.conditions])
