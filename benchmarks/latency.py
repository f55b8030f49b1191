"""What a notebook waits for: each first call, a new batch size, and a large batch on every core."""

import argparse
import multiprocessing
import os
from typing import Any

from benchmarks import common


def _session() -> dict[str, list[float]]:
    """In a fresh process: seconds for 100 draws, then for 101 and for one."""
    import jax
    import jax.numpy as jnp

    import holojax as hj

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    key, seconds = jax.random.key(0), {}

    def timed(name: str, *call: Any) -> Any:
        took, result = common.timed(*call)
        seconds.setdefault(name, []).append(took)
        return result

    for draws in (100, 101, None):
        problem = timed("sample", hj.Scenario().sample, key, draws)
        best = timed("solve", hj.solve, problem)
        timed("evaluate", hj.evaluate, problem, best.w, best.psi)
        rate = jax.grad(lambda power, p=problem: jnp.sum(hj.solve(p.replace(power=power)).sum_rate))
        timed("gradient, after a solve", rate, 0.01)
    large = hj.Scenario().sample(key, 16_384)
    seconds["16,384 draws"] = [common.timed(hj.solve, large)[0]]
    with common.one_core():
        seconds["16,384 draws, one core"] = [common.timed(hj.solve, large)[0]]
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    os.environ["HOLOJAX_CACHE"] = "off"  # so that every round compiles
    sessions = []
    for _ in range(parser.parse_args().rounds):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            sessions.append(pool.apply(_session))
    rows = []
    for name in sessions[0]:
        times = [sorted(t)[len(t) // 2] for t in zip(*(s[name] for s in sessions), strict=True)]
        columns = dict(zip(("first call, s", "101 draws, s", "one draw, s"), times, strict=False))
        share = {"new size over first, %": 100 * max(times[1:]) / times[0]} if times[1:] else {}
        rows.append({"call": name} | columns | share)
    figure = common.bars(
        [row["call"] for row in rows], [row["first call, s"] for row in rows], "Seconds, first call"
    )
    common.report("latency", rows, figure)


if __name__ == "__main__":
    main()
