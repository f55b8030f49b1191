"""The surface's layout.

The surface stands in the plane x = 0 and faces +x. A point on it is (y, z), across and up, in
wavelengths from its centre. Elements are numbered row by row from the lowest row.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from holojax.physics.declarations import (
    Count,
    Element,
    Grid,
    Number,
    parameter,
)
from holojax.physics.topic import Topic
from holojax.runtime.checks import POSITIVE


class LayoutFields(Topic):
    """The grid of elements, their response, and the carrier."""

    elements: tuple[int, int] = parameter(
        "",
        Grid(),
        "rows and columns of the surface; N is their product",
        default=(5, 5),
        written="5x5",
    )
    feeds: int | None = parameter(
        "1",
        Count(1, optional=True),
        "L, the feeds and RF chains; none gives each element its own",
        default=6,
    )
    pitch: Any = parameter(
        "wavelengths", Number(POSITIVE), "element spacing", default=0.25, written="lambda/4"
    )
    wavelength: Any = parameter(
        "m",
        Number(POSITIVE),
        "carrier wavelength; it matters for the near field, subcarriers and Touchstone files",
        default=0.01,
        written="10mm",
    )
    response: Any = parameter(
        "", Element(), "how an element's setting gives its weight", default="amplitude"
    )

    @property
    def element_count(self) -> int:
        """N."""
        return math.prod(self.elements)

    def element_positions(self) -> Float[Array, "N 2"]:
        """Across and up from the surface's centre, in wavelengths, in the order of the settings."""
        return element_positions(*self.elements, self.pitch)


def element_positions(rows: int, columns: int, pitch: Array | float) -> Array:
    """`[N, 2]`, in wavelengths."""
    row, column = jnp.divmod(jnp.arange(rows * columns), columns)
    return pitch * jnp.stack([column - (columns - 1) / 2, row - (rows - 1) / 2], -1)


def squared_distances(grid: tuple[int, int], pitch: Array | float) -> Array:
    """`[N, N]`, between the elements."""
    elements = element_positions(*grid, pitch)
    return ((elements[:, None] - elements[None]) ** 2).sum(-1)
