"""A tree of arrays in lanes as one matrix, so that moving a lane is one copy and one kernel."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@dataclasses.dataclass(frozen=True)
class Table:
    """The layout of a tree: its structure, and each leaf's shape without the lanes, and type."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[Any, ...]

    @staticmethod
    def of(tree: Any) -> "Table":
        leaves, structure = jax.tree.flatten(tree)
        return Table(structure, tuple(x.shape[:-1] for x in leaves), tuple(x.dtype for x in leaves))

    @property
    def _sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self.shapes]

    def pack(self, tree: Any) -> Array:
        """`[entries, lanes]`, with the leaves in order."""
        pairs = zip(jax.tree.leaves(tree), self._sizes, strict=True)
        parts = [x.reshape(size, x.shape[-1]) for x, size in pairs]
        return jnp.concatenate(parts, dtype=jnp.result_type(*self.dtypes))

    def unpack(self, matrix: Array) -> Any:
        parts = jnp.split(matrix, np.cumsum(self._sizes)[:-1])
        leaves = [
            part.reshape(*shape, matrix.shape[-1]).astype(dtype)
            for part, shape, dtype in zip(parts, self.shapes, self.dtypes, strict=True)
        ]
        return jax.tree.unflatten(self.structure, leaves)
