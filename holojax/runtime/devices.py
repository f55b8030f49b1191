"""Keep every core of a CPU, or every local accelerator, at work."""

import collections
import concurrent.futures
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax

from holojax.runtime import cgroups

_CALLS_PER_ACCELERATOR = 2
"""The second call hides the first one's transfers, and its waits for the host."""
_worker = threading.local()


def cores() -> int:
    """How many cores this process may use, and its CPU quota can keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cgroups.cores()))


def chosen() -> Any:
    """The device that the user has made the default, or None."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=device)[0] if isinstance(device, str) else device


def current() -> Any:
    """The device that the program being traced will run on."""
    return chosen() or jax.local_devices()[0]


def on_cpu() -> bool:
    return current().platform == "cpu"


def cpu() -> Any:
    """The CPU device, or None if `JAX_PLATFORMS` hides it."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def holder(tree: Any) -> Any:
    """The one device that some of the arrays are committed to, or None."""
    arrays = [x for x in jax.tree.leaves(tree) if isinstance(x, jax.Array)]
    found = {device for x in arrays if x.committed for device in x.devices()}
    return found.pop() if len(found) == 1 else None


def workers() -> list[Any]:
    """A device for each call that should be under way at once; None stands for the default.

    A call keeps one core busy, and threads share a CPU's compiled programs, so one CPU device
    serves every core. A worker's own calls take turns.
    """
    if getattr(_worker, "busy", False):
        return [chosen()]
    if on_cpu():
        return [chosen()] * cores()
    return [chosen(), *([] if chosen() else jax.local_devices()[1:])] * _CALLS_PER_ACCELERATOR


def count() -> int:
    """How many devices the workers have."""
    return len(set(workers()))


def sharers() -> int:
    """Among how many a batch is shared: the accelerators, or a CPU's cores."""
    return len(workers()) if on_cpu() else count()


def overlapped(
    run: Callable[[Any], Any], items: Iterable[Any], fetch: Callable[[Any], Any] = jax.device_get
) -> Iterator[Any]:
    """`fetch(run(item))` for each, on a thread for each worker. Ctrl-C ends it at once."""
    places = workers()
    if len(places) == 1:
        yield from (fetch(run(item)) for item in items)
        return
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work(item: Any, device: Any) -> Any:
        _worker.busy = True
        # The caller's settings may hold in its own thread alone.
        with jax.enable_x64(double), jax.default_device(device):
            return fetch(run(item))

    pool = concurrent.futures.ThreadPoolExecutor(len(places))
    waiting: collections.deque[concurrent.futures.Future] = collections.deque()
    try:
        for number, item in enumerate(items):
            waiting.append(pool.submit(work, item, places[number % len(places)]))
            if len(waiting) == 2 * len(places):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def as_here(call: Callable[[], Any]) -> Callable[[], Any]:
    """The call with this thread's precision and device, for another thread to make."""
    double, device = jax.config.jax_enable_x64, chosen()  # type: ignore[attr-defined]

    def work() -> Any:
        with jax.enable_x64(double), jax.default_device(device):
            return call()

    return work


def side_by_side(*calls: Callable[[], Any]) -> list[Any]:
    """The calls' results, from a thread each, so that their programs compile at the same time."""
    pool = concurrent.futures.ThreadPoolExecutor(min(len(calls), cores()))
    try:
        return [future.result() for future in [pool.submit(as_here(call)) for call in calls]]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
