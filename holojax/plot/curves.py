"""A sweep's figure: the mean against the first varied field, or a dot chart if there is none."""

import itertools
import json
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holojax.io.sweeps.manifest import objectives
from holojax.io.sweeps.quantity import Quantity, scaled_unit
from holojax.model.objectives import OBJECTIVES
from holojax.plot import style

if TYPE_CHECKING:
    import xarray

_MOST_CURVES = 24
_FEW_DRAWS = 0.5
"""A mean over less than this share of its draws is crossed: it speaks only for the lucky ones."""
NOTABLE_OUTAGE = 0.01
_TITLE_WIDTH, _TITLE_LINES = 52, 4
_LOG_SPAN = 300
"""An axis whose values span this factor is logarithmic."""
_DOT_SPREAD = 0.5
"""How much of the space between two categories their dots take."""


class _Measure(NamedTuple):
    """A column of the summary, and how to show it."""

    column: str
    label: str
    divisor: float = 1.0


class _Chart(NamedTuple):
    """The summary's rows as a grid `[x, curve]`, and what tells the curves apart."""

    x: Quantity
    others: list[Quantity]
    grid: np.ndarray

    @staticmethod
    def of(data: "xarray.Dataset", rows: list[dict[str, Any]]) -> "_Chart":
        axes = Quantity.axes_of(data)
        several = [i for i, axis in enumerate(axes) if len(axis.values) > 1]
        first = several[0] if several else 0
        grid = np.array(rows, object).reshape([len(axis.values) for axis in axes])
        grid = np.moveaxis(grid, first, 0).reshape(len(axes[first].values), -1)
        return _Chart(axes[first], [axes[i] for i in several[1:]], grid)

    def column(self, name: str) -> np.ndarray:
        return np.array([[row.get(name, np.nan) for row in line] for line in self.grid], float)

    def channels(self) -> list[list[Quantity]]:
        """What sets the colour, the dashes and the marker. Schemes always get the colour."""
        rest = sorted(self.others, key=lambda a: (a.name != "scheme", a.name != "method"))
        by_scheme = bool(rest) and rest[0].name == "scheme"
        if not by_scheme and self.x.name != "scheme" and rest[:1] and rest[0].name == "method":
            rest = [*rest[1:2], rest[0], *rest[2:]]
        if self.x.name == "scheme":
            return [[], [], rest]
        if _is_categorical(self.x):  # dots have no dashes
            return [rest[:1], [], rest[1:]]
        return [rest[:1], rest[1:2], rest[2:]]

    def look(self, curve: int) -> dict[str, Any]:
        sizes = [len(axis.values) for axis in self.others]
        place = dict(
            zip(
                (a.name for a in self.others),
                np.unravel_index(curve, sizes) if sizes else (),
                strict=True,
            )
        )
        colour, dash, marker = (_number(place, axes) for axes in self.channels())
        follows = marker if self.channels()[2] else colour
        return style.look(colour, dash) | {"marker": style.look(follows)["marker"]}


def _number(place: dict[str, Any], axes: list[Quantity]) -> int:
    sizes = [len(axis.values) for axis in axes]
    return int(np.ravel_multi_index([place[a.name] for a in axes], sizes)) if axes else 0


def _is_categorical(x: Quantity) -> bool:
    return isinstance(x.abscissa()[0][0], str)


def _measure(data: "xarray.Dataset", chart: _Chart) -> _Measure:
    """The objective, if every point has the same one; else the sum-rate."""
    name, *others = objectives(json.loads(data.attrs["settings"]))
    if others or name == "sum_rate":
        return _Measure("sum_rate", style.SUM_RATE)
    divisor, unit = scaled_unit(chart.column("objective_value"), OBJECTIVES[name].unit)
    words = ",\nor ".join(dict.fromkeys(row["objective_quantity"] for row in chart.grid.flat))
    return _Measure("objective_value", f"{words} ({unit})", divisor)


