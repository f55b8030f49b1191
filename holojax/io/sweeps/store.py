"""A sweep's folder: one writer at a time, and a sweep that grows but never loses its work."""

import contextlib
import json
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from holojax.io.storage import netcdf
from holojax.io.sweeps import chunks, identity, labels, manifest
from holojax.io.sweeps.manifest import Manifest
from holojax.runtime.files import replacing

_SUMMARIES: tuple[str, ...] = ("results.nc", "summary.csv", "sum_rate.png", "sum_rate.pdf")
_SUMMARIES += ("summary.tex", "sum_rate.tex")
OUTPUTS = (*_SUMMARIES, "results.mat", "chunks")
_ELSEWHERE = "or choose another --out"
_MAY_CHANGE = ("label", "bound", "vary", "schemes", "methods", "scenario", labels.OWN)

Stored = dict[str, tuple[chunks.Chunks, list[int]]]
"""Chunks on disk and their indices, by the names that the new sweep gives them."""
SUSPECT_RELEASE = "0.3.0"
"""It could load a wrong compiled program, so any of its cells may be wrong."""


class Kept(NamedTuple):
    """What a sweep would build on, and whether that release wrote some of it unchecked."""

    chunks: Stored
    is_suspect: bool


Check = Callable[[Kept], list[str] | None]
"""It refuses them, or names the cells to compute again. None says that it has not looked."""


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


def claim(folder: Path, new: Manifest, check: Check) -> Manifest:
    """Begin a sweep, or take up and extend the one that is there.

    `check` may refuse the chunks that would be kept, before anything is changed.
    """
    outdated: list[Path] = []
    if (folder / manifest.NAME).exists():
        if chunks.present(folder) or (folder / "results.nc").exists():
            new, outdated = _take_up(folder, manifest.read(folder), new, check)
    elif taken := [name for name in OUTPUTS if (folder / name).exists()]:
        raise ValueError(
            f"{folder} already holds {', '.join(taken)} from something else; choose another --out"
        )
    with replacing(folder / manifest.NAME, "w") as file:
        json.dump(new._asdict(), file)
    for path in outdated:
        path.unlink()
    (folder / "chunks").mkdir(exist_ok=True)
    return new


def _take_up(
    folder: Path, old: Manifest, new: Manifest, check: Check
) -> tuple[Manifest, list[Path]]:
    """Copy an earlier release's chunks to today's names, and list the originals."""
    names, present = identity.renamed(old, new), chunks.present(folder)
    _check_growth(folder, old, new, names)
    stored = {
        now: (old.chunks(folder, was), present[was]) for was, now in names.items() if was in present
    }
    # A bound that an earlier call left out may still lie there.
    left = {name: size for name, size in old.sizes.items() if name in new.sizes and name in present}
    stored = {name: (old.chunks(folder, name), present[name]) for name in left} | stored
    is_suspect = SUSPECT_RELEASE in (old.versions["holojax"], old.versions.get("unchecked"))
    wrong = check(Kept(stored, is_suspect))
    if wrong:  # the results go first, so that a crash cannot leave them looking whole
        for name in _SUMMARIES:
            (folder / name).unlink(missing_ok=True)
        for store, indices in map(stored.pop, wrong):
            for index in indices:
                store.path(index).unlink()
    begun = old.versions.get("begun_by", old.versions["holojax"])
    history = {"begun_by": begun} if begun != new.versions["holojax"] else {}
    is_whole = wrong is not None and all(name in names or name in left for name in present)
    history |= {"unchecked": SUSPECT_RELEASE} if is_suspect and not is_whole else {}
    new = new._replace(
        sizes=new.sizes | old.sizes | {now: old.sizes[was] for was, now in names.items()},
        versions=new.versions | history,
    )
    outdated = []
    for name, (store, indices) in stored.items():
        for index in indices if store.name != name else ():
            if arrays := store.read(index):
                if "sum_rate" in arrays:  # which was the only objective of release 0.1.0
                    arrays.setdefault("objective", arrays["sum_rate"])
                new.chunks(folder, name).write(index, arrays)
            outdated.append(store.path(index))
    return new, list(dict.fromkeys(outdated))


def _check_growth(folder: Path, old: Manifest, new: Manifest, kept: Container[str]) -> None:
    published = _published(folder)
    begun = chunks.present(folder)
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
    varied |= {name.partition(".")[0] for name in varied}
    varied |= {"objective"} if manifest.GOAL in varied else set()
    varied |= {"wavelength"} if "frequency" in varied else set()
    before, after = (
        {"channels": False}
        | {k: v for k, v in m.settings.items() if k not in _MAY_CHANGE}
        | identity.defaults()
        | m.settings["scenario"]
        | {f"method {name}": rest for name, *rest in m.settings["methods"]}
        for m in (old, new)
    )
    return [n for n in before if n in after and n not in varied and before[n] != after[n]]
