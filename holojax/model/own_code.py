"""Calling a user's own methods: their fields, their errors, and one call for each lane."""

import contextlib
import dataclasses
import numbers
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.model.per_draw import PerDraw
from holojax.runtime import devices
from holojax.runtime.pytree import Record

R = TypeVar("R", bound=Record)

_LAPACK = re.compile(r"\b(lu|cholesky|triangular_solve|eigh?|svd|qr|geqrf|schur)\[?\s?\b")
"""JAX's operations whose batched kernels can hang on the CPU."""


def as_array(value: Any, dtype: Any) -> Array:
    """`jnp.asarray`, which would compile a program for each new shape of a NumPy array."""
    if isinstance(value, np.ndarray):
        with np.errstate(over="ignore"):  # inf marks that draw
            return jax.device_put(value.astype(dtype))
    return jnp.asarray(value, dtype)


def with_arrays(name: str, record: R, like: Array) -> R:
    """With each number and list of numbers as an array, in the precision of a complex one."""

    def is_whole(x: Any) -> bool:
        is_list = isinstance(x, list | tuple)
        is_list = is_list and all(isinstance(a, numbers.Number) for a in jax.tree.leaves(x))
        return is_list or isinstance(x, PerDraw)

    floats = [f.name for f in dataclasses.fields(record) if f.type in (float, "float")]  # type: ignore[arg-type]

    def array(path: Any, x: Any) -> Any:
        if isinstance(x, PerDraw):
            return x
        x = x if isinstance(x, Array) else np.asarray(x)
        if x.dtype.kind not in "biufc":
            raise TypeError(
                f"{name}: the field {path[0].name} of {type(record).__name__} must hold numbers; "
                "annotate a name as str"
            )
        if x.dtype.kind == "c":
            return as_array(x, like.dtype)
        is_float = x.dtype.kind == "f" or path[0].name in floats
        return as_array(x, jnp.finfo(like.dtype).dtype) if is_float else jax.device_put(x)

    return jax.tree.map_with_path(array, record, is_leaf=is_whole)


@contextlib.contextmanager
def clear_errors(name: str, variables: Collection[str]) -> Iterator[None]:
    """Around a call of the method so named, in a problem with these variables."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"{name} must be written with jax.numpy, and with jnp.where in place of if. A "
            "field that sets a shape or a branch must be annotated int, bool or str"
        ) from error
    except UnknownVariable as error:
        raise ValueError(f"{name} reads {unknown(error.args[0], variables)}") from None


def unknown(name: Any, variables: Collection[str]) -> str:
    listed = ", ".join(map(repr, variables)) or "none"
    return f"{name!r}, which is not among the problem's variables ({listed}); declare it there"


class UnknownVariable(KeyError):
    pass


@jax.tree_util.register_pytree_node_class
class Values(dict[str, Array]):
    """One draw's variables, as a user's method gets them."""

    def __missing__(self, name: str) -> Array:
        raise UnknownVariable(name)

    def tree_flatten(self) -> tuple[list[Array], tuple[str, ...]]:
        return list(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], arrays: Any) -> "Values":
        return cls(zip(names, arrays, strict=True))


def in_each_lane(f: Callable[[Any], Array], lanes: Any) -> Array:
    """`f` of one lane of every array in a tree, with the lanes last before and after."""
    lanes = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), lanes)
    first = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), lanes)
    in_turn = devices.on_cpu() and _LAPACK.search(str(jax.make_jaxpr(f)(first)))
    return jnp.moveaxis(lax.map(f, lanes) if in_turn else jax.vmap(f)(lanes), 0, -1)
