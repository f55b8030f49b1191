"""`solve`: check the request, scale the problem, run a method, and report in users' units."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import jax
import numpy as np
from jax import Array

from holojax.kernels import sizes
from holojax.kernels.loops import match_varying_axes
from holojax.model.arrival import received
from holojax.model.batches import design_blocks, draws_shape, state_axis
from holojax.model.coupling import coupling_of
from holojax.model.designs import Given, design_of, with_values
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
from holojax.solvers.formulation.preparation import Holds, prepare
from holojax.solvers.formulation.request import Request, as_asked, request_of
from holojax.solvers.formulation.scaled import Design, Task
from holojax.solvers.formulation.structure import Structure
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
    init: Solution | tuple[Any, ...] | None = None,
    fixed_psi: Amplitudes | None = None,
    fixed_w: Beams | None = None,
    fixed_variables: Mapping[str, Any] | None = None,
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
        objective: `"sum_rate"`, `"min_rate"`, `"harvest"`, `"power"` or `"rate_splitting"`; your
            own `Objective`; or a JAX function from one draw's `Evaluation` to the number to
            maximise. By default the problem's own.
        constraints: your own `Constraint`, or such a function whose every entry must be at least
            0, or a list of them.
        init: a `Solution`, `(w, psi)` or `(w, psi, variables)`, to start from. If it is feasible,
            and on the grid of any `bits` or `levels`, the result is no worse.
        fixed_psi: `[..., N]`; hold the settings here and optimise the rest.
        fixed_w: `[..., L, beams]`; likewise hold the beams, with their power.
        fixed_variables: likewise hold some of the problem's variables, at `[..., *shape]` by name.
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
    problem, fixed = received(problem), Given(fixed_w, fixed_psi, fixed_variables)
    deciding = {"bits": bits, "levels": levels, "fixed_psi": fixed_psi}
    if len(given := [name for name, x in deciding.items() if x is not None]) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both decide the amplitudes; pass only one")
    if given and not problem.settings and fixed_psi is None:
        raise ValueError(f"{given[0]} is given, but this problem has no settings; leave it out")
    bits = None if bits is None else checks.count("bits", bits, 1)
    request = request_of(problem, objective, constraints, init, fixed)
    whole, goal, w, psi, holds = request
    is_on_grid = bits is not None or levels is not None
    if is_on_grid and whole.variables is not None and len(whole.variables.free):
        if not is_ours(method):
            raise ValueError(f"with {given[0]}, a method of your own needs fixed_variables for all")
        refuse_bits(cast(Solver, method), given[0])
        options: Any = {"objective": objective, "constraints": constraints, "fixed_w": fixed_w}
        part = functools.partial(solve, problem, method, **options, key=key, progress=progress)
        return _in_turn(part, problem, init, fixed_variables, bits=bits, levels=levels)
    stepped = None if levels is None else _at_levels(whole, method, levels)
    if stepped is not None:
        if "psi" in goal.reads:
            raise ValueError("levels cannot be combined with a goal that reads psi; use bits")
        whole, psi = whole.replace(response=stepped), None if psi is None else stepped.steps_of(psi)
    work = check_work(whole, draws_shape(whole, w, psi))
    if whole.surface is not None and whole.settings:
        check_passive(whole.surface, response_of(whole.response), whole.settings)
    key = checks.random_key(0 if key is None else key)
    if not is_ours(method):
        own = {"objective": objective, "constraints": constraints}
        if isinstance(objective, str):
            request, own["objective"] = (
                request._replace(problem=whole.replace(objective=goal.objective.name)),
                None,
            )
        held = {
            "fixed_psi": fixed_psi,
            "fixed_w": fixed_w,
            "fixed_variables": fixed_variables or None,
        }
        custom.check_options(method, init=init, bits=bits, **held, **own)
        return as_asked(problem, _solve_theirs(method, problem, request, key, bits, own))
    refuse_additions(cast(Solver, method), request.additions)
    if bits is not None:
        refuse_bits(cast(Solver, method), "bits")
    if not (holds.psi or isinstance(whole.response, str)):
        require_elementwise(whole.response, whole.settings, whole.relative_frequency)
    count = None if bits is None else count_of(bits)
    found = _solve_ours(
        without_goal(whole),
        (cast(Solver, method), goal, key),
        (w, psi, holds, len(stepped.levels) if stepped else count),
        work,
        progress,
    )
    return as_asked(
        problem, found if stepped is None else found.replace(psi=stepped.settings_of(found.psi))
    )


def _in_turn(
    part: Callable[..., Solution], problem: Problem, init: Any, held: Any, **grid: Any
) -> Solution:
    """Settings on a grid beside free variables: the variables, then the grid, then those again."""
    init = blocks.without_derivatives(part(fixed_variables=held)) if init is None else init
    values = (design_of(problem, init) if isinstance(init, Solution) else Given(*init)).variables
    on_grid = part(init=init, fixed_variables=dict(values) | dict(held or {}), **grid)
    on_grid = blocks.without_derivatives(on_grid)
    return part(init=on_grid, fixed_psi=on_grid.psi, fixed_variables=held)


def _at_levels(problem: Problem, method: Method, levels: Any) -> AtLevels:
    if not (isinstance(method, Joint) and is_ours(method)):
        raise ValueError(f"{type(method).__name__} cannot work with levels; use Joint, or bits")
    return AtLevels(response=response_of(problem.response), levels=levels)


def _solve_theirs(
    method: Method,
    asked: Problem,
    request: Request,
    key: Array,
    bits: int | None,
    goals: dict[str, Any],
) -> Solution:
    def run(problem: Problem, w: Any, psi: Any, goal: Goal, key: Array) -> Solution:
        task = prepare(problem, w, psi, None, goal, request.holds)
        design = custom.run(method, asked, task.replace(key=key), request.holds, bits, **goals)
        assessor = Assessor(tolerance=method.tolerance)
        found = report(task, assessor, design, not task.move_psi or bits is not None)
        return _in_batch_shape(found, problem, w, psi)

    return over_draws(run, request.problem, request.w, request.psi, request.goal, key)


def _solve_ours(
    problem: Problem,
    shared: tuple[Solver, Goal, Array],
    start: tuple[Array | None, Array | None, Holds, int | None],
    work: sizes.Work,
    progress: Progress,
) -> Solution:
    """In blocks, or under a transformation as one program. `start` ends in a grid's levels."""
    (w, psi, holds, count), method = start, shared[0]
    arguments = (problem, shared, w, psi)
    if not is_compiled(method) and (checks.is_traced(arguments) or not blocks.is_eager(())):
        raise TypeError(
            f"{type(method).__name__} runs on the host and cannot be traced; use Joint or Admm here"
        )
    if not blocks.is_eager(arguments):
        return over_draws(
            lambda *given: _solve_traced(*given, holds, count), problem, w, psi, shared
        )

    def block(shared: tuple, problem: Problem, w: Any, psi: Any, live: Any) -> Solution:
        return _solve(problem, shared, w, psi, holds, count, live)

    options = {"share": True, "threads": is_compiled(method), "progress": progress}
    found = design_blocks(
        block, shared, problem, w, psi, lambda: block_size(work, method), **options
    )
    if problem.power_limit == "radiated" and isinstance(method, Joint):
        _warn_of_rounding(found)
    own = shared[1].constraints
    if own and (np.asarray(found.status) == Status.INFEASIBLE).any():
        there = with_values(problem, found.variables or {})
        judged(*blocks.value_of((there, found.w, found.psi, own)))  # which warns of rounding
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
    probes = problem.sizes.get("M", 0)
    users = limits.counted_users(problem.receivers - probes, probes, problem.beams)
    mask = Structure(vars(problem)["beam_mask"])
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
        receivers=problem.receivers,
        variables=0 if problem.variables is None else len(problem.variables.free),
        has_own_matrices=mask.has_own_matrices,
    )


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
    holds: Holds,
    count: int | None,
    live: Array | None = None,
) -> Solution:
    """Several programs, so that a gradient which does not go through the search reuses those."""
    solver, goal, key = shared
    search = _compiled_search if solver.is_one_program else _search

    def run() -> Solution:
        task = prepare(problem, w, psi, live, goal, holds)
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
