"""Formats that we know but do not read, each with the line that converts it."""

import zipfile
from pathlib import Path

from holojax.io.readers.containers.catalogue import Refusal

_TORCH = (
    "a PyTorch file",
    "python -c \"import numpy, torch; numpy.save('h.npy', torch.load({path!r}).detach().cpu()"
    '.resolve_conj().numpy())"',
)
_PICKLE = (
    "a pickle, which can run code when it is loaded. If you trust it",
    "python -c \"import numpy, pickle; numpy.save('h.npy', pickle.load(open({path!r}, 'rb')))\"",
)
_OCTAVE = "octave --eval \"load({path!r}); save('-v7', 'h.mat')\""
_EXCEL = "python -c \"import pandas; pandas.read_excel({path!r}).to_csv('h.csv', index=False)\""
_TORCH_MAGIC = b"\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"
_BY_START = {
    b"# Created by Octave": ("in Octave's text format", _OCTAVE),
    b"# name: ": ("in Octave's text format", _OCTAVE),
    b"Octave-1-": ("in Octave's binary format", _OCTAVE),
    b"CDF\x05": ("a CDF-5 file", "nccopy -k nc4 {path} h.nc"),
    b"\x1f\x8b": ("compressed by gzip", "gunzip -k {path}"),
    b"(dp": _PICKLE,
    b"(lp": _PICKLE,
    b"cnumpy": _PICKLE,
} | {bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)}


def _refuse(path: Path, what: str, line: str) -> Refusal:
    lead = ", convert it with" if what.endswith("trust it") else "; convert it with"
    return Refusal(f"it is {what}{lead}: {line.format(path=str(path))}")


def check_start(path: Path, head: bytes) -> None:
    if head.startswith(b"\x80") and _TORCH_MAGIC in head[:32]:
        raise _refuse(path, *_TORCH)
    for start, advice in _BY_START.items():
        if head.startswith(start):
            raise _refuse(path, *advice)


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    names = archive.namelist()
    if any(name.endswith("data.pkl") for name in names):
        raise _refuse(path, *_TORCH)
    if "xl/workbook.xml" in names:
        raise _refuse(path, "an Excel workbook", _EXCEL)
    if names and not any(name.endswith(".npy") for name in names):
        raise _refuse(path, "a zip archive with no NumPy array in it", "unzip {path}")
