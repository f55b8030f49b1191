"""Keep compiled programs from exhausting the process's memory maps.

On the CPU a solver's program holds over a thousand maps, JAX keeps every program it has compiled,
and Linux allows a process 65,530 by default. So the fiftieth or so new shape would crash.
"""

from pathlib import Path

import jax

_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def make_room() -> None:
    """Drop JAX's compiled programs if the maps are running out. They compile again on demand."""
    try:
        used, most = _MAPS.read_bytes().count(b"\n"), int(_MOST_MAPS.read_text())
    except (OSError, ValueError):  # not Linux
        return
    if used > 0.7 * most:
        jax.clear_caches()
