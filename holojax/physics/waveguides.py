"""The networks between the feeds and the elements: where their feeds lie, and their matrix Q."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.numerics import einsum, nonzero, root
from holojax.physics import surface


class Plate:
    """Every feed's wave spreads through one plate, and reaches every element."""

    follows_frequency = True

    def check(self, grid: tuple[int, int], feeds: int | None, *, placed: bool) -> None:
        """Refuse feeds that it cannot take. They are `placed` if the user gave their positions."""

    def layout(self, grid: tuple[int, int], pitch: Array | float, feeds: int) -> Array:
        """`[L, 2]`: one pitch below the lowest row, at the centres of L equal parts of it."""
        across = ((jnp.arange(feeds) + 0.5) / feeds - 0.5) * grid[1]
        return pitch * jnp.stack([across, jnp.full(feeds, -(grid[0] + 1) / 2)], -1)

    def matrix(self, grid: tuple[int, int], elements: Array, feeds: Array, gamma: Array) -> Array:
        """Q `[N, L]`, from the positions and γ = α + jβ, all in wavelengths."""
        return jnp.exp(-gamma * root(((elements[:, None] - feeds[None]) ** 2).sum(-1)))


class Subarrays(Plate):
    """A lossless divider shares each feed's power equally among a run of elements of its own."""

    name, part, follows_frequency = "subarrays", "elements", False

    def parts(self, grid: tuple[int, int]) -> int:
        """How many things are dealt out to the feeds."""
        return math.prod(grid)

    def wiring(self, grid: tuple[int, int], feeds: int) -> np.ndarray:
        """`[N, L]`, 1 where a feed drives an element. The first feeds take any parts left over."""
        parts = self.parts(grid)
        counts = parts // feeds + (np.arange(feeds) < parts % feeds)
        return np.repeat(np.eye(feeds), counts * (math.prod(grid) // parts), 0)

    def check(self, grid: tuple[int, int], feeds: int | None, *, placed: bool) -> None:
        if placed:
            raise ValueError(
                f'feed_positions is given, but waveguide "{self.name}" places its own feeds; drop '
                'feed_positions, or use waveguide "plate"'
            )
        if feeds is None or feeds > self.parts(grid):
            raise ValueError(
                f'feeds is {feeds}, but waveguide "{self.name}" gives each feed {self.part} of its '
                f"own, and {grid[0]}x{grid[1]} elements make {self.parts(grid)}; set feeds to "
                f"{self.parts(grid)} or fewer, or add {self.part}"
            )

    def layout(self, grid: tuple[int, int], pitch: Array | float, feeds: int) -> Array:
        """`[L, 2]`: in the middle of each feed's elements."""
        wiring = self.wiring(grid, feeds)
        return einsum("nl,nx->lx", wiring / wiring.sum(0), surface.element_positions(*grid, pitch))

    def matrix(self, grid: tuple[int, int], elements: Array, feeds: Array, gamma: Array) -> Array:
        wiring = self.wiring(grid, len(feeds))
        return jnp.asarray(wiring / np.sqrt(wiring.sum(0)), complex)


class Strips(Subarrays):
    """Each row lies on a strip, which one feed drives from its left end."""

    name, part, follows_frequency = "strips", "rows", True

    def parts(self, grid: tuple[int, int]) -> int:
        return grid[0]

    def layout(self, grid: tuple[int, int], pitch: Array | float, feeds: int) -> Array:
        """`[L, 2]`: one pitch left of the first column, at the middle of each feed's rows."""
        return super().layout(grid, pitch, feeds).at[:, 0].set(-pitch * (grid[1] + 1) / 2)

    def matrix(self, grid: tuple[int, int], elements: Array, feeds: Array, gamma: Array) -> Array:
        along = elements[:, :1] - feeds[:, 0][None]
        return jnp.exp(-gamma * along) * self.wiring(grid, len(feeds))


class Connected(Plate):
    """Lossless dividers and combiners lead from every feed to every antenna."""

    follows_frequency = False

    def check(self, grid: tuple[int, int], feeds: int | None, *, placed: bool) -> None:
        if placed or feeds is None:
            raise ValueError('waveguide "connected" needs a number of feeds, and no feed_positions')

    def matrix(self, grid: tuple[int, int], elements: Array, feeds: Array, gamma: Array) -> Array:
        return jnp.full((len(elements), len(feeds)), (len(elements) * len(feeds)) ** -0.5, complex)


WAVEGUIDES = {
    "plate": Plate(),
    "strips": Strips(),
    "subarrays": Subarrays(),
    "connected": Connected(),
}
"""By `Scenario.waveguide`."""


def with_leakage(feed: Array, leakage: Array | float) -> Array:
    """Q `[..., N, L]`, scaled so that its largest singular value, squared, is the leakage."""
    feed = feed / lax.stop_gradient(nonzero(jnp.abs(feed).max((-2, -1), keepdims=True)))
    gain = _largest_eigenvalue(einsum("...nl,...nm->...lm", feed.conj(), feed))
    return feed * jnp.sqrt(leakage / nonzero(gain))[..., None, None]


def _top_projector(gram: Array) -> Array:
    """Onto the eigenvectors of the largest eigenvalue, at unit trace, by squaring: no LAPACK.

    After k squarings the others lower tr(PG) by a share of about 2⁻ᵏ at most, however near.
    """

    def at_unit_trace(a: Array) -> Array:
        return a / nonzero(jnp.trace(a, axis1=-2, axis2=-1).real)[..., None, None]

    def square(_: Array, a: Array) -> Array:
        return at_unit_trace(einsum("...ab,...cb->...ac", a, a.conj()))

    return lax.fori_loop(0, jnp.finfo(gram.dtype).nmant, square, at_unit_trace(gram))


def _along(projector: Array, matrix: Array) -> Array:
    return (projector.conj() * matrix).real.sum((-2, -1))


@jax.custom_jvp
def _largest_eigenvalue(gram: Array) -> Array:
    return _along(_top_projector(gram), gram)


@_largest_eigenvalue.defjvp
def _its_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """tr(P dG), which needs no gap. Eigenvalues that tie give the mean of their slopes."""
    projector = _top_projector(*primals)
    return _along(projector, *primals), _along(projector, *tangents)
