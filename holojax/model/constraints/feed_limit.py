"""A limit on the power of each feed."""

from typing import ClassVar

from jax import Array

from holojax.model.constraints.base import Cap
from holojax.model.parts import Delivered


class FeedLimit(Cap):
    """Σ_j |w_lj|² ≤ p_l."""

    price: ClassVar[str] = "feed_price"

    @property
    def reads(self) -> frozenset[str]:
        return frozenset({"feed_powers"})

    @property
    def most_feed_power(self) -> Array:
        return self.limit.sum(0)

    def amount(self, got: Delivered) -> Array:
        return got.feed_powers
