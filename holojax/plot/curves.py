"""A sweep's figure: the mean against the first varied field, or a dot chart if there is none."""

import itertools
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holojax.io.sweeps import curve_means, labels, summary
from holojax.io.sweeps.curve_means import Means
from holojax.io.sweeps.quantity import Quantity, scaled_unit
from holojax.plot import style
from holojax.text.words import known

if TYPE_CHECKING:
    import xarray

_MOST_CURVES = 24
NOTABLE_OUTAGE = 0.01
APART_WORDS, APART_COLOUR = "Not of the shared draws", "#B00020"
_TITLE_WIDTH, _TITLE_LINES = 52, 4
_LOG_SPAN = 300
"""An axis whose values span this factor is logarithmic."""
_DOT_SPREAD = 0.5
"""How much of the space between two categories their dots take."""


class _Chart(NamedTuple):
    """The summary's rows as a grid `[x, curve]`, and what tells the curves apart."""

    x: Quantity
    others: list[Quantity]
    grid: np.ndarray
    axis: int

    @staticmethod
    def of(data: "xarray.Dataset", rows: list[dict[str, Any]]) -> "_Chart":
        axes = Quantity.axes_of(data)
        several = [i for i, axis in enumerate(axes) if len(axis.values) > 1]
        first = several[0] if several else 0
        grid = np.array(rows, object).reshape([len(axis.values) for axis in axes])
        grid = np.moveaxis(grid, first, 0).reshape(len(axes[first].values), -1)
        return _Chart(axes[first], [axes[i] for i in several[1:]], grid, first)

    def arranged(self, x: np.ndarray) -> np.ndarray:
        """An array with the sweep's axes, as the grid."""
        return np.moveaxis(x, self.axis, 0).reshape(self.grid.shape)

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


class Line(NamedTuple):
    """Some points of a curve, their look, and their name in a legend if they have one."""

    curve: int
    points: np.ndarray
    look: dict[str, Any]
    name: str


