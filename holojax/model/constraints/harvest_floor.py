"""The paper's constraint: each harvesting user gets its floor."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Floor
from holojax.model.parts import Aims, Delivered, Prices


class HarvestFloor(Floor):
    """E_g ≥ Q_t. The screen's aims start from the paper's problem, so they hold it already."""

    price: ClassVar[str] = "floor_price"
    is_screened: ClassVar[bool] = True

    def amount(self, got: Delivered) -> Array:
        return got.assured

    def first_multipliers(self, aims: Aims, prices: Prices) -> Array:
        return prices.harvest * aims.harvest
