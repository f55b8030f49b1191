"""What the figures share: the draws, and the way each scheme is solved on them."""

import functools
import importlib.util
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import numpy as np

from holojax.model.metrics import fold_coupling
from holojax.model.problem import Problem
from holojax.model.solution import Solution
from holojax.physics.scenario import Scenario
from holojax.runtime import devices, programs
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import Method
from holojax.solvers.solve import solve
from holojax.studies import schemes
from holojax.studies.padding import padded

T = TypeVar("T")
_QUICK_SHAPE, _USUAL_SHAPE, _SHARED_SHAPE = (25, 9), (25, 6), (25, 10)
"""(N, L): of every problem in a quick run, of the paper's scenario, and of most other problems."""


def has_cvxpy() -> bool:
    return all(importlib.util.find_spec(name) for name in ("cvxpy", "clarabel"))


class Lab:
    """The size of a run.

    A run is mostly compile time, so problems share their programs by taking on dead elements and
    feeds, which change no optimum. A quick run also has fewer curves.
    """

    def __init__(self, *, quick: bool, draws: int, seed: int) -> None:
        self.quick, self.draws, self.seed = quick, draws, seed

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def sample(self, scenario: Scenario, draws: int | None = None) -> Problem:
        # The channels do not depend on the feeds, so one program draws them for every L.
        problem = scenario.replace(feeds=1).sample(jax.random.key(self.seed), draws or self.draws)
        return problem.replace(feed=_feed(scenario))

    def solve(self, problem: Problem, scheme: str, method: Method) -> Solution:
        elements, feeds = problem.feed.shape
        problem = _padded(problem, *self._shape(problem, Admm()))
        held = schemes.held_amplitudes(problem, scheme)
        problem = _padded(problem, *self._shape(problem, method))
        if held is not None:
            held = np.pad(held, ((0, 0), (0, len(problem.feed) - held.shape[1])))
        found = jax.device_get(
            solve(problem, method, fixed_psi=held, bits=schemes.scheme_bits(scheme))
        )
        return found.replace(w=found.w[:, :feeds], psi=found.psi[:, :elements])

    def _shape(self, problem: Problem, method: Method) -> tuple[int, int]:
        """The N and L to solve at. Dead elements would change the steps of the paper's method."""
        elements, feeds = problem.feed.shape
        if problem.additions:  # no other figure has its program
            return elements, feeds
        if self.quick:
            return _QUICK_SHAPE
        if (elements, feeds) == _USUAL_SHAPE or problem.power_limit != "feed":
            return elements, feeds
        least = _SHARED_SHAPE[0] if isinstance(method, Joint) else 0
        return max(elements, least), max(feeds, _SHARED_SHAPE[1])


_feed, _folded = programs.light(Scenario.feed_matrix), programs.light(fold_coupling)


def _padded(problem: Problem, elements: int, feeds: int) -> Problem:
    if problem.feed.shape == (elements, feeds):
        return problem
    return padded(_folded(problem), N=elements, L=feeds)


def side_by_side(f: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """`map` on threads, so that several programs compile at once."""
    return devices.side_by_side(*(functools.partial(f, item) for item in items))
