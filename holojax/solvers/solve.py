"""`solve`: check the request, scale the problem, run a method, and report in users' units."""

import functools
from typing import Any, cast

import jax
from jax import Array

from holojax import checks, limits, programs
from holojax.problem import Problem, check_amplitudes, check_beams
from holojax.shapes import Amplitudes, Beams
from holojax.solution import Solution
from holojax.solvers import custom
from holojax.solvers.joint.solver import Joint
from holojax.solvers.kernels.lanes import match_varying_axes
from holojax.solvers.method import Assessor, Method, Solver, Task, is_compiled, is_ours
from holojax.solvers.model.scaled import batch_shape, prepare
from holojax.solvers.report import report


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    init: tuple[Beams, Amplitudes] | None = None,
    fixed_psi: Amplitudes | None = None,
    bits: int | None = None,
    key: Array | None = None,
) -> Solution:
    """Maximise the weighted sum-rate of every draw, subject to its floors and its budget.

    With `Joint` and `Admm` this is a pure function for `jit`, `vmap`, `grad` and `shard_map`. Pass
    a whole batch in one call: it is faster than `vmap`, and needs no chunking by the caller.

    Args:
        problem: one draw or a batch.
        method: `Joint()`, the default, `Admm()`, `Socp()`, or your own `Method`.
        init: a design `(w, psi)` to start from. If it is feasible, the result is no worse.
        fixed_psi: `[..., N]`; hold the amplitudes here and optimise the beams alone.
        bits: restrict each amplitude to 2**bits equally spaced levels from 0 to 1.
        key: a JAX random key for the starts. Without it the result is repeatable.
    """
    method = Joint() if method is None else method
    if not isinstance(problem, Problem):
        raise TypeError("problem must be a Problem; draw one with Scenario().sample(key, draws)")
    if not isinstance(method, Method):
        raise TypeError(
            f"method must be Joint(), Admm(), Socp() or an instance of your own subclass of "
            f"Method, got {method!r}"
        )
    if bits is not None:
        bits = checks.count("bits", bits, 1)
        if fixed_psi is not None:
            raise ValueError("bits and fixed_psi both decide the amplitudes; pass only one")
    w, psi = _starting_design(problem, init, fixed_psi)
    users = problem.h_id.shape[-2] + problem.h_eh.shape[-2]
    elements, feeds = problem.feed.shape[-2:]
    limits.check_sizes(elements, feeds, users, coupled=False)
    key = jax.random.key(0) if key is None else key
    checks.random_key(key)
    if is_compiled(method):
        return _solve_compiled(problem, method, w, psi, key, fixed_psi is None, bits)
    if not is_ours(method):
        custom.check_options(method, init=init, fixed_psi=fixed_psi, bits=bits)
    elif checks.is_traced((problem, w, psi, key)):
        raise TypeError("Socp runs on the host and cannot be traced; use Joint or Admm here")
    return _solve(problem, method, w, psi, key, fixed_psi is None, bits)


def _starting_design(
    problem: Problem, init: Any, fixed_psi: Any
) -> tuple[Array | None, Array | None]:
    w = psi = None
    if init is not None:
        if not isinstance(init, tuple | list) or len(init) != 2:
            raise TypeError("init must be a pair (w, psi), such as (solution.w, solution.psi)")
        w, psi = (
            check_beams(problem, init[0], "init's w"),
            check_amplitudes(problem, init[1], "init's psi"),
        )
    if fixed_psi is not None:
        psi = check_amplitudes(problem, fixed_psi, "fixed_psi")
    if 0 in batch_shape(problem, w, psi):
        raise ValueError("the batch is empty; pass at least one draw")
    return w, psi


def _solve(
    problem: Problem,
    method: Method,
    w: Array | None,
    psi: Array | None,
    key: Array,
    move_psi: bool,
    bits: int | None,
) -> Solution:
    request = prepare(problem, w, psi)
    if is_ours(method):
        solver = cast(Solver, method)
        scaled, *start = match_varying_axes((request.scaled, request.w, request.psi), solver, key)
        task = Task(scaled, key, start[0], start[1], move_psi)
        design = solver.search(task)
        if bits is not None:
            design = solver.quantise(task, design, bits)
            task = task._replace(psi=design.psi, move_psi=False)
        solution = report(request._replace(scaled=scaled), solver, design, task.psi, task.move_psi)
    else:
        assessor = Assessor(tolerance=method.tolerance)
        design = custom.run(method, request, key, move_psi, bits)
        solution = report(request, assessor, design, design.psi, move_psi and bits is None)
    batch = batch_shape(problem, w, psi)
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), solution)


@functools.partial(jax.jit, static_argnums=(5, 6))
def _solve_compiled(*arguments: Any) -> Solution:
    programs.make_room()  # runs only while a new program is traced
    return _solve(*arguments)
