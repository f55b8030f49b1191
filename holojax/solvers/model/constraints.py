"""The harvesting floors, and whether a design meets them and its budget."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, total
from holojax.kernels.numerics import nonzero
from holojax.model import feasibility
from holojax.solvers.model import objective
from holojax.solvers.model.signal import SignalModel


class Standing(NamedTuple):
    """How good a design is.

    Attributes:
        feasible: whether every constraint holds.
        value: the objective, in nats.
        shortfall: the worst floor's relative miss.
    """

    feasible: Array
    value: Array
    shortfall: Array

    @property
    def rank(self) -> Array:
        """A key to sort by: feasible designs by their value, and below them the nearest first."""
        return jnp.where(self.feasible, self.value, -self.shortfall)


def harvested(model: SignalModel, received: Array) -> Array:
    """`[G, lanes]`, from the received powers `[K+G, beams, lanes]`."""
    return total(received[model.k :], 1)


def standing(model: SignalModel, received: Array, spent: Array | float, slack: float) -> Standing:
    """The standing of a design that delivers `received` for the share `spent` of the budget."""
    power = harvested(model, received)
    met = feasibility.at_least(power, model.floors, slack).all(0)
    return Standing(
        feasible=met & feasibility.at_most(jnp.asarray(spent), 1, slack),
        value=objective.value(model, received),
        shortfall=((model.floors - power) / nonzero(model.floors)).max(0, initial=0),
    )


def check(model: SignalModel, w: Cx, psi: Array) -> Standing:
    """The standing of a design, to the tolerance of `evaluate`."""
    received, spent = model.received_power(w, psi), model.power(w, psi)
    return standing(model, received, spent, feasibility.tolerance(psi))


def energy_beams(harvesters: int) -> int:
    """How many energy beams an optimal design needs: ⌊√(G+1)⌋ - 1, so none up to G = 2.

    At an optimum the energy beams reach no information user, or their power would serve better
    in that user's beam. They and one information beam then form a covariance under G + 1 linear
    conditions, and such a covariance can be reduced to a rank r with r² ≤ G + 1.
    """
    return math.isqrt(harvesters + 1) - 1
