"""One draw as a general nonlinear program, on the definitions that `evaluate` uses."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.model.batches import state_axis
from holojax.model.budgets import BUDGETS
from holojax.model.derived import constraints_of, first_state
from holojax.model.goal import Goal
from holojax.model.metrics import measure
from holojax.model.problem import Problem
from holojax.model.responses import response_of
from holojax.runtime import programs


class Judged(NamedTuple):
    """A design's verdict, the objective's utility, and the share of the budget that it spends."""

    feasible: bool
    utility: float
    spent: float


class Program:
    """A batch of one draw. Its unknowns are the real and imaginary parts of W in √W, and then ψ.

    Its rows are the objective's terms, whose least is maximised, and then all that must be at
    least 0.
    """

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self._arguments = (problem, goal)
        self._dtype = problem.power.dtype
        self.beam_shape = _beam_shape(problem)
        self.settings = problem.settings
        self.is_periodic = response_of(problem.response).periodic
        self.is_least = goal.objective.is_least
        self.terms = max(goal.objective.count(problem.sizes["K"]), 1)
        self.eps = float(np.finfo(self._dtype).eps)
        self._rows = _rows_and_slopes.bound(problem, goal, self._packed(*self.blank()))

    def blank(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.beam_shape, complex), np.zeros(self.settings)

    def _packed(self, w: np.ndarray, psi: np.ndarray) -> Any:
        return np.concatenate([w.real.ravel(), w.imag.ravel(), psi], dtype=self._dtype)

    def rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and their gradients `[rows, unknowns]`."""
        both = np.asarray(self._rows(x.astype(self._dtype)), float)
        return both[:, 0], both[:, 1:]

    def judged(self, w: np.ndarray, psi: np.ndarray) -> Judged:
        return Judged(*(x.item() for x in _judged(*self._arguments, self._packed(w, psi))))


def _beam_shape(problem: Problem) -> tuple[int, ...]:
    return (*state_axis(problem), problem.sizes["L"], problem.beams)


def _design(problem: Problem, x: Array) -> tuple[Array, Array]:
    parts, psi = x[: -problem.settings].reshape(2, 1, *_beam_shape(problem)), x[-problem.settings :]
    return lax.complex(parts[0], parts[1]), psi[None]


def _spent(problem: Problem, watts: Array) -> Array:
    return watts / first_state(problem).power


@programs.light
def _judged(problem: Problem, goal: Goal, x: Array) -> tuple[Array, ...]:
    got, feasible = measure(problem, *_design(problem, x))
    for own in goal.constraints:
        feasible &= own.is_met(got).all(0)
    return feasible, goal.objective.utility(got), _spent(problem, got.spent)


def _rows(problem: Problem, goal: Goal, x: Array) -> Array:
    got, objective = measure(problem, *_design(problem, x))[0], goal.objective
    rows = [objective.terms(got) if objective.is_least else objective.utility(got)[None]]
    rows += [each.slack(got) for each in constraints_of(problem, (1,)) + goal.constraints]
    if BUDGETS[problem.power_limit].caps is None:
        rows.append(1 - _spent(problem, got.spent)[None])
    return jnp.concatenate(rows)[:, 0]


@programs.Program
def _rows_and_slopes(problem: Problem, goal: Goal, x: Array) -> Any:
    rows, pull_back = jax.vjp(functools.partial(_rows, problem, goal), x)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(rows), dtype=rows.dtype))
    return jnp.concatenate([rows[:, None], slopes], 1)
