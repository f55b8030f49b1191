"""What a call of `solve` asks for, beyond the limits that its `Problem` holds."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from holojax.model import per_draw
from holojax.model.arrays import changed, placed
from holojax.model.budgets import BUDGETS
from holojax.model.constraints.base import ConstraintPart
from holojax.model.constraints.own import OwnConstraints
from holojax.model.functions import Function, Slot, is_record
from holojax.model.objectives import OBJECTIVES
from holojax.model.objectives.base import ObjectivePart
from holojax.model.objectives.own import LeastOfOwn, OwnObjective
from holojax.model.own_code import as_array
from holojax.model.own_goals import Constraint, Objective
from holojax.model.per_draw import PerDraw
from holojax.model.problem import Problem
from holojax.runtime import checks
from holojax.text.words import known, spelling

_OF_SCENARIOS = ("energy_efficiency", "dc_harvest", "secrecy", "crb")
_NEEDS = {
    "K": 'an information user; give h_id, or choose an objective such as "harvest"',
    "G": "a harvesting user; give h_eh",
}


class Goal(NamedTuple):
    """The objective, and a user's own constraints."""

    objective: ObjectivePart
    constraints: tuple[ConstraintPart, ...] = ()

    @property
    def reads(self) -> frozenset[str]:
        return self.objective.reads.union(*(c.reads for c in self.constraints))

    def additions(self, problem: Problem) -> list[str]:
        """In words, all by which this is more than the paper's problem."""
        asked = [name for name in problem.additions if name not in ("objective", "constraints")]
        asked = [f'{name}="both"' if name == "power_limit" else name for name in asked]
        asked += ["another objective"] * (self.objective.name != "sum_rate")
        return asked + ["constraints"] * bool(self.constraints)


def posed(problem: Problem, objective: Any = None, constraints: Any = None) -> tuple[Problem, Goal]:
    """The goal, and the problem with every `PerDraw` of that goal behind its own `draw_values`."""
    more = [] if constraints is None else constraints
    listed = [*problem.constraints, *(more if isinstance(more, list | tuple) else [more])]
    for each in listed:
        _require("constraints", each, Constraint, ", or a list of them")
    given = problem.sizes.get("V", 0)
    objective = placed(problem, "objective", problem.objective if objective is None else objective)
    listed = placed(problem, "constraints", listed)
    problem, (objective, listed) = _with_slots(problem, (objective, listed))
    functions = [Function.of("constraints", "slack", listed, problem, given)] if listed else []
    own = (OwnConstraints(function=function) for function in functions)
    return problem, Goal(_objective(problem, objective, given), tuple(own))


def check_objective(problem: Problem, objective: ObjectivePart) -> None:
    if objective.needs and not problem.sizes[objective.needs]:
        raise ValueError(f'objective "{objective.name}" needs {_NEEDS[objective.needs]}')
    if objective.needs_extra_beam and problem.beams == problem.sizes["K"]:
        raise ValueError(
            f'objective "{objective.name}" needs a beam beyond the users\'; give extra_beams=1'
        )
    objective.check(problem)


def _with_slots(problem: Problem, goals: Any) -> tuple[Problem, Any]:
    columns = [] if problem.draw_values is None else [problem.draw_values]

    def slot(_: str, each: PerDraw) -> Slot:
        shape, first = per_draw.shape_of(each), sum(x.shape[-1] for x in columns)
        x = each.array if checks.is_traced(each) else np.asarray(each.array)
        x = x.reshape(*x.shape[: x.ndim - len(shape)], math.prod(shape))
        columns.extend([x.real, x.imag] if np.iscomplexobj(x) else [x])
        return Slot(first, shape, each.kind)

    if (slotted := per_draw.changed(slot, goals)) is goals:
        return problem, goals
    xp = jnp if checks.is_traced(columns) else np
    batch = np.broadcast_shapes(*(x.shape[:-1] for x in columns))
    values = xp.concatenate([xp.broadcast_to(x, batch + x.shape[-1:]) for x in columns], -1)
    return changed(problem, {"draw_values": as_array(values, problem.power.dtype)}), slotted


def _require(name: str, goal: Any, kind: type, others: str) -> None:
    if isinstance(goal, type):
        raise TypeError(f"{name} must be an instance: write {goal.__name__}()")
    if not (isinstance(goal, kind) if is_record(goal) else callable(goal)):
        raise TypeError(
            f"{name} must be a function of an Evaluation, an instance of your subclass of "
            f"holojax.{kind.__name__}{others}; got {type(goal).__name__}"
        )


def _objective(problem: Problem, objective: Any, given: int) -> ObjectivePart:
    if isinstance(objective, str):
        if spelling(objective) in _OF_SCENARIOS:
            raise ValueError(
                f'objective "{objective}" needs more than a problem holds; give it to the Scenario '
                "that draws the problem, or to read_channels"
            )
        named = OBJECTIVES[known(objective, OBJECTIVES, "objective")]
        return named.under(BUDGETS[problem.power_limit])
    _require("objective", objective, Objective, f", or one of {', '.join(OBJECTIVES)}")
    sign = -1 if is_record(objective) and objective.minimise else 1
    if not is_record(objective) or type(objective).terms is Objective.terms:
        value = Function.of("objective", "value", [objective], problem, given)
        return OwnObjective(function=value, sign=sign)
    if type(objective).value is not Objective.value:
        raise TypeError(f"objective: {type(objective).__name__} has both value and terms; keep one")
    return LeastOfOwn(
        function=Function.of("objective", "terms", [objective], problem, given), sign=sign
    )


def without_goal(problem: Problem) -> Problem:
    """For a program that is given the `Goal` apart, and so serves every such problem."""
    return changed(problem, {"objective": "sum_rate", "constraints": ()})
