"""The goals that a `Scenario` knows by name. Each is one file, on the public interface alone."""

from typing import Any, NamedTuple

from holojax.model.objectives import OBJECTIVES
from holojax.model.own_goals import Constraint, Objective
from holojax.physics.goals.cramer_rao import CramerRao, CramerRaoLimit
from holojax.physics.goals.dc_harvest import DcHarvest
from holojax.physics.goals.energy_efficiency import EnergyEfficiency
from holojax.physics.goals.gain_floor import GainFloor
from holojax.physics.goals.secrecy import Secrecy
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


def objective_of(s: Any) -> str | Objective:
    """As a `Problem` holds it."""
    is_named = isinstance(ours(s).objective, str) and ours(s).objective in NAMED
    if isinstance(ours(s).objective, str) and not is_named:
        OBJECTIVES[ours(s).objective].check(ours(s))
    return NAMED[ours(s).objective].of(s) if is_named else ours(s).objective


def constraints_of(s: Any) -> tuple[Constraint, ...]:
    """The named ones, and then the user's own."""
    limits = LIMITS.items() if ours(s).target_count else ()
    named = [kind.of(s) for name, kind in limits if getattr(ours(s), name) is not None]
    return (*named, *ours(s).constraints)
