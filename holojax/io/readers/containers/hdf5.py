"""HDF5, and the formats built on it: MATLAB's v7.3 and netCDF-4."""

import functools
from typing import Any

import numpy as np

from holojax.io.readers.containers import netcdf
from holojax.io.readers.containers.catalogue import Catalogue, entry, gather, unreadable, widen

_DEEPEST = 8
"""Of groups and cells within each other. References can form a circle."""


def read(name: str, node: Any, matlab: bool, depth: int = 0) -> Catalogue:
    import h5py

    if depth > _DEEPEST:
        return unreadable(name)
    if isinstance(node, h5py.Group):
        return _group(name, node, matlab, depth)
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.is_scale:
        return {}
    kind = _matlab_class(node)
    if node.external or kind == "char" or "MATLAB_object_decode" in node.attrs:
        return unreadable(name, node.shape)
    if not matlab:
        is_netcdf = "DIMENSION_LIST" in node.attrs

        def load() -> np.ndarray:
            return netcdf.unpack(np.asarray(node[()]), node.attrs, is_netcdf=is_netcdf)

        return entry(name, node.shape, node.dtype, load)
    if node.attrs.get("MATLAB_empty"):
        return entry(name, (0, 0), np.dtype(float), lambda: np.zeros((0, 0)), True)
    if h5py.check_ref_dtype(node.dtype):
        references = functools.cache(lambda: node[()].ravel())
        return gather(
            name,
            node.shape[::-1],
            lambda label, i: read(label, node.file[references()[i]], True, depth + 1),
        )
    dtype = np.dtype(bool) if kind == "logical" else node.dtype
    return entry(name, node.shape[::-1], dtype, lambda: node[()].T, True)


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _group(name: str, node: Any, matlab: bool, depth: int) -> Catalogue:
    import h5py

    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        return entry(name, shape, np.dtype(float), functools.partial(_sparse, node, shape), True)
    # Links may lead into other files, and MATLAB's "#refs#" is reached through its cells.
    fields = {
        key: node[key]
        for key in node
        if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink)
    }

    def each(label: str, children: dict[str, Any]) -> Catalogue:
        inner = (
            read(f"{label}.{k}".lstrip("."), v, matlab, depth + 1) for k, v in children.items()
        )
        return {key: variable for one in inner for key, variable in one.items()}

    # In a struct array each field is an array of references without a class of its own.
    is_array = _matlab_class(node) == "struct" and all(
        isinstance(x, h5py.Dataset) and h5py.check_ref_dtype(x.dtype) and not _matlab_class(x)
        for x in fields.values()
    )
    if not (is_array and fields):
        return each(name, fields)
    references = {key: x[()].ravel() for key, x in fields.items()}
    return gather(
        name,
        next(iter(fields.values())).shape[::-1],
        lambda label, i: each(label, {key: node.file[r[i]] for key, r in references.items()}),
        "()",
    )


def _sparse(node: Any, shape: tuple[int, int]) -> np.ndarray:
    """MATLAB stores compressed columns, and leaves the entries out if there are none."""
    from scipy.sparse import csc_array

    if "data" not in node:
        return np.zeros(shape)
    rows, starts = (node[key][()].astype(np.int64) for key in ("ir", "jc"))
    matrix = csc_array((widen(node["data"][()]), rows, starts), shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()
