"""A limit on the power of each feed."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Cap
from holojax.model.parts import Aims, Delivered


class FeedLimit(Cap):
    """Σ_j |w_lj|² ≤ p_l. The screen knows only what the limits add up to."""

    price: ClassVar[str] = "feed_price"

    @property
    def reads_beams(self) -> bool:
        return True

    def amount(self, got: Delivered) -> Array:
        return got.feed_powers

    def screened(self, aims: Aims) -> Aims:
        return aims._replace(fed=self.limit.sum(0))
