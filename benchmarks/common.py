"""Timing, pinning and reporting."""

import contextlib
import os
import platform
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

RESULTS = Path("results")
CORES = sorted(os.sched_getaffinity(0))


def hardware() -> str:
    with open("/proc/cpuinfo") as file:
        names = [line.split(":")[1].strip() for line in file if line.startswith("model name")]
    cpu, device = names[0] if names else platform.machine(), jax.devices()[0].device_kind
    return (
        f"{cpu}, {len(CORES)} cores; device {device}; Python {platform.python_version()}, jax "
        f"{jax.__version__}"
    )


def one_thread() -> None:
    """Give XLA a single worker, as it would have on a machine with one core."""
    os.environ["PJRT_NPROC"] = "1"


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Hold every thread of this process to one core. Call `one_thread` before JAX starts."""

    def pin(cores: list[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    pin(CORES[:1])
    try:
        yield
    finally:
        pin(CORES)


def timed(run: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    begun = time.perf_counter()
    result = jax.block_until_ready(run(*arguments))
    return time.perf_counter() - begun, result


def bars(names: list[str], values: list[float], label: str) -> Any:
    """A figure with a horizontal bar for each name."""
    from holojax.plot import style  # here for the reason that `report` gives

    figure, (ax,) = style.panels()
    ax.barh(names, values, color="0.4")
    ax.set(xlabel=label)
    return figure


def report(name: str, rows: list[dict[str, Any]], figure: Any) -> None:
    """Print the table, and write it and the plot."""
    # Imported here, since `release` times an earlier holojax with the rest of this module.
    from holojax.plot import style
    from holojax.runtime.files import write_csv

    RESULTS.mkdir(exist_ok=True)
    columns = list({column: None for row in rows for column in row})
    print(f"\n{hardware()}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        cells = (row.get(column, "") for column in columns)
        print(f"| {' | '.join(f'{c:.5g}' if isinstance(c, float) else str(c) for c in cells)} |")
    write_csv(RESULTS / f"{name}.csv", [row | {"hardware": hardware()} for row in rows])
    figure.suptitle(hardware(), fontsize=7)
    style.save(figure, RESULTS / f"{name}.png")
