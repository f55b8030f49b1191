"""The sum-rate of an iterate, and whether it meets its floors and its budget."""

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, total
from holojax.kernels.numerics import nonzero
from holojax.model import feasibility
from holojax.solvers.formulation.levels import Standing
from holojax.solvers.formulation.signal import SignalModel


def sum_rate(model: SignalModel, received: Array) -> Array:
    """In nats, from the received powers `[K+G, beams, lanes]`."""
    signal, noise = model.signal_and_noise(received)
    return total(model.weights * jnp.log1p(signal / noise))


def standing(model: SignalModel, received: Array, spent: Array | float, slack: float) -> Standing:
    """The standing of a design that delivers `received` for the share `spent` of the budget."""
    power = model.harvested(received)
    met = feasibility.at_least(power, model.floors, slack).all(0)
    return Standing(
        feasible=met & feasibility.at_most(jnp.asarray(spent), 1, slack),
        value=sum_rate(model, received),
        shortfall=((model.floors - power) / nonzero(model.floors)).max(0, initial=0),
    )


def check(model: SignalModel, w: Cx, psi: Array) -> Standing:
    """The standing of a design, to the tolerance of `evaluate`."""
    received, spent = model.received_power(w, psi), model.power(w, psi)
    return standing(model, received, spent, feasibility.tolerance(psi))
