"""HDF5, and the formats built on it: MATLAB's v7.3, Octave's and netCDF-4."""

import functools
from typing import Any

import numpy as np

from holojax.io.readers.containers import datasets, netcdf, octave
from holojax.io.readers.containers.catalogue import Catalogue, entry, gather, unreadable

_DEEPEST = 8
"""Of groups and cells within each other. References can form a circle."""
_NAMED_AS_AXIS = "_nc4_non_coord_"
"""What netCDF-4 puts before a variable, such as `feed`, that has the name of a dimension."""


def read(name: str, node: Any, matlab: bool, depth: int = 0) -> Catalogue:
    import h5py

    if depth > _DEEPEST:
        return unreadable(name)
    if isinstance(node, h5py.Group):
        if octave.is_variable(node):
            return octave.read(name, node, lambda label, x: read(label, x, matlab, depth + 1))
        return _group(name, node, matlab, depth)
    if not isinstance(node, h5py.Dataset) or node.shape is None or datasets.is_axis(node):
        return {}
    kind = _matlab_class(node)
    if node.external or kind == "char" or "MATLAB_object_decode" in node.attrs:
        return unreadable(name, node.shape)
    if not matlab:
        is_netcdf = "DIMENSION_LIST" in node.attrs

        def load() -> np.ndarray:
            return netcdf.unpack(datasets.values(node), node.attrs, is_netcdf=is_netcdf)

        return entry(name, node.shape, node.dtype, load, dimensions=datasets.dimensions(node))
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
    return entry(name, node.shape[::-1], dtype, lambda: datasets.values(node).T, True)


def _matlab_class(node: Any) -> str:
    return netcdf.text(node.attrs.get("MATLAB_class", ""))


def _group(name: str, node: Any, matlab: bool, depth: int) -> Catalogue:
    import h5py

    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        load = functools.partial(datasets.sparse, shape, *map(node.get, ("data", "ir", "jc")))
        return entry(name, shape, np.dtype(float), load, True)
    # Links may lead into other files, and MATLAB's "#refs#" is reached through its cells.
    fields = {
        key.removeprefix(_NAMED_AS_AXIS): node[key]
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
