"""The least power toward each target."""

from typing import Any

from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Constraint
from holojax.physics.names import ours
from holojax.physics.sensing import SensingFields


class GainFloor(Constraint):
    """‖aᴴ C X‖² ≥ `floor` for each of the first `targets` probes, in the mean over any states."""

    floor: Any
    targets: int

    @classmethod
    def of(cls, s: SensingFields) -> "GainFloor":
        return cls(floor=ours(s).gain_floor, targets=ours(s).target_count)

    def slack(self, e: Evaluation) -> Array:
        first = len(e.rates) + len(e.harvested)
        heard = e.signals[..., first : first + self.targets, :]
        gains = (heard.real**2 + heard.imag**2).sum(-1)
        return gains.reshape(-1, self.targets).mean(0) - self.floor
