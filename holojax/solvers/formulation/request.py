"""What a call of `solve` asks for, checked, and in the one form that every method is given."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from holojax.model.arrays import changed
from holojax.model.arrival import digital_settings, standard
from holojax.model.derived import simplest
from holojax.model.designs import (
    Given,
    check_beams,
    check_values,
    design_of,
    require_all,
    settings_or_none,
    with_values,
)
from holojax.model.goal import Goal, check_objective, posed
from holojax.model.problem import Problem
from holojax.model.solution import Solution
from holojax.solvers.formulation.preparation import Holds


class Request(NamedTuple):
    """`w` and `psi` are held, or are those of `init`. The problem has any variables' values."""

    problem: Problem
    goal: Goal
    w: Array | None
    psi: Array | None
    holds: Holds

    @property
    def additions(self) -> list[str]:
        return self.goal.additions(self.problem) + ["fixed_w"] * self.holds.w


def request_of(
    problem: Problem,
    objective: Any = None,
    constraints: Any = None,
    init: Any = None,
    fixed: Given = Given(None),  # noqa: B008
) -> Request:
    held = check_values(problem, fixed.variables, "fixed_variables", in_range=True)
    w, psi, values = Given(None, None, {}) if init is None else _start(problem, init, held)
    held_psi = settings_or_none(problem, fixed.psi, "fixed_psi")
    held_psi = digital_settings(problem) if held_psi is None else held_psi
    holds = Holds(fixed.w is not None, held_psi is not None, init is not None)
    whole, goal = posed(simplest(standard(problem)), objective, constraints)
    whole = with_values(whole, values | held)  # which may widen the batch that a PerDraw refers to
    if whole.variables is not None:
        whole = changed(whole, {"variables": whole.variables.holding(held)})
    check_objective(whole, goal.objective)
    w = check_beams(problem, fixed.w, "fixed_w") if holds.w else w
    return Request(whole, goal, w, held_psi if holds.psi else psi, holds)


def _start(problem: Problem, init: Any, held: dict[str, Any]) -> Given:
    init = design_of(problem, init) if isinstance(init, Solution) else init
    if not isinstance(init, tuple | list) or len(init) not in (2, 3):
        raise TypeError("init must be a Solution, or a pair (w, psi), or (w, psi, variables)")
    w, psi, values = Given(*init)
    if psi is None and problem.settings:
        raise TypeError("init's psi must be a number or a rectangular array of numbers")
    values = check_values(problem, values, "init's variables", in_range=False)
    require_all(problem, values | held, "init", "pass (w, psi, variables), or hold it")
    return Given(
        check_beams(problem, w, "init's w"), settings_or_none(problem, psi, "init's psi"), values
    )


def as_asked(problem: Problem, found: Solution) -> Solution:
    """The solution of a request, for the problem as the user gave it."""
    if problem.feed is not None:
        return found
    return found.replace(psi=jax.device_put(np.zeros((*found.status.shape, 0), found.psi.dtype)))
