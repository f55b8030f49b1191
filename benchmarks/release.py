"""This checkout beside an earlier commit: the same draws, one core, turn and turn about.

Each version runs in a process of its own. The first call, which compiles, has every core.
"""

import argparse
import compileall
import contextlib
import io
import multiprocessing
import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from subprocess import check_output
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
LAST_RELEASE = "6f2ed88"


class Case(NamedTuple):
    fields: dict[str, Any]
    draws: int = 1024
    method: str = "Joint"
    bits: int | None = None
    options: dict[str, Any] | None = None


def _efficiency(e: Any) -> Any:
    return e.sum_rate / (e.feed_power + 0.01)


CASES = {
    "default": Case({}),
    "floor 2 µW": Case({"harvest_floor": 2e-6}),
    "floor 4 µW": Case({"harvest_floor": 4e-6}),
    "floor 8 µW": Case({"harvest_floor": 8e-6}),
    "K = G = 4, 3 µW": Case({"id_users": 4, "eh_users": 4, "harvest_floor": 3e-6}, 128),
    "K = 1, G = 6, 3 µW": Case({"id_users": 1, "eh_users": 6, "harvest_floor": 3e-6}, 128),
    "radiated": Case({"power_limit": "radiated"}, 256),
    "least power": Case({"objective": "power", "rate_floor": 4, "harvest_floor": 1e-6}, 256),
    "max-min": Case({"objective": "min_rate", "harvest_floor": 1e-6}, 256),
    "most harvest": Case({"objective": "harvest", "rate_floor": 4, "harvest_floor": 1e-6}, 256),
    "feed limit": Case({"feed_limit": 2e-3, "harvest_floor": 1e-6}, 128),
    "own objective": Case({"harvest_floor": 1e-6}, 128, options={"objective": _efficiency}),
    "init": Case({}, options={"init": (np.eye(6, 4) * 0.05 + 0j, np.full(25, 0.5))}),
    "robust": Case({"channel_error": 0.1, "outage": 0.05, "harvest_floor": 1e-6}, 128),
    "splitting": Case({"split_floor": 3e-9, "circuit_noise": 1e-11}, 128),
    "both limits": Case({"power_limit": "both"}, 128),
    "radiated, 1 µW": Case({"power_limit": "radiated", "harvest_floor": 1e-6}, 256),
    "1 bit": Case({}, 128, bits=1),
    "1 bit, 8 µW": Case({"harvest_floor": 8e-6}, 128, bits=1),
    "N = 256": Case({"elements": (16, 16), "coupling": "none"}, 64),
    "N = 1,024": Case({"elements": (32, 32), "coupling": "none"}, 64),
    "N = 2,560": Case({"elements": (40, 64), "coupling": "none"}, 64),
    "N = 2,560, 3 mW": Case({"elements": (40, 64), "coupling": "none", "harvest_floor": 3e-3}, 16),
    "40 users": Case({"id_users": 20, "eh_users": 20, "feeds": 60, "elements": (10, 10)}, 4),
    "Admm": Case({}, method="Admm"),
    "Admm, radiated": Case({"power_limit": "radiated"}, 128, "Admm"),
}


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[str]:
    """A folder that holds that commit's package."""
    archive = check_output(["git", "archive", "--format=zip", commit, "holojax"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(folder)
        compileall.compile_dir(folder, quiet=1)
        yield folder


def use(folder: str) -> None:
    """Make this process import the holojax in a folder."""
    sys.path.insert(0, folder)
    import jax

    import holojax
    from benchmarks import common

    assert Path(holojax.__file__).is_relative_to(folder)
    common.one_thread()
    jax.config.update("jax_enable_x64", True)


def _solve(name: str, first: bool) -> tuple[float, np.ndarray, int]:
    import jax

    import holojax as hj
    from benchmarks import common

    case = CASES[name]
    if first:
        jax.clear_caches()
    problem = jax.block_until_ready(
        hj.Scenario(**case.fields).estimate(jax.random.key(0), case.draws)
    )
    method, options = getattr(hj, case.method)(), case.options or {}
    with contextlib.nullcontext() if first else common.one_core():
        seconds, found = common.timed(lambda: hj.solve(problem, method, bits=case.bits, **options))
    values = np.asarray(getattr(found, "objective", found.sum_rate))  # 0.1.0 has none
    return seconds, values, int((np.asarray(found.status) == 0).sum())


def _compare(name: str, versions: list[Any], rounds: int) -> dict[str, Any]:
    firsts = [v.apply(_solve, (name, True)) for v in versions]
    (old_first, old, old_converged), (new_first, new, new_converged) = firsts
    turns = [[v.apply(_solve, (name, False))[0] for v in versions] for _ in range(rounds)]
    old_time, new_time = np.median(turns, 0)
    both = np.isfinite(old) & np.isfinite(new)
    return {
        "case": name,
        "ms before": 1e3 * old_time / len(old),
        "ms now": 1e3 * new_time / len(new),
        "times as fast": old_time / new_time,
        "objective before": old[both].mean(),
        "objective now": new[both].mean(),
        "change %": 100 * (new[both].mean() / old[both].mean() - 1),
        "feasible before": int(np.isfinite(old).sum()),
        "feasible now": int(np.isfinite(new).sum()),
        "converged before": old_converged,
        "converged now": new_converged,
        "compile s before": old_first - old_time,
        "compile s now": new_first - new_time,
    }


def main() -> None:
    from benchmarks import common

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    os.environ["HOLOJAX_CACHE"] = "off"  # so that the first call compiles
    with contextlib.ExitStack() as stack:
        earlier = stack.enter_context(checked_out(args.commit))
        spawn = multiprocessing.get_context("spawn")
        versions = [stack.enter_context(spawn.Pool(1, use, (str(f),))) for f in (earlier, ROOT)]
        rows = [_compare(name, versions, args.rounds) for name in args.cases]
    figure = common.bars(
        args.cases,
        [row["times as fast"] for row in rows],
        f"Draws per second, over {args.commit}'s",
    )
    common.report("release", rows, figure)


if __name__ == "__main__":
    main()
