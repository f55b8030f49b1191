"""Sweeps that survive a crash."""

import contextlib
import errno
import hashlib
import json
import shutil
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from holojax.io.storage import matlab, netcdf
from holojax.io.sweeps import chunks, store, summary
from holojax.io.sweeps.labels import objective_unit
from holojax.io.sweeps.manifest import Manifest
from holojax.model.solution import VARIABLES, has_states, layout, with_state_axis
from holojax.physics.names import ours
from holojax.physics.scenario import Scenario
from holojax.physics.surfaces import count_of_settings
from holojax.plot import curves, latex, style, tikz
from holojax.runtime import limits
from holojax.runtime.files import replacing, write_csv
from holojax.runtime.progress import Progress, reporting
from holojax.solvers.method import Method, is_compiled
from holojax.studies import hosts, lookahead, recheck, timing
from holojax.studies.batches import Job, join, work_of
from holojax.studies.plan import Plan

if TYPE_CHECKING:
    import xarray

_NUMBERS_PER_WRITE = 2**21
"""HDF5 is slow with small writes, and memory holds one."""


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
    channels: bool = False,
    bound: bool = False,
    mat: bool = False,
    label: str = "",
    reference: str | None = None,
    progress: Progress = None,
    resume_anyway: bool = False,
    redo: bool = False,
) -> "xarray.Dataset":
    """Run every combination of the varied fields, schemes and methods on the same draws.

    Use it for a curve, such as the sum-rate against the power. Each point is a `simulate` of the
    scenario with those fields replaced. A result for each draw, such as `sum_rate`, has the axes
    `[*varied fields, scheme, method, draw]`, and is NaN where the draw is not feasible.

    The folder gets `results.nc`, `summary.csv` and a figure, and those two for LaTeX as well.
    Calling again resumes, and with more
    draws, points, schemes or methods extends; other settings are refused, and so is a solver or a
    channel model that no longer gives the stored draws. After `jax.distributed.initialize`, call
    it in every process.

    Args:
        out: the folder.
        scenario: the fields that are not varied.
        vary: `Scenario` fields, each with a list of values, or with text as on the command line.
            A field of your own goal, response or surface is named as in `"objective.idle"`.
        draws: per point.
        seed: of the channels.
        schemes: as in `simulate`.
        methods: methods or their names; a dict gives them your own names.
        designs: whether to store the beams and the amplitudes.
        channels: whether to store those, and the channels that they were designed for, so that the
            results are a data set.
        bound: whether to store `upper_bound` too.
        mat: whether to write `results.mat` too.
        label: your own title for the sweep.
        reference: the scheme or the method from which the summary takes each row's paired
            difference. By default the first of several.
        progress: True shows a progress line; a function is called with this process's draws done
            and draws in all.
        resume_anyway: whether to keep the stored draws without recomputing any to compare.
        redo: whether to compare at every point, and compute again those that now differ.

    Returns:
        The results, opened by `open_results`.

    Example:
        >>> import holojax as hj
        >>> with hj.sweep("power", hj.Scenario(), {"power": "0,10dBm"}, draws=8) as data:
        ...     print(data.sum_rate.dims, data.sum_rate.shape)
        ('power', 'scheme', 'method', 'draw') (2, 1, 1, 8)
    """
    scenario = Scenario() if scenario is None else scenario
    plan = Plan(
        scenario,
        vary or {},
        schemes,
        methods,
        draws,
        seed,
        designs,
        bound,
        label,
        reference,
        channels,
    )
    rows = run(Path(out), plan, mat=mat, progress=progress, resume_anyway=resume_anyway, redo=redo)
    data = netcdf.read(Path(out) / "results.nc")
    if empty := [row for row in rows if not row["feasible_share"]]:
        warnings.warn(summary.outage_note(data, empty), stacklevel=2)
    return data


