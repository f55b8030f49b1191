"""Derivatives of a local optimum, from its optimality conditions and not from the search.

It is the sensitivity theorem of Fiacco (Math. Programming 10, 1976).
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import select, total
from holojax.kernels.minres import minres
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.formulation import kkt
from holojax.solvers.formulation.scaled import Design, Scaled, design_lanes
from holojax.solvers.formulation.signal import pad_beams
from holojax.solvers.formulation.terms import Terms, moving_where, with_objective
from holojax.solvers.joint.refine import basis, canonical, coordinates, dual_ascent
from holojax.solvers.joint.refine.blocks import Blocks

MAX_STEPS = 2000
"""Of MINRES. It needs about as many as there are unknowns, so this only caps a failure."""
_TOLERANCE, _FAILURE = (1e-9, 1e-4), (1e-5, 3e-2)
"""The relative residual aimed for, and that past which a derivative is NaN; float64, float32."""
_AT_BOUND = (1e-12, 1e-5)
"""How near to the top of its range a variable must come to count as held there."""


@jax.custom_jvp
def utility_change(scaled: Scaled, held: Array | None, at: Design, near: Array) -> Array:
    """0, with the derivative of the optimal utility, which is that of the Lagrangian."""
    return jnp.zeros_like(at.power_price)


@utility_change.defjvp
def _utility_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    scaled, _, at, near = primals
    w, psi, multipliers = design_lanes(scaled.states, at.w, at.psi, at.multipliers)
    terms = Terms.of(scaled)
    spent = nonzero(terms.model.power(w, psi)) if terms.wants_less_power else None
    t = jnp.zeros_like(at.power_price) if terms.objective.is_least else None

    def lagrangian(scaled: Scaled, held: Array | None) -> Array:
        terms = Terms.of(scaled)
        beams, settings, share = w, psi if held is None else held.T, spent
        if terms.model.structure.is_held:
            beams, share = terms.model.held_w, terms.model.power(terms.model.held_w, settings)
        got = terms.delivered(terms.levels_of(beams, settings, share))
        weights = with_objective(jnp.where(near[None], multipliers, 0))
        return total(weights * terms.rows_of(moving_where(near, got), t))

    return utility_change(*primals), jax.jvp(lagrangian, primals[:2], tangents[:2])[1]


@jax.custom_jvp
def follow(scaled: Scaled, held: Array | None, at: Design, near: Array, trusted: Array) -> Design:
    """`at`, moving with the problem so that it stays a KKT point with the same active set.

    Draws that are not `near` such a point stand still. If the linear solve fails for a trusted
    draw, its derivative is NaN, never a wrong number.
    """
    return at


@follow.defjvp
def _follow_jvp(primals: Any, tangents: Any) -> tuple[Design, Design]:
    at = follow(*primals)
    # Rematerialised, so that a gradient which needs no linear solve compiles none of it.
    return at, jax.checkpoint(_move)(primals[:2], tangents[:2], at, *primals[3:])


def _move(data: tuple, change: tuple, at: Design, near: Array, trusted: Array) -> Design:
    """The unknowns are x and the multipliers. Those at a bound stay there."""
    terms, move_psi = Terms.of(data[0]), data[1] is None
    beams = terms.model.k + terms.energy_beams
    states = terms.model.states
    w, psi, multipliers = design_lanes(states, at.w[..., :beams], at.psi, at.multipliers)
    entered = coordinates.enter(terms, w, psi)
    still, there, prices = lax.stop_gradient((data[0], entered, multipliers))
    fit = basis.fitted(Terms.of(still), there, prices, move_psi=move_psi)
    x, per_multiplier = coordinates.pack(terms, fit, entered), dual_ascent.per_multiplier(fit)
    low, high, _ = Blocks(terms, fit).bounds()
    inside = (x > low) & (x < high - by_precision(x, *_AT_BOUND))
    inside &= (high != 0) | (at.power_price <= 0)[
        None
    ]  # a guarded budget is a hair short of the whole
    active = (multipliers > 0) | (terms.least_multipliers(x) < 0)
    moving = jnp.concatenate([inside, active]) & near[None]
    unknowns = jnp.concatenate([x, multipliers / per_multiplier])

    def located(u: Array, scaled: Scaled, held: Array | None) -> tuple:
        own = fit if held is None else fit._replace(held=held.T)
        return coordinates.locate(Terms.of(scaled), own, u[: len(x)])

    def conditions(u: Array, *data: Any) -> Array:
        _, rows, pull_back = located(u, *data)
        gradient = pull_back(dual_ascent.row_weights(fit, u[len(x) :]))
        return jnp.where(moving, jnp.concatenate([gradient, -rows[1:] / fit.constraint_scale]), 0)

    def outputs(u: Array, scaled: Scaled, held: Array | None) -> Design:
        terms, snapshot = Terms.of(scaled), located(u, scaled, held)[0]
        w, psi = canonical.design(terms, snapshot.point, move_psi=move_psi)
        multipliers = u[len(x) :] * per_multiplier
        price = kkt.power_price(terms, snapshot.levels, multipliers)
        found = (w.complex(), psi, multipliers, jnp.where(at.power_price > 0, price, 0))
        beams, psi, multipliers, price = select(near, found, jax.tree.map(jnp.zeros_like, found))
        beams = pad_beams(states.from_lanes(beams), terms.beams)
        return Design(w=beams, psi=psi.T, multipliers=multipliers.T, power_price=price)

    def solve(matvec: Any, rhs: Array) -> Array:
        tolerance = by_precision(rhs, *_TOLERANCE)
        found, residual = minres(matvec, rhs * moving, tolerance, MAX_STEPS)
        failed = ~(residual <= by_precision(rhs, *_FAILURE))
        return jnp.where(
            (trusted & failed)[None], jnp.nan, jnp.where(jnp.isfinite(found), found, 0)
        )

    # The KKT matrix is symmetric. It is singular along the beams' phases and common scale, but
    # the system is consistent and the outputs do not depend on those directions.
    matrix = jax.linearize(lambda u: conditions(u, *data), unknowns)[1]
    push = jax.jvp(functools.partial(conditions, unknowns), data, change)[1]
    move = lax.custom_linear_solve(lambda v: matrix(v * moving), -push, solve, symmetric=True)
    return jax.jvp(outputs, (unknowns, *data), (move, *change))[1]
