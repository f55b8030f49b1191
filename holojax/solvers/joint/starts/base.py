"""What a start is, and what it is told."""

import abc
import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import Cx, to_draws
from holojax.runtime import programs
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.refine.coordinates import Point
from holojax.solvers.joint.refine.refinement import Starts, guarded

_LEAST_FACTOR = 0.05
"""An amplitude that passes next to nothing, yet leaves the others their slopes."""


class Space(NamedTuple):
    """What a candidate may choose.

    Attributes:
        feeds: L, the most users that a random candidate serves.
        held: whether ψ is given, so that only the beams are chosen.
        top: the highest level of the amplitudes, if they lie on a grid.
        scale_free: whether only the shape of ψ counts, so that it moves by factors.
        is_real: whether the weights are amplitudes under one limit, which move along a line.
        periodic: whether ψ = 1 is the same as ψ = 0.
        has_peaks: whether complex weights may want a few bright elements among faint ones.
        is_linear: whether the channels are linear in the weights, as on the paper's surface.
    """

    feeds: int
    held: bool
    top: int | None
    scale_free: bool
    is_real: bool = True
    periodic: bool = False
    has_peaks: bool = False
    is_linear: bool = True

    @property
    def least_amplitude(self) -> float:
        """While a candidate climbs. Where amplitudes multiply each other, two at 0 would stay."""
        return _LEAST_FACTOR if self.is_real and not self.is_linear else 0.0

    @staticmethod
    def of(scaled: Scaled, move_psi: bool, top: int | None) -> "Space":
        is_real = scaled.element.is_amplitude and scaled.budget.caps is None
        is_diagonal = scaled.surface is None
        return Space(
            feeds=scaled.feed.shape[-1],
            held=not move_psi and top is None,
            top=top,
            scale_free=move_psi
            and is_real
            and scaled.budget.scale_free
            and is_diagonal
            and not scaled.free_variables,
            is_real=is_real,
            periodic=scaled.element.response.periodic,
            has_peaks=move_psi and is_diagonal and not (is_real or scaled.budget.is_identity),
            is_linear=is_diagonal,
        )


class Parent(NamedTuple):
    """What is known beforehand. Settings that are held come with nothing else.

    Attributes:
        psi: `[D, N]`, amplitudes to hold or to start from.
        shares: `[D, K]`, each user's share of the power.
        bound: `[D]`, whether a harvest floor binds there, so that a blind phase would lead away.
        rounded: a start on the grid, which races with those that a search finds.
    """

    psi: Array
    shares: Array | None = None
    bound: Array | None = None
    rounded: Starts | None = None


@dataclasses.dataclass(frozen=True)
class Search(abc.ABC):
    """A start that tries many designs. `Joint` takes the first that serves a problem."""

    @abc.abstractmethod
    def serves(self, scaled: Scaled) -> bool: ...

    @abc.abstractmethod
    def winners(self, scaled: Scaled, space: Space) -> int:
        """How many designs are refined for each of `Joint.starts`."""

    @abc.abstractmethod
    def find(
        self, scaled: Scaled, count: int, seeds: Array, parent: Parent | None, space: Space
    ) -> tuple[Point, Array]:
        """`count` designs for each draw, in lanes, and a guess at their multipliers."""

    def held_at_once(self, scaled: Scaled, count: int, space: Space) -> int:
        """How many designs it holds for each draw."""
        return count


def noise(seeds: Array, shape: tuple[int, int], like: Array) -> Cx:
    """`[*shape, lanes]`, with each part uniform in (-1, 1), from `seeds` `[lanes]`."""
    each = hashing.mix(seeds, jnp.arange(shape[0] * shape[1]).reshape(*shape, 1))
    return Cx(*(2 * x.astype(like.dtype) - 1 for x in hashing.uniform_pair(each)))


@functools.partial(programs.compiled, static_argnums=(4, 5, 6, 7))
def searched(
    scaled: Scaled,
    key: Array,
    retries: Array,
    parent: Parent | None,
    search: Search,
    count: int,
    move_psi: bool,
    top: int | None,
) -> Starts:
    """A search as one compiled program. Its candidates change with `retries` `[D]`."""
    seed, scaled = hashing.seed_of(key), guarded(scaled, move_psi)
    space = Space.of(scaled, move_psi, top)

    def run(scaled: Scaled, seeds: Array, parent: Parent | None) -> Starts:
        found = search.find(scaled, count, seeds, parent, space)
        return to_draws(found, len(seeds), count)

    seeds = jnp.where(retries > 0, hashing.mix(~seed, retries), seed)
    size = sizes.draws_per_race(scaled.work, search.held_at_once(scaled, count, space))
    return scaled.in_chunks(run, size, seeds, parent)
