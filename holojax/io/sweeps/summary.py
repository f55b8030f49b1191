"""A sweep's table of means."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from holojax.io.sweeps import labels
from holojax.io.sweeps.quantity import Quantity
from holojax.model.solution import Status
from holojax.physics import goals
from holojax.text.statistics import mean

if TYPE_CHECKING:
    import xarray

Row = dict[str, Any]
Place = tuple[int, ...]
_MOST_NAMED = 4


def rows(
    data: "xarray.Dataset",
    reference: str | None = None,
    seconds: Mapping[Place, float] | None = None,
) -> list[Row]:
    """A row for each point, scheme and method, in the order of the axes.

    Args:
        reference: the scheme or the method from which the others' differences are taken.
        seconds: of a draw, by its place.
    """
    axes, table, settings = Quantity.axes_of(data), [], labels.settings_of(data)
    title = {"label": data.attrs["label"]} if data.attrs.get("label") else {}
    compared = reference_of(axes[-2].values, axes[-1].values, reference)
    for point in itertools.product(*(range(len(axis.values)) for axis in axes[:-2])):
        common = np.asarray((data["feasible"][point].values == 1).all((0, 1)))
        for rest in itertools.product(*(range(len(axis.values)) for axis in axes[-2:])):
            place, names = point + rest, dict(title)
            for axis, i in zip(axes, place, strict=True):
                names |= axis.columns(i)
            row, goal = names | _figures(data, place, common), labels.of_objective(settings, names)
            row |= {"objective_quantity": goal.title, "objective_unit": goal.unit}
            row["objective_name"] = name = labels.objective_at(settings, names)
            if labels.of_sum_rate(settings) != goals.sum_rate_title("sum_rate"):
                row["sum_rate_quantity"] = goals.sum_rate_title(name)
            if compared is not None:
                values = data["true_sum_rate" if name == "sum_rate" else "objective"]
                row |= _difference(values, place, *compared, axes)
                row["lead"] = row["difference"] * (-1 if labels.is_minimised(settings, name) else 1)
            table.append(row | {"seconds_per_draw": (seconds or {}).get(place, np.nan)})
    return table


def reference_of(
    schemes: list[str], methods: list[str], name: str | None
) -> tuple[int, int] | None:
    """Its axis, counted from the end, and its index. By default the first of several."""
    for axis, names in ((-2, schemes), (-1, methods)):
        if name in names or (name is None and len(names) > 1):
            return axis, 0 if name is None else names.index(name)
    if name is not None:
        raise ValueError(
            f"reference must be one of the sweep's schemes or methods, "
            f"{', '.join([*schemes, *methods])}, got {name!r}"
        )
    return None


def _difference(values: Any, place: Place, axis: int, index: int, axes: list[Quantity]) -> Row:
    """Over the draws that these two serve, whatever any third does."""
    other = list(place)
    other[axis] = index
    found = mean(values[place].values - values[tuple(other)].values)
    return {
        "reference": axes[axis].values[index],
        "paired_draws": found.draws,
        "difference": found.value,
        "difference_ci95": found.half_width,
    }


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
