"""Settings on a grid of `count` equally spaced levels from 0 to 1. A periodic one leaves out 1."""

import jax.numpy as jnp
from jax import Array

from holojax.model import feasibility

_MOST_BITS = 64


def count_of(bits: int) -> int:
    return 2 ** min(bits, _MOST_BITS)


def top_level(count: int, like: Array, *, periodic: bool = False) -> int:
    """The level of ψ = 1. A grid finer than the floating-point numbers holds every setting."""
    return min(count, 2 ** (jnp.finfo(like.dtype).nmant + 1)) - (not periodic)


def on_grid(levels: Array, top: float) -> Array:
    """levels / top, correctly rounded: XLA would turn a constant divisor into a product."""
    return levels / jnp.where(levels < 0, 1, jnp.asarray(top, levels.dtype))


def nearest(psi: Array, count: int, *, periodic: bool) -> tuple[Array, Array]:
    """The nearest settings on the grid, and whether each draw's `[..., N]` were on it already."""
    top = float(top_level(count, psi, periodic=periodic))
    levels = jnp.round(psi * top)
    is_on_grid = (jnp.abs(psi - levels / top) <= feasibility.tolerance(psi)).all(-1)
    return on_grid(levels % top if periodic else levels, top), is_on_grid
