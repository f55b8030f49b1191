"""Keep compiled programs between processes, in a folder that stays small and sound.

JAX never replaces an entry of its cache, and does not write one atomically. So a crash or a full
disk leaves an entry that fails for ever, unless it is removed.
"""

import contextlib
import json
import os
from pathlib import Path

import jax

from holojax.runtime.files import replacing

_MOST_BYTES = 2**30
"""About 500 solvers. The entries that were used longest ago go first."""
_LEAST_SECONDS = 0.05
"""A program that compiles sooner than this is not worth a file."""
_FATAL = 3
_CHECKED = "holojax-checked.json"


def cache_programs(folder: str | Path | None = None) -> Path | None:
    """Keep compiled programs on disk, so that the next Python process starts at once.

    Call it before the first computation. Damaged entries are removed. The default folder is held
    to 1 GiB; one that you name is never trimmed.

    Args:
        folder: by default JAX's own setting, such as `JAX_COMPILATION_CACHE_DIR`, and without one
            `~/.cache/holojax`.

    Returns:
        The folder, or None if the default one cannot be made.
    """
    named = folder or jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_SECONDS)
    _silence_false_alarm()
    if "://" in str(named):  # a bucket, which JAX reaches by itself
        jax.config.update("jax_compilation_cache_dir", str(named))
        return None
    try:
        path = Path(named or _default_folder()).expanduser()
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # a home that is missing or read-only
        if folder:
            raise
        return None
    with contextlib.suppress(OSError):  # a cache that cannot be tidied can still be read
        if not named:
            _trim(path)
        _mend(path)
    if str(path) != jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        from jax.experimental.compilation_cache import compilation_cache

        jax.config.update("jax_compilation_cache_dir", str(path))
        compilation_cache.reset_cache()  # or a process that has computed already would ignore it
    return path


def _silence_false_alarm() -> None:
    """jax 0.10 logs a risk of SIGILL for each CPU program it loads: it takes a hint for a feature.

    Failures still raise. Whoever sets `JAX_LOGGING_LEVEL` gets every message.
    """
    level = jax.config.jax_logging_level  # type: ignore[attr-defined]
    if jax.__version__.startswith("0.10.") and level in (None, "NOTSET"):
        from jaxlib import utils  # type: ignore[attr-defined]

        utils.absl_set_min_log_level(_FATAL)


def _default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "holojax"


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    return {path: path.stat() for path in folder.glob("*-cache") if path.is_file()}


def _trim(folder: Path) -> None:
    entries, kept = _entries(folder), 0
    for path in sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime)):
        kept += entries[path].st_size
        if kept > _MOST_BYTES:
            path.unlink(missing_ok=True)


def _mend(folder: Path) -> None:
    """Remove the entries that do not unpack. Each is tried once, until it changes."""
    try:
        checked = dict(json.loads((folder / _CHECKED).read_bytes()))
    except (OSError, ValueError, TypeError):
        checked = {}
    sound = {}
    for path, stat in _entries(folder).items():
        mark = [stat.st_size, stat.st_mtime_ns]
        if checked.get(path.name) == mark or _unpacks(path.read_bytes()):
            sound[path.name] = mark
        else:
            path.unlink(missing_ok=True)
    if sound != checked:
        with replacing(folder / _CHECKED, "w") as file:
            json.dump(sound, file)


def _unpacks(entry: bytes) -> bool:
    from jax._src.compilation_cache import decompress_executable  # JAX has no public name for it

    try:
        return bool(decompress_executable(entry))
    except Exception:  # zlib and zstd each fail in their own way
        return False
