"""Nonlinear harvesters. Each is monotone, so a floor on DC power is a floor on RF power."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import over_any_batch
from holojax.physics.rectifier import Rectifier
from holojax.runtime.pytree import Record, static

MODELS = ("linear", "logistic", "saturating")


def logistic_output(rf: Array, saturation: Any, steepness: Any, midpoint: Any) -> Array:
    """M (σ(a(P - b)) - σ(-ab)) / σ(ab), written so that it keeps its digits at small P."""
    return -saturation * jnp.expm1(-steepness * rf) * jax.nn.sigmoid(steepness * (rf - midpoint))


def logistic_input(dc: Array, saturation: Any, steepness: Any, midpoint: Any) -> Array:
    """The RF power at which the logistic harvester gives `dc`, which must be below saturation."""
    share = dc / saturation
    # log(1 + share·e^{ab}), split so that neither a large ab nor a zero share spoils it.
    exponent = steepness * midpoint
    excess = jnp.maximum(exponent - 60, 0)
    rise = jnp.log1p(share * jnp.exp(exponent - excess)) + jnp.where(share > 0, excess, 0)
    return (rise - jnp.log1p(-share)) / steepness


def saturating_output(rf: Array, saturation: Any, sensitivity: Any, efficiency: Any) -> Array:
    """ζ (P - sensitivity), clipped to [0, saturation]."""
    return jnp.clip(efficiency * (rf - sensitivity), 0, saturation)


def saturating_input(dc: Array, sensitivity: Any, efficiency: Any) -> Array:
    """The least RF power at which the saturating harvester gives `dc`."""
    return jnp.where(dc > 0, sensitivity + dc / efficiency, 0)


class Harvester(Record):
    """One of those models by its name, with a scenario's parameters, or a measured curve."""

    kind: str | Rectifier = static()
    saturation: float
    sensitivity: float
    steepness: float
    midpoint: float
    efficiency: Any

    @staticmethod
    def of(s: Any) -> "Harvester":
        names = ("saturation", "sensitivity", "steepness", "midpoint", "efficiency")
        return Harvester(kind=s.harvester, **{name: getattr(s, name) for name in names})

    @property
    def most(self) -> Any:
        """The largest DC watts."""
        if isinstance(self.kind, Rectifier):
            return self.kind.dc[-1]
        return math.inf if self.kind == "linear" else self.saturation

    @over_any_batch
    def output(self, harvested: Array) -> Array:
        """The DC watts. A problem's `harvested` holds the efficiency of a linear harvester."""
        if isinstance(self.kind, Rectifier):
            return self.kind.output(harvested)
        if self.kind == "logistic":
            return logistic_output(harvested, self.saturation, self.steepness, self.midpoint)
        if self.kind == "saturating":
            return saturating_output(harvested, self.saturation, self.sensitivity, self.efficiency)
        return harvested

    def input(self, dc: Any) -> Array:
        """The least RF watts that give so many DC watts."""
        dc = jnp.asarray(dc)
        if self.kind == "linear":
            return dc / self.efficiency
        if isinstance(self.kind, Rectifier):
            rf = self.kind.input(dc)
        elif self.kind == "logistic":
            rf = logistic_input(dc, self.saturation, self.steepness, self.midpoint)
        else:
            rf = saturating_input(dc, self.sensitivity, self.efficiency)
        # A traced floor above saturation cannot raise; inf marks its draws as invalid.
        return jnp.where(dc > self.most, jnp.inf, rf)
