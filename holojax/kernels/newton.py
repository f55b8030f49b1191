"""The scalar equation behind Lemma 1."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.loops import match_varying_axes

_MAX_STEPS = 200
"""Enough to bracket and bisect any float64, should Newton's steps all fail."""
_GROWTH, _CREEP = 4, 1.2
"""Without an upper end, a third step that still adds a fifth to μ becomes a quadrupling."""
_RESOLUTION = 4
"""A change of so many eps in μ is rounding."""


def multiplier(excess: Callable[[Array], Array], like: Array) -> Array:
    """The least μ ≥ 0 with excess(μ) ≤ 0, element by element, for a falling `excess`.

    Newton's method inside a bracket. While there is no upper end, μ at least quadruples once
    Newton has proved slow; afterwards a step that leaves the bracket becomes a bisection. The
    derivative of the result is the implicit one.
    """
    eps = jnp.finfo(like.dtype).eps

    def value_and_slope(mu: Array) -> tuple[Array, Array]:
        return lax.stop_gradient(jax.jvp(excess, (mu,), (jnp.ones_like(mu),)))

    def step(state: tuple) -> tuple:
        mu, low, high, done, steps = state
        value, slope = value_and_slope(mu)
        low, high = jnp.where(value > 0, mu, low), jnp.where(value > 0, high, mu)
        newton = jnp.where(
            slope < 0, mu - value / jnp.where(slope < 0, slope, -1), _GROWTH * mu + 1
        )
        done |= (
            ~(jnp.abs(newton - mu) > _RESOLUTION * eps * mu)
            | (high - low <= _RESOLUTION * eps * low)
            | (value == 0)
        )
        creeping = jnp.isinf(high) & (steps > 1) & (newton > _CREEP * mu)
        newton = jnp.where(creeping, jnp.maximum(newton, _GROWTH * mu), newton)
        new = jnp.where((newton > low) & (newton < high), newton, (low + high) / 2)
        done |= ~jnp.isfinite(new)
        return jnp.where(done, mu, new), low, high, done, steps + 1

    zero = jnp.zeros_like(like)
    start = match_varying_axes((zero, zero, zero + jnp.inf, zero > 0, 0), excess(zero))
    mu = lax.while_loop(lambda s: ~s[3].all() & (s[4] < _MAX_STEPS), step, start)[0]
    value, slope = excess(mu), value_and_slope(mu)[1]
    active = (mu > 0) & (slope < 0)
    return mu - jnp.where(
        active, (value - lax.stop_gradient(value)) / jnp.where(active, slope, -1), 0
    )
