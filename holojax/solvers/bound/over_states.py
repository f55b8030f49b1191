"""Step 7: a bound for states that share a budget, from each state's bounds at a few powers.

Each state is allowed a ψ of its own. No SINR grows faster than the power, so between the powers
at which a state is bounded, its rate lies below one concave curve.
"""

import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import nonzero
from holojax.model.derived import total_noise
from holojax.model.problem import Problem
from holojax.solvers.bound.powers import least_over_price

_POWERS = (0.04, 0.35, 0.8, 1.5)
"""Over the budget. Each costs a bound for every state; these suit both high and low SNRs."""
_ROUNDING = 64
"""The result is raised by so many eps of its terms."""


def apart(problem: Problem) -> Problem:
    """A cleaned problem's states at each of those powers, as draws `[J, D, S]` without floors."""
    powers = jnp.asarray(_POWERS, problem.power.dtype)[:, None, None]
    kept = ("h_id", "feed", "coupling", "weights", "id_error", "relative_frequency", "response")
    return Problem(
        **{name: getattr(problem, name) for name in kept},
        power=powers * problem.power[None],
        noise=total_noise(problem),
        power_limit=problem.power_limit,
    )


def together(nats: Array) -> Array:
    """`[D]`: the most mean rate at a mean power of 1, from `[J, S, D]` at a total weight 1."""
    low = jnp.asarray(_POWERS, nats.dtype)[:, None, None]
    ceiling, high = (
        jnp.concatenate([x[1:], jnp.full_like(x[:1], jnp.inf)]) for x in (nats, low + 0 * nats)
    )
    gain = jnp.expm1(nats) / low
    high = jnp.where(gain > 0, jnp.clip(jnp.expm1(ceiling) / nonzero(gain), low, high), low)

    def spend(price: Array) -> tuple[Array, Array]:
        power = jnp.clip((1 / price)[None, None] - 1 / nonzero(gain), low, high)
        terms = jnp.minimum(jnp.log1p(gain * power), ceiling) - price[None, None] * power
        best = jnp.maximum(terms.max(0), nats[0])  # below the first power, the cost may be 0
        return best, jnp.where(terms == best[None], power, 0).max(0) / len(best)

    price = least_over_price(spend, nats[0, 0])
    return (price + spend(price)[0].mean(0)) * (1 + _ROUNDING * jnp.finfo(nats.dtype).eps)
