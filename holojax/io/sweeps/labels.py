"""What a stored sweep's objectives and other results are called."""

import json
import re
from typing import TYPE_CHECKING, Any

from holojax.io.sweeps.manifest import CLASS, GOAL
from holojax.physics import goals
from holojax.physics.goals import Label

if TYPE_CHECKING:
    import xarray

OWN = "own_objectives"
"""In a sweep's settings: the title and the unit of each of the user's, by the name of its class."""
SUM_RATE = goals.label("sum_rate")
_TITLES = {
    "sum_rate": "Sum-rate as designed",
    "true_sum_rate": "Sum-rate",
    "rates": "Rate",
    "harvested": "Harvested RF power",
    "true_harvested": "Harvested power",
    "feed_power": "Fed power",
    "kkt_residual": "KKT residual",
}


def of_own(objectives: list[Any]) -> dict[str, Any]:
    """The part of the settings for those that are not names."""
    own = {type(x).__name__: list(goals.label(x)) for x in objectives if not isinstance(x, str)}
    return {OWN: own} if own else {}


def of_objective(settings: dict[str, Any], point: dict[str, Any]) -> Label:
    """`point` has the varied fields, as the settings or as a coordinate hold them."""
    fields = settings.get("scenario", {}) | point
    is_varied = "objective" in dict(settings.get("vary", ()))
    objective = point[GOAL] if is_varied and GOAL in point else fields.get("objective", "sum_rate")
    if objective in goals.NAMES:
        return goals.label(objective, fields.get("harvester", "linear"))
    name = objective[CLASS].rpartition(".")[2] if isinstance(objective, dict) else objective
    return Label(*settings[OWN][re.split(r"[( ]", name)[0]])


def objective_unit(settings: dict[str, Any]) -> str:
    varied = dict(settings.get("vary", ())).get("objective", ())
    points = [{GOAL: objective} for objective in varied] or [{}]
    return " or ".join(sorted({of_objective(settings, point).unit or "1" for point in points}))


def of_result(data: "xarray.Dataset", name: str) -> Label:
    """Of any but the objective."""
    title = _TITLES.get(name, name.replace("_", " ").capitalize())
    axes = data[name].dims[data["status"].ndim :]
    each = f", mean per {str(axes[-1]).rpartition('_')[2]}" if axes else ""
    return Label(title + each, data[name].attrs.get("units", ""))


def settings_of(data: "xarray.Dataset") -> dict[str, Any]:
    return json.loads(data.attrs["settings"])
