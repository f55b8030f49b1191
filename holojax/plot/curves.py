"""A sweep's figure: the mean against the first varied field, or a dot chart if there is none."""

import itertools
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holojax.io.sweeps import curve_means, labels
from holojax.io.sweeps.curve_means import Means
from holojax.io.sweeps.quantity import Quantity, scaled_unit
from holojax.plot import style
from holojax.text.words import known

if TYPE_CHECKING:
    import xarray

_MOST_CURVES = 24
NOTABLE_OUTAGE = 0.01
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


class Curves(NamedTuple):
    """What a figure shows. Each array is `[points, curves]`, but `order`, which joins the points.

    Attributes:
        few: the means of few draws, which speak only for the lucky ones.
        categories: the words at x = 0, 1, ..., if x is no number.
        leaves_out: whether the points of a curve share their draws, at the cost of some.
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
        first, *others = {
            labels.of_objective(settings, row | {"harvester": "linear"}) for row in rows
        }
        y = y or ("true_sum_rate" if others or first == labels.SUM_RATE else "objective")
        means, y_label = _measured(data, chart, "y", y)
        curves = means.value.shape[1]
        at = np.repeat(np.array(range(len(ticks)) if dots else ticks, float)[:, None], curves, 1)
        order, x_error, share = np.argsort(at[:, 0]), None, chart.column("feasible_share")
        if x is not None:
            (at, x_error, _), x_label = _measured(data, chart, "x", x)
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
            few=(share > 0) & (share < curve_means.FEW_DRAWS),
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
        others = self.chart.others
        places = itertools.product(*(range(len(axis.values)) for axis in others))
        return [", ".join(map(Quantity.words, others, place)) for place in places]


def _measured(data: "xarray.Dataset", chart: _Chart, argument: str, name: str) -> tuple[Means, str]:
    """A stored result's means in a unit that suits them, and its label."""
    name = known(name, [str(n) for n in data.data_vars], f"result for {argument}")
    title, unit = labels.of_result(data, name)
    if name == "objective":
        title = ",\nor ".join(dict.fromkeys(row["objective_quantity"] for row in chart.grid.flat))
    axis = data["status"].dims.index(chart.x.name)
    means = curve_means.along(data, name, axis, is_curve=not _is_categorical(chart.x))
    divisor, unit = scaled_unit(means.value, unit)
    means = means._replace(value=means.value / divisor, half_width=means.half_width / divisor)
    return means, title + f" ({unit})" * bool(unit)


def _plot(ax: Any, curves: Curves) -> None:
    chart, at, order = curves.chart, curves.x, curves.order
    if words := curves.categories:
        wrapped = [textwrap.fill(text, 60 // len(words) + 4) for text in words]
        ax.set_xticks(range(len(words)), wrapped, parse_math=False)
        ax.set_xlim(-0.5, len(words) - 0.5)
    elif curves.is_logarithmic:
        ax.set_xscale("log")
    elif (at == at.round()).all():
        ax.xaxis.get_major_locator().set_params(integer=True)
    # Each scheme has its colour, even when the schemes lie along the axis.
    groups = list(enumerate(order[:, None])) if chart.x.name == "scheme" else [(None, order)]
    dots: dict[str, Any] = {"linestyle": "", "markersize": 6} if _is_categorical(chart.x) else {}
    for curve, (scheme, some) in itertools.product(range(min(at.shape[1], _MOST_CURVES)), groups):
        look = chart.look(curve) | dots
        look |= {} if scheme is None else {"color": style.look(scheme)["color"]}
        few, across = curves.few[some, curve] & (not dots), curves.x_error
        for points, line in [(some[~few], {})] + [(some[few], {"linestyle": ""})] * bool(few.any()):
            x, y, error = (a[points, curve] for a in (at, curves.y, curves.y_error))
            bars = (error, None if across is None else across[points, curve])
            ax.errorbar(x, y, *bars, capsize=2, **look | line)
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
    at, y, order, few, keys = curves.x, curves.y, curves.order, curves.few, _keys(curves.chart)
    if curves.bound is not None and np.isfinite(curves.bound).any():
        look = style.BOUND | ({"linestyle": "", "marker": "_"} if curves.categories else {})
        bound = np.where(few & (not curves.categories), np.nan, curves.bound)
        keys += ax.plot(at[order], bound[order], label=style.BOUND_WORDS, **look)[:1]
    if few.any():
        words = "Mean of under half its draws"
        keys += ax.plot(at[few], y[few], "x", color="#B00020", markersize=9, label=words)
    if not np.isfinite(y).any():
        ax.text(0.5, 0.5, "No feasible draw", transform=ax.transAxes, ha="center")
        ax.set_yticks([])
    ax.set_ylabel(curves.y_label, parse_math=False)
    shown = f"First {_MOST_CURVES} of {y.shape[1]} curves" * (y.shape[1] > _MOST_CURVES)
    shared = "Each curve: the draws that are feasible all along it" * curves.leaves_out
    lines = textwrap.wrap(title, _TITLE_WIDTH, max_lines=_TITLE_LINES, placeholder=" …")
    ax.set_title("\n".join(filter(None, [*lines, shown, shared])), parse_math=False, fontsize=10)
    return keys


def figure(curves: Curves, title: str) -> Any:
    """The means, above the outage if there is any to speak of."""
    outage = 1 - curves.chart.column("feasible_share")
    notable = bool((outage >= NOTABLE_OUTAGE).any())
    heights = [2.2, 1][: 1 + notable]
    page, axes = style.panels(1, len(heights), sharex=True, height_ratios=heights)
    keys = draw(axes[0], curves, title)
    if notable:
        everywhere = np.zeros_like(curves.few)
        _plot(axes[1], curves._replace(y=100 * outage, y_error=np.nan * outage, few=everywhere))
        axes[0].set_xlabel("")
        axes[1].set_ylabel("Outage (%)")
        axes[1].set_ylim(bottom=-3)
    columns = 1 if any(len(key.get_label()) > 30 for key in keys) else 2
    lines = axes[0].get_title().count("\n") + -(-len(keys) // columns)
    page.set_figheight(3.2 + 1.2 * notable + 0.17 * lines)
    if keys:
        style.legend(page, keys, columns)
    return page
