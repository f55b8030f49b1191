"""Compile a sweep's next shapes while this one is compiled or run. Tracing leaves cores idle."""

import concurrent.futures
import contextlib
import functools
from collections.abc import Generator, Mapping

import jax

from holojax.runtime import devices
from holojax.solvers.method import is_compiled
from holojax.studies.batches import Job, work_of
from holojax.studies.plan import Series
from holojax.studies.recheck import is_all_ours

_AHEAD, _MOST_THREADS = 6, 4
"""Tasks that are looked ahead, and at once. Each compiler takes some hundred megabytes."""
_MOST_ENTRIES = 4096
"""Of a draw's channels. A larger draw runs too long to be solved once more for this."""


def _is_light(task: Series) -> bool:
    """A user's code need not be safe on threads."""
    elements, users, _, states = work_of(task.scenario, 1).shape
    is_safe = is_all_ours(task) and (task.method is None or is_compiled(task.method))
    return is_safe and elements * users * states <= _MOST_ENTRIES


def _compile(task: Series, size: int) -> None:
    """On a CPU, one draw needs the programs of any number. An error comes again in its turn."""
    with contextlib.suppress(Exception):
        Job(*task, 0, size, is_one_of_many=True).compute(0, 1)


def in_turn(tasks: Mapping[str, Series], sizes: Mapping[str, int]) -> Generator[str, None, None]:
    """The tasks' names. Meanwhile threads compile for the later ones, until this is closed."""
    names, seen, reached = list(tasks), set(), 0
    pool = concurrent.futures.ThreadPoolExecutor(min(devices.cores(), _MOST_THREADS))
    try:
        for number, name in enumerate(names):
            end = number + 1 + _AHEAD if devices.on_cpu() and devices.cores() > 1 else 0
            for later in names[reached:end]:
                if _is_light(task := tasks[later]):
                    shape = (jax.tree.structure((task.scenario, task.method)), task.scheme)
                    if shape not in seen and later != name:
                        pool.submit(
                            devices.as_here(functools.partial(_compile, task, sizes[later]))
                        )
                    seen.add(shape)
            reached = end
            yield name
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
