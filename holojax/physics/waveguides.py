"""The networks between the feeds and the elements: where their feeds lie, and their matrix Q."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from holojax.kernels.numerics import einsum, nonzero, root
from holojax.physics.band import BandFields
from holojax.physics.declarations import (
    Choice,
    Number,
    Only,
    Points,
    parameter,
)
from holojax.physics.layout import element_positions
from holojax.physics.names import ours
from holojax.runtime.checks import NON_NEGATIVE, POSITIVE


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
        return einsum("nl,nx->lx", wiring / wiring.sum(0), element_positions(*grid, pitch))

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


_GUIDED = Only(
    "on a plate or strips",
    lambda x: x.feeds and x.network is None and WAVEGUIDES[x.waveguide].follows_frequency,
)


class WaveguideFields(BandFields):
    """How the feeds reach the elements."""

    waveguide: str = parameter(
        "", Choice(tuple(WAVEGUIDES)), "how the feeds reach the elements", default="plate"
    )
    leakage: Any = parameter(
        "1",
        Number(POSITIVE, optional=True),
        "scale Q so that at most this share of the fed power is radiated, as in 80%",
        default=None,
    )
    refractive_index: Any = parameter(
        "1", Number(POSITIVE), "of the waveguide", default=math.sqrt(3), only=_GUIDED
    )
    attenuation: Any = parameter(
        "Np/wavelength",
        Number(NON_NEGATIVE),
        "of the guided wave's amplitude; as a flag also 0.5dB/lambda",
        default=0.0,
        bare_zero=True,
        only=_GUIDED,
    )
    feed_positions: Any = parameter(
        "wavelengths",
        Points("feeds"),
        "across and up from the surface's centre, as in [(-0.3,-1),(0.3,-1)]lambda",
        default=None,
    )

    def feed_layout(self) -> Float[Array, "L 2"]:
        """The feed positions in use, in wavelengths."""
        if self.feed_positions is not None:
            return jnp.asarray(self.feed_positions)
        if self.feeds is None:
            return element_positions(*self.elements, self.pitch)
        return WAVEGUIDES[ours(self).waveguide].layout(self.elements, self.pitch, self.feeds)

    def feed_matrix(self) -> Complex[Array, "N L"]:
        """Q at the carrier."""
        if self.feeds is None:
            direct = jnp.eye(math.prod(self.elements), dtype=complex)
            return direct if ours(self).leakage is None else direct * root(ours(self).leakage)
        elements = element_positions(*self.elements, self.pitch)
        gamma = self.attenuation + 2j * jnp.pi * self.refractive_index
        feed = WAVEGUIDES[ours(self).waveguide].matrix(
            self.elements, elements, self.feed_layout(), gamma
        )
        return feed if ours(self).leakage is None else with_leakage(feed, ours(self).leakage)


def check(s: WaveguideFields) -> None:
    WAVEGUIDES[ours(s).waveguide].check(s.elements, s.feeds, placed=s.feed_positions is not None)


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
