"""Power splitting: an information user sends a share of what it receives to a harvester."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import nonzero, quotient
from holojax.model.constraints.base import Floor
from holojax.model.parts import Delivered

_FIRST_RATIO = 1e-2
"""The ratio that a search begins with where a design misses the floor."""


class SplitFloor(Floor):
    """ρ (S + I) ≥ E_k with ρ ≤ 1. The best share is the least that does.

    The decoder keeps 1 - ρ of all but the circuit's noise, which so counts 1 / (1 - ρ) times.

    Attributes:
        is_free: `[K, draws]`, whose share is a variable of the search, as the ratio (1 - ρ) / ρ.
            A rate that need only reach a floor may leave the decoder a millionth. With the least
            share, that rate would vanish within a millionth of S + I, and no step could follow it.
    """

    circuit_noise: Any = None
    is_free: Any = None
    price: ClassVar[str] = "split_price"
    changes_rates: ClassVar[bool] = True
    companions: ClassVar[tuple[str, ...]] = ("circuit_noise",)

    @property
    def has_tolerance(self) -> bool:
        """A hair of a free share can be all that the decoder keeps."""
        return self.is_free is None

    def amount(self, got: Delivered) -> Array:
        return (
            got.received
            if self.is_free is None
            else got.received * jnp.where(self.is_free, got.split, 1)
        )

    def for_search(self, floored: Array) -> Self:
        if self.circuit_noise is None:
            return self
        return self.replace(is_free=floored & (self.limit > 0) & (self.circuit_noise > 0))

    @property
    def auxiliaries(self) -> int:
        return 0 if self.is_free is None else self.count

    def first_auxiliary(self, got: Delivered) -> Array:
        ratio = got.received / nonzero(self.limit) - 1
        return jnp.where(self.is_free & (ratio > 0), ratio, _FIRST_RATIO)

    def after_search(self, multipliers: Array) -> Array:
        """With the least share, the rate pays for the floor."""
        return multipliers if self.is_free is None else multipliers * ~self.is_free

    def applied(self, got: Delivered, *, searching: bool) -> Delivered:
        """A signal below the circuit's noise may end at ρ = 1, where its rate has a kink.

        So a search sees that rate go on a little below 0. A strong signal's stays at 0, or the
        search would switch its beam off.
        """
        share = quotient(self.limit, nonzero(got.received))
        share = jnp.where(got.received > 0, share, self.limit > 0)
        kept = jnp.maximum(1 - share, 0)
        if self.is_free is not None:
            ratio = jnp.where(self.is_free, got.auxiliary, 0)
            share = jnp.where(self.is_free, 1 / (1 + ratio), share)
            kept = jnp.where(self.is_free, ratio * share, kept)
        got = got._replace(split=jnp.minimum(share, 1))
        if self.circuit_noise is None:
            return got
        share, split, kept = map(got.in_states, (share, got.split, kept))
        circuit = quotient(got.in_states(self.circuit_noise), got.disturbance)
        sinr = got.sinr * jnp.where(circuit > 0, quotient(kept, nonzero(kept + split * circuit)), 1)
        if searching:
            slope = jnp.minimum(quotient(got.sinr, nonzero(circuit)), 2)
            past = slope * (share - 1) * jnp.minimum(2 - slope, 1) * (circuit > 0)
            sinr = jnp.where(share > 1, -past / (1 + 2 * jnp.abs(past)), sinr)
        return got.with_sinr(sinr)
