"""From a scaled design to a `Solution` in users' units."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.metrics import evaluate
from holojax.numerics import nonzero
from holojax.solution import Solution, Status
from holojax.solvers.method import Assessor, Task
from holojax.solvers.model.scaled import Design, Prepared

NATS_PER_BIT = math.log(2)


@functools.partial(jax.jit, static_argnums=4)
def report(
    request: Prepared, assessor: Assessor, design: Design, held: Array | None, move_psi: bool
) -> Solution:
    """Judge a design, whichever method made it."""
    problem, scaled, units, valid, *_ = request
    outcome = assessor.assess(Task(scaled, jax.random.key(0), None, held, move_psi), design)
    at = outcome.optimum
    w = at.w * units.beam[:, None, None]
    got = evaluate(problem, w, at.psi)
    feasible = got.feasible & valid
    converged = outcome.residual <= assessor.threshold(at.psi)
    status = jnp.where(
        feasible,
        jnp.where(converged, Status.CONVERGED, Status.FEASIBLE),
        jnp.where(valid, Status.INFEASIBLE, Status.INVALID),
    )
    sum_rate = got.sum_rate
    if outcome.value is not None:
        change = outcome.value - lax.stop_gradient(outcome.value)
        sum_rate = lax.stop_gradient(sum_rate) + change / NATS_PER_BIT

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
        power_price=only(feasible, at.power_price / (NATS_PER_BIT * nonzero(problem.power))),
        floor_price=only(feasible, at.prices / (NATS_PER_BIT * units.floor)),
        gradient_ok=feasible & outcome.differentiable & (problem.power > 0),
        history=None if design.history is None else only(feasible, design.history / NATS_PER_BIT),
    )
