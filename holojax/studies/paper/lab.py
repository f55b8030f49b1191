"""What the figures share: the draws, and the way each scheme is solved on them."""

import functools
import importlib.util
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import numpy as np

from holojax import devices
from holojax.physics.scenario import Scenario
from holojax.problem import Problem
from holojax.solution import Solution
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import Method
from holojax.solvers.solve import solve
from holojax.studies import schemes

T = TypeVar("T")
_QUICK_SHAPE = (25, 9)
_USUAL_SHAPE, _JOINT_SHAPE = (25, 6), (25, 10)
"""Dead elements and feeds change no optimum, so `Joint` solves most sizes with one program."""


def has_cvxpy() -> bool:
    return all(importlib.util.find_spec(name) for name in ("cvxpy", "clarabel"))


class Lab:
    """The size of a run.

    A quick run is all compile time, so it has fewer curves, and pads every problem to one shape
    with dead elements and feeds, which change no rate.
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
        if self.quick:
            problem = _padded(problem, _QUICK_SHAPE[0] - elements, _QUICK_SHAPE[1] - feeds)
        held = schemes.held_amplitudes(problem, scheme)
        spare = np.subtract(_JOINT_SHAPE, problem.feed.shape)
        shares = not self.quick and isinstance(method, Joint) and problem.power_limit == "feed"
        if shares and spare.min() >= 0 and problem.feed.shape != _USUAL_SHAPE:
            problem = _padded(problem, *spare)
            held = None if held is None else np.pad(held, ((0, 0), (0, spare[0])))
        found = jax.device_get(
            solve(problem, method, fixed_psi=held, bits=schemes.scheme_bits(scheme))
        )
        return found.replace(w=found.w[:, :feeds], psi=found.psi[:, :elements])


_feed = jax.jit(Scenario.feed_matrix)


def _padded(problem: Problem, elements: int, feeds: int) -> Problem:
    p = jax.device_get(problem)
    coupling = np.eye(len(p.feed)) if p.coupling is None else p.coupling
    h_id, h_eh = (
        np.pad(h @ coupling.conj(), ((0, 0), (0, 0), (0, elements))) for h in (p.h_id, p.h_eh)
    )
    return p.replace(
        h_id=h_id, h_eh=h_eh, coupling=None, feed=np.pad(p.feed, ((0, elements), (0, feeds)))
    )


def side_by_side(f: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """`map` on threads, so that several programs compile at once."""
    return devices.side_by_side(*(functools.partial(f, item) for item in items))
