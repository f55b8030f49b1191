"""A user's own objective."""

from typing import ClassVar

from jax import Array

from holojax.model.functions import OwnPart
from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import Delivered


class OwnObjective(OwnPart, ObjectivePart):
    """A function of the `Evaluation`, which times `sign` is its own utility."""

    name: ClassVar[str] = "own"
    wants_less_power: ClassVar[bool] = True
    sign: int = 1

    def value(self, got: Delivered) -> Array:
        return self.from_utility(self.utility(got))

    def utility(self, got: Delivered) -> Array:
        return self.terms(got).min(0)

    def from_utility(self, utility: Array) -> Array:
        return self.sign * utility

    def terms(self, got: Delivered) -> Array:
        return self.sign * self.function(got)


class LeastOfOwn(OwnObjective):
    """The least of such a function's entries."""

    is_least: ClassVar[bool] = True

    def count(self, users: int) -> int:
        return self.function.count
