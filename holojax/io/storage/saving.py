"""Save results where the user asks, and somewhere else before they would be lost."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from holojax.io.storage import matlab, netcdf

if TYPE_CHECKING:
    import xarray


def check_target(path: Path, name: str) -> None:
    if path.suffix.lower() not in (".nc", ".mat") or not path.parent.is_dir():
        raise ValueError(f"{name} must name a .nc or .mat file in a folder that exists")


def save(dataset: "xarray.Dataset", path: Path) -> None:
    if path.suffix.lower() == ".nc":
        netcdf.save(dataset, path)
    elif matlab.fits(dataset):
        matlab.save(dataset, path)
    else:
        raise ValueError("the results are too large for a .mat file; MATLAB's ncread reads .nc")


def save_or_rescue(dataset: "xarray.Dataset", path: Path) -> None:
    """`save`; if that fails, the error says where the results were kept as netCDF."""
    try:
        save(dataset, path)
    except (OSError, ValueError) as error:
        folders = (path.parent, Path.cwd(), Path(tempfile.gettempdir()))
        kept = next(filter(None, (_rescue(dataset, f, path.stem) for f in folders)), None)
        where = f"the results are kept in {kept}" if kept else "no other folder had room"
        if isinstance(error, ValueError):
            raise ValueError(f"{error}; {where}") from None
        raise OSError(error.errno, f"{error.strerror or error}; {where}", str(path)) from None


def _rescue(dataset: "xarray.Dataset", folder: Path, stem: str) -> Path | None:
    names = (folder / f"{stem}.nc", folder / f"{stem}-{os.getpid()}.nc")
    try:
        spare = next(name for name in names if not name.exists())
        netcdf.save(dataset, spare)
    except (OSError, StopIteration):
        return None
    return spare
