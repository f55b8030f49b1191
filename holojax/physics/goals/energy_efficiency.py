"""The most bits for each joule that the transmitter consumes."""

from typing import Any, ClassVar

from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Objective
from holojax.physics.names import ours


class EnergyEfficiency(Objective):
    """Each transmitter is charged for as many chains and elements as its own design has."""

    amplifier_efficiency: float
    static_power: float
    chain_power: float
    element_power: float
    title: ClassVar[str] = "Energy efficiency"
    unit: ClassVar[str] = "bit/J/Hz"

    @classmethod
    def of(cls, s: Any) -> "EnergyEfficiency":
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
