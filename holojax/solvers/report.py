"""From a scaled design to a `Solution` in users' units."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.numerics import nonzero
from holojax.model.metrics import Evaluation, evaluate
from holojax.model.solution import Solution, Status
from holojax.runtime import programs
from holojax.solvers.method import Assessor, Task
from holojax.solvers.model.goal import Goal
from holojax.solvers.model.scaled import Design, Optimum, Prepared
from holojax.solvers.model.terms import Terms

NATS_PER_BIT = math.log(2)


def _finite(got: Evaluation, feasible: Array) -> Evaluation:
    """Draws that are not feasible pass no derivative on, as a user's function may give them NaN."""

    def masked(x: Array) -> Array:
        return jnp.where(feasible.reshape(-1, *[1] * (x.ndim - 1)), x, lax.stop_gradient(x))

    return jax.tree.map(masked, got)


def _prices(request: Prepared, at: Optimum, value: Array) -> dict[str, Array]:
    """The multipliers in users' units: of the objective, per unit of each limit."""
    problem, scaled, units, *_ = request
    if scaled.extras is None:
        return {
            "power_price": at.power_price / (NATS_PER_BIT * nonzero(problem.power)),
            "floor_price": at.prices / (NATS_PER_BIT * units.floor),
        }
    # The solver takes rates in nats and powers by their logarithm, and each row is relative.
    terms, name = Terms.of(scaled), scaled.extras.goal.name
    worth = value if name in ("harvest", "power") else 1 if name == "own" else 1 / NATS_PER_BIT
    kinds = [x.T for x in terms.split(at.prices.T * worth)]
    prices = {
        "power_price": at.power_price * worth / nonzero(problem.power),
        "floor_price": kinds[0] / (2 * nonzero(problem.harvest_floor)),
    }
    if problem.rate_floor is not None:
        prices["rate_price"] = kinds[1] / (2 * nonzero(problem.rate_floor))
    if problem.feed_limit is not None:
        prices["feed_price"] = kinds[2] / 2 / problem.feed_limit
    return prices | ({"constraint_price": kinds[3]} if terms.counts.own else {})


@functools.partial(programs.light, static_argnums=4)
def report(
    request: Prepared, assessor: Assessor, design: Design, held: Array | None, move_psi: bool
) -> Solution:
    """Judge a design, whichever method made it."""
    problem, scaled, units, valid, *_ = request
    outcome = assessor.assess(Task(scaled, jax.random.key(0), None, held, move_psi), design)
    at = outcome.optimum
    w = at.w * units.beam[:, None, None]
    got = evaluate(problem, w, at.psi)
    goal = Goal() if scaled.extras is None else scaled.extras.goal
    met, defined = lax.stop_gradient(goal).verdict(*lax.stop_gradient((problem, got)))
    valid &= defined
    feasible = got.feasible & valid & met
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

    value = sum_rate if goal.name == "sum_rate" else goal.value(problem, _finite(got, feasible))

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
        objective=only(feasible, value),
        **{name: only(feasible, x) for name, x in _prices(request, at, value).items()},
        gradient_ok=feasible & outcome.differentiable & (problem.power > 0),
        history=None if design.history is None else only(feasible, design.history / NATS_PER_BIT),
    )
