"""What a call of `solve` asks for, beyond the limits that its `Problem` holds."""

from typing import Any, NamedTuple

from holojax.model.budgets import BUDGETS
from holojax.model.constraints.base import ConstraintPart
from holojax.model.constraints.own import OwnConstraints
from holojax.model.functions import Function, is_record
from holojax.model.objectives import OBJECTIVES
from holojax.model.objectives.base import ObjectivePart
from holojax.model.objectives.own import LeastOfOwn, OwnObjective
from holojax.model.own_goals import Constraint, Objective
from holojax.model.problem import Problem, changed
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

    @staticmethod
    def of(problem: Problem, objective: Any = None, constraints: Any = None) -> "Goal":
        chosen = _objective(problem, problem.objective if objective is None else objective)
        if chosen.needs and not problem.sizes[chosen.needs]:
            raise ValueError(f'objective "{chosen.name}" needs {_NEEDS[chosen.needs]}')
        return Goal(chosen, own_constraints(problem, constraints))

    @property
    def reads(self) -> frozenset[str]:
        return self.objective.reads.union(*(c.reads for c in self.constraints))

    def additions(self, problem: Problem) -> list[str]:
        """In words, all by which this is more than the paper's problem."""
        asked = [name for name in problem.additions if name not in ("objective", "constraints")]
        asked = [f'{name}="both"' if name == "power_limit" else name for name in asked]
        asked += ["another objective"] * (self.objective.name != "sum_rate")
        return asked + ["constraints"] * bool(self.constraints)


def own_constraints(problem: Problem, more: Any = None) -> tuple[ConstraintPart, ...]:
    """The problem's `constraints` and some more, as one part or none."""
    more = [] if more is None else more if isinstance(more, list | tuple) else [more]
    for each in more:
        _require("constraints", each, Constraint, ", or a list of them")
    if not (listed := [*problem.constraints, *more]):
        return ()
    return (OwnConstraints(function=Function.of("constraints", "slack", listed, problem)),)


def _require(name: str, goal: Any, kind: type, others: str) -> None:
    if isinstance(goal, type):
        raise TypeError(f"{name} must be an instance: write {goal.__name__}()")
    if not (isinstance(goal, kind) if is_record(goal) else callable(goal)):
        raise TypeError(
            f"{name} must be a function of an Evaluation, an instance of your subclass of "
            f"holojax.{kind.__name__}{others}; got {type(goal).__name__}"
        )


def _objective(problem: Problem, objective: Any) -> ObjectivePart:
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
        value = Function.of("objective", "value", [objective], problem)
        return OwnObjective(function=value, sign=sign)
    if type(objective).value is not Objective.value:
        raise TypeError(f"objective: {type(objective).__name__} has both value and terms; keep one")
    return LeastOfOwn(function=Function.of("objective", "terms", [objective], problem), sign=sign)


def without_goal(problem: Problem) -> Problem:
    """For a program that is given the `Goal` apart, and so serves every such problem."""
    return changed(problem, {"objective": "sum_rate", "constraints": ()})
