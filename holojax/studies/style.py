"""One look for every plot: a paper's column, and lines that differ in grey too."""

from pathlib import Path
from typing import Any

from holojax.studies.files import replacing

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#777777")
_MARKERS = "os^Dvx*"
_DASHES = ("-", "--", ":", "-.")
SUM_RATE = "Sum-rate (bit/s/Hz)"


def look(number: int, dash: int | None = None) -> dict[str, Any]:
    """Colour and marker follow `number`; the dashes follow `dash` if it is given."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[(number if dash is None else dash) % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 4.5,
        "linewidth": 1.1,
    }


def line(number: int, dash: int | None = None) -> dict[str, Any]:
    """`look` without markers."""
    return look(number, dash) | {"marker": ""}


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Any, list[Any]]:
    """A figure and its axes. It needs no display and touches no global state."""
    from matplotlib.figure import Figure

    figure = Figure(
        figsize=(3.7 * columns if columns > 1 else 4.6, 3.1 * rows + 0.4), layout="constrained"
    )
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for ax in axes:
        ax.grid(True, linewidth=0.4, color="0.85")
        ax.tick_params(labelsize=9)
    return figure, axes


def legend(figure: Any, ax: Any, columns: int = 3) -> None:
    """The axes' legend, below the panels. Labels are shown as they are, never as formulas."""
    box = figure.legend(
        *ax.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=columns,
        fontsize=8,
        frameon=False,
        handlelength=3,
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def save(figure: Any, path: Path) -> None:
    import warnings

    import matplotlib

    with (
        replacing(path) as file,
        matplotlib.rc_context({"pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in a script the font lacks
        figure.savefig(file, format=path.suffix[1:].lower() or "png", dpi=200)
