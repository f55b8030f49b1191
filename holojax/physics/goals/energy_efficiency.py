"""The most bits for each joule that the transmitter consumes."""

from typing import Any, ClassVar

from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Objective
from holojax.physics.declarations import (
    Number,
    Only,
    parameter,
)
from holojax.physics.layout import LayoutFields
from holojax.physics.names import ours
from holojax.runtime.checks import FRACTION, NON_NEGATIVE

_CHARGED = Only("for the objective energy_efficiency", lambda x: x.objective == "energy_efficiency")


def _consumed(what: str, default: float, written: str) -> Any:
    words = f"what the transmitter consumes {what}"
    return parameter(
        "W",
        Number(NON_NEGATIVE),
        words,
        default=default,
        written=written,
        bare_zero=True,
        only=_CHARGED,
    )


class ConsumptionFields(LayoutFields):
    """What the transmitter consumes."""

    amplifier_efficiency: Any = parameter(
        "1", Number(FRACTION), "the fed over the amplifiers' power", default=0.4, only=_CHARGED
    )
    static_power: Any = _consumed("whatever its size", 0.05, "50mW")
    chain_power: Any = _consumed("for each RF chain", 0.03, "30mW")
    element_power: Any = _consumed("for each element", 1e-4, "0.1mW")


class EnergyEfficiency(Objective):
    """Each transmitter is charged for as many chains and elements as its own design has."""

    amplifier_efficiency: float
    static_power: float
    chain_power: float
    element_power: float
    title: ClassVar[str] = "Energy efficiency"
    unit: ClassVar[str] = "bit/J/Hz"

    @classmethod
    def of(cls, s: ConsumptionFields) -> "EnergyEfficiency":
        return cls(
            amplifier_efficiency=ours(s).amplifier_efficiency,
            static_power=ours(s).static_power,
            chain_power=ours(s).chain_power,
            element_power=ours(s).element_power,
        )

    def value(self, e: Evaluation) -> Array:
        circuits = e.w.shape[-2] * self.chain_power + e.psi.shape[-1] * self.element_power
        consumed = e.feed_power / self.amplifier_efficiency + self.static_power + circuits
        return e.sum_rate / consumed
