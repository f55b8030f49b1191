"""`solve`: check the request, scale the problem, run a method, and report in users' units."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import numpy as np
from jax import Array

from holojax.kernels import sizes
from holojax.kernels.lanes import match_varying_axes
from holojax.model.arrival import received
from holojax.model.batches import (
    check_amplitudes,
    check_beams,
    design_blocks,
    design_of,
    draws_shape,
    state_axis,
)
from holojax.model.coupling import coupling_of
from holojax.model.derived import simplest
from holojax.model.evaluate import judged
from holojax.model.evaluation import Evaluation
from holojax.model.goal import Goal, without_goal
from holojax.model.meshes import over_draws
from holojax.model.own_goals import Constraint, Objective
from holojax.model.problem import Problem
from holojax.model.responses import response_of
from holojax.model.responses.elementwise import require_elementwise
from holojax.model.responses.levels import AtLevels
from holojax.model.shapes import Amplitudes, Beams
from holojax.model.solution import Solution, Status
from holojax.model.surfaces.base import check_passive, part_of
from holojax.runtime import blocks, checks, limits, programs
from holojax.runtime.progress import Progress
from holojax.solvers import custom
from holojax.solvers.formulation.element import needs_table
from holojax.solvers.formulation.footprint import with_extras
from holojax.solvers.formulation.grid import count_of
from holojax.solvers.formulation.preparation import prepare
from holojax.solvers.formulation.scaled import Design, Task
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import (
    Assessor,
    Method,
    Solver,
    is_compiled,
    is_ours,
    refuse_additions,
    refuse_bits,
)
from holojax.solvers.names import as_method
from holojax.solvers.report import report

OwnConstraint = Constraint | Callable[[Evaluation], Any]

_HOST_BLOCK = 8
"""Draws in a block of a method on the host, which takes a second or more for that many."""


def solve(
    problem: Problem,
    method: Method | str | None = None,
    *,
    objective: str | Objective | Callable[[Evaluation], Any] | None = None,
    constraints: OwnConstraint | Sequence[OwnConstraint] | None = None,
    init: Solution | tuple[Beams, Amplitudes] | None = None,
    fixed_psi: Amplitudes | None = None,
    bits: int | None = None,
    levels: Sequence[float] | None = None,
    key: Array | int | None = None,
    progress: Progress = None,
) -> Solution:
    r"""Find the best beams W and settings ψ for every draw, within its floors and its budget.

    By default it maximises the weighted sum-rate, in the symbols of `Problem`:

    .. math::
        \max_{W, \psi} \sum_k \upsilon_k \log_2(1 + \mathrm{SINR}_k) \quad \text{subject to}

        \zeta_g \|h_g^H C \Psi Q W\|^2 \ge Q_t, \quad \|W\|^2 \le P_t, \quad 0 \le \psi_n \le 1.

    The problem is not convex, so the search is local. It returns a `Solution`, whose `w` is
    `[..., L, K+G]` for L feeds, K information users and G harvesting users, and whose `psi` is
    `[..., N]` for N elements. With `shared_psi`, `w` is `[..., S, L, K+G]` for S states.
    Probes and `extra_beams` change its columns to `Problem.beams`, and a `surface` may change the
    length of `psi` to `Problem.settings`. A draw that cannot be served raises no error: its
    `status` says so, and its `sum_rate` is NaN.

    Pass a whole batch in one call. It runs on every core or local device, and one compiled program
    serves any number of draws. With `Joint` and `Admm` this is also a pure function for `jit`,
    `vmap`, `grad` and `shard_map`.

    Args:
        problem: one draw or a batch.
        method: `Joint()`, the default, `Admm()`, `Socp()`, `Slsqp()`, one's name, or your own
            `Method`.
        objective: `"sum_rate"`, `"min_rate"`, `"harvest"` or `"power"`; your own `Objective`;
            or a JAX function from one draw's `Evaluation` to the number to maximise. By default
            the problem's own.
        constraints: your own `Constraint`, or such a function whose every entry must be at least
            0, or a list of them.
        init: a `Solution`, or `(w, psi)`, to start from. If it is feasible, and on the grid
            of any `bits` or `levels`, the result is no worse.
        fixed_psi: `[..., N]`; hold the settings here and optimise the beams alone.
        bits: restrict each setting to `2**bits` equally spaced levels from 0 to 1. A periodic
            response leaves out 1, which is the same setting as 0.
        levels: restrict each setting to these, your own list in [0, 1], in place of `bits`.
        key: a JAX random key, or a seed, for the starts. Without it the result is repeatable.
        progress: True shows a progress line; a function is called with (done, total).

    Example:
        >>> import holojax as hj
        >>> best = hj.solve(hj.Scenario().sample(0, 8))
        >>> best.w.shape, best.psi.shape
        ((8, 6, 4), (8, 25))
        >>> print(best.feasible.all())
        True
    """
    method = as_method("joint" if method is None else method)
    problem = simplest(received(problem))
    deciding = {"bits": bits, "levels": levels, "fixed_psi": fixed_psi}
    if len(given := [name for name, x in deciding.items() if x is not None]) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both decide the amplitudes; pass only one")
    bits = None if bits is None else checks.count("bits", bits, 1)
    w, psi = _starting_design(problem, init, fixed_psi)
    stepped = None if levels is None else _at_levels(problem, method, levels)
    if stepped is not None:
        problem, psi = (
            problem.replace(response=stepped),
            None if psi is None else stepped.steps_of(psi),
        )
    work = check_work(problem, draws_shape(problem, w, psi))
    if problem.surface is not None:
        check_passive(problem.surface, response_of(problem.response), problem.settings)
    key, move_psi = checks.random_key(0 if key is None else key), fixed_psi is None
    goal = Goal.of(problem, objective, constraints)
    if stepped is not None and "psi" in goal.reads:
        raise ValueError("levels cannot be combined with a goal that reads psi; use bits")
    if not is_ours(method):
        if isinstance(objective, str):
            problem = problem.replace(objective=goal.objective.name)
        own = {
            "objective": None if isinstance(objective, str) else objective,
            "constraints": constraints,
        }
        custom.check_options(method, init=init, fixed_psi=fixed_psi, bits=bits, **own)

        def theirs(problem: Problem, w: Any, psi: Any, goal: Goal, key: Array) -> Solution:
            task = prepare(problem, w, psi, None, goal, move_psi)
            design = custom.run(method, task, key, move_psi, bits, **own)
            assessor = Assessor(tolerance=method.tolerance)
            found = report(task, assessor, design, not move_psi or bits is not None)
            return _in_batch_shape(found, problem, w, psi)

        return over_draws(theirs, problem, w, psi, goal, key)
    refuse_additions(cast(Solver, method), goal.additions(problem))
    if bits is not None:
        refuse_bits(cast(Solver, method), "bits")
    if move_psi and not isinstance(problem.response, str):
        require_elementwise(problem.response, problem.settings, problem.relative_frequency)
    count = None if bits is None else count_of(bits)
    found = _solve_ours(
        without_goal(problem),
        (cast(Solver, method), goal, key),
        (w, psi, move_psi, len(stepped.levels) if stepped else count),
        work,
        progress,
    )
    return found if stepped is None else found.replace(psi=stepped.settings_of(found.psi))


def _at_levels(problem: Problem, method: Method, levels: Any) -> AtLevels:
    if not (isinstance(method, Joint) and is_ours(method)):
        raise ValueError(f"{type(method).__name__} cannot work with levels; use Joint, or bits")
    return AtLevels(response=response_of(problem.response), levels=levels)


def _solve_ours(
    problem: Problem,
    shared: tuple[Solver, Goal, Array],
    start: tuple[Array | None, Array | None, bool, int | None],
    work: sizes.Work,
    progress: Progress,
) -> Solution:
    """In blocks, or under a transformation as one program. `start` ends in a grid's levels."""
    (w, psi, move_psi, count), method = start, shared[0]
    arguments = (problem, shared, w, psi)
    if not is_compiled(method) and (checks.is_traced(arguments) or not blocks.is_eager(())):
        raise TypeError(
            f"{type(method).__name__} runs on the host and cannot be traced; use Joint or Admm here"
        )
    if not blocks.is_eager(arguments):
        return over_draws(
            lambda *given: _solve_traced(*given, move_psi, count), problem, w, psi, shared
        )

    def block(shared: tuple, problem: Problem, w: Any, psi: Any, live: Any) -> Solution:
        return _solve(problem, shared, w, psi, move_psi, count, live)

    options = {"share": True, "threads": is_compiled(method), "progress": progress}
    found = design_blocks(
        block, shared, problem, w, psi, lambda: block_size(work, method), **options
    )
    if problem.power_limit == "radiated" and isinstance(method, Joint):
        _warn_of_rounding(found)
    own = shared[1].constraints
    if own and (np.asarray(found.status) == Status.INFEASIBLE).any():
        judged(*blocks.value_of((problem, found.w, found.psi, own)))  # which warns of rounding
    return found


