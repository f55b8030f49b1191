"""What a user waits for: a fresh process with no program kept, and then a second one."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks import common, release

_SCRIPT = """
import jax, holojax as hj
jax.config.update("jax_enable_x64", True)
hj.solve(hj.Scenario().sample(jax.random.key(0), 1000)).sum_rate.block_until_ready()
"""
_SWEEP = "-m holojax sweep --vary elements=5x5..12x12 --draws 1000 --out"
_LARGE = _SCRIPT.replace("1000", "16").replace("Scenario()", "Scenario(elements='64x64', {})")
JOBS = {
    "script": lambda _: ["-c", _SCRIPT],
    "sweep": lambda out: [*_SWEEP.split(), out],
    "coupled": lambda _: ["-c", _LARGE.format("")],
    "uncoupled": lambda _: ["-c", _LARGE.format("coupling='none'")],
}


def first_and_second(job: str, version: str) -> list[float]:
    """Seconds. Python finds the holojax in the folder where it starts."""
    unset = ("HOLOJAX_CACHE", "JAX_COMPILATION_CACHE_DIR", "PYTHONPATH")
    kept, seconds = {k: v for k, v in os.environ.items() if k not in unset}, []
    with tempfile.TemporaryDirectory() as home:
        for turn in range(2):
            line, begun = [sys.executable, *JOBS[job](f"{home}/{turn}")], time.perf_counter()
            environment = kept | {"XDG_CACHE_HOME": home}
            subprocess.run(line, cwd=version, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - begun)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", help="an earlier commit, to time beside this one")
    parser.add_argument("--jobs", nargs="+", default=list(JOBS), choices=list(JOBS))
    parser.add_argument("--rounds", type=int, default=3)
    args, rows = parser.parse_args(), []
    with contextlib.ExitStack() as stack:
        versions = {"now": str(release.ROOT)}
        if args.commit:
            versions[args.commit] = stack.enter_context(release.checked_out(args.commit))
        for job in args.jobs:
            turns = [
                [first_and_second(job, v) for v in versions.values()] for _ in range(args.rounds)
            ]
            for name, (first, second) in zip(versions, np.median(turns, 0), strict=True):
                times = {"first s": first, "second s": second, "ratio": second / first}
                rows.append({"what": f"{job}, {name}"} | times)
    figure = common.bars(
        [row["what"] for row in rows],
        [row["ratio"] for row in rows],
        "The second process's seconds, over the first's",
    )
    common.report("waiting", rows, figure)


if __name__ == "__main__":
    main()
