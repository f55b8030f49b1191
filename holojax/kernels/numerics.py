"""Arithmetic that keeps full precision on every device and a finite gradient at zero."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)
"""`jnp.einsum` without TF32 or bfloat16 products, which would spoil the nulls."""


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
