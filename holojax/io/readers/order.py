"""From a file's numbering of the elements to ours: row by row, from the bottom left."""

import math

import numpy as np

from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import PRESETS, Layout
from holojax.model.shapes import ELEMENT_ORDER
from holojax.runtime import checks
from holojax.text.words import known

ORDERS = {
    "rows": ELEMENT_ORDER,
    "rows-from-top": "row by row, from the top left",
    "columns": "column by column, from the bottom left",
    "columns-from-top": "column by column, from the top left",
}
_TOOLS = ("sionna", "deepmimo", "quadriga")


def read_order(order: str | None, layout: Layout | None) -> str:
    if order is None:
        return layout.order if layout else "rows"
    name = known(order, [*ORDERS, *_TOOLS], "order")
    return PRESETS[name][0].order if name in _TOOLS else name


def squarest(elements: int) -> tuple[int, int]:
    rows = max(r for r in range(1, math.isqrt(elements) + 1) if elements % r == 0)
    return rows, elements // rows


def ports(count: int, polarisation: int | None, layout: Layout | None, notes: Notes) -> np.ndarray:
    """Which of a file's antennas belong to the surface."""
    everything = np.arange(count)
    if polarisation is None:
        return everything
    chosen = checks.count("polarisation", polarisation, 0, 1)
    if count % 2:
        raise ValueError(f"polarisation: {count} antennas cannot be pairs; drop the option")
    interleaved = bool(layout and layout.interleaved)
    notes.state(
        f"polarisation {chosen}: {'every other antenna' if interleaved else 'half the axis'}"
    )
    return everything[chosen::2] if interleaved else everything.reshape(2, -1)[chosen]


def ours(antennas: np.ndarray, grid: tuple[int, int], order: str) -> np.ndarray:
    """The file's antenna for each of our elements."""
    if math.prod(grid) != len(antennas):
        pairs = len(antennas) == 2 * math.prod(grid)
        advice = pairs * (
            "if they have two polarisations, choose one with --polarisation 0; if they are parts "
            "of complex numbers, give --parts; or "
        )
        raise ValueError(
            f"elements is {grid[0]}x{grid[1]}, but the channels have {len(antennas)}; {advice}"
            "check --elements and --axes"
        )
    surface = antennas.reshape(grid, order="F" if order.startswith("columns") else "C")
    return (surface[::-1] if order.endswith("top") else surface).ravel()
