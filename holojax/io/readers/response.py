"""A measured element from a file: a table with titles, or arrays with names."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from holojax.io.readers import parts
from holojax.io.readers.containers import catalogue
from holojax.io.readers.containers.catalogue import Catalogue, Titles, Variable
from holojax.io.readers.containers.dimensions import Dimension
from holojax.io.readers.containers.opening import open_arrays
from holojax.model.responses.tabulated import Tabulated
from holojax.physics import readers
from holojax.runtime import checks

_SETTING = re.compile(r"\W*(setting|psi|ψ|volt|bias|control|state|code|v(?![a-z]))", re.IGNORECASE)
_FREQUENCY = re.compile(r"\W*(freq|f(?![a-z]))", re.IGNORECASE)
_HOW = "give it the titles setting, any frequency (GHz), and re, im or else mag, phase (deg)"
_SAME = 1e-6
"""A table of one frequency must lie within this share of the carrier."""

Table = tuple[np.ndarray, np.ndarray | None, np.ndarray]
"""The settings, the frequencies in hertz if there are any, and the weights."""


@readers.response_at.register
def read_response(source: str | os.PathLike, carrier: Any) -> Tabulated:
    """With its frequencies relative to the carrier's, which is in hertz."""
    if checks.is_traced(carrier):
        raise TypeError("response: a file needs a wavelength that is not traced")
    try:
        with open_arrays(Path(source), with_labels=False) as arrays:
            only = next(iter(arrays.values()), None)
            is_table = only is not None and len(arrays) == 1
            settings, hertz, weights = _of_table(only) if only and is_table else _of_arrays(arrays)
        if hertz is not None and not hertz.min() * (1 - _SAME) <= carrier <= hertz.max() * (
            1 + _SAME
        ):
            raise ValueError(
                f"its frequencies, {hertz.min():.6g} to {hertz.max():.6g} Hz, do not hold the "
                f"carrier of {carrier:.6g} Hz; set frequency, or check their unit"
            )
        if hertz is None or len(hertz) == 1:
            return Tabulated(settings=settings, weights=weights.squeeze())
        return Tabulated(settings=settings, weights=weights, frequencies=hertz / carrier)
    except (ValueError, TypeError) as error:
        cause = str(error).removeprefix(f"{Path(source)}: ")
        raise ValueError(f"response: {Path(source)}: {cause}") from None


def _of_arrays(arrays: Catalogue) -> Table:
    settings, weights = (
        arrays[catalogue.require(arrays, "its arrays", name)].load().squeeze()
        for name in ("settings", "weights")
    )
    name = catalogue.find(arrays, "frequencies")
    return settings, arrays[name].load().ravel() if name else None, weights


def _of_table(table: Variable) -> Table:
    """A row for each setting and frequency."""
    if not table.titles.columns:
        raise ValueError(
            f"it has no title for each column, and no arrays settings and weights; {_HOW}"
        )
    titles, rows = table.titles.columns[-1], table.load()
    if (unknown := ~np.isfinite(rows).all(1)).any():
        raise ValueError(f"row {unknown.argmax() + 1} is not finite; delete it, or fill it in")
    setting, frequency = (
        [i for i, title in enumerate(titles) if kind.match(title)]
        for kind in (_SETTING, _FREQUENCY)
    )
    rest = [i for i in range(len(titles)) if i not in setting + frequency]
    values = rows[:, rest] if rows[:, rest].imag.any() else rows[:, rest].real
    if len(setting) == 1 and len(frequency) < 2 and rest:
        own = Titles(columns=[[titles[i] for i in rest]])
        values = parts.load("the table", Variable(values.shape, values.copy, titles=own), None)
    if len(setting) != 1 or len(frequency) > 1 or values.shape[1] != 1:
        raise ValueError(f"cannot tell its columns, {', '.join(titles)}, apart; {_HOW}")
    unit = Dimension(titles[frequency[0]]).hertz if frequency else 1
    hertz = rows[:, frequency[0]].real * (unit or 1) if frequency else np.zeros(len(rows))
    (band, row), (settings, column) = (
        np.unique(x, return_inverse=True) for x in (hertz, rows[:, setting[0]].real)
    )
    if not len(rows) == len(set(zip(row, column, strict=True))) == len(band) * len(settings):
        raise ValueError("its rows must hold each setting exactly once at each frequency")
    weights = np.zeros((len(band), len(settings)), complex)
    weights[row, column] = values[:, 0]
    return settings, band if frequency else None, weights
