"""Checks of users' values. Each error names the field and the remedy."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Rule = tuple[Callable[[Any], Any], str]
"""A test that is true where a value is wrong, and the words for what is right."""

POSITIVE: Rule = (lambda x: x <= 0, "positive")
NON_NEGATIVE: Rule = (lambda x: x < 0, "zero or positive")
FRACTION: Rule = (lambda x: (x <= 0) | (x > 1), "in (0, 1]")
AMPLITUDE: Rule = (lambda x: (x < 0) | (x > 1), "in [0, 1]")
ANY: Rule = (lambda x: np.zeros(np.shape(x), bool), "a number")


def is_traced(value: Any) -> bool:
    """Whether the value is unknown until the compiled program runs."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def numeric(name: str, value: Any, *, real: bool = True) -> Any:
    """The value as a NumPy or JAX array of numbers."""
    try:
        if not isinstance(value, jax.Array):
            value = jnp.asarray(value) if is_traced(value) else np.asarray(value)
        is_number = jnp.issubdtype(value.dtype, jnp.number) or value.dtype == bool
    except (TypeError, ValueError):
        is_number = False
    if not is_number:
        raise TypeError(f"{name} must be a number or a rectangular array of numbers")
    if real and jnp.iscomplexobj(value):
        raise TypeError(f"{name} must be real; pass its real part or its magnitude")
    return value


def require(name: str, value: Any, rule: Rule, hint: str = "", *, finite: bool = False) -> Any:
    """The value as a real array, refused if it is known to break the rule.

    NaN and inf pass unless `finite` is set: in a batch they mark one draw, not all of them.
    """
    array = numeric(name, value)
    if not is_traced(array):
        known = np.asarray(array)
        wrong = np.where(np.isfinite(known), rule[0](known), finite)
        if wrong.any():
            raise ValueError(f"{name} must be {rule[1]}, got {digits(known[wrong].flat[0])}{hint}")
    return array


def digits(number: Any) -> str:
    """A number with every digit that tells it from its neighbours."""
    return str(number).removesuffix(".0")


def count(name: str, value: Any, least: int, most: int | None = None) -> int:
    """The value as a whole number within bounds. A float such as 1e3 will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if int(value) < least or (most is not None and int(value) > most):
        span = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {span}, got {value}")
    return int(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """The value as one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def seed(value: Any) -> int:
    return count("seed", value, 0, 2**32 - 1)


def random_key(key: Any) -> Any:
    """A key, from a key or a whole-number seed."""
    if isinstance(key, numbers.Integral):
        return jax.random.key(seed(key))
    if not hasattr(key, "dtype") or jnp.issubdtype(key.dtype, jnp.inexact):
        raise TypeError(
            "key must be a JAX random key, such as jax.random.key(0), or a whole number"
        )
    return jax.random.key(key) if jnp.issubdtype(key.dtype, jnp.number) and not key.shape else key


def draw_index(what: str, index: Any, batch: tuple[int, ...]) -> None:
    if not batch:
        raise IndexError(f"this {what} is a single draw: it has no batch axis to index")
    if isinstance(index, numbers.Integral) and not -batch[0] <= int(index) < batch[0]:
        raise IndexError(f"draw {index} is outside the batch of shape {batch}")


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"the batch axes do not broadcast: {listed}; give each the same leading axes, or none"
        ) from None
