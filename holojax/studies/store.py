"""A sweep's folder: its settings, its lock, and the chunks that let it resume."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from holojax.studies.files import replacing
from holojax.studies.results import FORMAT_VERSION, Record, versions

OUTPUTS = ("results.nc", "results.mat", "summary.csv", "sum_rate.png", "chunks")
_MANIFEST = "sweep.json"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system lifts the lock if the process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(
            f"another sweep is writing to {folder}; wait for it, or choose another --out"
        ) from None
    try:
        yield
    finally:
        lock.release()


def claim(folder: Path, settings: dict[str, Any], draws: int, sizes: list[int]) -> list[int]:
    """Begin a sweep or take up the same one again. Returns the chunk sizes it began with."""
    path = folder / _MANIFEST
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "versions": versions(),
        "draws": draws,
        "chunk_sizes": sizes,
    }
    if path.exists():
        manifest["chunk_sizes"] = _same_sweep(path, json.loads(json.dumps(manifest)))
    elif taken := [name for name in OUTPUTS if (folder / name).exists()]:
        raise ValueError(
            f"{folder} already holds {', '.join(taken)} from something else; choose another --out"
        )
    with replacing(path, "w") as file:
        json.dump(manifest, file)
    (folder / "chunks").mkdir(exist_ok=True)
    return manifest["chunk_sizes"]


def _same_sweep(path: Path, new: dict[str, Any]) -> list[int]:
    try:
        old = json.loads(path.read_text("utf-8"))
        before, after = (
            {
                **m["settings"],
                **m["settings"]["scenario"],
                "format_version": m["format_version"],
                "holojax's version": m["versions"]["holojax"],
                "scenario": None,
            }
            for m in (old, new)
        )
        draws, sizes = int(old["draws"]), [int(size) for size in old["chunk_sizes"]]
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} is damaged, so the sweep there cannot be checked; choose another --out"
        ) from None
    if changed := [name for name in after | before if before.get(name) != after.get(name)]:
        raise ValueError(
            f"{path.parent} holds a sweep with other settings ({', '.join(changed)}); repeat "
            "its command, or choose another --out"
        )
    if draws > new["draws"]:
        raise ValueError(
            f"{path.parent} holds a sweep of {draws} draws; ask for at least that many, or "
            "choose another --out"
        )
    return sizes


class Chunks:
    """The chunks of one sweep. Each is sealed with a digest of its contents and its place."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder = folder / "chunks"
        self._sweep = hashlib.sha256(json.dumps(settings).encode()).digest()

    def _path(self, cell: int, index: int) -> Path:
        return self._folder / f"{cell}-{index}.npz"

    def _seal(self, cell: int, index: int, arrays: Record) -> np.ndarray:
        digest = hashlib.sha256(self._sweep + f"{cell}-{index}".encode())
        for name in sorted(arrays):
            digest.update(
                f"{name}{arrays[name].shape}{arrays[name].dtype}".encode() + arrays[name].tobytes()
            )
        return np.frombuffer(digest.digest(), np.uint8)

    def write(self, cell: int, index: int, arrays: Record) -> None:
        with replacing(self._path(cell, index)) as file:
            np.savez(file, allow_pickle=False, seal=self._seal(cell, index, arrays), **arrays)

    def read(self, cell: int, index: int) -> Record | None:
        """The chunk, or None if it is missing or damaged."""
        try:
            with (
                self._path(cell, index).open("rb") as file,
                np.load(file, allow_pickle=False) as stored,
            ):
                arrays = dict(stored)
            seal = arrays.pop("seal")
        except Exception:  # damage can surface as nearly any error, and all mean "compute it again"
            return None
        return arrays if np.array_equal(seal, self._seal(cell, index, arrays)) else None
