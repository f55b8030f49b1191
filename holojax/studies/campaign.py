"""Sweeps that survive a crash."""

import contextlib
import errno
import hashlib
import json
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

from holojax import limits
from holojax.physics.scenario import Scenario
from holojax.solvers.method import Method
from holojax.studies import hosts, results, store
from holojax.studies.batches import Job, chunk_size, join
from holojax.studies.plan import Plan
from holojax.studies.summary import write_summary

if TYPE_CHECKING:
    import xarray

Progress = Callable[[int, int], object]
_DRAWS_PER_WRITE = 16_384


def sweep(
    out: str | Path,
    scenario: Scenario | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    draws: int = 1000,
    seed: int = 0,
    schemes: Sequence[str] = ("optimised",),
    methods: Sequence[Method | str] | Mapping[str, Method] = ("joint",),
    designs: bool = False,
    mat: bool = False,
    label: str = "",
    progress: Progress = lambda done, total: None,
) -> "xarray.Dataset":
    """Run every combination of the varied fields, schemes and methods on the same draws.

    The folder gets `results.nc`, `summary.csv` and `sum_rate.png`. Calling again with the same
    settings resumes, and with more draws extends; other settings are refused. After
    `jax.distributed.initialize`, call it in every process.

    Args:
        out: the folder.
        scenario: the fields that are not varied.
        vary: `Scenario` fields, each with a list of values, or with text as on the command line.
        draws: per point.
        seed: of the channels.
        schemes: as in `simulate`.
        methods: methods or their names; a dict gives them your own names.
        designs: whether to store the beams and the amplitudes.
        mat: whether to write `results.mat` too.
        label: your own title for the sweep.
        progress: called with this process's draws done and draws in all.

    Returns:
        The results, opened by `open_results`.
    """
    plan = Plan(
        Scenario() if scenario is None else scenario,
        vary or {},
        schemes,
        methods,
        draws,
        seed,
        designs,
        label,
    )
    run(Path(out), plan, mat=mat, progress=progress)
    return results.open_results(out)


def run(folder: Path, plan: Plan, *, mat: bool, progress: Progress) -> None:
    """Compute what the folder lacks, and write its results."""
    leader, settings = jax.process_index() == 0, plan.settings()
    digest = hashlib.sha256(json.dumps([settings, plan.draws]).encode()).hexdigest()
    if len(set(hosts.together(lambda: digest))) > 1:
        raise ValueError("the processes were given different settings; start each with the same")
    with contextlib.ExitStack() as stack:

        def claim() -> list[int]:
            stack.enter_context(store.locked(folder))
            cells = zip(plan.transmitters, plan.cells, strict=True)
            sizes = [chunk_size(math.prod(s.elements), cell.method) for s, cell in cells]
            return store.claim(folder, settings, plan.draws, sizes)

        sizes = hosts.together(lambda: claim() if leader else None)[0]
        chunks = store.Chunks(folder, settings)
        hosts.together(lambda: _compute(plan, chunks, sizes, progress))
        hosts.together(lambda: _publish(folder, plan, chunks, sizes, mat) if leader else None)


def _compute(plan: Plan, chunks: store.Chunks, sizes: list[int], progress: Progress) -> None:
    """This process's share: the chunks are dealt out in turn, whoever computed them before."""
    missing, done, total, dealt = [], 0, 0, 0

    def draws_in(number: int, index: int) -> int:
        return min(sizes[number], plan.draws - index * sizes[number])

    for number, size in enumerate(sizes):
        count = -(-plan.draws // size)
        mine = range(
            (jax.process_index() - dealt) % jax.process_count(), count, jax.process_count()
        )
        missing.append([index for index in mine if chunks.read(number, index) is None])
        total += sum(draws_in(number, index) for index in mine)
        done -= sum(draws_in(number, index) for index in missing[-1])
        dealt += count
    done += total
    progress(done, total)
    for number, (cell, indices) in enumerate(zip(plan.cells, missing, strict=True)):
        if not indices:
            continue
        job = Job(cell.scenario, cell.scheme, cell.method, plan.seed, sizes[number])
        for index, trial in job.chunks(indices):
            chunks.write(number, index, results.record(designs=plan.designs, **trial._asdict()))
            done += draws_in(number, index)
            progress(done, total)


def _publish(folder: Path, plan: Plan, chunks: store.Chunks, sizes: list[int], mat: bool) -> None:
    coordinates = {axis.name: (plan.coordinate(n), axis.unit) for n, axis in enumerate(plan.axes)}
    coordinates |= {"scheme": (plan.schemes, ""), "method": (list(plan.methods), "")}
    lengths = {"draw": plan.draws} | _longest(plan)
    # HDF5 recovers badly from a full disk, so find out beforehand.
    per_draw = 10 + lengths["id_user"] + 3 * lengths["eh_user"]
    per_draw += lengths.get("element", 0) + 2 * lengths.get("feed", 0) * lengths.get("beam", 0)
    needed = 8 * per_draw * plan.draws * len(plan.cells) + 2**17
    if shutil.disk_usage(folder).free < needed:
        raise OSError(
            errno.ENOSPC, f"results.nc needs {limits.size(needed)} of free space", str(folder)
        )

    settings = plan.settings() | {"draws": plan.draws}
    with results.writing(folder / "results.nc", coordinates, lengths, settings) as writer:
        for number, (cell, size) in enumerate(zip(plan.cells, sizes, strict=True)):
            stride = size * max(1, _DRAWS_PER_WRITE // (size * max(1, per_draw // 100)))
            for first in range(0, plan.draws, stride):
                last = min(first + stride, plan.draws)
                parts = [
                    chunks.read(number, index) for index in range(first // size, -(-last // size))
                ]
                if any(part is None for part in parts):
                    raise ValueError(
                        f"a chunk in {folder} is missing; check that every host sees this "
                        "folder, and run the command again"
                    )
                writer.put(cell.place, first, join(parts, last - first))
    write_summary(folder, plan)
    if mat or (folder / "results.mat").exists():
        results.export_mat(folder / "results.nc", folder / "results.mat")


def _longest(plan: Plan) -> dict[str, int]:
    """The length of each axis after `draw`, at the point where it is longest."""

    def lengths(s: Scenario) -> dict[str, int]:
        elements = math.prod(s.elements)
        design = {"element": elements, "feed": s.feeds or elements, "beam": s.id_users + s.eh_users}
        return {"id_user": s.id_users, "eh_user": s.eh_users} | (design if plan.designs else {})

    each = [lengths(s) for s in plan.transmitters]
    return {name: max(one[name] for one in each) for name in each[0]}
