"""Classic netCDF, and the conventions for missing and packed values that netCDF-4 shares."""

import functools
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from holojax.io.readers.containers.catalogue import Catalogue, as_complex, entry, part_names, widen
from holojax.io.readers.containers.dimensions import Dimension

_DEFAULT_FILL = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}
"""What netCDF leaves wherever nothing was written, unless `_FillValue` says otherwise."""


def read(file: IO[bytes]) -> Catalogue:
    import scipy.io

    found: Catalogue = {}
    with scipy.io.netcdf_file(file, mmap=False) as data:
        axes = {name: Dimension(name) for name in data.dimensions}
        for name in axes.keys() & data.variables.keys():
            axes[name] = dimension(name, data.variables[name].data, vars(data.variables[name]))
        for name, v in data.variables.items():
            if v.dimensions != (name,):
                load = functools.partial(unpack, v.data, dict(vars(v)), is_netcdf=True)
                named = tuple(axes[axis] for axis in v.dimensions)
                found |= entry(name, v.shape, v.data.dtype, load, dimensions=named)
    return found


def text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def dimension(name: str, coordinate: np.ndarray, attributes: Mapping[str, Any]) -> Dimension:
    """An axis that has a variable of its own name."""
    if coordinate.ndim != 1 or coordinate.dtype.kind not in "iuf":
        return Dimension(name)
    ticks = unpack(coordinate, attributes, is_netcdf=True)
    return Dimension(name, ticks, text(attributes.get("units", "")))


def unpack(array: np.ndarray, attributes: Mapping[str, Any], *, is_netcdf: bool) -> np.ndarray:
    """NaN for what is missing or outside the valid range, and then the scale and offset."""
    if parts := part_names(array.dtype):
        return as_complex(
            *(unpack(array[p], _of_part(attributes, p), is_netcdf=False) for p in parts)
        )
    if array.dtype.kind == "c":
        real, imag = (unpack(x, {}, is_netcdf=False) for x in (array.real, array.imag))
        array = as_complex(real, imag)
    marks = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    code = array.dtype.str[1:]
    if "_FillValue" not in attributes and code in _DEFAULT_FILL and (is_netcdf or code[0] == "f"):
        marks.append(_DEFAULT_FILL[code])
    missing = np.zeros(array.shape, bool)
    for mark in marks:
        if np.asarray(mark).dtype.kind in "iuf":
            exact = np.asarray(mark, array.dtype if array.dtype.kind == "f" else None)
            missing |= np.isin(array, exact)
    if array.dtype.kind != "c":
        ends = (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
        low, high = attributes.get("valid_range", ends)
        missing |= (array < low) | (array > high)
    values = np.where(missing, np.nan, widen(array))
    if "scale_factor" in attributes or "add_offset" in attributes:
        return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values


def _of_part(attributes: Mapping[str, Any], part: str) -> dict[str, Any]:
    """A complex record's marks are records too."""
    names = [n for n in ("_FillValue", "missing_value", "scale_factor") if n in attributes]
    values = {name: np.asarray(attributes[name]) for name in names}
    return {name: x[part] if x.dtype.names else x for name, x in values.items()}
