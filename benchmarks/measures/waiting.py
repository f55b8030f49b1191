"""What a user waits for: a fresh process with no program kept, and then a second one."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple

from benchmarks.machine import ROOT, Row

DRAWS = 1000
_UNSET = ("HOLOJAX_CACHE", "JAX_COMPILATION_CACHE_DIR", "PJRT_NPROC", "OPENBLAS_NUM_THREADS")


class Process(NamedTuple):
    seconds: float
    peak_bytes: int


def script(fields: dict[str, Any], result: str = "hj.solve(problem)") -> list[str]:
    """Python's arguments for a script that samples a problem and waits for a result."""
    lines = [
        "import jax, holojax as hj",
        "jax.config.update('jax_enable_x64', True)",
        f"problem = hj.Scenario(**{fields}).sample(0, {DRAWS})",
        f"jax.block_until_ready({result})",
    ]
    return ["-c", "\n".join(lines)]


def processes(arguments: list[str], turns: int) -> list[Process]:
    """One after another. They share a folder of kept programs, and nothing else."""
    kept, found = {k: v for k, v in os.environ.items() if k not in _UNSET}, []
    with tempfile.TemporaryDirectory() as cache:
        environment = kept | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(ROOT)}
        for _ in range(turns):
            with tempfile.TemporaryDirectory() as folder:
                line, begun = [sys.executable, *arguments], time.perf_counter()
                child = subprocess.Popen(
                    line, cwd=folder, env=environment, stdout=subprocess.DEVNULL
                )
                _, child.returncode, usage = os.wait4(child.pid, 0)
                found.append(Process(time.perf_counter() - begun, 1024 * usage.ru_maxrss))
            if child.returncode:
                raise subprocess.CalledProcessError(child.returncode, line)
    return found


def first_and_second(name: str, arguments: list[str]) -> list[Row]:
    first, second = processes(arguments, turns=2)
    times = {"first process, seconds": first.seconds, "second process": second.seconds}
    return [{"job": name} | times | {"peak GB": first.peak_bytes / 1e9}]
