"""Arithmetic that keeps full precision on every device and a finite gradient at zero."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array

F = TypeVar("F", bound=Callable[..., Any])

einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)
"""`jnp.einsum` without TF32 or bfloat16 products, which would spoil the nulls."""


def aligned(*arrays: Any) -> list[Any]:
    """With leading axes of size 1, up to one rank: for lanes in code that serves several ranks."""
    rank = max(map(jnp.ndim, arrays))
    return [
        jax.lax.expand_dims(x, range(rank - jnp.ndim(x))) if 0 < jnp.ndim(x) < rank else x
        for x in arrays
    ]


def times(a: Any, b: Any) -> Array:
    """The product of two `aligned` arrays."""
    a, b = aligned(a, b)
    return a * b


def over_any_batch(f: F) -> F:
    """For a function of users' arrays, whose leading axes broadcast as in NumPy."""

    @functools.wraps(f)
    def call(*args: Any, **options: Any) -> Any:
        with jax.numpy_rank_promotion("allow"):
            return f(*args, **options)

    return cast(F, call)


def abs2(x: Array) -> Array:
    """|x|²."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2


def nonzero(x: Array) -> Array:
    """x where it is positive and 1 elsewhere: a safe divisor."""
    return jnp.where(x > 0, x, 1)


def quotient(a: Array, b: Array) -> Array:
    """a / b, in any units. JAX's own derivative holds 1 / b², which overflows float32 in watts."""
    unit = jax.lax.stop_gradient(b)
    return (a / unit) / jax.lax.optimization_barrier(b / unit)


def logarithm(x: Array) -> Array:
    """log x, or 0 at and below 0, with a second derivative that holds in any units."""
    unit = jax.lax.stop_gradient(nonzero(x))
    return jnp.log(unit) + jnp.log(nonzero(x) / unit)


def root(x: Array) -> Array:
    """√x, with value and gradient 0 at and below 0."""
    return jnp.where(x > 0, jnp.sqrt(nonzero(x)), 0)


def by_precision(x: Array, double: float, single: float) -> float:
    """The constant that suits the precision of x."""
    return double if jnp.finfo(x.dtype).bits == 64 else single
