"""Open stored results: a file, or the finished draws in a sweep's folder."""

import errno
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from holojax.io.storage import netcdf
from holojax.io.sweeps import chunks, labels, manifest
from holojax.io.sweeps.manifest import Manifest
from holojax.model.solution import Arrays, has_states, to_dataset, with_state_axis

if TYPE_CHECKING:
    import xarray

Piece = tuple[tuple[int, ...], int, Arrays]
"""A cell's place, the first draw of one of its chunks, and that chunk."""


def open_results(path: str | Path) -> "xarray.Dataset":
    """Open a results file, or a sweep's folder, of this release or any earlier one.

    A finished sweep's data load on use. Of one that is running or was interrupted you get the draws
    that are done: `finished` marks them, and the rest is NaN.
    """
    path = Path(path)
    if not path.is_dir():
        return netcdf.read(path)
    file = path / "results.nc"
    if not (path / manifest.NAME).exists():
        return netcdf.read(file)
    whole, sweep = None, None
    try:
        whole = netcdf.read(file) if file.exists() else None
    except ValueError:
        if not chunks.present(path):
            raise
    try:
        sweep = manifest.read(path)
    except ValueError:
        if whole is None:
            raise
    if whole is not None and (sweep is None or _is_current(whole, sweep)):
        return whole
    partial = _finished_draws(path, sweep) if sweep else None
    if whole is not None and (partial is None or partial["finished"].sum() <= whole["status"].size):
        return whole
    if whole is not None:
        whole.close()
    if partial is None:
        raise FileNotFoundError(errno.ENOENT, "no draw of this sweep is finished yet", str(path))
    return partial


def _is_current(data: "xarray.Dataset", sweep: Manifest) -> bool:
    return json.loads(data.attrs["settings"]) == sweep.settings | {"draws": sweep.draws}


def _pieces(folder: Path, sweep: Manifest) -> list[Piece]:
    present, found = chunks.present(folder), []
    for place, names in zip(sweep.places(), sweep.cells, strict=True):
        for store in (sweep.chunks(folder, name) for name in names):
            for index in present.get(store.name, []):
                first = index * store.size
                if first < sweep.draws and (arrays := store.read(index)):
                    found.append(
                        (place, first, {k: x[: sweep.draws - first] for k, x in arrays.items()})
                    )
    if any(has_states(arrays) for *_, arrays in found):
        return [(place, first, with_state_axis(arrays)) for place, first, arrays in found]
    return found


def _finished_draws(folder: Path, sweep: Manifest) -> "xarray.Dataset | None":
    pieces = _pieces(folder, sweep)
    if not any("status" in arrays for *_, arrays in pieces):
        return None
    spans = [np.arange(first, first + chunks.length(arrays)) for _, first, arrays in pieces]
    draws, outer = np.unique(np.concatenate(spans)), [len(c.values) for c in sweep.coordinates]
    finished, whole = np.zeros((*outer, len(draws)), bool), {}
    for name in dict.fromkeys(name for *_, arrays in pieces for name in arrays):
        parts = [
            (p, span, a[name]) for (p, _, a), span in zip(pieces, spans, strict=True) if name in a
        ]
        dtype, tail = parts[0][2].dtype, np.max([x.shape for *_, x in parts], 0)[1:]
        whole[name] = np.full((*finished.shape, *tail), np.nan if dtype.kind == "f" else 0, dtype)
        for place, span, x in parts:
            region: Any = (*place, np.searchsorted(draws, span))
            whole[name][(*region, *map(slice, x.shape[1:]))] = x
            finished[region] |= name == "status"

    names = tuple(c.name for c in sweep.coordinates)
    data = to_dataset(
        whole,
        sweep.settings | {"draws": sweep.draws},
        names,
        unit=labels.objective_unit(sweep.settings),
    )
    data.attrs["versions"] = json.dumps(sweep.versions)
    data = data.assign_coords({c.name: (c.name, c.values, c.attributes) for c in sweep.coordinates})
    data = netcdf.with_solver(data)
    data["finished"] = ((*names, "draw"), finished)
    if not finished.all():  # a flag that is False would count as an outage
        counts = [name for name, x in whole.items() if x.dtype.kind != "f"]
        data.update({name: data[name].where(data["finished"]) for name in counts})
    return data.assign_coords(draw=draws)
