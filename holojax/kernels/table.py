"""A tree of arrays in lanes as one matrix, so that moving a lane is one copy and one kernel."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.loops import computed_once


@dataclasses.dataclass(frozen=True)
class Table:
    """The layout of a tree: its structure, and each leaf's type and shape for one draw.

    The last axis of that shape counts the leaf's lanes for a draw: 1, or one for each state.
    """

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[Any, ...]

    @staticmethod
    def of(tree: Any) -> "Table":
        leaves, structure = jax.tree.flatten(tree)
        lanes = min(x.shape[-1] for x in leaves)
        shapes = tuple((*x.shape[:-1], x.shape[-1] // lanes) for x in leaves)
        return Table(structure, shapes, tuple(x.dtype for x in leaves))

    def pack(self, tree: Any) -> Array:
        """`[entries, lanes]`, with the leaves in order."""
        pairs = zip(jax.tree.leaves(tree), self.shapes, strict=True)
        parts = [x.reshape(math.prod(shape), x.shape[-1] // shape[-1]) for x, shape in pairs]
        return jnp.concatenate(parts, dtype=jnp.result_type(*self.dtypes))

    def unpack(self, matrix: Array) -> Any:
        parts = jnp.split(matrix, np.cumsum([math.prod(shape) for shape in self.shapes])[:-1])
        leaves = [
            part.reshape(*shape[:-1], shape[-1] * matrix.shape[-1]).astype(dtype)
            for part, shape, dtype in zip(parts, self.shapes, self.dtypes, strict=True)
        ]
        return jax.tree.unflatten(self.structure, leaves)

    def to_rows(self, tree: Any) -> Array:
        """`[lanes, entries]`. Without the barrier, each leaf would be written with a stride."""
        return _by_rows(lax.optimization_barrier(self.pack(tree))).T

    def from_rows(self, rows: Array) -> Any:
        return self.unpack(_by_rows(rows.T))


def _by_rows(matrix: Array) -> Array:
    """Stored row by row. A GPU's compiler would else lay all that follows out as the table is."""
    return computed_once(matrix.ravel()).reshape(matrix.shape)


def update_rows(
    f: Callable[[Array, Array], Array], rows: Array, active: Array, width: int
) -> Array:
    """The rows, with `f(some rows, their numbers)` in place of the active ones.

    Those are packed into full chunks of `width`, so that the others cost nothing.
    """
    size = len(rows)
    if size == width:  # nothing needs to move
        return jnp.where(active[:, None], f(rows, jnp.arange(size)), rows)
    order = jnp.where(active, jnp.arange(size), size)
    order = jnp.sort(jnp.pad(order, (0, width), constant_values=size))

    def chunk(i: Array, rows: Array) -> Array:
        index = lax.dynamic_slice_in_dim(order, i * width, width)
        source = jnp.where(index < size, index, index[0])
        return rows.at[index].set(f(rows[source], source), mode="drop")

    return lax.fori_loop(0, -(-active.sum() // width), chunk, rows)


def update_lanes(f: Callable[[Any, Any], Any], tree: Any, active: Array, width: int) -> Any:
    """Likewise for a tree in lanes, with an `f` that leaves the other lanes as they are.

    If one chunk holds all the lanes, their numbers are None.
    """
    if len(active) <= width:
        return lax.cond(active.any(), lambda: f(tree, None), lambda: tree)
    layout = Table.of(tree)

    def of_rows(rows: Array, index: Array) -> Array:
        return layout.to_rows(f(layout.from_rows(rows), index))

    return layout.from_rows(update_rows(of_rows, layout.to_rows(tree), active, width))
