"""MATLAB's formats up to v7, through SciPy."""

import functools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from holojax.io.readers.containers import catalogue
from holojax.io.readers.containers.catalogue import Catalogue, entry, gather, unreadable

_LONGEST_NAME = 64


def is_v4(head: bytes) -> bool:
    """v4 has no signature, but starts with five small integers: type, sizes, a flag, a length."""
    if len(head) < 20:
        return False
    headers = (struct.unpack(f"{order}5I", head[:20]) for order in "<>")
    return any(h[0] < 1060 and h[3] < 2 and 1 < h[4] <= _LONGEST_NAME for h in headers)


def read(path: Path) -> Catalogue:
    import scipy.io

    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name], appendmat=False, spmatrix=False)[name]

    found: Catalogue = {}
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if kind in ("cell", "struct"):
            catalogue.check_size(name, shape)
            found |= _walk(name, load(name))
        elif kind in ("double", "single", "sparse", "logical") or "int" in kind:
            dtype = np.dtype(bool if kind == "logical" else float)
            found |= entry(name, shape, dtype, lambda n=name: _dense(load(n)), True)  # type: ignore[misc]
        else:
            found |= unreadable(name, shape)
    return found


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if hasattr(value, "toarray") else value


def _walk(name: str, value: Any) -> Catalogue:
    if not hasattr(value, "dtype"):
        return unreadable(name)
    if not (value.dtype.names or value.dtype.hasobject):
        return entry(name, value.shape, value.dtype, functools.partial(_dense, value), True)
    items = value.ravel("F")
    if not value.dtype.names:
        return gather(name, value.shape, lambda label, i: _walk(label, items[i]))

    def fields(label: str, i: int) -> Catalogue:
        inner = (_walk(f"{label}.{field}", items[i][field]) for field in value.dtype.names)
        return {key: variable for one in inner for key, variable in one.items()}

    return fields(name, 0) if value.size == 1 else gather(name, value.shape, fields, "()")
