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
_MINIMISED, TITLES, TAKEN = "minimised", "titles", "own_fields"
"""Likewise: which of those are minimised, the titles of the user's varied fields, and the names of
ours that mean something else in the user's class."""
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
    own = {type(x).__name__: x for x in objectives if not isinstance(x, str)}
    found: dict[str, Any] = {
        OWN: {name: list(goals.label(x)) for name, x in own.items()},
        _MINIMISED: [name for name, x in own.items() if goals.is_minimised(x)],
    }
    return {key: x for key, x in found.items() if x}


def of_axes(titles: dict[str, str]) -> dict[str, Any]:
    """The part of the settings for the varied fields that have a title of their own."""
    given = {name: title for name, title in titles.items() if title}
    return {TITLES: given} if given else {}


def objective_at(settings: dict[str, Any], point: dict[str, Any]) -> str:
    """Its name, or its class's. `point` has the varied fields, as the settings or a coordinate."""
    if "objective" in settings.get(TAKEN, ()):
        return "sum_rate"
    fields = settings.get("scenario", {}) | point
    is_varied = "objective" in dict(settings.get("vary", ()))
    objective = point[GOAL] if is_varied and GOAL in point else fields.get("objective", "sum_rate")
    name = objective[CLASS].rpartition(".")[2] if isinstance(objective, dict) else objective
    return re.split(r"[( ]", name)[0]


def of_objective(settings: dict[str, Any], point: dict[str, Any]) -> Label:
    name = objective_at(settings, point)
    if name in goals.NAMES:
        return goals.label(name, (settings.get("scenario", {}) | point).get("harvester", "linear"))
    return Label(*settings[OWN][name])


def of_sum_rate(settings: dict[str, Any]) -> str:
    """Its title, which is a longer one if it could be taken for some point's objective."""
    names = (objective_at(settings, point) for point in _objectives(settings))
    return max(map(goals.sum_rate_title, names), key=len)


def _objectives(settings: dict[str, Any]) -> list[dict[str, Any]]:
    varied = dict(settings.get("vary", ())).get("objective", ())
    return [{GOAL: objective} for objective in varied] or [{}]


def is_minimised(settings: dict[str, Any], name: str) -> bool:
    return goals.is_minimised(name) if name in goals.NAMES else name in settings.get(_MINIMISED, ())


def objective_unit(settings: dict[str, Any]) -> str:
    points = _objectives(settings)
    return " or ".join(sorted({of_objective(settings, point).unit or "1" for point in points}))


def of_result(data: "xarray.Dataset", name: str) -> Label:
    """Of any but the objective."""
    title = _TITLES.get(name, name.replace("_", " ").capitalize())
    title = title.replace("Sum-rate", of_sum_rate(settings_of(data)))
    axes = data[name].dims[data["status"].ndim :]
    each = f", mean per {str(axes[-1]).rpartition('_')[2]}" if axes else ""
    return Label(title + each, data[name].attrs.get("units", ""))


def settings_of(data: "xarray.Dataset") -> dict[str, Any]:
    return json.loads(data.attrs["settings"])