def _plot(ax: Any, chart: _Chart, y: np.ndarray, error: np.ndarray | None) -> np.ndarray:
    """Draw the curves `[x, curve]`, and return where each point lies along the axis."""
    x, label = chart.x.abscissa()
    curves, dots = min(y.shape[1], _MOST_CURVES), _is_categorical(chart.x)
    at = np.repeat(np.array(range(len(x)) if dots else x, float)[:, None], y.shape[1], 1)
    if dots:
        at += _DOT_SPREAD * (np.arange(y.shape[1]) - (curves - 1) / 2) / curves
        ax.set_xticks(
            range(len(x)), [textwrap.fill(text, 60 // len(x) + 4) for text in x], parse_math=False
        )
        ax.set_xlim(-0.5, len(x) - 0.5)
    elif min(x) > 0 and max(x) > _LOG_SPAN * min(x):
        ax.set_xscale("log")
    elif all(float(value).is_integer() for value in x):
        ax.xaxis.get_major_locator().set_params(integer=True)
    order = np.argsort(at[:, 0])
    # Each scheme has its colour, even when the schemes lie along the axis.
    groups = list(enumerate(order[:, None])) if chart.x.name == "scheme" else [(None, order)]
    for curve, (scheme, some) in itertools.product(range(curves), groups):
        look = chart.look(curve) | ({"linestyle": "", "markersize": 6} if dots else {})
        look |= {} if scheme is None else {"color": style.look(scheme)["color"]}
        bars = None if error is None else error[some, curve]
        ax.errorbar(at[some, curve], y[some, curve], bars, capsize=2, **look)
    ax.update_datalim([(at.min(), 0), (at.max(), 0)], updatey=False)
    ax.set_xlabel("" if chart.x.name in ("scheme", "method") else label, parse_math=False)
    return at


def _keys(chart: _Chart) -> list[Any]:
    """The legend: an entry for each colour, each dash and each marker."""
    from matplotlib.lines import Line2D

    keys = []
    line: dict[str, Any] = {"linestyle": ""} if _is_categorical(chart.x) else {}
    colours, _, markers = chart.channels()
    for axes in chart.channels():
        places = itertools.product(*(range(len(axis.values)) for axis in axes)) if axes else ()
        for number, place in enumerate(itertools.islice(places, _MOST_CURVES)):
            if axes == colours:
                look = (style.line if markers and not line else style.look)(number, 0) | line
            elif axes == markers:
                look = style.look(number) | {"color": style.GREY, "linestyle": ""}
            else:
                look = style.line(0, number) | {"color": style.GREY}
            words = ", ".join(axis.words(i) for axis, i in zip(axes, place, strict=True))
            keys.append(Line2D([], [], label=words, **look))
    return keys


def draw(ax: Any, data: "xarray.Dataset", rows: list[dict[str, Any]]) -> list[Any]:
    """Draw the means on the axes, and return the legend's entries."""
    chart = _Chart.of(data, rows)
    column, label, divisor = _measure(data, chart)
    y, share = chart.column(column) / divisor, chart.column("feasible_share")
    at, keys = _plot(ax, chart, y, chart.column(f"{column}_ci95") / divisor), _keys(chart)
    bound = chart.column("upper_bound") if column == "sum_rate" else np.full(y.shape, np.nan)
    if np.isfinite(bound).any():
        order = np.argsort(at[:, 0])
        look = style.BOUND | ({"linestyle": "", "marker": "_"} if _is_categorical(chart.x) else {})
        keys += ax.plot(at[order], bound[order], label=style.BOUND_WORDS, **look)[:1]
    if (few := (share > 0) & (share < _FEW_DRAWS)).any():
        words = "Mean of under half its draws"
        keys += ax.plot(at[few], y[few], "x", color="#B00020", markersize=9, label=words)
    if not np.isfinite(y).any():
        ax.text(0.5, 0.5, "No feasible draw", transform=ax.transAxes, ha="center")
        ax.set_yticks([])
    ax.set_ylabel(label)
    shown = f"First {_MOST_CURVES} of {y.shape[1]} curves" * (y.shape[1] > _MOST_CURVES)
    title = textwrap.wrap(
        data.attrs.get("label", ""), _TITLE_WIDTH, max_lines=_TITLE_LINES, placeholder=" …"
    )
    ax.set_title("\n".join(filter(None, [*title, shown])), parse_math=False, fontsize=10)
    return keys


def figure(data: "xarray.Dataset", rows: list[dict[str, Any]]) -> Any:
    """The means, above the outage if there is any to speak of."""
    chart = _Chart.of(data, rows)
    outage = 1 - chart.column("feasible_share")
    notable = bool((outage >= NOTABLE_OUTAGE).any())
    heights = [2.2, 1][: 1 + notable]
    page, axes = style.panels(1, len(heights), sharex=True, height_ratios=heights)
    keys = draw(axes[0], data, rows)
    if notable:
        _plot(axes[1], chart, 100 * outage, None)
        axes[0].set_xlabel("")
        axes[1].set_ylabel("Outage (%)")
        axes[1].set_ylim(bottom=-3)
    columns = 1 if any(len(key.get_label()) > 30 for key in keys) else 2
    lines = axes[0].get_title().count("\n") + -(-len(keys) // columns)
    page.set_figheight(3.2 + 1.2 * notable + 0.17 * lines)
    if keys:
        style.legend(page, keys, columns)
    return page