def _warn_of_rounding(found: Solution) -> None:
    """`Joint` inverts the radiated budget's matrix, whose condition can outrun float32."""
    if found.psi.dtype != np.float32 or checks.is_traced(found.status):
        return
    if (np.asarray(found.status) == Status.INFEASIBLE).any():
        warnings.warn(
            "some draws are INFEASIBLE, but under the radiated limit float32 can miss a floor by "
            'rounding alone; use float64: jax.config.update("jax_enable_x64", True), or leave out '
            "--float32",
            stacklevel=3,
        )


def block_size(work: sizes.Work, method: Method | None = None) -> int:
    """The most draws in a call of a method's program, or of the bound's."""
    size = sizes.block(work)
    return size if method is None or is_compiled(method) else min(size, _HOST_BLOCK)


def check_work(problem: Problem, batch: tuple[int, ...]) -> sizes.Work:
    """The size of a request, refused if it is empty or cannot fit."""
    if 0 in batch:
        raise ValueError("the batch is empty; pass at least one draw")
    users = max(problem.receivers, problem.beams)
    elements, feeds = problem.feed.shape[-2:]
    draws, states = math.prod(batch), math.prod(state_axis(problem))
    limits.check_sizes(elements, feeds, users, coupled=False, draws=draws, states=states)
    surface = None if problem.surface is None else part_of(problem.surface)
    if surface is not None:
        surface.check_fits(elements)
    return with_extras(
        sizes.Work(draws, elements, users, feeds, states),
        has_table=needs_table(response_of(problem.response)),
        has_frequency=problem.relative_frequency is not None,
        has_couplings=getattr(coupling_of(problem), "ndim", 0) > 2,
        has_matrix=problem.power_limit != "feed",
        surface=surface,
    )


