"""The values and the named axes of one HDF5 dataset."""

import contextlib
import importlib
from typing import Any

import numpy as np

from holojax.io.readers.containers import netcdf
from holojax.io.readers.containers.catalogue import Refusal, widen
from holojax.io.readers.containers.dimensions import Dimension

_NO_COORDINATE = "This is a netCDF dimension but not"
"""How netCDF-4 marks the dataset that stands for a dimension without values."""


def values(node: Any) -> np.ndarray:
    """The whole array. If it is compressed by a plugin, hdf5plugin is used where installed."""
    if _missing_filters(node):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")
    try:
        return np.asarray(node[()])
    except OSError:
        if missing := _missing_filters(node):
            raise Refusal(
                f"{node.name.lstrip('/')} is compressed by the HDF5 plugin {missing[0]}, which is "
                "not installed; pip install hdf5plugin, or save it with gzip or no compression"
            ) from None
        raise


def _missing_filters(node: Any) -> list[str]:
    import h5py

    pipeline = node.id.get_create_plist()
    filters = map(pipeline.get_filter, range(pipeline.get_nfilters()))
    return [
        f"{number} {netcdf.text(name).partition(';')[0]}".strip()
        for number, _, _, name in filters
        if not h5py.h5z.filter_avail(number)
    ]


def is_axis(node: Any) -> bool:
    """Whether it only describes an axis of other datasets."""
    return bool(node.is_scale and node.ndim <= 1)


def dimensions(node: Any) -> tuple[Dimension, ...]:
    """What its labels and dimension scales, which netCDF-4 uses, say of each axis."""
    import h5py

    if node.is_scale:  # it has the name of its first dimension, and lists them by number
        links = {key: node.parent.get(key, getlink=True) for key in node.parent}
        beside = {key: node.parent[key] for key, x in links.items() if isinstance(x, h5py.HardLink)}
        names = {
            int(x.attrs["_Netcdf4Dimid"]): key
            for key, x in beside.items()
            if "_Netcdf4Dimid" in x.attrs and getattr(x, "is_scale", False)
        }
        return tuple(Dimension(names.get(n, "")) for n in node.attrs.get("_Netcdf4Coordinates", ()))
    if not {"DIMENSION_LIST", "DIMENSION_LABELS"} & node.attrs.keys():
        return ()
    return tuple(map(_dimension, node.dims))


def _dimension(axis: Any) -> Dimension:
    if not len(axis):
        return Dimension(axis.label)
    scale = axis[0]
    name = axis.label or (scale.name or "").rpartition("/")[2]
    empty = netcdf.text(scale.attrs.get("NAME", "")).startswith(_NO_COORDINATE)
    if empty or scale.external or not is_axis(scale):
        return Dimension(name)
    return netcdf.dimension(name, values(scale), scale.attrs)


def sparse(shape: tuple[int, int], entries: Any, rows: Any, starts: Any) -> np.ndarray:
    """A matrix from the datasets of its compressed columns. MATLAB omits any that are empty."""
    from scipy.sparse import csc_array

    if entries is None:
        return np.zeros(shape)
    indices = (values(x).ravel().astype(np.int64) for x in (rows, starts))
    matrix = csc_array((widen(values(entries)).ravel(), *indices), shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()