class Curves(NamedTuple):
    """What a figure shows. Each array is `[points, curves]`, but `order`, which joins the points.

    Attributes:
        few: the points that stand apart from their curves, as they are not of the shared draws.
        categories: the words at x = 0, 1, ..., if x is no number.
        leaves_out: whether the points share their draws at the cost of some.
    """

    chart: _Chart
    x: np.ndarray
    x_error: np.ndarray | None
    x_label: str
    y: np.ndarray
    y_error: np.ndarray
    y_label: str
    bound: np.ndarray | None
    order: np.ndarray
    few: np.ndarray
    categories: list[str]
    leaves_out: bool

    @staticmethod
    def of(
        data: "xarray.Dataset",
        rows: list[dict[str, Any]],
        x: str | None = None,
        y: str | None = None,
    ) -> "Curves":
        """Of two stored results. By default the objective against the first varied field."""
        chart = _Chart.of(data, rows)
        (ticks, x_label), dots = chart.x.abscissa(), _is_categorical(chart.x)
        settings = labels.settings_of(data)
        kinds = {labels.of_objective(settings, row | {"harvester": "linear"}) for row in rows}
        is_sum_rate = {row["objective_name"] for row in rows} == {"sum_rate"}
        y = y or ("true_sum_rate" if len(kinds) > 1 or is_sum_rate else "objective")
        means, y_label = _measured(data, chart, "y", y)
        curves = means.value.shape[1]
        at = np.repeat(np.array(range(len(ticks)) if dots else ticks, float)[:, None], curves, 1)
        order, x_error = np.argsort(at[:, 0]), None
        if x is not None:
            (at, x_error, *_), x_label = _measured(data, chart, "x", x)
        elif dots:
            shown = min(curves, _MOST_CURVES)
            at += _DOT_SPREAD * (np.arange(curves) - (shown - 1) / 2) / shown
        has_bound = y == "true_sum_rate" and x is None and "upper_bound" in data
        return Curves(
            chart=chart,
            x=at,
            x_error=x_error,
            x_label="" if x is None and chart.x.name in ("scheme", "method") else x_label,
            y=means.value,
            y_error=means.half_width,
            y_label=y_label,
            bound=_measured(data, chart, "y", "upper_bound")[0].value if has_bound else None,
            order=order,
            few=means.is_apart,
            categories=ticks if dots and x is None else [],
            leaves_out=means.leaves_out,
        )

    @property
    def is_logarithmic(self) -> bool:
        known = self.x[np.isfinite(self.x)]
        is_wide = known.size > 0 and 0 < _LOG_SPAN * known.min() < known.max()
        return bool(is_wide) and not self.categories

    @property
    def names(self) -> list[str]:
        """Each curve's, in words."""
        return [", ".join(words) for words in self._words]

    @property
    def _words(self) -> list[list[str]]:
        others = self.chart.others
        places = itertools.product(*(range(len(axis.values)) for axis in others))
        return [[*map(Quantity.words, others, place)] for place in places]

    @property
    def shown(self) -> range:
        return range(min(self.y.shape[1], _MOST_CURVES))

    @property
    def notes(self) -> list[str]:
        count = self.y.shape[1]
        notes = [f"First {_MOST_CURVES} of {count} curves"] * (count > _MOST_CURVES)
        return notes + ["Means of the draws that are feasible at every point"] * self.leaves_out

    def lines(self) -> Iterator[Line]:
        """Each curve's points on it, and then those that stand apart."""
        chart, is_dots = self.chart, _is_categorical(self.chart.x)
        # Each scheme has its colour, even when the schemes lie along the axis.
        groups = (
            enumerate(self.order[:, None]) if chart.x.name == "scheme" else [(None, self.order)]
        )
        for curve, (scheme, some) in itertools.product(self.shown, groups):
            look = chart.look(curve) | ({"linestyle": "", "markersize": 6} if is_dots else {})
            look |= {} if scheme is None else {"color": style.look(scheme)["color"]}
            few = self.few[some, curve] & (not is_dots)
            yield Line(curve, some[~few], look, "" if scheme else self.names[curve])
            if few.any():
                yield Line(curve, some[few], look | {"linestyle": ""}, "")

    def bounds(self) -> list[Line]:
        """One for each set of curves that share theirs, named by what those have in common."""
        groups: dict[bytes, list[int]] = {}
        for curve in self.shown if self.bound is not None else ():
            if np.isfinite(own := self.bound[:, curve]).any():  # type: ignore[index]
                groups.setdefault(np.where(self.few[:, curve], 0, own).tobytes(), []).append(curve)
        found, marks = [], {"linestyle": "", "marker": "_"} if self.categories else {}
        for first, *rest in groups.values():
            words = [w for w in self._words[first] if all(w in self._words[i] for i in rest)]
            look, name = style.BOUND | marks, style.BOUND_WORDS
            if len(groups) > 1:
                own_look = self.chart.look(first)
                look |= {"color": own_look["color"]}
                look |= {} if marks else {"marker": own_look["marker"], "markersize": 2.5}
                name = ", ".join([name, *words])
            on_curve = ~self.few[self.order, first] | bool(self.categories)
            found.append(Line(first, self.order[on_curve], look, name))
        return found

    def outages(self) -> list["Curves"]:
        """The panels below the means, where there is any outage to speak of."""
        shares = [1 - self.chart.column("feasible_share"), self.chart.column("floors_missed_share")]
        is_outage, is_missed = ((x >= NOTABLE_OUTAGE).any() for x in shares)
        names = (
            ["No design (%)", "Floor missed on\ntrue channel (%)"] if is_missed else ["Outage (%)"]
        )
        plain = self._replace(few=np.zeros_like(self.few), bound=None, leaves_out=False)
        return [
            plain._replace(y=100 * share, y_error=np.nan * share, y_label=name)
            for name, share in zip(names * bool(is_outage or is_missed), shares, strict=False)
        ]


