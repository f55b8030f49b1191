"""Before a sweep resumes: do today's solvers and channels still give its stored draws?

Another processor rounds differently, which moves every number a little and sends a rare draw to
another local optimum. An edit moves many draws, or some of them far.
"""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from holojax.io.sweeps import chunks
from holojax.io.sweeps.store import SUSPECT_RELEASE, Kept, Stored
from holojax.model.solution import Arrays
from holojax.physics.names import ours
from holojax.physics.scenario import Scenario
from holojax.solvers.method import is_compiled, is_ours
from holojax.studies.batches import Job
from holojax.studies.plan import Plan, Series

_FEW = 8
"""The draws that are recomputed first, of a method that is not compiled and so may be slow."""
_MOST_CHUNKS = 8
"""Of a cell, from all along it, in a thorough check. Several processes may have computed them."""
_COMPARED = ("sum_rate", "objective", "true_sum_rate", "upper_bound", "rates", "harvested")
# A pair of constants holds the values for float64 and for float32.
_ROUNDING = (1e-4, 2e-2)
"""A draw has changed if a result has moved by more than this share."""
_MOST_CHANGED = 0.25
"""The share of the draws that may have changed."""
_MOST_MEAN_CHANGE = (1e-2, 1e-1)
"""Relative. A draw that gains or loses its feasibility counts as 1."""


def review(plan: Plan, folder: Path, kept: Kept, *, redo: bool) -> list[str]:
    """The names of the cells to compute again. Without `redo`, any such cell is refused."""
    found = _differences(plan, kept.chunks, everywhere=redo or kept.is_suspect)
    changed = dict(found if redo or kept.is_suspect else itertools.islice(found, 1))
    listed = "".join(f"\n  {plan.describe(name)}: {words}" for name, words in changed.items())
    if changed and redo:
        warnings.warn(f"these come out differently now, and are redone:{listed}", stacklevel=2)
    elif changed and kept.is_suspect:
        raise ValueError(
            f"{folder} holds draws of holojax {SUSPECT_RELEASE}, which could load a wrong compiled "
            f"program and could miss a better design. Of its {len(kept.chunks)} cells, these come "
            f"out differently now, so do not use them:{listed}\nTo compute just those again, "
            "repeat the command with --redo (redo=True)"
        )
    elif changed:
        raise ValueError(
            f"{folder} holds draws that come out differently now ({listed.strip()}). A solver or a "
            "channel model was edited or upgraded, or draws random numbers without its key. Choose "
            "another --out, compute such points again with --redo (redo=True), or mix the two "
            "with --resume-anyway (resume_anyway=True)"
        )
    return list(changed)


def _differences(plan: Plan, stored: Stored, *, everywhere: bool) -> Iterator[tuple[str, str]]:
    """The name of each cell whose stored draws come out differently now, and how, in words.

    Unless it looks `everywhere`, it spares compiling: of finished cells that run none of the user's
    code, one stands for all with its scheme and method.
    """
    seen = set()
    for name, task in plan.tasks.items():
        if name not in stored:
            continue
        (store, indices), kind = stored[name], (task.scheme, id(task.method))
        finished = all(store.holds(i, plan.draws) for i in range(-(-plan.draws // store.size)))
        if finished and kind in seen and is_all_ours(task) and not everywhere:
            continue
        seen.add(kind)
        job = Job(*task, plan.seed, store.size, is_one_of_many=True)
        for part in np.array_split(sorted(indices), _MOST_CHUNKS if everywhere else 1):
            whole = ((i * store.size, found) for i in part.tolist() if (found := store.read(i)))
            first, old = next(whole, (0, None))
            if old and (change := _change(task, old, functools.partial(_again, job, first))):
                yield name, change
                break


def is_all_ours(task: Series) -> bool:
    is_our_method = task.method is None or is_ours(task.method)
    s = task.scenario
    is_named = (
        isinstance(ours(s).response, str)
        and isinstance(ours(s).objective, str)
        and not ours(s).constraints
    )
    return is_our_method and type(s) is Scenario and is_named and ours(s).surface is None


def _again(job: Job, first: int, count: int) -> Arrays:
    return job.arrays(job.compute(first, count), designs=False)


def _change(task: Series, old: Arrays, again: Callable[[int], Arrays]) -> str | None:
    """A method may draw random numbers by the batch, so only a whole chunk can show a change."""
    whole, only_feasible = chunks.length(old), task.method is None or is_ours(task.method)
    slow = task.method is not None and not is_compiled(task.method)
    if slow and whole > _FEW and not _compare(old, again(_FEW), only_feasible):
        return None
    return _compare(old, again(whole), only_feasible)


def _compare(old: Arrays, new: Arrays, only_feasible: bool) -> str | None:
    """Where our methods find no feasible design, rounding decides which they return."""
    draws = chunks.length(new)
    for name in (name for name in _COMPARED if name in old and name in new):
        was, now = old[name][:draws].reshape(draws, -1), new[name].reshape(draws, -1)
        if was.shape != now.shape:
            return f"{name} has another shape"
        change, single = _relative_change(was, now), was.dtype == np.float32
        if only_feasible and new[name].ndim > 1:
            change *= new["feasible"]
        changed = change > _ROUNDING[single]
        if changed.mean() > _MOST_CHANGED or change.mean() > _MOST_MEAN_CHANGE[single]:
            i = change.argmax()
            return (
                f"{name} differs in {changed.sum()} of {draws} draws that were recomputed; one "
                f"was {_shown(was[i])} and is now {_shown(now[i])}"
            )
    return None


def _relative_change(was: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Of each row, against its largest entry."""
    both = np.isfinite(was) & np.isfinite(now)
    a, b = np.where(both, was, 0), np.where(both, now, 0)
    size = np.maximum(abs(a), abs(b)).max(1, initial=np.finfo(a.dtype).tiny)
    lost = (np.isfinite(was) != np.isfinite(now)).any(1)
    return np.where(lost, 1, abs(a - b).max(1, initial=0) / size)


def _shown(row: np.ndarray) -> str:
    return ", ".join(f"{x:.6g}" for x in row)
