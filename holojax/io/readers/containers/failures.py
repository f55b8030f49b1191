"""Why a library could not read a file. It is called damaged only where that is known."""

import contextlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from holojax.io.readers.containers.catalogue import Refusal

_DAMAGED = "is damaged or cut short ({reason}); save or copy it again"
_UNEXPLAINED = (
    "cannot be read ({reason}); it may be cut short, or use a part of its format that is not "
    "supported. Check that its own program opens it, and save it again"
)
_HDF5_CAUSES = {
    r"lock file, errno = (37|38|45|95|524)\b|locking disabled": (
        "lies on a file system that has no locks; copy it elsewhere, or set "
        "HDF5_USE_FILE_LOCKING=FALSE"
    ),
    "unable to lock file": "is held open by another program; close it there, or read a copy",
    "already open for": (
        "is marked as open for writing; close it in the program that writes it, or run "
        "h5clear -s on it if that program has ended"
    ),
    "truncated file|incorrect metadata checksum": _DAMAGED,
}
"""By the words of its message, since HDF5 has one kind of error for them all."""
_FAILED_CHECKS = (zipfile.BadZipFile, zlib.error, EOFError)


def _cause(error: Exception) -> str:
    reason = str(error) or type(error).__name__
    otherwise = _DAMAGED if isinstance(error, _FAILED_CHECKS) else _UNEXPLAINED
    causes = (cause for words, cause in _HDF5_CAUSES.items() if re.search(words, reason))
    return next(causes, otherwise).format(reason=reason)


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Whatever goes wrong with a file's contents becomes a ValueError that names the file."""
    try:
        yield
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:  # each library fails in its own ways
        raise ValueError(f"{path} {_cause(error)}") from None
