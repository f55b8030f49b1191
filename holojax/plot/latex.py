"""A sweep's table for LaTeX and its figure for pgfplots. Labels stay text, whatever they hold."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from holojax.io.sweeps.labels import SUM_RATE
from holojax.io.sweeps.quantity import Quantity, scaled_unit
from holojax.plot.curves import Curves

if TYPE_CHECKING:
    import xarray

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_WORDS |= {"|": "bar", "°": "degree"}
_FORMULAS = {"×": r"\times", "−": "-", "±": r"\pm", "∞": r"\infty", "²": "^2", "ₜ": "_t"}
_GREEK = {
    "αβγδεζηθικλμν": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu",
    "ξπρστυφχψωµ": "xi pi rho sigma tau upsilon phi chi psi omega mu",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
_FORMULAS |= {
    letter: "\\" + name
    for letters, names in _GREEK.items()
    for letter, name in zip(letters, names.split(), strict=True)
}
_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {sign: "{" + sign + "}" for sign in "[]*"}  # after a row's end they would be its options
    | {sign: rf"\text{word}{{}}" for sign, word in _WORDS.items()}
    | {sign: f"${formula}$" for sign, formula in _FORMULAS.items()}
    | dict.fromkeys(map(chr, [*range(32), 127]), " ")
)
_DIGITS, _ROUNDING = 4, 1e-9
"""Those of a number with no interval, and the share of it below which there is none."""


def text(words: str) -> str:
    """As LaTeX must have it, to print just these characters."""
    return words.translate(_ESCAPES)


def _interval(value: float, half_width: float) -> str:
    """With the digits that the interval leaves meaningful, or else four."""
    if not math.isfinite(value):
        return "--"
    has_interval = math.isfinite(half_width) and half_width > _ROUNDING * abs(value)
    size = abs(half_width if has_interval else value) or 1
    places = max((1 if has_interval else _DIGITS - 1) - math.floor(math.log10(size)), 0)
    return f"${value:.{places}f}" + rf" \pm {half_width:.{places}f}" * has_interval + "$"


def table(data: "xarray.Dataset", rows: Sequence[dict[str, Any]]) -> str:
    """A `tabular` of the summary's main columns. It needs no package."""
    axes = Quantity.axes_of(data)
    shown = [axis for axis in axes if len(axis.values) > 1] or axes[-2:]
    columns = {a.title: [text(a.text(a.values.index(row[a.name]))) for row in rows] for a in shown}
    names = {row["objective_quantity"]: row["objective_unit"] for row in rows}
    title, unit = next(iter(names.items())) if len(names) == 1 else ("Objective", "")
    own = [
        "sum_rate" if row["objective_quantity"] == SUM_RATE.title else "objective_value"
        for row in rows
    ]
    divisor, unit = scaled_unit([row[name] for row, name in zip(rows, own, strict=True)], unit)

    def intervals(names: list[str]) -> list[str]:
        pairs = zip(rows, names, strict=True)
        return [_interval(row[n] / divisor, row[f"{n}_ci95"] / divisor) for row, n in pairs]

    numbers = {title + f" ({unit})" * bool(unit): intervals(own)}
    if "difference" in rows[0]:
        numbers[f"Lead on {rows[0]['reference']}"] = intervals(["difference"] * len(rows))
    numbers["Feasible (%)"] = [f"{100 * row['feasible_share']:.1f}" for row in rows]
    numbers["ms per draw"] = [_interval(1e3 * row["seconds_per_draw"], math.nan) for row in rows]
    heads = [text(head) for head in (*columns, *numbers)]
    lines = [
        " & ".join(cells) + r" \\"
        for cells in (heads, *zip(*columns.values(), *numbers.values(), strict=True))
    ]
    begin = rf"\begin{{tabular}}{{{'l' * len(columns)}{'r' * len(numbers)}}}"
    return "\n".join(
        [begin, r"\hline", lines[0], r"\hline", *lines[1:], r"\hline", r"\end{tabular}", ""]
    )


def figure(curves: Curves, title: str) -> str:
    """A `tikzpicture` that holds its data. A point of few draws is a mark beside its curve."""
    options = {"title": title, "xlabel": curves.x_label, "ylabel": curves.y_label}
    settings = [f"{name}={{{text(words)}}}" for name, words in options.items() if words]
    if curves.categories:
        ticks = ",".join(f"{{{text(words)}}}" for words in curves.categories)
        settings += [f"xtick={{0,...,{len(curves.categories) - 1}}}", f"xticklabels={{{ticks}}}"]
    settings += ["xmode=log"] * curves.is_logarithmic + ["legend pos=outer north east"]
    lines = [r"\begin{tikzpicture}", rf"\begin{{axis}}[{', '.join(settings)}]"]
    bars = "error bars/.cd, y dir=both, y explicit"
    for curve, name in enumerate(curves.names):
        points = np.stack([curves.x, curves.y, curves.y_error], -1)[curves.order, curve]
        few, is_known = curves.few[curves.order, curve], np.isfinite(points[:, :2]).all(1)
        for is_few, look in (
            (False, "only marks, " * bool(curves.categories)),
            (True, "only marks, mark=x, forget plot, "),
        ):
            if (chosen := is_known & (few == is_few)).any():
                lines += [rf"\addplot+[{look}{bars}] table[y error=ci95] {{", "x y ci95"]
                lines += [
                    " ".join(f"{x:.10g}" for x in row) for row in np.nan_to_num(points[chosen])
                ]
                lines += ["};"] + [rf"\addlegendentry{{{text(name)}}}"] * (
                    bool(name) and not is_few
                )
    return "\n".join([*lines, r"\end{axis}", r"\end{tikzpicture}", ""])
