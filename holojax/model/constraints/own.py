"""A user's own constraints."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import ConstraintPart
from holojax.model.functions import OwnPart
from holojax.model.parts import Delivered


class OwnConstraints(OwnPart, ConstraintPart):
    """Every entry of a function of the `Evaluation` is at least 0."""

    is_relative: ClassVar[bool] = False

    @property
    def count(self) -> int:
        return self.function.count

    def slack(self, got: Delivered) -> Array:
        return self.function(got)

    def is_met(self, got: Delivered) -> Array:
        found = self.function.scales(got)
        return (found.value >= -found.allowance) & ~found.is_undecided
