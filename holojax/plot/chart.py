"""A figure as a table and a way to draw it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from holojax.plot import style
from holojax.runtime.files import write_csv
from holojax.text.statistics import mean

Row = dict[str, Any]


class Panel(NamedTuple):
    """The column `y`, with its interval in `y_low` and `y_high`, of the rows that match `only`."""

    y: str
    label: str
    log: bool = False
    title: str = ""
    only: tuple[str, Any] | None = None


class Chart(NamedTuple):
    """`curve` names the column that sets the colour and marker, and `dash` that of the dashes."""

    rows: list[Row]
    x: str
    label: str
    panels: Sequence[Panel]
    curve: str
    dash: str | None = None
    columns: int = 2
    note: str = ""


def interval(name: str, values: np.ndarray, *, geometric: bool = False) -> Row:
    """The columns of a mean and its 95% interval. A geometric mean counts 0 as 1e-32."""
    value, half, _ = mean(np.log10(np.maximum(values, 1e-32)) if geometric else values)
    ends = np.array([value, value - half, value + half])
    return dict(
        zip(
            (name, f"{name}_low", f"{name}_high"),
            (10**ends if geometric else ends).tolist(),
            strict=True,
        )
    )


def _look(curve: Any, number: int, dash: int | None) -> dict[str, Any]:
    bound = style.BOUND | {"color": "0.3", "linewidth": 1.3}
    return bound if curve == style.BOUND_WORDS else style.look(number, dash)


def write(chart: Chart, stem: Path) -> None:
    """The CSV, the PNG and the PDF."""
    from matplotlib.lines import Line2D

    write_csv(stem.with_suffix(".csv"), chart.rows)
    columns = min(chart.columns, len(chart.panels))
    figure, axes = style.panels(columns, len(chart.panels) // columns)
    curves, dashes = (
        list(dict.fromkeys(row.get(key or "") for row in chart.rows))
        for key in (chart.curve, chart.dash)
    )
    for ax, panel in zip(axes, chart.panels, strict=True):
        rows = [
            r
            for r in chart.rows
            if panel.y in r and (not panel.only or r[panel.only[0]] == panel.only[1])
        ]
        for i, curve in enumerate(curves):
            for j, dash in enumerate(dashes):
                line = [
                    r for r in rows if (r[chart.curve], r.get(chart.dash or "")) == (curve, dash)
                ]
                x, y, low, high = (
                    [r.get(c, r[panel.y]) for r in line]
                    for c in (chart.x, panel.y, f"{panel.y}_low", f"{panel.y}_high")
                )
                look = _look(curve, i, j if chart.dash else None)
                every = max(1, len(line) // 7)
                ax.plot(x, y, markevery=((i + j) % every, every), **look)
                ax.fill_between(x, low, high, color=look["color"], alpha=0.12, linewidth=0)
        ax.set(xlabel=chart.label, ylabel=panel.label, yscale="log" if panel.log else "linear")
        ax.set_title(panel.title, fontsize=10)
        ax.xaxis.get_major_locator().set_params(integer=True)

    # Panels of one quantity share its scale, and a share starts at zero.
    for quantity in {panel.y for panel in chart.panels}:
        same = [ax for ax, panel in zip(axes, chart.panels, strict=True) if panel.y == quantity]
        low, high = min(ax.get_ylim()[0] for ax in same), max(ax.get_ylim()[1] for ax in same)
        for ax in same:
            ax.set_ylim(*((-0.02 * high, min(high, 1.02)) if quantity == "outage" else (low, high)))

    keys = [
        Line2D([], [], label=name, **_look(name, i, 0 if chart.dash else None))
        for i, name in enumerate(curves)
    ]
    if chart.dash:
        keys += [Line2D([], [], label=name, **style.line(5, j)) for j, name in enumerate(dashes)]
    style.legend(figure, keys, max(3, 2 * columns + (columns > 2)), chart.note)
    for suffix in (".png", ".pdf"):
        style.save(figure, stem.with_suffix(suffix))
