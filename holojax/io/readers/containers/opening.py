"""Tell a file's format by its contents, and open it."""

import contextlib
import functools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from holojax.io.readers.containers import (
    catalogue,
    columns,
    foreign,
    hdf5,
    mat,
    netcdf,
    npy,
    text,
    touchstone,
)
from holojax.io.readers.containers.catalogue import Catalogue, Refusal, Variable
from holojax.io.readers.containers.failures import explained
from holojax.text.decoding import decode, plain_signs

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP = (b"PK\3\4", b"PK\5\6")
_UNKNOWN = (
    "it is empty, cut short, or not a .npy, .npz, .mat, HDF5, netCDF or text file; save it with "
    "numpy.savez or MATLAB's save"
)


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[Catalogue]:
    """The file's arrays by name, whatever its extension.

    Cells are `name{1}`, struct arrays `name(1)`, fields and groups `name.field`. Items of one shape
    also appear stacked, and `x_real` with `x_imag` as `x`. Arrays load as complex128 or float64.
    """

    def guarded(name: str, variable: Variable) -> np.ndarray:
        with explained(path):
            catalogue.check_size(name, variable.shape)
            return catalogue.widen(variable.load())

    with contextlib.ExitStack() as stack:
        with explained(path):
            found = catalogue.join_parts(_catalogue(path, stack))
        yield {
            name: v._replace(load=functools.partial(guarded, name, v)) for name, v in found.items()
        }


def _catalogue(path: Path, stack: contextlib.ExitStack) -> Catalogue:
    head = _head(path)
    if (arrays := _binary(path, head, stack)) is not None:
        return arrays
    return text.read(path.stem, _table(path, head))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(1024)
    foreign.check_start(path, head)
    return head


def _binary(path: Path, head: bytes, stack: contextlib.ExitStack) -> Catalogue | None:
    if head.startswith(b"\x93NUMPY"):
        return npy.array(path.stem, lambda: path.open("rb"), alone=True)
    if head.startswith(_ZIP):
        archive = stack.enter_context(zipfile.ZipFile(path))
        foreign.check_archive(path, archive)
        return npy.archive(archive)
    if _HDF5 in (head[:8], head[512:520]):
        import h5py

        return hdf5.read("", stack.enter_context(h5py.File(path, "r")), head.startswith(b"MATLAB"))
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or mat.is_v4(head):
        return mat.read(path)
    if head.startswith((b"CDF\1", b"CDF\2")):
        return netcdf.read(stack.enter_context(path.open("rb")))
    return None


def _table(path: Path, head: bytes) -> str:
    if touchstone.is_touchstone(path, head):
        raise Refusal(
            "it is a Touchstone file, which only --impedance, --network and --response read, and "
            "by a name such as z.s4p"
        )
    return _text(path)


def read_tables(path: Path) -> list[columns.Table] | None:
    """A text file's tables, each by its titled columns; or None if the file holds arrays."""
    with contextlib.ExitStack() as stack, explained(path):
        if _binary(path, head := _head(path), stack) is not None:
            return None
        return columns.read(_table(path, head))


def _text(path: Path) -> str:
    data = path.read_bytes()
    try:
        content = decode(data)
    except ValueError:  # numbers are the same in every code page
        content = decode(data.decode("cp1252", "replace").encode())
    if re.search(r"[\x00-\x08\x0e-\x19]", content):
        raise Refusal(_UNKNOWN)
    return plain_signs(content)


def read_network(path: Path) -> touchstone.Network:
    with explained(path):
        return touchstone.read(path, _text(path))


def split_conjugate(source: str) -> tuple[str, bool]:
    """The source without any `:conj`, which marks the convention exp(-jωt), and whether it had."""
    rest = re.sub(r"(?i):conj$", "", source)
    return rest, rest != source


def split_source(source: str) -> tuple[Path, str | None]:
    """A file and perhaps a variable in it, from `FILE` or `FILE:VARIABLE`."""
    file, colon, variable = source.rpartition(":")
    named = colon and not Path(source).exists() and Path(file).is_file()
    return (Path(file), variable) if named else (Path(source), None)
