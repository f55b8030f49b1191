"""The goals that a `Scenario` knows by name. Each is one file, on the public interface alone."""

from typing import Any, NamedTuple

from holojax.model.beam_mask import checked_mask
from holojax.model.objectives import OBJECTIVES, needs_extra_beam
from holojax.model.own_goals import Constraint, Objective
from holojax.physics import sensing
from holojax.physics.declarations import (
    Constraints,
    Goal,
    parameter,
)
from holojax.physics.goals.cramer_rao import CramerRao, CramerRaoLimit
from holojax.physics.goals.dc_harvest import DcHarvest
from holojax.physics.goals.energy_efficiency import ConsumptionFields, EnergyEfficiency
from holojax.physics.goals.gain_floor import GainFloor
from holojax.physics.goals.secrecy import Secrecy, SecrecyFields
from holojax.physics.harvesters import HarvesterFields
from holojax.physics.names import ours

NAMED: dict[str, Any] = {
    "energy_efficiency": EnergyEfficiency,
    "dc_harvest": DcHarvest,
    "secrecy": Secrecy,
    "crb": CramerRao,
}
"""By `Scenario.objective`. Each is made `of` a scenario."""
LIMITS: dict[str, Any] = {"gain_floor": GainFloor, "crb_limit": CramerRaoLimit}
"""By the field of `Scenario` that asks for it."""
NAMES = (*OBJECTIVES, *NAMED)
RF_HARVEST = "Total RF power at the harvesters"
"""What the objective `harvest` is with a nonlinear harvester, which converts less than that."""


class GoalFields(sensing.SensingFields, HarvesterFields, ConsumptionFields, SecrecyFields):
    """The goal, which decides the probes and the beams of a problem."""

    objective: Any = parameter("", Goal(NAMES), "what is optimised", default="sum_rate")
    constraints: Any = parameter(
        "", Constraints(), "your own, as a list of `Constraint`", default=()
    )

    @property
    def probe_count(self) -> int:
        """M: the targets, and with a Cramér-Rao bound their derivatives too."""
        return ours(self).target_count * (
            1 + (ours(self).objective == "crb" or ours(self).crb_limit is not None)
        )

    @property
    def receivers(self) -> int:
        """K + G + M."""
        return self.id_users + self.eh_users + ours(self).probe_count

    @property
    def beams(self) -> int:
        """The columns of w."""
        extra = ours(self).extra_beams
        least = self.id_users + needs_extra_beam(ours(self).objective)
        return max(ours(self).receivers, least) if extra is None else self.id_users + extra


def check(s: GoalFields) -> None:
    sensing.check(s, is_objective=ours(s).objective == "crb")
    checked_mask(ours(s).beam_mask, s.feeds or ours(s).element_count, ours(s).beams)
    objective_of(s), constraints_of(s)  # which refuse what they cannot serve


class Label(NamedTuple):
    """What tables and figures call an objective."""

    title: str
    unit: str


def _known(objective: str | Objective) -> Any:
    return (OBJECTIVES | NAMED)[objective] if isinstance(objective, str) else objective


def is_minimised(objective: str | Objective) -> bool:
    return bool(_known(objective).minimise)


def label(objective: str | Objective, harvester: Any = "linear") -> Label:
    if objective == "harvest" and harvester != "linear":
        return Label(RF_HARVEST, "W")
    known = _known(objective)
    return Label(str(known.title or type(known).__name__), str(known.unit))


def sum_rate_title(objective: Any) -> str:
    """What `sum_rate` is called beside that objective, or the name of its class."""
    return OBJECTIVES.get(
        objective if isinstance(objective, str) else "", OBJECTIVES["sum_rate"]
    ).sum_rate_title


def objective_of(s: GoalFields) -> str | Objective:
    """As a `Problem` holds it."""
    is_named = isinstance(ours(s).objective, str) and ours(s).objective in NAMED
    if isinstance(ours(s).objective, str) and not is_named:
        OBJECTIVES[ours(s).objective].check(ours(s))
    return NAMED[ours(s).objective].of(s) if is_named else ours(s).objective


def constraints_of(s: GoalFields) -> tuple[Constraint, ...]:
    """The named ones, and then the user's own."""
    limits = LIMITS.items() if ours(s).target_count else ()
    named = [kind.of(s) for name, kind in limits if getattr(ours(s), name) is not None]
    return (*named, *ours(s).constraints)