def _measured(data: "xarray.Dataset", chart: _Chart, argument: str, name: str) -> tuple[Means, str]:
    """A stored result's means in a unit that suits them, and its label."""
    name = known(name, [str(n) for n in data.data_vars], f"result for {argument}")
    title, unit = labels.of_result(data, name)
    if name == "objective":
        title = ",\nor ".join(dict.fromkeys(row["objective_quantity"] for row in chart.grid.flat))
    listed = (data[axis].values.tolist() for axis in ("scheme", "method"))
    reference = summary.reference_of(next(listed), next(listed), chart.grid[0, 0].get("reference"))
    *arrays, leaves_out = curve_means.in_figure(data, name, reference)
    value, half_width, is_apart = map(chart.arranged, arrays)  # type: ignore[arg-type]
    divisor, unit = scaled_unit(value, unit)
    means = Means(value / divisor, half_width / divisor, is_apart, bool(leaves_out))
    return means, title + f" ({unit})" * bool(unit)


def _plot(ax: Any, curves: Curves) -> None:
    at = curves.x
    if words := curves.categories:
        wrapped = [textwrap.fill(text, 60 // len(words) + 4) for text in words]
        ax.set_xticks(range(len(words)), wrapped, parse_math=False)
        ax.set_xlim(-0.5, len(words) - 0.5)
    elif curves.is_logarithmic:
        ax.set_xscale("log")
    elif (at == at.round()).all():
        ax.xaxis.get_major_locator().set_params(integer=True)
    for curve, points, look, _ in curves.lines():
        x, y, error = (a[points, curve] for a in (at, curves.y, curves.y_error))
        across = None if curves.x_error is None else curves.x_error[points, curve]
        ax.errorbar(x, y, error, across, capsize=2, **look)
    if np.isfinite(at).any():
        ax.update_datalim([(np.nanmin(at), 0), (np.nanmax(at), 0)], updatey=False)
    ax.set_xlabel(curves.x_label, parse_math=False)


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


def draw(ax: Any, curves: Curves, title: str) -> list[Any]:
    """Draw the means on the axes, and return the legend's entries."""
    _plot(ax, curves)
    at, y, few, keys = curves.x, curves.y, curves.few, _keys(curves.chart)
    for curve, points, look, name in curves.bounds():
        keys += ax.plot(at[points, curve], curves.bound[points, curve], label=name, **look)  # type: ignore[index]
    if few.any():
        keys += ax.plot(at[few], y[few], "x", color=APART_COLOUR, markersize=9, label=APART_WORDS)
    if not np.isfinite(y).any():
        ax.text(0.5, 0.5, "No feasible draw", transform=ax.transAxes, ha="center")
        ax.set_yticks([])
    ax.set_ylabel(curves.y_label, parse_math=False)
    lines = textwrap.wrap(title, _TITLE_WIDTH, max_lines=_TITLE_LINES, placeholder=" …")
    ax.set_title("\n".join([*lines, *curves.notes]), parse_math=False, fontsize=10)
    return keys


def figure(curves: Curves, title: str) -> Any:
    """The means, above the outage if there is any to speak of."""
    outages = curves.outages()
    heights = [2.2] + [1] * len(outages)
    page, axes = style.panels(1, len(heights), sharex=True, height_ratios=heights)
    keys = draw(axes[0], curves, title)
    for above, ax, outage in zip(axes, axes[1:], outages, strict=False):
        _plot(ax, outage)
        above.set_xlabel("")
        ax.set_ylabel(outage.y_label)
        ax.set_ylim(-3, max(ax.get_ylim()[1], 3))
    columns = 1 if any(len(key.get_label()) > 30 for key in keys) else 2
    lines = axes[0].get_title().count("\n") + -(-len(keys) // columns)
    page.set_figheight(3.2 + 1.2 * len(outages) + 0.17 * lines)
    if keys:
        style.legend(page, keys, columns)
    return page
