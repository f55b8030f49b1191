"""A sweep's table for LaTeX. Labels stay text, whatever they hold."""

import math
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from holojax.io.sweeps.quantity import Quantity, scaled_unit

if TYPE_CHECKING:
    import xarray

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_WORDS |= {"|": "bar", "°": "degree"}
_FORMULAS = {"×": r"\times", "−": "-", "±": r"\pm", "∞": r"\infty", "√": r"\surd"}
_SIGNS = {
    "≥≤≠≈∼≡∝≪≫∈": "geq leq neq approx sim equiv propto ll gg in",
    "→←↔·⋅∘÷∓∂∇∑∠⊥‖ℓ′": "rightarrow leftarrow leftrightarrow cdot cdot circ div mp partial nabla"
    " sum angle perp Vert ell prime",
    "ϕϵϑςϱ\u2126\u2206": "phi epsilon vartheta varsigma varrho Omega Delta",
}
_GREEK = {
    "αβγδεζηθικλμν": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu",
    "ξπρστυφχψωµ": "xi pi rho sigma tau upsilon phi chi psi omega mu",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
_FORMULAS |= {
    letter: "\\" + name
    for letters, names in (_GREEK | _SIGNS).items()
    for letter, name in zip(letters, names.split(), strict=True)
}
_FORMULAS |= {
    sign: f"{{}}{mark}{{{unicodedata.normalize('NFKC', sign).replace('−', '-')}}}"
    for mark, signs in (("^", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᴴᵀ"), ("_", "₀₁₂₃₄₅₆₇₈₉₊₋ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜₓ"))
    for sign in signs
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
    own = ["sum_rate" if row["objective_name"] == "sum_rate" else "objective_value" for row in rows]
    divisor, unit = scaled_unit([row[name] for row, name in zip(rows, own, strict=True)], unit)
    pairs = zip(rows, own, strict=True)
    means = [_interval(row[n] / divisor, row[f"{n}_ci95"] / divisor) for row, n in pairs]
    numbers = {title + f" ({unit})" * bool(unit): means}
    if "difference" in rows[0]:
        numbers[f"Lead on {rows[0]['reference']}"] = [
            _interval(row["lead"] / divisor, row["difference_ci95"] / divisor) for row in rows
        ]
    numbers["Feasible (%)"] = [f"{100 * row['feasible_share']:.1f}" for row in rows]
    if any(row["floors_missed_share"] > 0 for row in rows):
        numbers["Floor missed (%)"] = [
            f"{100 * row['floors_missed_share']:.1f}".replace("nan", "--") for row in rows
        ]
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
