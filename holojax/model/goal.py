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
from holojax.model.problem import Problem
from holojax.text.words import known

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
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        if constraints is None or not listed:
            return Goal(chosen)
        for each in listed:
            _require("constraints", each, Constraint, ", or a list of them")
        own = Function.of("constraints", "slack", listed, problem)
        return Goal(chosen, (OwnConstraints(function=own),))

    @property
    def reads(self) -> frozenset[str]:
        return self.objective.reads.union(*(c.reads for c in self.constraints))

    def additions(self, problem: Problem) -> list[str]:
        """In words, all by which this is more than the paper's problem."""
        asked = [name for name in problem.additions if name != "objective"]
        asked = [f'{name}="both"' if name == "power_limit" else name for name in asked]
        asked += ["another objective"] * (self.objective.name != "sum_rate")
        return asked + ["constraints"] * bool(self.constraints)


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
        named = OBJECTIVES[known(objective, OBJECTIVES, "objective")]
        return named.under(BUDGETS[problem.power_limit])
    _require("objective", objective, Objective, f", or one of {', '.join(OBJECTIVES)}")
    if not is_record(objective) or type(objective).terms is Objective.terms:
        return OwnObjective(function=Function.of("objective", "value", [objective], problem))
    if type(objective).value is not Objective.value:
        raise TypeError(f"objective: {type(objective).__name__} has both value and terms; keep one")
    return LeastOfOwn(function=Function.of("objective", "terms", [objective], problem))
