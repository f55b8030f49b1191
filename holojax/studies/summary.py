"""A sweep's table and plot."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from holojax.solution import Status
from holojax.studies import style
from holojax.studies.files import write_csv
from holojax.studies.plan import Plan
from holojax.studies.results import open_results
from holojax.studies.statistics import mean

_MOST_CURVES = 24


def write_summary(folder: Path, plan: Plan) -> None:
    """`summary.csv` and `sum_rate.png`, from `results.nc`."""
    rows, coordinates = [], [plan.coordinate(n) for n in range(len(plan.axes))]
    with open_results(folder) as data:
        for place in plan.points:
            common = np.asarray(data["feasible"][place].values.all((0, 1)))
            point = {
                axis.name: values[i]
                for axis, values, i in zip(plan.axes, coordinates, place, strict=True)
            }
            for i, scheme in enumerate(plan.schemes):
                for j, method in enumerate(plan.methods):
                    names = (
                        ({"label": plan.label} if plan.label else {})
                        | point
                        | {"scheme": scheme, "method": method}
                    )
                    rows.append(names | _figures(data, (*place, i, j), common))
    write_csv(folder / "summary.csv", rows)
    style.save(_plot(plan, coordinates, rows), folder / "sum_rate.png")


def _figures(data: Any, place: tuple[int, ...], common: np.ndarray) -> dict[str, Any]:
    def read(name: str) -> np.ndarray:
        return data[name][place].values

    feasible, rate = read("feasible"), read("true_sum_rate")
    own, shared = mean(rate), mean(rate[common])
    return {
        "draws": len(feasible),
        "feasible_share": float(feasible.mean()),
        "converged_share": float((read("status") == Status.CONVERGED).mean()),
        "sum_rate": own.value,
        "sum_rate_ci95": own.half_width,
        "common_draws": shared.draws,
        "common_sum_rate": shared.value,
        "common_sum_rate_ci95": shared.half_width,
        "designed_sum_rate": mean(read("sum_rate")).value,
        "floors_missed_share": mean(~read("floors_met")[feasible]).value,
        "harvested_W": mean(read("true_harvested")[feasible]).value,
        "radiated_power_W": mean(read("radiated_power")[feasible]).value,
    }


def _abscissa(plan: Plan, values: list[Any]) -> tuple[list[Any], str]:
    name = plan.axes[0].name
    title, unit = name.replace("_", " ").capitalize(), plan.axes[0].unit
    if name == "elements" and len(counts := [math.prod(v) for v in plan.axes[0].values]) == len(
        set(counts)
    ):
        return counts, "Elements N"
    if isinstance(values[0], str):
        return [text.replace("$", r"\$") for text in values], title
    if name in ("power", "noise") and min(values) > 0:
        return list(10 * np.log10(values) + 30), f"{title} (dBm)"
    if name == "harvest_floor":
        return list(1e6 * np.array(values)), f"{title} (µW)"
    return values, title if unit in ("", "1") else f"{title} ({unit})"


def _plot(plan: Plan, coordinates: list[list[Any]], rows: list[dict[str, Any]]) -> Any:
    """The mean sum-rate against the first varied field, with a curve for each of the rest."""
    figure, (ax,) = style.panels()
    x, title = _abscissa(plan, coordinates[0]) if plan.axes else ([""], "")
    order = range(len(x)) if isinstance(x[0], str) else np.argsort(x)
    curves = len(rows) // len(x)
    for number in range(min(curves, _MOST_CURVES)):
        curve = [rows[i * curves + number] for i in order]
        place = plan.cells[number].place
        others = [
            f"{axis.name} {axis.labels[i]}"
            for axis, i in zip(plan.axes[1:], place[1:], strict=False)
        ]
        name = ", ".join([curve[0]["scheme"], curve[0]["method"], *others])
        y, error = ([row[column] for row in curve] for column in ("sum_rate", "sum_rate_ci95"))
        ax.errorbar([x[i] for i in order], y, error, capsize=2, label=name, **style.look(number))
    ax.set(xlabel=title, ylabel=style.SUM_RATE)
    shown = f"first {_MOST_CURVES} of {curves} curves" if curves > _MOST_CURVES else ""
    ax.set_title("\n".join(filter(None, [plan.label[:200], shown])), parse_math=False, fontsize=10)
    figure.set_figheight(3.3 + 0.17 * min(curves, _MOST_CURVES))
    style.legend(figure, ax, 1)
    return figure
