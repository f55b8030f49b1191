"""Octave's `save -hdf5`: each variable is a group of a `type` and a `value`, its axes reversed."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from holojax.io.readers.containers import datasets, netcdf
from holojax.io.readers.containers.catalogue import Catalogue, entry, gather, unreadable

Reader = Callable[[str, Any], Catalogue]


def is_variable(node: Any) -> bool:
    return "OCTAVE_NEW_FORMAT" in node.attrs


def read(name: str, node: Any, inner: Reader) -> Catalogue:
    """One variable's arrays. `inner` reads a variable that it holds."""
    kind, value = netcdf.text(node["type"][()]), node.get("value")
    if "OCTAVE_EMPTY_MATRIX" in node.attrs and "string" not in kind:
        return entry(name, (0, 0), np.dtype(float), lambda: np.zeros((0, 0)), True)
    if kind == "cell":
        items = _items(value)
        return gather(name, _cell_shape(value), lambda label, i: inner(label, items[i]))
    if kind == "scalar struct":
        return _fields(name, dict(value), inner)
    if kind == "struct" and len(value):
        return _struct_array(name, {key: field["value"] for key, field in value.items()}, inner)
    if kind.startswith("sparse"):
        shape = (int(value["nr"][()]), int(value["nc"][()]))
        load = functools.partial(datasets.sparse, shape, *map(value.get, ("data", "ridx", "cidx")))
        return entry(name, shape, np.dtype(bool if "bool" in kind else float), load, True)
    if kind.endswith("range"):
        start, _, step = value[()].tolist()[:3]
        count = int(value.attrs["OCTAVE_RANGE_NELEM"])
        return entry(
            name, (1, count), np.dtype(float), lambda: start + step * np.arange(count)[None], True
        )
    if kind.endswith(("matrix", "scalar", "bool")):
        dtype = np.dtype(bool) if "bool" in kind else value.dtype
        sizes = value.shape[::-1] or (1, 1)
        return entry(name, sizes, dtype, lambda: datasets.values(value).T.reshape(sizes), True)
    return unreadable(name)


def _cell_shape(cell: Any) -> tuple[int, ...]:
    return tuple(cell["dims"][()].tolist()[::-1])


def _items(cell: Any) -> list[Any]:
    """They are called `_0`, `_1` and so on, down the columns."""
    return [cell[key] for key in sorted(cell.keys() - {"dims"}, key=lambda key: int(key[1:]))]


def _fields(name: str, fields: dict[str, Any], inner: Reader) -> Catalogue:
    return {k: v for key, x in fields.items() for k, v in inner(f"{name}.{key}", x).items()}


def _struct_array(name: str, cells: dict[str, Any], inner: Reader) -> Catalogue:
    """Each of its fields is a cell."""
    if not all(hasattr(cell, "keys") for cell in cells.values()):  # it has no items
        return unreadable(name)
    items = {key: _items(cell) for key, cell in cells.items()}
    shape = _cell_shape(next(iter(cells.values())))

    def item(label: str, i: int) -> Catalogue:
        return _fields(label, {key: field[i] for key, field in items.items()}, inner)

    return item(name, 0) if set(shape) == {1} else gather(name, shape, item, "()")
