"""Check whatever device JAX finds against the CPU and NumPy, and time it beside the whole CPU.

Each job first runs in a process of its own, several at a time, which compiles it and gives its peak
memory. The timings then come from one process after another, with the programs that those kept.
"""

import argparse
import concurrent.futures
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj
from benchmarks import machine
from holojax.runtime import devices
from holojax.runtime.files import write_csv

CHECKED_DRAWS, LARGE_DRAWS, LARGE_GRID = 128, 4, (48, 48)
AGREEMENT, EXACT = 2e-3, 1e-6
"""Of the mean with the CPU's, as rounding can send a draw to another optimum; and with NumPy."""
SIZES = {5: (1024, 16_384, 262_144), 16: (8192,), 64: (512,)}
"""The batches for each side of the surface."""
SMALL_SIZES = {5: (16, 512)}
CPU_DRAWS = 2**15
"""At N = 25 for each core, over N. A CPU's speed does not grow past that."""
CORES_TO_COMPILE, MOST_AT_ONCE, LEAST_SECONDS = 2, 8, 1.0


class Speed(NamedTuple):
    side: int
    draws: int
    bits: int

    def problem(self) -> hj.Problem:
        jax.config.update("jax_enable_x64", self.bits == 64)
        return hj.Scenario(elements=(self.side,) * 2, coupling="none").sample(0, self.draws)

    def for_cpu(self) -> "Speed":
        most = max(CPU_DRAWS * devices.cores() // self.side**2, LARGE_DRAWS * devices.cores())
        return self._replace(draws=min(self.draws, most))


def _powers(problem: hj.Problem, found: hj.Solution) -> np.ndarray:
    """`[draws, K+G, beams]`, what the users receive, in NumPy."""
    w, q, feed = map(np.asarray, (found.w, found.psi[..., None], problem.feed))
    rows = np.concatenate([problem.h_id, problem.h_eh], 1).conj()
    rows = rows if problem.coupling is None else rows @ np.asarray(problem.coupling)
    sent = q * feed
    if problem.surface is not None:
        sent = np.linalg.solve(
            np.eye(len(feed)) - q * np.asarray(problem.surface.interaction), sent
        )
    return abs(rows @ sent @ w) ** 2


def _signal_and_rest(problem: hj.Problem, found: hj.Solution) -> tuple[np.ndarray, np.ndarray]:
    """Of each information user. They are NaN in a draw that misses a floor or the budget."""
    heard, k = _powers(problem, found), problem.sizes["K"]
    is_kept = (heard[:, k:].sum(2) >= float(problem.harvest_floor) * (1 - EXACT)).all(1)
    is_kept &= (abs(np.asarray(found.w)) ** 2).sum((1, 2)) <= float(problem.power) * (1 + EXACT)
    signal = np.where(is_kept[:, None], heard[:, :k].diagonal(0, 1, 2), np.nan)
    return signal, (heard[:, :k] * ~np.eye(k, heard.shape[2], dtype=bool)).sum(2) + problem.noise


def _rates(problem: hj.Problem, found: hj.Solution) -> np.ndarray:
    return np.log2(1 + np.divide(*_signal_and_rest(problem, found)))


def _sample(draws: int = CHECKED_DRAWS, **fields: Any) -> hj.Problem:
    return hj.Scenario(harvest_floor=1e-6, **fields).sample(0, draws)


def _solved(problem: hj.Problem, method: str = "joint") -> tuple[Any, Any]:
    found = hj.solve(problem, method)
    return found.sum_rate, _rates(problem, found).sum(1)


def _bound() -> tuple[Any, Any]:
    """NumPy can only say that no design's rate passes it."""
    bound = hj.upper_bound(problem := _sample())
    return bound, np.fmax(bound, _solved(problem)[1])


def _own_goal() -> tuple[Any, Any]:
    found = hj.solve(problem := _sample(), objective=lambda e: jnp.log(e.rates).sum())
    return found.objective, np.log(_rates(problem, found)).sum(1)


def _network() -> tuple[Any, Any]:
    neighbours = 0.2j * (np.eye(25, k=1) + np.eye(25, k=-1))
    return _solved(_sample().replace(surface=hj.Network(interaction=neighbours)))


def _gradient() -> tuple[Any, Any]:
    """In the logarithm of the noise. No limit depends on that, so NumPy may hold the design."""
    problem = _sample()

    def rate(factors: jax.Array) -> jax.Array:
        return jnp.nansum(hj.solve(problem.replace(noise=problem.noise * factors)).sum_rate)

    signal, rest = _signal_and_rest(problem, hj.solve(problem))
    slope = float(problem.noise) * (1 / (signal + rest) - 1 / rest).sum(1) / np.log(2)
    return jax.grad(rate)(jnp.ones((CHECKED_DRAWS, 1)))[:, 0], slope


CHECKS: dict[str, Callable[[], tuple[Any, Any]]] = {
    "Joint": lambda: _solved(_sample()),
    "Admm": lambda: _solved(_sample(), "admm"),
    "the bound": _bound,
    "a goal of one's own": _own_goal,
    "a network": _network,
    "a large coupled grid": lambda: _solved(_sample(LARGE_DRAWS, elements=LARGE_GRID)),
    "a gradient": _gradient,
}
"""Each gives a number for every draw, and NumPy's for the same design."""


class Outcome(NamedTuple):
    """Of a process: what its job gave, its seconds, its peak bytes and the programs it compiled."""

    result: Any
    seconds: float
    peak: float
    compiled: int


def _first(speed: Speed) -> None:
    jax.block_until_ready(hj.solve(speed.problem()))


def _check(name: str) -> Any:
    return jax.device_get(CHECKS[name]())


def _timed(speed: Speed) -> tuple[float, float]:
    """Draws per second, and their mean sum-rate."""
    found, times = hj.solve(problem := speed.problem()), list[float]()
    while sum(times) < LEAST_SECONDS:
        times.append(machine.timed(hj.solve, problem)[0])
    return speed.draws / min(times), float(np.nanmean(found.sum_rate))


def _all_timed(speeds: list[Speed]) -> list[tuple[float, float]]:
    return [_timed(speed) for speed in speeds]


def _device() -> tuple[str, str]:
    return (
        jax.default_backend(),
        f"{len(jax.devices())} x {jax.devices()[0].device_kind}; {machine.description()}",
    )


def _run(is_cpu: bool, job: Callable[..., Any], *arguments: Any) -> Outcome:
    if is_cpu:
        jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    names, begun = [], time.perf_counter()

    def listen(event: str, _: float, fun_name: str = "", **__: Any) -> None:
        names.extend(
            [fun_name] * (event.endswith("backend_compile_duration") and "holojax" in fun_name)
        )

    jax.monitoring.register_event_duration_secs_listener(listen)
    result = job(*arguments)
    peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", machine.peak_bytes())
    return Outcome(result, time.perf_counter() - begun, peak, len(names))


def _processes(count: int) -> concurrent.futures.ProcessPoolExecutor:
    spawn = multiprocessing.get_context("spawn")
    return concurrent.futures.ProcessPoolExecutor(count, spawn, max_tasks_per_child=1)


def _apart(*job: Any) -> Outcome:
    """In a process of its own, so that a crash fails one row alone."""
    with _processes(1) as pool:
        return pool.submit(_run, *job).result()


def _compared(here: Outcome, there: Outcome) -> dict[str, Any]:
    (ours, plain), (cpus, _) = here.result, there.result
    is_served = np.isfinite(ours)
    from_cpu = abs(ours[is_served].mean() / cpus[is_served].mean() - 1)
    from_numpy = abs(ours / plain - 1)[is_served].max()
    is_right = from_cpu <= AGREEMENT and from_numpy <= EXACT
    is_right &= np.array_equal(is_served, np.isfinite(cpus))
    differences = {"from the CPU": float(from_cpu), "from NumPy": float(from_numpy)}
    return {"passed": bool(is_right), **differences, "first wait, s": here.seconds}


def _or_failure(name: str, row: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    try:
        return {"what": name} | row(*arguments)
    except Exception as error:  # the other rows still count
        return {"what": name, "passed": False, "error": f"{type(error).__name__}: {error}"[:500]}


def rows(
    sizes: dict[int, tuple[int, ...]], precisions: list[int], *, is_cpu: bool
) -> Iterator[dict]:
    speeds = [Speed(side, n, bits) for bits in precisions for side in sizes for n in sizes[side]]
    at_once = min(max(devices.cores() // CORES_TO_COMPILE, 1), MOST_AT_ONCE)
    with concurrent.futures.ThreadPoolExecutor(at_once) as threads:
        started: dict[tuple, concurrent.futures.Future] = {}

        def start(on_cpu: bool, *job: Any) -> concurrent.futures.Future:
            key = (on_cpu or is_cpu, *job)
            return started.get(key) or started.setdefault(key, threads.submit(_apart, *key))

        concurrent.futures.wait([start(False, _check, "Joint")])  # alone, for its first wait
        checks = {n: [start(on_cpu, _check, n) for on_cpu in (False, True)] for n in CHECKS}
        firsts = [(start(False, _first, s), start(True, _first, s.for_cpu())) for s in speeds]
        for name, both in checks.items():
            yield _or_failure(name, lambda both: _compared(*(x.result() for x in both)), both)

    def kept() -> dict[str, Any]:
        first, second = checks["Joint"][0].result(), _apart(is_cpu, _check, "Joint")
        row = _compared(second, first) | {"compiled": second.compiled}
        return row | {"passed": row["passed"] and not second.compiled}

    def timed(speed: Speed, first: concurrent.futures.Future) -> dict[str, Any]:
        (rate, value), cpus = _apart(is_cpu, _timed, speed).result, on_cpu[speed.for_cpu()][0]
        waits = {"first wait, s": first.result().seconds, "peak GB": first.result().peak / 1e9}
        return {
            "draws/s": rate,
            "on the CPU": cpus,
            "ratio": rate / cpus,
            "sum-rate": value,
        } | waits

    yield _or_failure("a kept program", kept)
    own = list(dict.fromkeys(speed.for_cpu() for speed in speeds))
    on_cpu = dict(zip(own, _apart(True, _all_timed, own).result, strict=True))
    for speed, (first, _) in zip(speeds, firsts, strict=True):
        name = f"N = {speed.side**2:,}, {speed.draws:,} draws, float{speed.bits}"
        yield _or_failure(name, timed, speed, first)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="few sizes, and programs already kept")
    parser.add_argument("--out", type=Path, default=machine.RESULTS / "gpu-bench.csv")
    args, done = parser.parse_args(), []
    args.out.parent.mkdir(parents=True, exist_ok=True)
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the processes share the device
    platform, described = _apart(False, _device).result
    print(described, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        if not (args.small and os.environ.get("HOLOJAX_CACHE")):
            os.environ["HOLOJAX_CACHE"] = folder
        chosen = (SMALL_SIZES, [64]) if args.small else (SIZES, [64, 32])
        for row in rows(*chosen, is_cpu=platform == "cpu"):
            cells = (f"{n} {x:.4g}" if isinstance(x, float) else f"{n} {x}" for n, x in row.items())
            print(*cells, sep="; ", flush=True)
            done.append(row | {"machine": described})
            write_csv(args.out, done)
    if failed := [row["what"] for row in done if row.get("passed") is False]:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
