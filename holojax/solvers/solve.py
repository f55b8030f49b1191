"""`solve`: check the request, scale the problem, run a method, and report in users' units."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax import checks, limits, programs
from holojax.metrics import evaluate
from holojax.numerics import abs2, nonzero
from holojax.problem import Problem, check_amplitudes, check_beams
from holojax.solution import Solution, Status
from holojax.solvers import discrete
from holojax.solvers.alternating.socp import Socp
from holojax.solvers.joint.solver import Joint
from holojax.solvers.kernels.lanes import alike
from holojax.solvers.method import Method, Task
from holojax.solvers.model.scaled import Design, Scaled, Units, clean, flatten, sanitise, scale

_NATS = math.log(2)


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    init: tuple[Any, Any] | None = None,
    fixed_psi: Any = None,
    bits: int | None = None,
    key: Array | None = None,
) -> Solution:
    """Maximise the weighted sum-rate of every draw, subject to its floors and its budget.

    With `Joint` and `Admm` this is a pure function for `jit`, `vmap`, `grad` and `shard_map`. Pass
    a whole batch in one call: it is faster than `vmap`, and needs no chunking by the caller.

    Args:
        problem: one draw or a batch.
        method: `Joint()`, the default, `Admm()` or `Socp()`.
        init: a design `(w, psi)` to start from. If it is feasible, the result is no worse.
        fixed_psi: `[..., N]`; hold the amplitudes here and optimise the beams alone.
        bits: restrict each amplitude to 2**bits equally spaced levels from 0 to 1.
        key: a JAX random key for the starts. Without it the result is repeatable.
    """
    method = Joint() if method is None else method
    if not isinstance(problem, Problem):
        raise TypeError("problem must be a Problem; draw one with Scenario().sample(key, draws)")
    if not isinstance(method, Method):
        raise TypeError(f"method must be Joint(), Admm() or Socp(), got {method!r}")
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
    if not isinstance(method, Socp):
        return _solve_compiled(problem, method, w, psi, key, fixed_psi is None, bits)
    if checks.is_traced((problem, w, psi, key)):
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
    if 0 in _batch(problem, w, psi):
        raise ValueError("the batch is empty; pass at least one draw")
    return w, psi


def _batch(problem: Problem, w: Array | None, psi: Array | None) -> tuple[int, ...]:
    shapes = {
        "problem": problem.batch_shape,
        "w": jnp.shape(w)[:-2] if w is not None else (),
        "psi": jnp.shape(psi)[:-1] if psi is not None else (),
    }
    return checks.common_batch(shapes)


def _solve(
    problem: Problem,
    method: Method,
    w: Array | None,
    psi: Array | None,
    key: Array,
    move_psi: bool,
    bits: int | None,
) -> Solution:
    flat, scaled, units, valid, start = _prepare(problem, w, psi)
    scaled, start = alike((scaled, start), method, key)
    task = Task(scaled, key, start[0], start[1], move_psi)
    design = method._design(task)
    if bits is not None:
        scout, warm = method._scout()
        found = discrete.search(scaled, key, design, scout, bits, warm)
        task = Task(scaled, key, found.w if warm else None, found.psi, False)
        design = method._design(task)
    solution = _report(flat, scaled, units, valid, method, design, task.psi, task.move_psi)
    batch = _batch(problem, w, psi)
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), solution)


@functools.partial(jax.jit, static_argnums=(5, 6))
def _solve_compiled(*arguments: Any) -> Solution:
    programs.make_room()  # runs only while a new program is traced
    return _solve(*arguments)


@jax.jit
def _prepare(problem: Problem, w: Array | None, psi: Array | None) -> tuple:
    batch = _batch(problem, w, psi)
    problem, valid = clean(problem, batch)
    scaled, units = scale(problem)
    # An SNR so large that its square overflows is as unusable as inf.
    valid &= jnp.isfinite(abs2(lax.stop_gradient(scaled.rows)).sum((1, 2)) ** 2)
    scaled = scaled.replace(
        rows=jnp.where(valid[:, None, None], scaled.rows, 0),
        floors=jnp.where(valid[:, None], scaled.floors, 0),
    )
    if w is not None:
        w, good = sanitise(flatten(w, 2, batch), 2)
        w, valid = w / nonzero(units.beam)[:, None, None], valid & good
    if psi is not None:
        psi, good = sanitise(flatten(psi, 1, batch), 1, checks.AMPLITUDE[0])
        valid &= good
    return problem, scaled, units, valid, (w, psi)


@functools.partial(jax.jit, static_argnums=7)
def _report(
    problem: Problem,
    scaled: Scaled,
    units: Units,
    valid: Array,
    method: Method,
    design: Design,
    held: Array | None,
    move_psi: bool,
) -> Solution:
    unused = scaled.rows.shape[1] - design.w.shape[-1]
    design = design.replace(w=jnp.pad(design.w, ((0, 0), (0, 0), (0, unused))))
    outcome = method._assess(Task(scaled, jax.random.key(0), None, held, move_psi), design)
    at = outcome.optimum
    w = at.w * units.beam[:, None, None]
    got = evaluate(problem, w, at.psi)
    feasible = got.feasible & valid
    converged = outcome.residual <= method._tolerance(at.psi)
    status = jnp.where(
        feasible,
        jnp.where(converged, Status.CONVERGED, Status.FEASIBLE),
        jnp.where(valid, Status.INFEASIBLE, Status.INVALID),
    )
    sum_rate = got.sum_rate
    if outcome.value is not None:
        sum_rate = (
            lax.stop_gradient(sum_rate) + (outcome.value - lax.stop_gradient(outcome.value)) / _NATS
        )

    def only(where: Array, x: Array) -> Array:
        return jnp.where(where.reshape(-1, *[1] * (x.ndim - 1)), x, jnp.nan)

    return Solution(
        w=jnp.where(valid[:, None, None], w, 0),
        psi=jnp.where(valid[:, None], at.psi, 0),
        rates=only(valid, got.rates),
        sum_rate=only(feasible, sum_rate),
        harvested=only(valid, got.harvested),
        radiated_power=only(valid, got.radiated_power),
        feasible=feasible,
        status=status.astype(jnp.int32),
        iterations=jnp.where(valid, design.iterations, 0),
        kkt_residual=only(valid, outcome.residual),
        power_price=only(feasible, at.power_price / (_NATS * nonzero(problem.power))),
        floor_price=only(feasible, at.prices / (_NATS * units.floor)),
        gradient_ok=feasible & outcome.differentiable & (problem.power > 0),
        history=None if design.history is None else only(feasible, design.history / _NATS),
    )
