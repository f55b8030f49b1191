"""One look for every plot: a paper's column, and lines that differ in grey too."""

import functools
import warnings
from pathlib import Path
from typing import Any

from holojax.runtime.files import replacing

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#777777", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv*Ph"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 2)))
GREY = "0.35"
BOUND_WORDS = "Upper bound"
BOUND = {"color": "0.55", "linewidth": 0.8, "linestyle": (0, (1, 1)), "markersize": 12}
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


def legend(figure: Any, entries: Any, columns: int = 3, title: str = "") -> None:
    """A legend below the panels, of some axes or a list of lines. Labels are never formulas.

    It has fewer columns if so many would be wider than the figure.
    """
    handles = entries if isinstance(entries, list) else entries.get_legend_handles_labels()[0]
    box = figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=columns,
        fontsize=8,
        frameon=False,
        handlelength=3,
        title=title,
        title_fontsize=8,
    )
    for text in box.get_texts():
        text.set_parse_math(False)
    with warnings.catch_warnings(action="ignore"):  # `save` finds the fonts for missing glyphs
        is_too_wide = box.get_window_extent().width > figure.bbox.width
    if is_too_wide and columns > 1:
        box.remove()
        legend(figure, handles, columns - 1, title)


@functools.cache
def _glyphs(file: str) -> set[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):
        return set()
    return set(font.get_charmap()) if font.scalable else set()


def _find_fonts(figure: Any) -> str:
    """Give each text the installed fonts that it needs. Returns the characters that none has."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    lacking: set[int] = set()
    for text in figure.findobj(Text):
        missing = {ord(c) for c in text.get_text() if not c.isspace()}
        missing -= _glyphs(font_manager.findfont(text.get_fontproperties()))
        for font in font_manager.fontManager.ttflist if missing else ():
            if "Last Resort" not in font.name and missing & _glyphs(font.fname):
                text.set_fontfamily([*text.get_fontfamily(), font.name])
                missing -= _glyphs(font.fname)
        lacking |= missing
    return "".join(map(chr, sorted(lacking)))


def save(figure: Any, path: Path) -> None:
    import matplotlib

    if lacking := _find_fonts(figure):
        warnings.warn(
            f"no installed font has {lacking!r}, so the figure shows boxes there; install one, "
            "such as Noto Sans CJK, or change the label",
            stacklevel=2,
        )
    with (
        replacing(path) as file,
        matplotlib.rc_context({"pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=path.suffix[1:].lower() or "png", dpi=200)
