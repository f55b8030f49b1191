"""A user's own constraints."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.constraints.base import ConstraintPart
from holojax.model.functions import OwnPart
from holojax.model.parts import Delivered


class OwnConstraints(OwnPart, ConstraintPart):
    """Every entry of a function of the `Evaluation` is at least 0, or is 0."""

    is_relative: ClassVar[bool] = False

    @property
    def count(self) -> int:
        return self.function.count

    @property
    def equalities(self) -> tuple[bool, ...]:
        return self.function.equalities

    def slack(self, got: Delivered) -> Array:
        return self.function(got)

    def is_met(self, got: Delivered) -> Array:
        found = self.function.scales(got)
        value = jnp.where(np.array(self.equalities, bool)[:, None], -abs(found.value), found.value)
        return (value >= -found.allowance) & ~found.is_undecided
