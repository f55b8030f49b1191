"""`sweep.json`: what a folder's chunks are, and whether a new request may build on them."""

import hashlib
import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

from holojax.io.readers.fields import FIELDS
from holojax.io.sweeps.chunks import Chunks
from holojax.physics.from_text import MATRICES

NAME = "sweep.json"
FORMAT_VERSION = 2
"""Format 1 numbered the cells by their place. Format 2 names each by a digest of its settings."""
CLASS = "class"
"""In the settings, the key of the class of a response or a goal. No field can have that name."""
GOAL = "goal"
"""The axis along which the objective is varied, since a stored result has that name."""


class Coordinate(NamedTuple):
    """An axis of the results. `decibels` is the unit, such as dBm, in which it is shown, if any."""

    name: str
    values: list[Any]
    unit: str = ""
    decibels: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        shown = {"units": self.unit, "shown_in": self.decibels}
        return {} if isinstance(self.values[0], str) else {k: v for k, v in shown.items() if v}


class Manifest(NamedTuple):
    """A sweep on disk.

    Attributes:
        cells: for each point, scheme and method in turn, the names of its chunks: the results',
            and then the bound's if there is one.
        sizes: the draws in a chunk, by name.
    """

    format_version: int
    versions: dict[str, str]
    settings: dict[str, Any]
    draws: int
    coordinates: list[Coordinate]
    cells: list[list[str]]
    sizes: dict[str, int]

    def places(self) -> list[tuple[int, ...]]:
        return list(itertools.product(*(range(len(c.values)) for c in self.coordinates)))

    def chunks(self, folder: Path, name: str) -> Chunks:
        old = self.format_version == 1
        salt = hashlib.sha256(json.dumps(self.settings).encode()).digest() if old else b""
        return Chunks(folder, name, self.sizes[name], salt)

    def describe(self, place: tuple[int, ...]) -> str:
        pairs = zip(self.coordinates, place, strict=True)
        return ", ".join(f"{c.name} {c.values[i]}" for c, i in pairs)


def read(folder: Path) -> Manifest:
    path = folder / NAME
    try:
        stored = json.loads(path.read_text("utf-8"))
        version = stored["format_version"]
        if version == 1:
            return _from_format_1(stored)
        if version == FORMAT_VERSION:
            found = Manifest(**stored)
            return found._replace(coordinates=[Coordinate(*c) for c in found.coordinates])
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} is damaged, so the sweep there cannot be checked; choose another --out"
        ) from None
    raise ValueError(f"{path} has format version {version}; upgrade holojax to use it")


def _from_format_1(stored: dict[str, Any]) -> Manifest:
    settings, sizes = stored["settings"], [int(size) for size in stored["chunk_sizes"]]
    coordinates = [
        Coordinate(name, axis_values(name, values), FIELDS[name].unit if name in FIELDS else "")
        for name, values in settings["vary"]
    ]
    coordinates += [
        Coordinate("scheme", settings["schemes"]),
        Coordinate("method", [name for name, *_ in settings["methods"]]),
    ]
    cells = [[str(number)] for number in range(len(sizes))]
    named = {str(number): size for number, size in enumerate(sizes)}
    return Manifest(
        1, stored["versions"], settings, int(stored["draws"]), coordinates, cells, named
    )


def axis_values(name: str, values: list[Any], labels: list[str] | None = None) -> list[Any]:
    """Numbers in the `Scenario`'s units if they all are, else text."""
    if name == "elements":
        return ["{}x{}".format(*value) for value in values]
    if all(isinstance(v, int | float) and not isinstance(v, bool) for v in values):
        return values
    labels = labels or [default_label(name, i, value) for i, value in enumerate(values)]
    texts = [
        str(v).lower() if isinstance(v, str | bool) else label
        for v, label in zip(values, labels, strict=True)
    ]
    repeats = [texts[:i].count(text) for i, text in enumerate(texts)]
    return [f"{text} {n + 1}" if n else text for text, n in zip(texts, repeats, strict=True)]


def default_label(name: str, number: int, value: Any) -> str:
    if name == "constraints":
        return ", ".join(default_label("", 0, each) for each in value) or "none"
    if isinstance(value, dict) and CLASS in value:
        numbers = [f"{k}={v:g}" for k, v in value.items() if isinstance(v, int | float)]
        return value[CLASS].rpartition(".")[2] + f"({', '.join(numbers)})" * bool(numbers)
    return f"matrix {number + 1}" if name in MATRICES else json.dumps(value)
