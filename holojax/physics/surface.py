"""Geometry of the surface.

The surface stands in the plane x = 0 and faces +x. A point on it is (y, z), across and up, in
wavelengths from its centre. Elements are numbered row by row from the lowest row.
"""

import jax.numpy as jnp
from jax import Array


def element_positions(rows: int, columns: int, pitch: Array | float) -> Array:
    """`[N, 2]`, in wavelengths."""
    row, column = jnp.divmod(jnp.arange(rows * columns), columns)
    return pitch * jnp.stack([column - (columns - 1) / 2, row - (rows - 1) / 2], -1)


def squared_distances(grid: tuple[int, int], pitch: Array | float) -> Array:
    """`[N, N]`, between the elements."""
    elements = element_positions(*grid, pitch)
    return ((elements[:, None] - elements[None]) ** 2).sum(-1)
