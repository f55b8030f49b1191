"""Nonlinear harvesters. Each is monotone, so a floor on DC power is a floor on RF power."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Real

from holojax.kernels.numerics import over_any_batch
from holojax.model.problem import RULES
from holojax.model.shapes import PerEhUser
from holojax.physics.declarations import (
    Curve,
    Number,
    Only,
    parameter,
)
from holojax.physics.names import ours
from holojax.physics.rectifier import Rectifier
from holojax.physics.users import WITH_EH_USERS, UserFields
from holojax.runtime import checks
from holojax.runtime.checks import NON_NEGATIVE, POSITIVE
from holojax.runtime.pytree import Record, static

MODELS = ("linear", "logistic", "saturating")


_LOGISTIC = Only("with the logistic harvester", lambda x: x.harvester == "logistic")


class HarvesterFields(UserFields):
    """The floors, and the circuit that turns RF power into DC power."""

    harvest_floor: Any = parameter(
        "W",
        Number(*RULES["harvest_floor"], per="eh_users"),
        "Q_t, the least harvested DC power",
        default=1e-7,
        written="0.1uW",
        bare_zero=True,
        only=WITH_EH_USERS,
    )
    harvester: Any = parameter(
        "", Curve(MODELS), "the file of a measured rectifier's curve, or a model", default="linear"
    )
    efficiency: Any = parameter(
        "1",
        Number(*RULES["efficiency"], per="eh_users"),
        "harvesting efficiency",
        default=1.0,
        only=Only(
            "with the linear or saturating harvester",
            lambda x: x.harvester in ("linear", "saturating"),
        ),
    )
    saturation: Any = parameter(
        "W",
        Number(POSITIVE),
        "the largest DC output",
        default=24e-3,
        written="24mW",
        only=Only("with the logistic or saturating harvester", lambda x: x.harvester in MODELS[1:]),
    )
    sensitivity: Any = parameter(
        "W",
        Number(NON_NEGATIVE),
        "RF power at which the harvester turns on",
        default=1e-6,
        written="1uW",
        bare_zero=True,
        only=Only("with the saturating harvester", lambda x: x.harvester == "saturating"),
    )
    steepness: Any = parameter(
        "1/W",
        Number(POSITIVE),
        "a, the steepness of the curve",
        default=150.0,
        written="150/W",
        only=_LOGISTIC,
    )
    midpoint: Any = parameter(
        "W",
        Number(NON_NEGATIVE),
        "b, the RF power at the middle of the curve",
        default=14e-3,
        written="14mW",
        bare_zero=True,
        only=_LOGISTIC,
    )
    split_floor: Any = parameter(
        "W",
        Number(*RULES["split_floor"], per="id_users", optional=True),
        "the least DC power that an information user harvests by splitting what it receives",
        default=None,
        bare_zero=True,
    )
    circuit_noise: Any = parameter(
        "W",
        Number(*RULES["circuit_noise"], per="id_users", optional=True),
        "noise power that is added after the splitter",
        default=None,
        bare_zero=True,
    )

    def dc_power(self, harvested: Real[ArrayLike, "... G"]) -> PerEhUser:
        """The DC output in watts, from the `harvested` of this scenario's problems."""
        return Harvester.of(self).output(jnp.asarray(harvested))


def check(s: HarvesterFields) -> None:
    if ours(s).split_floor is not None:
        check_splitters_efficiency(s.efficiency, s.harvester)
    for name in ("harvest_floor", "split_floor"):
        _check_saturation(s, name, getattr(ours(s), name))


def _check_saturation(s: HarvesterFields, name: str, floor: Any) -> None:
    most = Harvester.of(s).most
    if floor is None or checks.is_traced((floor, most)):
        return
    highest, is_named = np.max(floor, initial=0), isinstance(s.harvester, str)
    if highest > most or (highest == most and s.harvester == "logistic"):
        raise ValueError(
            f"{name} of {checks.digits(highest)} W is out of reach: the "
            f"{s.harvester if is_named else 'measured'} harvester's saturation is "
            f"{checks.digits(most)} W; lower the floor" + " or raise saturation" * is_named
        )


def check_splitters_efficiency(efficiency: Any, harvester: Any) -> None:
    """Information users harvest with the same circuit as the others, so there must be just one."""
    if np.ndim(efficiency) and harvester in ("linear", "saturating"):
        raise ValueError(
            "split_floor needs one efficiency for all users, but efficiency is a list, which "
            "leaves the information users without one; give theirs, and scale each harvest_floor "
            "by that over its own user's efficiency"
        )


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
    def of(s: HarvesterFields) -> "Harvester":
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
