"""This checkout beside the last release: the same draws, one core, turn and turn about.

Each version runs in a process of its own, so this module imports holojax only once that is chosen.
"""

import compileall
import contextlib
import io
import multiprocessing
import sys
import tempfile
import zipfile
from pathlib import Path
from subprocess import check_output
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks import machine
from benchmarks.machine import ROOT, Row
from benchmarks.pages import percent

LAST_RELEASE = "6f2ed88"
_PROCESSES, _ROUNDS = 3, 5


class Case(NamedTuple):
    fields: dict[str, Any]
    draws: int
    method: str = "joint"


def _unpack(commit: str, folder: str) -> None:
    archive = check_output(["git", "archive", "--format=zip", commit, "holojax"], cwd=ROOT)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    compileall.compile_dir(folder, quiet=1)


def _solve(folder: str, case: Case, is_first: bool) -> tuple[float, np.ndarray]:
    """With the holojax in a folder. The first call, which compiles, has every core."""
    sys.path.insert(0, folder)
    import holojax as hj

    assert Path(hj.__file__).is_relative_to(folder)
    problem = jax.block_until_ready(hj.Scenario(**case.fields).sample(0, case.draws))
    with contextlib.nullcontext() if is_first else machine.one_core():
        seconds, found = machine.timed(hj.solve, problem, case.method)
    return seconds, np.asarray(found.objective)


def _in_turn(folders: tuple[str, ...], case: Case) -> list[list[Any]]:
    """In a new process for each folder, the first call and then the rounds of warm ones."""
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        pools = {f: stack.enter_context(spawn.Pool(1, machine.start_jax)) for f in folders}
        return [
            [pool.apply(_solve, (f, case, turn == 0)) for f, pool in pools.items()]
            for turn in range(1 + _ROUNDS)
        ]


def beside(name: str, case: Case) -> list[Row]:
    with tempfile.TemporaryDirectory() as earlier:
        _unpack(LAST_RELEASE, earlier)
        runs = [_in_turn((earlier, str(ROOT)), case) for _ in range(_PROCESSES)]
    seconds = np.array([[[t for t, _ in turn] for turn in run] for run in runs])
    old_first, new_first = np.median(seconds[:, 0], 0)
    old_time, new_time = np.median(seconds[:, 1:], (0, 1))
    (_, old), (_, new) = runs[0][0]
    both = np.isfinite(old + new)
    row = {
        "case": name,
        "times as fast": f"{old_time / new_time:.2f}",
        "first wait, as a share": f"{new_first / old_first:.2f}",
        "change in the mean objective": percent(new[both].mean() / old[both].mean() - 1),
        "feasible draws gained": np.isfinite(new).sum() - np.isfinite(old).sum(),
    }
    return [row]