def _starting_design(
    problem: Problem, init: Any, fixed_psi: Any
) -> tuple[Array | None, Array | None]:
    w = psi = None
    if init is not None:
        init = design_of(problem, init) if isinstance(init, Solution) else init
        if not isinstance(init, tuple | list) or len(init) != 2:
            raise TypeError("init must be a Solution, or a pair (w, psi)")
        w, psi = (
            check_beams(problem, init[0], "init's w"),
            check_amplitudes(problem, init[1], "init's psi"),
        )
    if fixed_psi is not None:
        psi = check_amplitudes(problem, fixed_psi, "fixed_psi")
    return w, psi


def _search(solver: Solver, task: Task, count: int | None) -> Design:
    scaled, w, psi = match_varying_axes((task.scaled, task.w, task.psi), solver, task.key)
    task = task.replace(scaled=scaled, w=w, psi=psi)
    design = solver.search(task)
    return design if count is None else solver.search_grid(task, design, count)


_compiled_search = programs.compiled(_search, static_argnums=2)


def _solve(
    problem: Problem,
    shared: tuple[Solver, Goal, Array],
    w: Array | None,
    psi: Array | None,
    move_psi: bool,
    count: int | None,
    live: Array | None = None,
) -> Solution:
    """Several programs, so that a gradient which does not go through the search reuses those."""
    solver, goal, key = shared
    search = _compiled_search if solver.is_one_program else _search

    def run() -> Solution:
        task = prepare(problem, w, psi, live, goal, move_psi)
        plain = task.problem if solver.on_host else None
        design = search(solver, task.replace(key=key, problem=plain), count)
        return report(task, solver, design, count is not None)

    is_plain = not (solver.on_host or checks.is_traced((problem, shared, w, psi)))
    return programs.compiling_together(run) if is_plain else run()


def _in_batch_shape(found: Solution, *given: Any) -> Solution:
    batch = draws_shape(*given)
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), found)


@functools.partial(programs.compiled, static_argnums=(4, 5))
def _solve_traced(problem: Problem, w: Any, psi: Any, shared: Any, *rest: Any) -> Solution:
    return _in_batch_shape(_solve(problem, shared, w, psi, *rest), problem, w, psi)
