"""JAX's own cache, for programs under a user's `jit` or `grad`. JAX alone touches its files."""

from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from holojax.runtime.program_files import MOST_BYTES, user_folder

_LEAST_SECONDS = 0.05
"""A program that compiles sooner than this is not worth a file."""
_bounded: set[str] = set()


def cache_programs(folder: str | Path | None = None) -> Path | None:
    """Turn on JAX's own cache, which also keeps what is compiled under your `jit` or `grad`.

    A plain call of `solve` needs none of this, since holojax keeps its program by default.
    Call it before the first computation. If JAX warns of a damaged entry, delete the folder.

    Args:
        folder: by default JAX's own setting, such as `JAX_COMPILATION_CACHE_DIR`, and without one
            `~/.cache/holojax/jax`, which JAX holds to 1 GiB.

    Returns:
        The folder, or None if the default one cannot be made.
    """
    before = jax.config.values["jax_compilation_cache_dir"]
    named = folder or before
    if folder and before in _bounded:  # JAX must delete nothing in a folder of the user's
        jax.config.update("jax_compilation_cache_max_size", -1)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_SECONDS)
    if "://" in str(named):  # a bucket, which JAX reaches by itself
        jax.config.update("jax_compilation_cache_dir", str(named))
        return None
    try:
        path = Path(named or user_folder() / "jax").expanduser()
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # a home that is missing or read-only
        if folder:
            raise
        return None
    if not named:
        _bounded.add(str(path))
        jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
    jax.config.update("jax_compilation_cache_dir", str(path))
    compilation_cache.reset_cache()  # or a process that has computed already would ignore it
    return path