def run(
    folder: Path,
    plan: Plan,
    *,
    mat: bool,
    progress: Progress,
    resume_anyway: bool = False,
    redo: bool = False,
) -> list[summary.Row]:
    """Compute what the folder lacks and write its results. Process 0 gets the summary's rows."""
    if redo and resume_anyway:
        raise ValueError("redo replaces the draws that resume_anyway would keep; pass only one")
    leader, wanted = jax.process_index() == 0, plan.manifest()
    digest = hashlib.sha256(json.dumps([wanted.settings, wanted.cells, plan.draws]).encode())
    if len(set(hosts.together(digest.hexdigest))) > 1:
        raise ValueError("the processes were given different settings; start each with the same")
    with contextlib.ExitStack() as stack:

        def check(kept: store.Kept) -> list[str] | None:
            return None if resume_anyway else recheck.review(plan, folder, kept, redo=redo)

        def claim() -> dict[str, Any]:
            stack.enter_context(store.locked(folder))
            claimed = store.claim(folder, wanted, check)
            return {"sizes": claimed.sizes, "versions": claimed.versions}

        sweep = wanted._replace(**hosts.together(lambda: claim() if leader else None)[0])
        hosts.together(lambda: _compute(folder, plan, sweep, progress))
        rows: list[summary.Row] = []
        hosts.together(lambda: rows.extend(_publish(folder, plan, sweep, mat) if leader else ()))
    return rows


