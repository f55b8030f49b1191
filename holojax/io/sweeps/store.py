"""A sweep's folder: one writer at a time, and a sweep that grows but never loses its work."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from holojax.io.storage import netcdf
from holojax.io.sweeps import chunks, manifest
from holojax.io.sweeps.manifest import Manifest
from holojax.runtime.files import replacing

OUTPUTS = ("results.nc", "results.mat", "summary.csv", "sum_rate.png", "sum_rate.pdf", "chunks")
_ELSEWHERE = "or choose another --out"
_MAY_CHANGE = ("label", "bound", "vary", "schemes", "methods", "scenario")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system lifts the lock if the process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(
            f"another sweep is writing to {folder}; wait for it, {_ELSEWHERE}"
        ) from None
    try:
        yield
    finally:
        lock.release()


def claim(folder: Path, new: Manifest) -> dict[str, int]:
    """Begin a sweep, or take up and extend the one that is there. Returns its chunks' sizes."""
    if (folder / manifest.NAME).exists():
        if chunks.present(folder) or (folder / "results.nc").exists():
            old = manifest.read(folder)
            _check_growth(folder, old, new)
            new = new._replace(sizes=new.sizes | old.sizes)
    elif taken := [name for name in OUTPUTS if (folder / name).exists()]:
        raise ValueError(
            f"{folder} already holds {', '.join(taken)} from something else; choose another --out"
        )
    with replacing(folder / manifest.NAME, "w") as file:
        json.dump(new._asdict(), file)
    (folder / "chunks").mkdir(exist_ok=True)
    return new.sizes


def _check_growth(folder: Path, old: Manifest, new: Manifest) -> None:
    before, now = old.versions["holojax"], new.versions["holojax"]
    if before != now or old.format_version != new.format_version:
        raise ValueError(
            f"{folder} holds a sweep by holojax {before}, and this is holojax {now}, whose results "
            f"may differ. hj.open_results({str(folder)!r}) opens its finished draws. To compute "
            f"it all with {now}, choose another --out; to finish it as it is, use {before}"
        )
    published = _published(folder)
    begun, kept = chunks.present(folder), {names[0] for names in new.cells}
    complete = published.get("settings") == old.settings
    for place, (name, *_) in zip(old.places(), old.cells, strict=True):
        if name not in kept and (complete or name in begun):
            if changed := _changed(old, new):
                raise ValueError(
                    f"{folder} holds a sweep with other settings ({', '.join(changed)}); repeat "
                    f"its command, {_ELSEWHERE}"
                )
            raise ValueError(
                f"{folder} holds results that this sweep leaves out ({old.describe(place)}); a "
                f"sweep can only grow, so list the earlier values too, {_ELSEWHERE}"
            )
    if published.get("draws", 0) > new.draws:
        raise ValueError(
            f"{folder} holds a finished sweep of {published['draws']} draws; ask for at least that "
            f"many, {_ELSEWHERE}"
        )


def _published(folder: Path) -> dict[str, Any]:
    """The draws and the settings of `results.nc`, if there is a sound one."""
    try:
        with netcdf.read(folder / "results.nc") as data:
            settings = json.loads(data.attrs["settings"])
    except (OSError, ValueError, KeyError):
        return {}
    return {"draws": settings.pop("draws", 0), "settings": settings}


def _changed(old: Manifest, new: Manifest) -> list[str]:
    """The settings that differ, other than by what is varied."""
    varied = {c.name for c in old.coordinates} | {c.name for c in new.coordinates}
    varied |= {"wavelength"} if "frequency" in varied else set()
    before, after = (
        {k: v for k, v in (m.settings | m.settings["scenario"]).items() if k not in _MAY_CHANGE}
        | {f"method {name}": rest for name, *rest in m.settings["methods"]}
        for m in (old, new)
    )
    return [n for n in before if n in after and n not in varied and before[n] != after[n]]
