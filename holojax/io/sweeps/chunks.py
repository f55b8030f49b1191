"""The finished chunks of a sweep. Each is sealed with a digest of its contents and its place."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from holojax.model.solution import Arrays
from holojax.runtime.files import replacing


class Chunks(NamedTuple):
    """Those of one cell, `size` draws each. The last may be shorter.

    Attributes:
        name: what their files begin with.
        salt: what else the seal covers.
    """

    folder: Path
    name: str
    size: int
    salt: bytes = b""

    def path(self, index: int) -> Path:
        return self.folder / "chunks" / f"{self.name}-{index}.npz"

    def _seal(self, index: int, arrays: Arrays) -> np.ndarray:
        digest = hashlib.sha256(self.salt + f"{self.name}-{index}".encode())
        for name in sorted(arrays):
            digest.update(
                f"{name}{arrays[name].shape}{arrays[name].dtype}".encode() + arrays[name].tobytes()
            )
        return np.frombuffer(digest.digest(), np.uint8)

    def write(self, index: int, arrays: Arrays) -> None:
        with replacing(self.path(index)) as file:
            np.savez(file, allow_pickle=False, seal=self._seal(index, arrays), **arrays)

    def read(self, index: int) -> Arrays | None:
        """The chunk, or None if it is missing or damaged."""
        try:
            with self.path(index).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            seal = arrays.pop("seal")
        except Exception:  # damage can surface as nearly any error, and all mean "compute it again"
            return None
        return arrays if np.array_equal(seal, self._seal(index, arrays)) else None

    def holds(self, index: int, draws: int) -> bool:
        """Whether the chunk has all its share of so many draws."""
        arrays = self.read(index)
        return arrays is not None and length(arrays) >= min(self.size, draws - index * self.size)


def length(arrays: Arrays) -> int:
    return len(next(iter(arrays.values())))


def alike(parts: list[Arrays]) -> list[Arrays]:
    """The chunks, with NaN or False for each result that only others of them hold."""
    every = {name: x for part in parts for name, x in part.items()}

    def blank(like: np.ndarray, draws: int) -> np.ndarray:
        fill = np.nan if like.dtype.kind == "f" else 0
        return np.full((draws, *like.shape[1:]), fill, like.dtype)

    return [
        part | {name: blank(x, length(part)) for name, x in every.items() if name not in part}
        for part in parts
    ]


def present(folder: Path) -> dict[str, list[int]]:
    """The indices of the chunks on disk, by their cell's name."""
    found: dict[str, list[int]] = {}
    for path in folder.glob("chunks/[!.]*-*.npz"):
        name, _, index = path.stem.rpartition("-")
        if index.isdecimal():
            found.setdefault(name, []).append(int(index))
    return found
