"""An element's weights from titled columns: which is the setting, which the frequency, and so on.

Every layout is first made one list of traces. Whatever varies besides the frequency is the setting,
whether it is a column, a variation in HFSS's titles or one of CST's parameters.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from holojax.io.readers import parts
from holojax.io.readers.containers.columns import Table
from holojax.io.readers.containers.dimensions import Dimension

HOW = "give it the titles setting, any frequency (GHz), and re, im or else mag, phase (deg)"
_SETTING = re.compile(r"\W*(setting|psi|ψ|volt|bias|control|state|code|v(bias|dc)?(?![a-z]))", re.I)
_FREQUENCY = re.compile(r"\W*(freq|f(?![a-z]))", re.I)
_NO_PART = re.compile(r"\W*(ref\.?\s*imp|(scan\W*)?(theta|phi)\s*\[)", re.I)
"""CST's reference impedance, and HFSS's angles of incidence."""
_VARIATION = re.compile(r"\s+-\s+(?=\S+=|Setup)")
_ASSIGNMENT = re.compile(r"(\S+?)='?([^'\s]*)")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D*)", re.I)
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "m": 1e-3, "k": 1e3}
_TRACE = re.compile(r"(?<![A-Za-z])[Ss](?:\d[,_]?\d|t?\([^()]*\)|Z\w+\(\d+\),Z\w+\(\d+\))")
_CIRCUIT = re.compile(
    r"(?<![A-Za-z])[ZY](?:in|L|t)?\s*(?:[\d()_\[]|$)|Ω|(?i:ohm|impedance|admittance)"
)
_LOSS = re.compile(r"loss|attenuation|(?<![a-z])[ir]l(?![a-z])", re.I)
_POWER = re.compile(r"power|efficiency|reflectance|transmittance|\^2|²", re.I)
_PER_CENT = re.compile(r"%|per ?cent", re.I)
_SIZES, _ANGLES = ("mag", "db"), ("deg", "rad", "phase")

Weights = tuple[np.ndarray, np.ndarray | None, np.ndarray]
"""The settings, the frequencies in hertz if there are any, and the weights."""


class _Trace(NamedTuple):
    """A column of one part of the weights, with all that says where each value was taken."""

    title: str
    part: str
    values: np.ndarray
    places: dict[str, np.ndarray]


def weights_of(tables: list[Table], wanted: str | None) -> Weights:
    traces = _chosen([trace for table in tables for trace in _traces(table)], wanted)
    names = [name for name in traces[0].places if all(name in t.places for t in traces)]
    places = {name: _numbers([t.places[name] for t in traces]) for name in names}
    frequency = next((name for name in names if _is_frequency(name)), None)
    hertz = np.zeros(sum(len(t.values) for t in traces))
    if frequency is not None:
        hertz = places.pop(frequency) * (Dimension(frequency).hertz or 1)
    setting = places.pop(_setting(places, ", ".join(tables[0].titles)))
    unread = [name for name, x in places.items() if x.dtype.kind != "U" and len(set(x)) > 1]
    if setting.dtype.kind == "U":  # named states, in the file's order
        _, first, setting = np.unique(setting, return_index=True, return_inverse=True)
        setting = np.argsort(np.argsort(first))[setting]
    (band, row), (settings, column) = (np.unique(x, return_inverse=True) for x in (hertz, setting))

    owners = np.repeat([t.part for t in traces], [len(t.values) for t in traces])
    values = np.concatenate([_in_plain_units(t) for t in traces])

    def grid(part: str) -> np.ndarray:
        cells = (row * len(settings) + column)[owners == part]
        if not len(cells) == len(set(cells)) == len(band) * len(settings):
            raise ValueError("its rows must hold each setting exactly once at each frequency")
        return values[owners == part][np.argsort(cells)].reshape(len(band), -1)

    return settings, None if frequency is None else band, _joined(set(owners), grid, unread)


def _is_frequency(title: str) -> bool:
    return bool(_FREQUENCY.match(title) or Dimension(title).hertz)


def _traces(table: Table) -> Iterator[_Trace]:
    heads = [[*_VARIATION.split(title, maxsplit=1), ""] for title in table.titles]
    found = _parts([head[0] for head in heads], table.columns)
    rows = len(table.columns[0])
    shared = {
        t: x for t, x, part in zip(table.titles, table.columns, found, strict=True) if not part
    }
    for (title, variation, *_), values, part in zip(heads, table.columns, found, strict=True):
        if part:
            own = table.parameters | dict(_ASSIGNMENT.findall(variation))
            yield _Trace(
                title, part, values, {n: np.full(rows, x) for n, x in own.items()} | shared
            )


def _parts(titles: list[str], columns: list[np.ndarray]) -> list[str]:
    """Of each column; "weight" if it is the whole, and "" if it says where a row was taken."""
    found = [part for part, _ in parts.titled(titles)]
    for i, (title, x) in enumerate(zip(titles, columns, strict=True)):
        is_setting = i == 0 and (not found[i] or (found[i] in _ANGLES and found[i] in found[1:]))
        if x.dtype.kind == "U" or is_setting or _NO_PART.match(title) or _is_frequency(title):
            found[i] = ""
        elif np.iscomplexobj(x):
            found[i] = "weight"
        elif not found[i] and (_PER_CENT.search(title) or _POWER.search(title)):
            found[i] = "mag" * (not {*found} & {*_SIZES, "re"})
    numeric = [
        i for i, x in enumerate(columns) if x.dtype.kind != "U" and not _is_frequency(titles[i])
    ]
    rest = [i for i in numeric if not _SETTING.match(titles[i])]
    if not any(found) and len(numeric) <= 2 and rest and len(columns) > 1:
        found[rest[-1]] = "weight"
    if not any(found):
        raise ValueError(f"cannot tell its columns, {', '.join(titles)}, apart; {HOW}")
    return found


def _name(trace: _Trace) -> str:
    found = _TRACE.search(trace.title)
    return re.sub(r"[\W_]", "", found[0]).upper() if found else ""


def _chosen(traces: list[_Trace], wanted: str | None) -> list[_Trace]:
    waves = [trace for trace in traces if not _CIRCUIT.search(trace.title)]
    if not waves:
        raise ValueError(
            f"{traces[0].title!r} is an impedance or an admittance, and a weight is a ratio of "
            "waves; export S, or convert it by (Z - Z0) / (Z + Z0) with the port's reference Z0"
        )
    names = list(dict.fromkeys(filter(None, map(_name, waves))))
    name = re.sub(r"[\W_]", "", wanted).upper() if wanted else next(iter(names), "")
    if (wanted and name not in names) or (not wanted and len(names) > 1):
        choose = f"choose one, as in FILE:{names[-1]}" if names else "give the file alone"
        raise ValueError(f"it holds {', '.join(names) or 'one trace'}; {choose}")
    return [trace for trace in waves if _name(trace) in (name, "")]


def _numbers(pieces: list[np.ndarray]) -> np.ndarray:
    """Words such as `0.2pF` or `10GHz` as numbers. Any other words stay as they are."""
    column = np.concatenate([x.astype(str) if pieces[0].dtype.kind == "U" else x for x in pieces])
    if column.dtype.kind != "U":
        return column.real
    words, index = np.unique(column, return_inverse=True)
    read = [found for word in words if (found := _QUANTITY.fullmatch(word))]
    if len(read) < len(words):
        return column
    is_mixed = len({found[2] for found in read}) > 1

    def size(unit: str) -> float:
        prefix = _PREFIXES.get(unit[:1], 1) if is_mixed and len(unit) > 1 else 1
        return Dimension("f", unit=unit).hertz or prefix

    return np.array([float(found[1]) * size(found[2]) for found in read])[index]


def _setting(places: dict[str, np.ndarray], titles: str) -> str:
    varying = [name for name, x in places.items() if len(set(x)) > 1]
    numeric = [name for name in varying if places[name].dtype.kind != "U"]
    named = [name for name in varying if _SETTING.match(name)]
    # Notes are words, so words are the setting only where no number is.
    for choices in ([n for n in named if n in numeric], named, numeric, varying[:1]):
        if len(choices) == 1:
            return choices[0]
        if choices:
            raise ValueError(
                f"{' and '.join(choices)} all vary; call one of them setting, and export one value "
                "of any other parameter"
            )
    raise ValueError(f"one of {titles} must hold two or more settings, each exactly once; {HOW}")


def _in_plain_units(trace: _Trace) -> np.ndarray:
    """A size as a ratio of amplitudes, and an angle in radians."""
    title, part, x, _ = trace
    if part == "phase":
        raise ValueError(f"{title!r} does not say its unit; put deg or rad in its title")
    if part == "db":
        decibels = -abs(x) if _LOSS.search(title) else x
        return 10 ** (decibels / (10 if "db10" in title.lower() else 20))
    if part == "mag" and (x < 0).any():
        raise ValueError(
            f"{title!r} has negative magnitudes; if they are in dB, say so in its title"
        )
    x = x / 100 if _PER_CENT.search(title) else x
    if part == "mag" and _POWER.search(title):
        return np.sqrt(x)
    return np.radians(x) if part == "deg" else x


def _joined(found: set[str], grid: Callable[[str], np.ndarray], unread: list[str]) -> np.ndarray:
    """`unread` are the numbers that vary but have no role, and so may be a missing part."""
    if found >= {"re", "im"}:
        return grid("re") + 1j * grid("im")
    if whole := [part for part in ("weight", "re", "im") if part in found]:
        if len(found) > 1 and "weight" not in found:
            raise ValueError(f"its parts, {' and '.join(sorted(found))}, make no pair; {HOW}")
        return grid(whole[0]) + 0j
    size, angle = (
        next((grid(p) for p in kinds if p in found), None) for kinds in (_SIZES, _ANGLES)
    )
    if (size is None or angle is None) and unread:
        raise ValueError(f"cannot tell what {unread[0]!r} holds; delete it, or {HOW}")
    if size is None or angle is None:
        taken = "magnitudes, so each is taken as 1" if size is None else "phases, so each is 0"
        warnings.warn(f"response: the table has no {taken}", stacklevel=2)
    return (1 if size is None else size) * np.exp(1j * (0 if angle is None else angle))
