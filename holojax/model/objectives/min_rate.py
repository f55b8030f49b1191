"""Max-min fairness."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import nonzero, root
from holojax.model.objectives.base import Bill, Demanding, Review
from holojax.model.parts import NATS_PER_BIT, Aims, Delivered, Prices

_MOST_STEP = 4
"""How far one step of the screen may scale the demanded amplitudes, or the uplink's powers."""
_DOUBT = 1.0
"""The charge for the square of the level's last change, since its estimate is of first order."""
_LEAST_SHARE = 1e-3
"""The level stays where a user would take this much of the budget, so that it recovers quickly."""
_TRACE = 1e-6
"""Of each user's share in the level, so that it rises even while no user costs anything."""


class MinRate(Demanding):
    """The least υ_k R_k. The screen's level is that number, in nats."""

    name: ClassVar[str] = "min_rate"
    is_least: ClassVar[bool] = True
    floors_rates: ClassVar[bool] = True

    def value(self, got: Delivered) -> Array:
        return (got.weights * got.rates).min(0)

    def terms(self, got: Delivered) -> Array:
        return got.weights * got.rates * NATS_PER_BIT

    def first_level(self, aims: Aims, gains: Array) -> Array:
        k = len(aims.weights)
        return (nonzero(aims.weights) * jnp.log1p(nonzero(gains[:k]) / k)).min(0)

    def sinr(self, aims: Aims, level: Array) -> Array:
        own = jnp.where(aims.weights > 0, jnp.expm1(level / nonzero(aims.weights)), 0)
        return jnp.maximum(own, super().sinr(aims, level))

    def review(self, aims: Aims, level: Array, bill: Bill) -> Review:
        """Scale the amplitudes of the users above their floors so that the budget is just spent."""
        weights, one = nonzero(aims.weights), jnp.ones_like(level)
        floors = jnp.zeros_like(weights) if aims.rates is None else weights * aims.rates
        rising = floors <= jnp.maximum(level, floors.min(0))
        noise = (1 + bill.interference / bill.power) * rising
        slopes, curves = bill.uplink * noise, bill.sinr / bill.gains * noise * (bill.uplink > 0)
        slope, curve = total(slopes), total(curves)
        divisor = slope + root(slope**2 + curve * bill.spare)
        step = jnp.where(divisor > 0, 1 + bill.spare / nonzero(divisor), _MOST_STEP)
        step = jnp.clip(step, 1 / _MOST_STEP, _MOST_STEP)

        per_nat = bill.per_nat(one)
        shares = (per_nat + _TRACE * bill.power) * rising / weights
        price = 1 / total(shares)
        reached = price * total(shares * weights * jnp.log1p(bill.sinr * step**2))
        unit = nonzero(price * total(shares * weights * bill.sinr / (1 + bill.sinr)))
        unmet = bill.unmet / bill.power
        score = reached - _DOUBT * (reached - level) ** 2 / unit - price * unmet
        # What would be spare if those users got nothing; below 0, the floors are out of reach.
        most_spare = bill.spare - unmet + total(slopes**2 / nonzero(curves))
        least = (weights * jnp.log1p(_LEAST_SHARE * bill.gains)).min(0)
        dues = bill.dues + total(bill.uplink * rising) * (step**2 - 1)
        prices = Prices(
            bill.multipliers * price,
            None if aims.rates is None else per_nat * ~rising * price,
            shares * price,
        )
        return Review(
            score=jnp.where(
                most_spare < 0, most_spare, jnp.maximum(score, _TRACE * most_spare * level)
            ),
            level=jnp.maximum(jnp.maximum(reached, least), floors.min(0)),
            prices=prices,
            spent=one,
            uplink_scale=jnp.clip(1 / nonzero(dues), 1 / _MOST_STEP, _MOST_STEP),
        )
