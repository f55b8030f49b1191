"""A sweep's figure for pgfplots, with all that `curves` draws and in the same colours."""

from typing import Any

import numpy as np

from holojax.plot.curves import APART_COLOUR, APART_WORDS, Curves
from holojax.plot.latex import text

_MARKS = {
    "": "mark=none",
    "o": "mark=o",
    "s": "mark=square",
    "^": "mark=triangle",
    "D": "mark=diamond",
    "v": "mark=Mercedes star flipped",
    "*": "mark=star",
    "P": "mark=+",
    "h": "mark=pentagon",
    "_": "mark=-",
    "x": "mark=x",
}
_DASHES = {"": "only marks", "-": "solid", "--": "dashed", ":": "dotted", "-.": "dashdotted"}
"""These and the marks are by matplotlib's names."""
_WIDTH, _HEIGHTS = "7cm", ("5cm", "2.2cm")
"""Of the axes: those of the means, and those of an outage."""


def _style(look: dict[str, Any]) -> list[str]:
    from matplotlib.colors import to_rgb

    red, green, blue = (round(255 * x) for x in to_rgb(look["color"]))
    if not (dashes := _DASHES.get(look["linestyle"])):
        lengths = (f"{('on', 'off')[i % 2]} {n}pt" for i, n in enumerate(look["linestyle"][1]))
        dashes = f"dash pattern={' '.join(lengths)}"
    return [
        f"color={{rgb,255:red,{red};green,{green};blue,{blue}}}",
        dashes,
        _MARKS[look.get("marker", "")],
        f"mark size={look['markersize'] / 2:g}pt, mark options={{solid}}",
    ]


def _plot(look: dict[str, Any], name: str, **columns: np.ndarray | None) -> list[str]:
    """`columns` are x and y, and any intervals `ci95` and `x_ci95`."""
    given = {title: x for title, x in columns.items() if x is not None}
    points = np.stack([*given.values()], -1)
    points = np.nan_to_num(points[np.isfinite(points[:, :2]).all(1)])
    if not len(points):
        return []
    errors = {axis: title for axis, title in (("y", "ci95"), ("x", "x_ci95")) if title in given}
    options = _style(look) + ["forget plot"] * (not name)
    options += ["error bars/.cd, error bar style={solid}"] * bool(errors)
    options += [f"{axis} dir=both, {axis} explicit" for axis in errors]
    table = ", ".join(f"{axis} error={title}" for axis, title in errors.items())
    return [
        rf"\addplot[{', '.join(options)}] table[{table}] {{",
        " ".join(given),
        *(" ".join(f"{x:.10g}" for x in row) for row in points),
        "};",
        *[rf"\addlegendentry{{{text(name)}}}"] * bool(name),
    ]


def _plots(curves: Curves, *, with_legend: bool) -> list[str]:
    lines, named = list[str](), set[int]()
    for curve, points, look, _ in curves.lines():
        x, y, error = (a[points, curve] for a in (curves.x, curves.y, curves.y_error))
        name = curves.names[curve] if with_legend and curve not in named else ""
        across = None if curves.x_error is None else curves.x_error[points, curve]
        plot = _plot(look, name, x=x, y=y, ci95=error if with_legend else None, x_ci95=across)
        lines, named = lines + plot, named | {curve} if plot else named
    for curve, points, look, name in curves.bounds():
        lines += _plot(look, name, x=curves.x[points, curve], y=curves.bound[points, curve])  # type: ignore[index]
    cross = {"color": APART_COLOUR, "linestyle": "", "marker": "x", "markersize": 9}
    return lines + _plot(cross, APART_WORDS, x=curves.x[curves.few], y=curves.y[curves.few])


def _axis(curves: Curves, number: int, words: dict[str, str], *, is_last: bool) -> list[str]:
    settings = [
        f"name=panel{number}, scale only axis, width={_WIDTH}, height={_HEIGHTS[number > 0]}"
    ]
    settings.append("xlabel near ticks, ylabel near ticks")
    if number:
        settings.append(f"at={{(panel{number - 1}.south)}}, anchor=north, yshift=-3mm, ymin=-3")
    words = words | {"xlabel": curves.x_label * is_last, "ylabel": curves.y_label}
    for name, label in ((name, label) for name, label in words.items() if label):
        lines = r"\\".join(map(text, label.split("\n")))
        settings.append(f"{name}={{{lines}}}, {name} style={{align=center}}")
    known = curves.x[np.isfinite(curves.x)]
    if count := len(curves.categories):
        ticks = ",".join(f"{{{text(each)}}}" for each in curves.categories)
        settings += [f"xtick={{0,...,{count - 1}}}, xmin=-0.5, xmax={count - 0.5}"]
        settings += [f"xticklabels={{{ticks}}}"] * is_last
    elif known.size and np.ptp(known):
        settings.append(f"xmin={known.min():.10g}, xmax={known.max():.10g}, enlarge x limits=0.05")
    settings += ["xticklabels={}"] * (not is_last) + ["xmode=log"] * curves.is_logarithmic
    settings += ["legend pos=outer north east, legend cell align=left"]
    lines_of_plots = _plots(curves, with_legend=not number)
    return [rf"\begin{{axis}}[{', '.join(settings)}]", *lines_of_plots, r"\end{axis}"]


def figure(curves: Curves, title: str, *, with_outage: bool = False) -> str:
    """A `tikzpicture` that holds its data."""
    panels = [curves, *(curves.outages() if with_outage else ())]
    notes = [title, *curves.notes, "No feasible draw" * (not np.isfinite(curves.y).any())]
    lines = [r"\begin{tikzpicture}"]
    for number, panel in enumerate(panels):
        heading = {} if number else {"title": "\n".join(filter(None, notes))}
        lines += _axis(panel, number, heading, is_last=panel is panels[-1])
    return "\n".join([*lines, r"\end{tikzpicture}", ""])
