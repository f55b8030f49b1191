"""The folder in which compiled programs wait for a later process.

An entry is code that will run, so it is read only if nobody but its user can have written it.
Whatever goes wrong here costs a compile, and nothing else.
"""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
import time
from pathlib import Path

import jax

VARIABLE = "HOLOJAX_CACHE"
_OFF = ("0", "off", "false", "no", "none")
MOST_BYTES = 2**30
"""About 250 solvers. The entries that were used longest ago go first."""
_ABANDONED = 3600
"""Seconds after which a half-written entry is taken for that of a process which died."""
_OURS = re.compile(r"[0-9a-f]{64}\.holojax(\.\w+\.partial)?")
"""No other file is ever removed."""
_DIGEST_BYTES = hashlib.sha256().digest_size


def user_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "holojax"


def folder() -> Path | None:
    """None if it is turned off, cannot be made, or is not private."""
    chosen = os.environ.get(VARIABLE, "").strip()
    if chosen.lower() in _OFF or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    try:
        is_named = chosen.lower() not in ("", "1", "on", "true", "yes")
        path = Path(chosen).expanduser() if is_named else user_folder() / "programs"
        path.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
        return path if _is_private(path, path.stat()) else None
    except (OSError, RuntimeError):  # a home that is missing or read-only
        return None


def _is_private(path: Path, status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows, whose modes say nothing, but whose homes are private
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _path(place: Path, key: str) -> Path:
    return place / f"{key}.holojax"


def _digest(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()


def has(place: Path, key: str) -> bool:
    return os.path.exists(_path(place, key))


def read(place: Path, key: str) -> bytes | None:
    """The entry, if it is there, private, whole, and was written under this key."""
    path = _path(place, key)
    try:
        with path.open("rb") as file:
            if not _is_private(path, os.fstat(file.fileno())):
                return None
            digest, data = file.read(_DIGEST_BYTES), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return data if digest == _digest(key, data) else None


def write(place: Path, key: str, data: bytes) -> None:
    """Each writer has a file of its own, which takes the entry's place once it is whole."""
    path = _path(place, key)
    with contextlib.suppress(OSError):
        handle, partial = tempfile.mkstemp(".partial", f"{path.name}.", place)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_digest(key, data) + data)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # another process is tidying too
        _trim(place)


def _trim(place: Path) -> None:
    entries, kept = {p: p.stat() for p in place.iterdir() if _OURS.fullmatch(p.name)}, 0
    for path in sorted(entries, key=lambda p: -entries[p].st_mtime):
        kept += entries[path].st_size
        is_abandoned = time.time() - entries[path].st_mtime > _ABANDONED
        if kept > MOST_BYTES or (path.suffix == ".partial" and is_abandoned):
            path.unlink(missing_ok=True)
