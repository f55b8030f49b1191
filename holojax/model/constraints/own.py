"""A user's own constraints."""

from typing import ClassVar

from jax import Array

from holojax.model import feasibility
from holojax.model.constraints.base import Constraint
from holojax.model.functions import Function
from holojax.model.parts import Delivered


class OwnConstraints(Constraint):
    """Every entry of a function of the `Evaluation` is at least 0."""

    function: Function
    is_relative: ClassVar[bool] = False

    @property
    def reads_beams(self) -> bool:
        return self.function.reads_beams

    @property
    def beam_limits(self) -> int:
        return self.function.beam_limits

    @property
    def count(self) -> int:
        return self.function.count

    def slack(self, got: Delivered) -> Array:
        return self.function(got)

    def is_met(self, got: Delivered) -> Array:
        values = self.function(got)
        return values >= -feasibility.tolerance(values) * self.function.sizes(got)
