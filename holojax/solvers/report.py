"""From a scaled design to a `Solution` in users' units."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.numerics import nonzero
from holojax.model.derived import layout_of
from holojax.model.designs import at_values
from holojax.model.metrics import evaluation_of, measure
from holojax.model.parts import LOSSES
from holojax.model.solution import Solution, Status
from holojax.model.variables import by_name
from holojax.runtime import programs
from holojax.solvers.formulation.scaled import Design, Scaled, Task, design_lanes, per_draw
from holojax.solvers.formulation.terms import Terms, moving_where, with_objective
from holojax.solvers.method import Assessor


def _change(x: Array) -> Array:
    """0, with the derivative of x."""
    still = lax.stop_gradient(x)
    return jnp.where(jnp.isfinite(still), x - still, 0)


def _history(scaled: Scaled, utilities: Array, value: Array) -> Array:
    return jnp.where(jnp.isnan(utilities), value[:, None], scaled.objective.from_utility(utilities))


def _prices(scaled: Scaled, at: Design, utility: Array) -> dict[str, Array]:
    """The multipliers in users' units: of the objective, per unit of each limit."""
    slope = jax.jvp(scaled.objective.from_utility, (utility,), (jnp.ones_like(utility),))[1]
    worth, found = jnp.abs(slope), dict[str, Any]()
    parts = Terms.of(scaled).split(at.multipliers.T * worth[None])
    for i, (constraint, multipliers) in enumerate(zip(scaled.constraints, parts, strict=True)):
        price = constraint.per_limit(multipliers)
        if constraint.changes_rates:
            price += _cost_in_rates(scaled, at, i) * worth[None]
        found.setdefault(constraint.price, []).append(price.T)
    prices = {name: jnp.concatenate(each, 1) for name, each in found.items()}
    own = at.power_price * worth / nonzero(scaled.units.budget)
    if "power_price" in prices:  # the budget is the limit of its own caps
        own += prices["power_price"].sum(1)
    return prices | {"power_price": own}


def _cost_in_rates(scaled: Scaled, at: Design, index: int) -> Array:
    """The utility that a unit of one floor takes from the rates, beside what its own rows cost."""
    terms = Terms.of(scaled)
    w, psi, multipliers = design_lanes(scaled.states, at.w, at.psi, at.multipliers)
    levels = terms.levels_of(w, psi, nonzero(terms.model.power(w, psi)))

    def lagrangian(limit: Array) -> Array:
        changed = list(terms.constraints)
        changed[index] = changed[index].replace(limit=limit)
        got = terms._replace(constraints=tuple(changed)).delivered(levels)
        return (with_objective(multipliers) * terms.rows_of(got, terms.least(levels))).sum()

    return -jax.grad(lagrangian)(terms.constraints[index].limit)


@functools.partial(programs.light, static_argnums=3)
def report(task: Task, assessor: Assessor, design: Design, is_on_grid: bool) -> Solution:
    """Judge a design, whichever method made it. On a grid its settings count as held."""
    problem, scaled, valid = task.problem, task.scaled, task.scaled.live
    held = task.replace(psi=design.psi, move_psi=False) if is_on_grid else task
    outcome = assessor.assess(held, design)
    at, objective = outcome.optimum, scaled.objective
    w = scaled.beams_in_watts(at.w) if scaled.held_w is None else scaled.held_w
    psi, values = scaled.parts(at.psi)
    delivered, feasible = measure(problem if values is None else at_values(problem, values), w, psi)
    still, constraints = lax.stop_gradient((delivered, scaled.constraints))
    is_finite = jnp.isfinite(objective.value(still))
    for own in (c for c in constraints if c.limit is None):
        valid &= ~jnp.isnan(own.slack(still)).any(0)
        is_finite &= jnp.isfinite(own.slack(still)).all(0)
        feasible &= own.is_met(still).all(0)
    valid &= ~jnp.isnan(objective.value(still)) | ~jnp.isfinite(w).reshape(len(w), -1).all(1)
    feasible &= valid
    converged = (outcome.residual <= assessor.threshold(at.psi)) & is_finite
    converged &= ~objective.is_flat(still) | (scaled.units.budget == 0)
    status = jnp.where(
        feasible,
        jnp.where(converged, Status.CONVERGED, Status.FEASIBLE),
        jnp.where(valid, Status.INFEASIBLE, Status.INVALID),
    )
    got, delivered = evaluation_of(delivered, feasible), moving_where(feasible, delivered)
    value, utility = objective.value(delivered), objective.utility(delivered)
    if outcome.utility_change is not None:  # the method knows its derivative without the design's
        utility = lax.stop_gradient(utility) + outcome.utility_change
        value = lax.stop_gradient(value) + _change(objective.from_utility(utility))
    sum_rate = value if objective.name == "sum_rate" else got.sum_rate

    def only(where: Array, x: Array) -> Array:
        return jnp.where(per_draw(where, x), x, jnp.nan)

    return Solution(
        w=jnp.where(per_draw(valid, w), w, 0),
        psi=jnp.where(valid[:, None], psi, 0),
        variables=None
        if values is None
        else dict(by_name(layout_of(problem), only(valid, values))),
        rates=only(valid, got.rates),
        sum_rate=only(feasible, sum_rate),
        harvested=only(valid, got.harvested),
        radiated_power=only(valid, got.radiated_power),
        feed_power=only(valid, got.feed_power),
        **{name: only(valid, x) for name in LOSSES if (x := getattr(got, name)) is not None},
        split=None if delivered.split is None else only(valid, delivered.split.T),
        feasible=feasible,
        status=status.astype(jnp.int32),
        iterations=jnp.where(valid, design.iterations, 0),
        kkt_residual=only(valid, outcome.residual),
        objective=only(feasible, value),
        **{name: only(feasible, x) for name, x in _prices(scaled, at, utility).items()},
        gradient_ok=feasible & is_finite & outcome.differentiable & (scaled.units.budget > 0),
        history=None
        if design.history is None
        else only(feasible, _history(scaled, design.history, value)),
    )
