"""One draw as a general nonlinear program, on the definitions that `evaluate` uses."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.model.batches import state_axis
from holojax.model.budgets import BUDGETS
from holojax.model.derived import constraints_of, first_state, values_of
from holojax.model.designs import at_values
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
    """A batch of one draw, as functions of a vector x.

    That holds the real and imaginary parts of W in √W, then ψ, and then each free variable's share
    of its range. Its rows are the objective's terms, whose least is maximised, and then all that
    must be at least 0, or be 0.

    Attributes:
        is_beam, is_periodic, moves: for each entry of x.
        equalities: for each row.
    """

    def __init__(self, problem: Problem, goal: Goal, *, move_w: bool, move_psi: bool) -> None:
        self._arguments, self._dtype = (problem, goal), problem.power.dtype
        self.beam_shape, self.settings = _beam_shape(problem), problem.settings
        own = problem.variables
        of_variables = np.zeros(0, bool) if own is None else own.is_periodic[own.free]
        of_surface = np.full(self.settings, response_of(problem.response).periodic)
        allowed = np.broadcast_to(
            True if problem.beam_mask is None else problem.beam_mask, (2, *self.beam_shape)
        ).ravel()
        self.is_periodic = np.concatenate([allowed & False, of_surface, of_variables])
        self.is_beam = np.arange(len(self.is_periodic)) < len(allowed)
        self.moves = np.concatenate(
            [allowed & move_w, np.full(self.settings, move_psi), of_variables | True]
        )
        self.is_least = goal.objective.is_least
        self.terms = max(goal.objective.count(problem.sizes["K"]), 1)
        self.eps = float(np.finfo(self._dtype).eps)
        own_rows = [flag for each in goal.constraints for flag in each.equalities]
        self._rows = _rows_and_slopes.bound(problem, goal, np.zeros(len(self.moves), self._dtype))
        rows = len(self.rows(np.zeros(len(self.moves)))[0])
        self.equalities = np.array([False] * (rows - len(own_rows)) + own_rows)

    def packed(self, w: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return np.concatenate([w.real.ravel(), w.imag.ravel(), rest])

    def unpacked(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        real, imaginary = x[self.is_beam].reshape(2, *self.beam_shape)
        return real + 1j * imaginary, x[~self.is_beam]

    def rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and their gradients `[rows, unknowns]`."""
        both = np.asarray(self._rows(x.astype(self._dtype)), float)
        return both[:, 0], both[:, 1:]

    def judged(self, x: np.ndarray) -> Judged:
        return Judged(*(y.item() for y in _judged(*self._arguments, x.astype(self._dtype))))


def _beam_shape(problem: Problem) -> tuple[int, ...]:
    return (*state_axis(problem), problem.sizes["L"], problem.beams)


def _measured(problem: Problem, x: Array) -> Any:
    shape = _beam_shape(problem)
    parts, psi, shares = jnp.split(x, 2 * math.prod(shape) + np.array([0, problem.settings]))
    if len(shares):
        held = values_of(first_state(problem))
        problem = at_values(problem, problem.variables.at_shares(shares[None], held))
    return measure(problem, lax.complex(*parts.reshape(2, 1, *shape)), psi[None])


def _spent(problem: Problem, watts: Array) -> Array:
    return watts / first_state(problem).power


@programs.light
def _judged(problem: Problem, goal: Goal, x: Any) -> tuple[Array, ...]:
    got, feasible = _measured(problem, x)
    for own in goal.constraints:
        feasible &= own.is_met(got).all(0)
    return feasible, goal.objective.utility(got), _spent(problem, got.spent)


def _rows(problem: Problem, goal: Goal, x: Array) -> Array:
    got, objective = _measured(problem, x)[0], goal.objective
    rows = [objective.terms(got) if objective.is_least else objective.utility(got)[None]]
    rows += [each.slack(got) for each in constraints_of(problem, (1,))]
    if BUDGETS[problem.power_limit].caps is None:
        rows.append(1 - _spent(problem, got.spent)[None])
    return jnp.concatenate(rows + [each.slack(got) for each in goal.constraints])[:, 0]


@programs.Program
def _rows_and_slopes(problem: Problem, goal: Goal, x: Array) -> Any:
    rows, pull_back = jax.vjp(functools.partial(_rows, problem, goal), x)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(rows), dtype=rows.dtype))
    return jnp.concatenate([rows[:, None], slopes], 1)
