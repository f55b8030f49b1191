"""Step 6: a second bound for more users than feeds, which the relaxation cannot see.

Relaxing ψψᵀ raises the rank of Γ, as if there were more feeds. The true rank r bounds
Σ SINR/(1 + SINR) by r, and each SINR is at most the user's power times its best gain.
"""

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.bound import branching, powers, regions
from holojax.solvers.formulation.scaled import Scaled

_PRICES = 32
"""How many multipliers ω of the rank are tried. Each gives a bound, and the least is kept."""


def rank(scaled: Scaled) -> int:
    return min(scaled.feed.shape[-2:])


def _best_gains(scaled: Scaled, region: regions.Region) -> Array:
    """`[K, D]`: at least each user's Γ_kk, from the bound on its rate when served alone."""
    draws, k = scaled.weights.shape
    each = jnp.arange(draws * k) // k
    alone = scaled.take(each).replace(
        rows=scaled.rows[:, :k].reshape(draws * k, 1, -1),
        weights=jnp.ones_like(scaled.weights).reshape(-1, 1),
        floors=jnp.zeros((draws * k, 0), scaled.floors.dtype),
    )
    return jnp.expm1(branching.highest(alone, regions.take(region, each))).reshape(draws, k).T


def highest(scaled: Scaled, region: regions.Region) -> Array:
    """`[D]` in nats. With ω and ν priced in, a user's term has one local maximum in its SINR."""
    weights, gains = scaled.weights.T[:, None], nonzero(_best_gains(scaled, region))[:, None]
    slack = powers.rounding(weights)
    gains *= 1 + slack
    # No user gains from a place that costs more than its rate alone, and one nat.
    most = (weights * (1 + jnp.log1p(gains))).max(0)
    omega = most * jnp.linspace(0, 1, _PRICES, dtype=most.dtype)[:, None]

    def spend(price: Array) -> tuple[Array, Array]:
        cost = price[None] / gains
        sinr = jnp.maximum(
            (weights + root(weights**2 - 4 * cost * omega[None])) / (2 * cost) - 1, 0
        )
        gain, loss = weights * jnp.log1p(sinr), omega[None] * sinr / (1 + sinr) + cost * sinr
        terms = gain - loss + slack * (gain + loss)
        return jnp.maximum(terms, 0), jnp.where(terms > 0, sinr / gains, 0)

    price = powers.least_over_price(spend, omega)
    return ((omega * rank(scaled) + price + total(spend(price)[0])) * (1 + slack)).min(0)
