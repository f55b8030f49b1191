"""A sweep's table of means."""

import itertools
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from holojax.io.sweeps.quantity import Quantity, objective_words
from holojax.model.solution import Status
from holojax.text.statistics import mean

if TYPE_CHECKING:
    import xarray

Row = dict[str, Any]
_MOST_NAMED = 4


def rows(data: "xarray.Dataset") -> list[Row]:
    """A row for each point, scheme and method, in the order of the axes."""
    axes, table = Quantity.axes_of(data), []
    title = {"label": data.attrs["label"]} if data.attrs.get("label") else {}
    scenario = json.loads(data.attrs["settings"]).get("scenario", {})
    for point in itertools.product(*(range(len(axis.values)) for axis in axes[:-2])):
        common = np.asarray((data["feasible"][point].values == 1).all((0, 1)))
        for rest in itertools.product(*(range(len(axis.values)) for axis in axes[-2:])):
            names: Row = dict(title)
            for axis, i in zip(axes, point + rest, strict=True):
                names |= axis.columns(i)
            row, fields = names | _figures(data, point + rest, common), scenario | names
            goal = fields.get("objective", "sum_rate"), fields.get("harvester", "linear")
            table.append(row | {"objective_quantity": objective_words(*goal)})
    return table


def _figures(data: Any, place: tuple[int, ...], common: np.ndarray) -> Row:
    finished = data["finished"][place].values if "finished" in data else slice(None)

    def read(name: str) -> np.ndarray:
        return data[name][place].values[finished]

    feasible, rate = read("feasible") == 1, read("true_sum_rate")
    own, shared = mean(rate), mean(rate[common[finished]])
    row = {
        "draws": len(feasible),
        "feasible_share": mean(feasible).value,
        "converged_share": mean(read("status") == Status.CONVERGED).value,
        "sum_rate": own.value,
        "sum_rate_ci95": own.half_width,
        "common_draws": shared.draws,
        "common_sum_rate": shared.value,
        "common_sum_rate_ci95": shared.half_width,
        "designed_sum_rate": mean(read("sum_rate")).value,
        "floors_missed_share": mean(read("floors_met")[feasible] == 0).value,
        "harvested_W": mean(read("true_harvested")[feasible]).value,
        "radiated_power_W": mean(read("radiated_power")[feasible]).value,
        "feed_power_W": mean(read("feed_power")[feasible]).value
        if "feed_power" in data
        else np.nan,
    }
    if "split" in data:
        row["split_share"] = mean(read("split")[feasible]).value
    if "objective" in data:
        row["objective_value"], row["objective_value_ci95"], _ = mean(read("objective"))
    if "upper_bound" in data:
        bound = read("upper_bound")
        row["upper_bound"] = mean(bound[feasible]).value
        row["proven_infeasible_share"] = mean(bound == -np.inf).value
    return row


def outage_note(data: "xarray.Dataset", empty: list[Row]) -> str:
    """Words for the rows that have no feasible draw."""
    axes = [axis for axis in Quantity.axes_of(data) if len(axis.values) > 1]
    named = [
        ", ".join(axis.words(axis.values.index(row[axis.name])) for axis in axes)
        for row in empty[:_MOST_NAMED]
    ]
    more = f", and {len(empty) - _MOST_NAMED} more" * (len(empty) > _MOST_NAMED)
    where = f" at {'; '.join(named)}{more}" if axes else ""
    return f"outage: no draw is feasible{where}. Lower the floors, or raise the power"
