"""The machine that a benchmark runs on: its name, its cores and its clock."""

import contextlib
import os
import platform
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

ROOT = Path(__file__).parent.parent
RESULTS = Path("results")
CORES = sorted(os.sched_getaffinity(0))
_LEAST_SECONDS, _MOST_REPEATS = 1.5, 25

Row = dict[str, Any]
"""A line of a table, by the titles of its columns."""


def description() -> str:
    """A virtual machine may name no more than its maker, so this has the processor's numbers."""
    lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    facts = {name.strip(): value.strip() for name, _, value in lines}
    cpu = facts.get("model name", platform.machine())
    if "cpu family" in facts:
        cpu += f" (family {facts['cpu family']}, model {facts['model']})"
    return f"{cpu}, {len(CORES)} cores, Python {platform.python_version()}, jax {jax.__version__}"


def start_jax() -> None:
    """In float64, and with the single worker that XLA would have on a machine with one core."""
    os.environ["PJRT_NPROC"] = "1"
    jax.config.update("jax_enable_x64", True)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Hold every thread of this process, and what it starts, to one core."""

    def pin(cores: list[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    pin(CORES[:1])
    try:
        yield
    finally:
        pin(CORES)


def timed(run: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    begun = time.perf_counter()
    result = jax.block_until_ready(run(*arguments, **options))
    return time.perf_counter() - begun, result


def typically(run: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """`timed` on one core. A short run is repeated, for the median."""
    seconds: list[float] = []
    with one_core():
        while sum(seconds) < _LEAST_SECONDS and len(seconds) < _MOST_REPEATS:
            took, result = timed(run, *arguments, **options)
            seconds.append(took)
    return statistics.median(seconds), result


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
