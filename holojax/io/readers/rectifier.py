"""A rectifier's curve from titled columns: those of a table, a file's arrays, or a dictionary."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from holojax.io.readers.containers.opening import open_arrays, read_tables, split_source
from holojax.physics import from_text
from holojax.physics.rectifier import Rectifier
from holojax.text import quantities

_EFFICIENCY = re.compile(r"eff|pce|η|(?<![a-z])eta(?![a-z])")
_DC = re.compile(r"(?<![a-z])p?(dc|out)|output|harvest|rectif|load")
_RF = re.compile(r"(?<![a-z])p?(rf|in)(?![a-z])|input|incident|receiv|avail|source")
_UNIT = re.compile(rf"(?<![a-z])({'|'.join(quantities.POWER.units)})\W*$")
_HOW = "give it the titles RF power (dBm), and DC power (uW) or efficiency (%), or other units"


@from_text.harvester_at.register
def read_rectifier(source: str | os.PathLike, carrier: Any) -> Rectifier:
    """From `FILE`, or from `FILE:TITLE`, which chooses one of several outputs."""
    path, wanted = split_source(os.fspath(source))
    try:
        if (tables := read_tables(path)) is None:
            with open_arrays(path) as arrays:
                columns = {n: v.load().ravel() for n, v in arrays.items() if v.kind == "number"}
        elif len(tables) > 1:
            raise ValueError(f"it holds {len(tables)} tables; export one curve")
        else:
            columns = dict(zip(tables[0].titles, tables[0].columns, strict=True))
        return Rectifier.of(_watts(columns, wanted))
    except (ValueError, TypeError) as error:
        cause = re.sub(r"^harvester:? ", "it ", str(error).removeprefix(f"{path}: "))
        raise ValueError(f"harvester: {path}: {cause}") from None


@from_text.harvester_at.register
def _of_dictionary(columns: Mapping, carrier: Any) -> Rectifier:
    try:
        return Rectifier.of(_watts({title: np.asarray(x) for title, x in columns.items()}, None))
    except ValueError as error:
        raise ValueError(f"harvester: {str(error).removeprefix('harvester ')}") from None


def _plain(title: str) -> str:
    return re.sub("[µμ]", "u", re.sub(r"\\?watts?", "w", title.lower())).replace("_", " ")


def _to_watts(title: str) -> Callable[[float], float] | None:
    if unit := _UNIT.search(_plain(title)):
        return quantities.POWER.units[unit[1]]
    return float if title.lower() in ("rf", "dc") else None


def _watts(columns: Mapping[str, np.ndarray], wanted: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The RF and the DC power."""
    titles = [title for title, x in columns.items() if x.dtype.kind in "iuf"]
    shares = [title for title in titles if _EFFICIENCY.search(_plain(title))]
    powers = {title: f for title in titles if title not in shares and (f := _to_watts(title))}
    outputs = [title for title in powers if _DC.search(_plain(title))]
    inputs = [title for title in powers if title not in outputs]
    inputs = [title for title in inputs if _RF.search(_plain(title))] or inputs
    results = [t for t in (*outputs, *shares) if wanted == t] if wanted else outputs or shares
    if len(inputs) != 1 or len(results) != 1:
        choose = f"choose one as FILE:{results[0]}" if len(inputs) == 1 and results else _HOW
        raise ValueError(
            f"cannot tell its input and its output among {', '.join(columns)}; {choose}"
        )
    (given,), (result,) = inputs, results

    def in_watts(title: str) -> np.ndarray:
        return np.array([powers[title](float(x)) for x in columns[title]])

    if result in powers:
        return in_watts(given), in_watts(result)
    per_cent = re.search(r"%|per ?cent|pct", _plain(result))
    return in_watts(given), in_watts(given) * columns[result] / (100 if per_cent else 1)