def _compute(folder: Path, plan: Plan, sweep: Manifest, progress: Progress) -> None:
    """This process's share: the chunks are dealt out in turn, whoever computed them before."""
    present, missing, done, total, dealt = chunks.present(folder), {}, 0, 0, 0

    def draws_in(name: str, indices: Sequence[int]) -> int:
        size = sweep.sizes[name]
        return size * len(indices) - (-plan.draws % size) * (plan.draws // size in indices)

    for name in plan.tasks:
        count, processes = -(-plan.draws // sweep.sizes[name]), jax.process_count()
        mine = range((jax.process_index() - dealt) % processes, count, processes)
        stored = sweep.chunks(folder, name)
        whole = {i for i in present.get(name, []) if i in mine and stored.holds(i, plan.draws)}
        missing[name] = [i for i in mine if i not in whole] if whole else mine
        total += draws_in(name, mine)
        done += draws_in(name, list(whole))
        dealt += count
    seconds = timing.read(folder)
    turns = lookahead.in_turn({n: plan.tasks[n] for n in plan.tasks if missing[n]}, sweep.sizes)
    with reporting(progress, total, done) as report, contextlib.closing(turns):
        for name in turns:
            job = Job(*plan.tasks[name], plan.seed, sweep.sizes[name], is_one_of_many=True)
            begun = time.perf_counter()
            for index, found in job.chunks(missing[name], plan.draws):
                if not job.is_threaded:  # its chunks run one at a time, and the first may compile
                    took = (time.perf_counter() - begun) / draws_in(name, [index])
                    seconds[name] = min(seconds.get(name, took), took)
                arrays = job.arrays(found, designs=plan.designs)
                if plan.channels:
                    arrays |= job.channels(index * job.size, draws_in(name, [index]))
                sweep.chunks(folder, name).write(index, arrays)
                done += draws_in(name, [index])
                report(done, total)
                hosts.stop_if_failed()
                begun = time.perf_counter()
    if jax.process_index() == 0 and any(missing.values()):
        for name, task in plan.tasks.items():
            if task.method is None:
                continue
            is_untimed = len(missing[name]) == 1  # its only chunk may have compiled
            if is_compiled(task.method):
                is_untimed = bool(missing[name]) or name not in seconds
            if is_untimed:
                job = Job(*task, plan.seed, sweep.sizes[name], is_one_of_many=True)
                seconds[name] = timing.of_a_chunk(job, plan.draws)
        timing.write(folder, seconds)


def _publish(folder: Path, plan: Plan, sweep: Manifest, mat: bool) -> list[summary.Row]:
    lengths = _longest(plan)
    further: dict[str, int] = {}
    for names in sweep.cells:  # a user's own problems may have more than their scenario tells of
        chunk = sweep.chunks(folder, names[0]).read(0) or {}
        for name, x in chunk.items():
            axes = layout(name, (), "", x.ndim - 1, states=has_states(chunk)).axes
            for axis, length in zip(axes[1:], x.shape[1:], strict=True):
                lengths[axis] = max(length, lengths.get(axis, 0))
            if name not in VARIABLES or name.startswith("h_"):
                further[name] = x[0].size
    per_draw = (
        16
        + lengths["feed"]
        + 4 * lengths["id_user"]
        + 3 * lengths["eh_user"]
        + lengths.get("element", 0)
        + lengths.get("constraint", 0)
        + sum(further.values())
    )
    per_draw += 2 * lengths["feed"] * lengths.get("beam", 0) * lengths.get("state", 1)
    needed = 8 * per_draw * plan.draws * len(sweep.cells) + 2**17
    if shutil.disk_usage(folder).free < needed:
        raise OSError(
            errno.ENOSPC, f"results.nc needs {limits.size(needed)} of free space", str(folder)
        )

    unit, states = objective_unit(sweep.settings), "state" in lengths
    outer = tuple(c.name for c in sweep.coordinates)
    sizes = {c.name: len(c.values) for c in sweep.coordinates} | {"draw": plan.draws} | lengths
    attributes = netcdf.attributes(sweep.settings | {"draws": plan.draws})
    attributes["versions"] = json.dumps(sweep.versions)
    with netcdf.writing(folder / "results.nc", sizes, attributes) as writer:
        for c in sweep.coordinates:
            writer.put(c.name, netcdf.Layout((c.name,), c.attributes), (...,), np.array(c.values))
        for place, names in zip(sweep.places(), sweep.cells, strict=True):
            for stored in (sweep.chunks(folder, name) for name in names):
                stride = stored.size * max(1, _NUMBERS_PER_WRITE // (stored.size * per_draw))
                for first in range(0, plan.draws, stride):
                    last = min(first + stride, plan.draws)
                    arrays = _draws(stored, first, last)
                    for name, x in (with_state_axis(arrays) if states else arrays).items():
                        region = (*place, slice(first, last), *map(slice, x.shape[1:]))
                        writer.put(
                            name, layout(name, outer, unit, x.ndim - 1, states=states), region, x
                        )
    with netcdf.read(folder / "results.nc") as data:
        rows = _summarise(folder, data, plan.reference, sweep)
        if mat or (folder / "results.mat").exists():
            if not matlab.fits(data):
                raise ValueError(
                    f"the results are too large for a .mat file; read {folder / 'results.nc'} "
                    "with MATLAB's ncread"
                )
            matlab.save(data, folder / "results.mat")
    return rows


def _summarise(
    folder: Path, data: "xarray.Dataset", reference: str | None, sweep: Manifest
) -> list[summary.Row]:
    """Write the summary and the figure in each of their formats. Returns the summary's rows."""
    known, cells = timing.read(folder), zip(sweep.places(), sweep.cells, strict=True)
    seconds = {place: known[name] for place, (name, *_) in cells if name in known}
    rows = summary.rows(data, reference, seconds)
    write_csv(folder / "summary.csv", rows)
    shown = curves.Curves.of(data, rows), data.attrs.get("label", "")
    figure = curves.figure(*shown)
    for suffix in ("png", "pdf"):
        style.save(figure, folder / f"sum_rate.{suffix}")
    texts = {"summary": latex.table(data, rows), "sum_rate": tikz.figure(*shown, with_outage=True)}
    for name, text in texts.items():
        with replacing(folder / f"{name}.tex", "w") as file:
            file.write(text)
    return rows


def _draws(stored: chunks.Chunks, first: int, last: int) -> dict[str, np.ndarray]:
    parts = [stored.read(i) for i in range(first // stored.size, -(-last // stored.size))]
    if any(part is None for part in parts):
        raise ValueError(
            f"a chunk in {stored.folder} is missing; check that every host sees this folder, and "
            "run the command again"
        )
    return join(chunks.alike([part for part in parts if part]), last - first)


def _longest(plan: Plan) -> dict[str, int]:
    """The length of each axis after `draw`, at the point where it is longest."""
    with_states = plan.designs and any(ours(s).shared_psi for s in plan.transmitters)

    def lengths(s: Scenario) -> dict[str, int]:
        *_, feeds, states = work_of(s, 1).shape
        design = {"element": count_of_settings(s), "beam": ours(s).beams} if plan.designs else {}
        design |= {"state": states} if with_states else {}
        return {"id_user": s.id_users, "eh_user": s.eh_users, "feed": feeds} | design

    each = [lengths(s) for s in plan.transmitters]
    return {name: max(one[name] for one in each) for name in each[0]}
