"""Step 4: the most that the uplink powers can add, as one maximum in closed form for each user."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero, root

_BISECTIONS, _LOG_RANGE = 24, (-45.0, 10.0)
"""Of the budget's multiplier ν, whose logarithm is sought in this range. Any ν gives a bound."""
_ROUNDING = 8
"""A sum of K terms is allowed so many times K · eps of their sizes."""


class PowerBox(NamedTuple):
    """The uplink powers p `[K, lanes]` with `low` ≤ p ≤ `high` and Σ p = 1."""

    low: Array
    high: Array

    def tightened(self) -> "PowerBox":
        """The same powers, in the smallest box that rounding cannot have cut into."""
        slack = rounding(self.low)
        low = jnp.maximum(
            self.low, 1 - (total(self.high)[None] - self.high) - (slack * total(self.high))[None]
        )
        return PowerBox(low, jnp.minimum(self.high, 1 - (total(self.low)[None] - self.low) + slack))


def rounding(per_user: Array) -> float:
    return _ROUNDING * len(per_user) * float(jnp.finfo(per_user.dtype).eps)


def least_over_price(spend: Callable[[Array], tuple[Array, Array]], like: Array) -> Array:
    """The ν at which the users' best powers, the second result of `spend(ν)`, add up to 1."""

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        over = total(spend(jnp.exp(middle))[1]) > 1
        return jnp.where(over, middle, ends[0]), jnp.where(over, ends[1], middle)

    ends = match_varying_axes(tuple(jnp.full_like(like, end) for end in _LOG_RANGE), like)
    return jnp.exp(lax.fori_loop(0, _BISECTIONS, halve, ends)[1])


def most(cell: PowerBox, weights: Array, slopes: Array, leaks: Array) -> tuple[Array, Array]:
    """At least the most of Σ υ φ(p) + c/p in the cell, and the p where each term has it.

    φ(p) is log(p/s) - 1 + s/p above p = s, and 0 below. With ν p taken off, a term is convex below
    s, and above s has one local maximum at most: the larger root of ν p² - υ p + υ s + c.
    """

    def spend(price: Array) -> tuple[Array, Array]:
        discriminant = weights**2 - (4 * price)[None] * (weights * slopes + leaks)
        peak = (weights + root(discriminant)) / (2 * price)[None]
        p = jnp.clip(
            jnp.stack([cell.low, cell.high, slopes, peak]), cell.low[None], cell.high[None]
        )
        excess = jnp.maximum(p - slopes[None], 0) / nonzero(slopes)[None]
        terms = weights[None] * (jnp.log1p(excess) - excess / (1 + excess)) + leaks[None] / nonzero(
            p
        )
        terms += rounding(weights) * (
            terms + price[None, None] * p + weights[None] * jnp.log1p(excess)
        )
        terms -= price[None, None] * p
        return terms.max(0), jnp.where(terms == terms.max(0)[None], p, 0).max(0)

    price = least_over_price(spend, weights[0])
    terms, p = spend(price)
    return price * (1 + rounding(weights)) + total(terms), p
