"""Stored results: netCDF files that xarray opens, and their export to MATLAB."""

import contextlib
import importlib.metadata
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from holojax.solution import STORED, Solution, Status
from holojax.studies.files import replacing

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
Record = dict[str, np.ndarray]

VARIABLES = {name: stored for name, stored in STORED.items() if name != "w"} | {
    "w_real": STORED["w"],
    "w_imag": STORED["w"],
    "true_sum_rate": STORED["sum_rate"],
    "true_harvested": STORED["harvested"],
    "floors_met": STORED["feasible"],
}
"""What a file holds: a `Solution`, with its beams in two real parts, and the rest of a `Trial`."""


def versions() -> dict[str, str]:
    return {
        name: importlib.metadata.version(name) for name in ("holojax", "jax", "jaxlib", "numpy")
    }


def record(solution: Solution, *, designs: bool, **more: Any) -> Record:
    """The arrays to store for a batch with one axis."""
    arrays = {name: getattr(solution, name) for name in VARIABLES if hasattr(solution, name)} | more
    if designs:
        arrays |= {"w_real": solution.w.real, "w_imag": solution.w.imag}
    else:
        del arrays["psi"]
    return {name: np.asarray(x) for name, x in arrays.items()}


class Writer:
    """Fills a results file piece by piece, so that it is never held in memory."""

    def __init__(self, file: Any, outer: tuple[str, ...]) -> None:
        self._file, self._outer = file, outer

    def put(self, place: tuple[int, ...], first: int, arrays: Record) -> None:
        """Store draws from `first` on. Axes that are longer at other points are padded with NaN."""
        for name, x in arrays.items():
            if name not in self._file.variables:
                self._create(name, x.dtype)
            if x.size:
                region = (*place, slice(first, first + len(x)), *map(slice, x.shape[1:]))
                self._file.variables[name][region] = x.astype("i1") if x.dtype == bool else x

    def _create(self, name: str, dtype: np.dtype) -> None:
        axes, unit = VARIABLES[name]
        fill = np.nan if dtype.kind == "f" else None
        stored = "i1" if dtype.kind == "b" else dtype
        variable = self._file.create_variable(
            name, (*self._outer, "draw", *axes), stored, fillvalue=fill
        )
        variable.attrs["units"] = unit
        if dtype.kind == "b":
            variable.attrs["dtype"] = "bool"
        if name == "status":
            variable.attrs["flag_values"] = np.array(list(Status), dtype)
            variable.attrs["flag_meanings"] = " ".join(status.name for status in Status)


@contextlib.contextmanager
def writing(
    path: Path,
    coordinates: Mapping[str, tuple[list[Any], str]],
    sizes: Mapping[str, int],
    settings: Mapping[str, Any],
) -> Iterator[Writer]:
    """A new results file.

    Args:
        coordinates: the axes before `draw`, each with its values and unit.
        sizes: the lengths of `draw` and of the axes after it.
        settings: stored as JSON; `seed` and `label` also as attributes of their own.
    """
    import h5netcdf
    import h5py

    with replacing(path) as raw, h5netcdf.File(raw, "w") as file:
        file.dimensions = {name: len(values) for name, (values, _) in coordinates.items()} | dict(
            sizes
        )
        for name, (values, unit) in coordinates.items():
            data = np.array(values, h5py.string_dtype() if isinstance(values[0], str) else None)
            variable = file.create_variable(name, (name,), data.dtype, data=data)
            if unit and data.dtype.kind != "O":
                variable.attrs["units"] = unit
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["settings"] = json.dumps(settings)
        file.attrs["versions"] = json.dumps(versions())
        file.attrs.update({name: settings[name] for name in ("seed", "label") if name in settings})
        yield Writer(file, tuple(coordinates))


def open_results(path: str | Path) -> "xarray.Dataset":
    """Open a results file, or the `results.nc` of a sweep's folder. Data load on use."""
    import xarray

    path = Path(path) / "results.nc" if Path(path).is_dir() else Path(path)
    try:
        dataset = xarray.open_dataset(path, engine="h5netcdf")
    except FileNotFoundError:
        raise
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or is not netCDF ({error}); run its command again"
        ) from None
    version = dataset.attrs.get("format_version")
    if version != FORMAT_VERSION:
        dataset.close()
        raise ValueError(
            f"{path} is not a holojax results file"
            if version is None
            else f"{path} has format version {version}; upgrade holojax to read it"
        )
    return dataset


def export_mat(source: Path, target: Path) -> None:
    """Copy a results file to MATLAB's format. `dims` names the axes of each variable."""
    import scipy.io

    with open_results(source) as dataset:
        if max(v.nbytes for v in dataset.values()) >= 2**30:
            raise ValueError(
                f"the results are too large for a .mat file; read {source} with MATLAB's ncread"
            )
        arrays = {
            str(name): v.values.astype(object) if v.dtype.kind in "OU" else v.values
            for name, v in dataset.variables.items()
        }
        dims = {str(name): " ".join(map(str, v.dims)) for name, v in dataset.items()}
        units = {
            str(name): v.attrs["units"]
            for name, v in dataset.variables.items()
            if "units" in v.attrs
        }
        if "w_real" in arrays:
            arrays["w"] = arrays.pop("w_real") + 1j * arrays.pop("w_imag")
            for table in (dims, units):
                table["w"] = table.pop("w_real")
                del table["w_imag"]
        with replacing(target) as file:
            scipy.io.savemat(
                file, arrays | dataset.attrs | {"dims": dims, "units": units}, oned_as="column"
            )
