"""An upper bound on a matrix's norm from products alone: no LAPACK, and no iteration to trust."""

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.numerics import einsum, nonzero

_SQUARINGS = 12
"""The bound is too high by at most rank^(2^-13): 0.04% at a rank of 25."""


def norm_squared_bound(f: Array) -> Array:
    """At least λ_max(FᵀF), for real matrices `[D, m, n]`, rounding included.

    For A ⪰ 0, λ_max(A)² = λ_max(A²) ≤ ‖A²‖_F. Each square is scaled to unit norm as it is made.
    """
    f = f if f.shape[1] <= f.shape[2] else f.mT
    largest = nonzero(jnp.abs(f).max((1, 2)))
    f /= largest[:, None, None]

    def square(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        a, bound = state
        size = jnp.sqrt((a**2).sum((1, 2)))
        a /= nonzero(size)[:, None, None]
        return einsum("dab,dbc->dac", a, a), bound * size ** (0.5**i).astype(a.dtype)

    start = (einsum("dab,dcb->dac", f, f), largest**2)
    _, short, long = f.shape
    rounding = 1 + (long + 2 * short + 8 * _SQUARINGS) * short**0.5 * jnp.finfo(f.dtype).eps
    return lax.fori_loop(0, _SQUARINGS + 1, square, start)[1] * rounding
