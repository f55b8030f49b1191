"""MINRES (Paige and Saunders) in lanes, for symmetric systems that may be singular."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import nonzero
from holojax.solvers.lanes import select, total


def minres(
    matvec: Callable[[Array], Array], rhs: Array, tolerance: float, max_steps: int
) -> tuple[Array, Array]:
    """x `[n, lanes]` with matvec(x) ≈ rhs, and each lane's relative residual."""
    size = jnp.abs(rhs).max(0)
    rhs = rhs / nonzero(size)
    norm = jnp.sqrt(total(rhs**2))
    zero, one = jnp.zeros_like(rhs), jnp.ones_like(norm)

    def step(state: tuple) -> tuple:
        count, old = state
        x, left, v, v_old, beta, d, d_old, cos, cos_old, sin, sin_old = old
        # One Lanczos step, then one Givens rotation of the tridiagonal matrix it builds.
        av = matvec(v) - beta * v_old
        alpha = total(v * av)
        av -= alpha * v
        beta_new = jnp.sqrt(total(av**2))
        diagonal = cos * alpha - cos_old * sin * beta
        above = sin * alpha + cos_old * cos * beta
        pivot = nonzero(jnp.hypot(diagonal, beta_new))
        cos_new, sin_new = diagonal / pivot, beta_new / pivot
        d_new = (v - above * d - sin_old * beta * d_old) / pivot
        x, remaining = x + cos_new * left * norm * d_new, -sin_new * left
        new = (
            x,
            remaining,
            av / nonzero(beta_new),
            v,
            beta_new,
            d_new,
            d,
            cos_new,
            cos,
            sin_new,
            sin,
        )
        return count + 1, select(jnp.abs(left) > tolerance, new, old)

    def unfinished(state: tuple) -> Array:
        return (state[0] < max_steps) & (jnp.abs(state[1][1]) > tolerance).any()

    start = (
        zero,
        one * (size > 0),
        rhs / nonzero(norm),
        zero,
        0 * one,
        zero,
        zero,
        one,
        one,
        0 * one,
        0 * one,
    )
    x = lax.while_loop(unfinished, step, (0, start))[1][0]
    return x * size, jnp.sqrt(total((matvec(x) - rhs) ** 2)) / nonzero(norm)
