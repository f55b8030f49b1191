"""MINRES (Paige and Saunders) in lanes, for symmetric systems that may be singular."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import select, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero

_NULL_SPACE_EXPONENT = 0.7
"""A residual r with ‖A r‖ ≤ tolerance^0.7 ‖r‖ lies in the null space. Nearer 1, noise gets in."""
_MOST_ALLOWANCE = 1e3
"""The most that a large solution may relax the tolerance by."""


class _State(NamedTuple):
    """The iterate, its residual, and the last two Lanczos vectors, directions and rotations."""

    x: Array
    left: Array
    vectors: tuple[Array, Array]
    beta: Array
    directions: tuple[Array, Array]
    cosines: tuple[Array, Array]
    sines: tuple[Array, Array]


def minres(
    matvec: Callable[[Array], Array], rhs: Array, tolerance: float, max_steps: int
) -> tuple[Array, Array]:
    """x `[n, lanes]` that minimises ‖A x - b‖, and each lane's relative error in A (A x - b) = 0.

    A lane stops when its relative residual is within the tolerance, or lies in the null space.
    """
    size = jnp.abs(rhs).max(0)
    norm = jnp.sqrt(total((rhs / nonzero(size)[None]) ** 2))
    rhs = rhs / nonzero(size * norm)[None]

    def step(carry: tuple[Array, Array, _State]) -> tuple[Array, Array, _State]:
        count, busy, s = carry
        (v, v_old), (cos, cos_old), (sin, sin_old) = s.vectors, s.cosines, s.sines
        # One Lanczos step, then one Givens rotation of the tridiagonal matrix it builds.
        av = matvec(v) - s.beta[None] * v_old
        alpha = total(v * av)
        av -= alpha[None] * v
        beta = jnp.sqrt(total(av**2))
        diagonal = cos * alpha - cos_old * sin * s.beta
        above = sin * alpha + cos_old * cos * s.beta
        busy &= jnp.hypot(diagonal, cos * beta) > tolerance**_NULL_SPACE_EXPONENT
        pivot = nonzero(jnp.hypot(diagonal, beta))
        d = (
            v - above[None] * s.directions[0] - (sin_old * s.beta)[None] * s.directions[1]
        ) / pivot[None]
        new = _State(
            x=s.x + (diagonal / pivot * s.left)[None] * d,
            left=-beta / pivot * s.left,
            vectors=(av / nonzero(beta)[None], v),
            beta=beta,
            directions=(d, s.directions[0]),
            cosines=(diagonal / pivot, cos),
            sines=(beta / pivot, sin),
        )
        rough = jnp.abs(new.left) > tolerance * _scale(new.x)
        return count + 1, busy & rough, select(busy, new, s)

    zeros, zero, one = jnp.zeros_like(rhs), jnp.zeros_like(norm), jnp.ones_like(norm)
    start = _State(zeros, one, (rhs, zeros), zero, (zeros, zeros), (one, one), (zero, zero))
    x = lax.while_loop(
        lambda c: (c[0] < max_steps) & c[1].any(),
        step,
        match_varying_axes((jnp.asarray(0), size > 0, start)),
    )[2].x
    return x * size[None] * norm[None], jnp.sqrt(total(matvec(matvec(x) - rhs) ** 2)) / _scale(x)


def _scale(x: Array) -> Array:
    """A large solution carries larger rounding errors into the residual; allow for some."""
    return jnp.clip(jnp.sqrt(total(x**2)), 1, _MOST_ALLOWANCE)
