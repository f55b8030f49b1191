"""When a constraint counts as met. `evaluate` and every solver ask here, each in its own units."""

from jax import Array

from holojax.kernels.numerics import by_precision


def tolerance(like: Array) -> float:
    """The relative slack allowed in a constraint, for the precision of an array."""
    return by_precision(like, 1e-6, 1e-4)


def at_least(value: Array, floor: Array, slack: float) -> Array:
    return value >= floor * (1 - slack)


def at_most(value: Array, limit: Array | float, slack: float) -> Array:
    return value <= limit * (1 + slack)
