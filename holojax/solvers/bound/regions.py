"""Step 3: a region that holds each element's weights, as q = centre + axes · x with ‖x‖ ≤ 1.

The vector z is 1, then every element's first x, then every second x if there is one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, total


class Segment(NamedTuple):
    """Amplitudes: q = (1 + x)/2."""

    @property
    def axes(self) -> int:
        return 1

    def weights(self, v: Array) -> Array:
        """q `[N, columns, lanes]`, with each column of V for z."""
        return (v[0][None] + v[1:]) / 2

    def pull_back(self, g: Cx) -> Array:
        """The coefficients of z in Re Σ g_n q_n, for g `[N, columns, lanes]`."""
        half = g.re / 2
        return jnp.concatenate([total(half)[None], half])

    def pooled(self, x: Array) -> Array:
        """For each entry of z, the sum over the entries of its element."""
        return x

    def largest(self) -> Array | float:
        """At least |q|², `[lanes]`."""
        return 1.0


class Ellipses(NamedTuple):
    """q = centre + first · x₁ + second · x₂, each `[N, 1, lanes]`. The methods are a `Segment`'s.

    Attributes:
        peak: `[lanes]`, at least every |q| that the elements can take.
    """

    centre: Cx
    first: Cx
    second: Cx
    peak: Array

    @property
    def axes(self) -> int:
        return 2

    def weights(self, v: Array) -> Cx:
        along, across = jnp.split(v[1:], 2)
        return self.centre * v[0] + self.first * along + self.second * across

    def pull_back(self, g: Cx) -> Array:
        fixed, *free = ((g * part).re for part in (self.centre, self.first, self.second))
        return jnp.concatenate([total(fixed)[None], *free])

    def pooled(self, x: Array) -> Array:
        both = jnp.add(*jnp.split(x[1:], 2))
        return jnp.concatenate([x[:1], both, both])

    def largest(self) -> Array:
        return self.peak**2


Region = Segment | Ellipses


def take(region: Region, index: Array) -> Region:
    """These lanes of a region."""
    return jax.tree.map(lambda x: x[..., index], region)
