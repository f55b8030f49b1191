"""Geometry of the surface, and its feed matrix.

The surface stands in the plane x = 0 and faces +x. A point on it is (y, z), across and up, in
wavelengths from its centre. Elements are numbered row by row from the lowest row.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from holojax.kernels.numerics import root


def element_positions(rows: int, columns: int, pitch: Array | float) -> Array:
    """`[N, 2]`, in wavelengths."""
    row, column = jnp.divmod(jnp.arange(rows * columns), columns)
    return pitch * jnp.stack([column - (columns - 1) / 2, row - (rows - 1) / 2], -1)


def default_feed_positions(rows: int, columns: int, pitch: Array | float, feeds: int) -> Array:
    """`[L, 2]`: one pitch below the lowest row, at the centres of L equal parts of the width."""
    across = ((jnp.arange(feeds) + 0.5) / feeds - 0.5) * columns
    return pitch * jnp.stack([across, jnp.full(feeds, -(rows + 1) / 2)], -1)


def feed_matrix(
    elements: Array, feeds: Array, refractive_index: ArrayLike, attenuation: ArrayLike
) -> Array:
    """Q `[N, L]`: exp(-α d - j2πκ d), with d the distance from feed to element in wavelengths."""
    distance = root(((elements[:, None] - feeds[None]) ** 2).sum(-1))
    return jnp.exp(-(attenuation + 2j * jnp.pi * refractive_index) * distance)
