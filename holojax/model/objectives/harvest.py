"""The most harvested power."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import logarithm
from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import Delivered


class MostHarvest(ObjectivePart):
    """Σ E_g."""

    name: ClassVar[str] = "harvest"
    title: ClassVar[str] = "Total harvested power"
    unit: ClassVar[str] = "W"
    needs: ClassVar[str] = "G"

    def value(self, got: Delivered) -> Array:
        return total(got.harvested)

    def utility(self, got: Delivered) -> Array:
        return logarithm(self.value(got))

    def from_utility(self, utility: Array) -> Array:
        return jnp.exp(utility)
