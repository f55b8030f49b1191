"""The paper's constraint: each harvesting user gets its floor."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Floor
from holojax.model.parts import Delivered


class HarvestFloor(Floor):
    """E_g ≥ Q_t."""

    price: ClassVar[str] = "floor_price"

    def amount(self, got: Delivered) -> Array:
        return got.assured
