"""Keep every local device, and every core of a CPU, at work."""

import collections
import concurrent.futures
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def spread(f: Callable[..., Any], *settings: Any) -> Any:
    """`f(shared, own, *settings)` compiled for all devices, each with its own share of `own`."""
    mesh, each = Mesh(np.array(jax.local_devices()), "draws"), PartitionSpec("draws")

    def local(shared: Any, own: Any) -> Any:
        return f(shared, own, *settings)

    return jax.jit(
        jax.shard_map(
            local, mesh=mesh, in_specs=(PartitionSpec(), each), out_specs=each, check_vma=False
        )
    )


def overlapped(run: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`map(run, items)` as NumPy arrays, with a few calls under way at once.

    One call keeps one core of each CPU device busy, and calls from one thread wait for each other.
    So there is a thread for each of a device's cores, and always a second to hide the waits.
    """
    on_cpu = jax.default_backend() == "cpu"
    threads = max(2, cores() // jax.local_device_count() if on_cpu else 0)
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work(item: Any) -> Any:
        with jax.enable_x64(double):  # the caller's choice may hold in its own thread alone
            return jax.device_get(run(item))

    pool = concurrent.futures.ThreadPoolExecutor(threads)
    waiting: collections.deque[concurrent.futures.Future] = collections.deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) == 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
