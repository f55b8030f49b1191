"""Keep compiled programs from exhausting the process's memory maps.

On the CPU a solver's program holds over a thousand maps, JAX keeps every program it has compiled,
and Linux allows a process 65,530 by default. So the fiftieth or so new shape would crash.
"""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import jax

_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


_seen: set[int] = set()


def is_new(tree: Any, *settings: Hashable) -> bool:
    """Whether this is the first call with arrays of these shapes. It is only a hint."""
    leaves, structure = jax.tree.flatten(tree)
    shapes = tuple((getattr(x, "shape", ()), getattr(x, "dtype", None)) for x in leaves)
    key = hash((structure, shapes, settings))
    new = key not in _seen
    _seen.add(key)
    return new


def make_room() -> None:
    """Drop JAX's compiled programs if the maps are running out. They compile again on demand."""
    try:
        used, most = _MAPS.read_bytes().count(b"\n"), int(_MOST_MAPS.read_text())
    except (OSError, ValueError):  # not Linux
        return
    if used > 0.7 * most:
        jax.clear_caches()
