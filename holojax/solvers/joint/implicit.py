"""Derivatives of a local optimum, from its optimality conditions and not from the search."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, from_lanes, to_lanes, total
from holojax.kernels.minres import minres
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.joint import coordinates
from holojax.solvers.model import constraints, objective
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.kkt import lagrangian_gradient
from holojax.solvers.model.scaled import Optimum, Scaled

MAX_STEPS = 2000
"""Of MINRES. It needs about as many as there are unknowns, so this only caps a failure."""
_TOLERANCE, _FAILURE = (1e-9, 1e-4), (1e-5, 3e-2)
"""The relative residual aimed for, and that past which a derivative is NaN; float64, float32."""


@jax.custom_jvp
def optimal_value(scaled: Scaled, held: Array | None, at: Optimum, value: Array) -> Array:
    """`value`, the sum-rate at the optimum in nats, with the derivative of the Lagrangian."""
    return value


@optimal_value.defjvp
def _optimal_value_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    at = primals[2]

    def lagrangian(scaled: Scaled, held: Array | None) -> Array:
        model = scaled.model()
        w, psi, prices = to_lanes((Cx.of(at.w), at.psi if held is None else held, at.prices))
        received = model.received_power(w, psi) / nonzero(model.power(w, psi))
        return objective.value(model, received) + total(
            prices * (constraints.harvested(model, received) - model.floors)
        )

    return optimal_value(*primals), jax.jvp(lagrangian, primals[:2], tangents[:2])[1]


class System(NamedTuple):
    """Optimality conditions in lanes, as functions of the unknowns, the problem and held ψ.

    Attributes:
        moving: the unknowns that are at no bound, and so the conditions that must keep holding.
        outputs: gives the `Optimum`.
    """

    unknowns: Array
    moving: Array
    conditions: Callable[[Array, Scaled, Array | None], Array]
    outputs: Callable[[Array, Scaled, Array | None], Optimum]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def follow(
    system: Callable[..., System],
    scaled: Scaled,
    held: Array | None,
    at: Optimum,
    feasible: Array,
    trusted: Array,
) -> Optimum:
    """`at`, moving with the problem so that it stays a KKT point with the same active set.

    Draws that are not feasible stand still. If the linear solve fails for a trusted draw, its
    derivative is NaN, never a wrong number.
    """
    return at


@follow.defjvp
def _follow_jvp(system: Any, primals: Any, tangents: Any) -> tuple[Optimum, Optimum]:
    at = follow(system, *primals)
    # Rematerialised, so that a gradient which needs no linear solve compiles none of it.
    move = jax.checkpoint(functools.partial(_move, system))
    return at, move(primals[:2], tangents[:2], at, *primals[3:])


def _move(
    system: Any, data: tuple, change: tuple, at: Optimum, feasible: Array, trusted: Array
) -> Optimum:
    unknowns, moving, every_condition, outputs = system(*data, at, feasible)

    def conditions(*point: Any) -> Array:
        return jnp.where(moving, every_condition(*point), 0)

    def solve(matvec: Any, rhs: Array) -> Array:
        tolerance = by_precision(rhs, *_TOLERANCE)
        found, residual = minres(matvec, rhs * moving, tolerance, MAX_STEPS)
        failed = ~(residual <= by_precision(rhs, *_FAILURE))
        return jnp.where(trusted & failed, jnp.nan, jnp.where(jnp.isfinite(found), found, 0))

    # The KKT matrix is symmetric. It is singular along the beams' phases and common scale, but
    # the system is consistent and the outputs do not depend on those directions.
    kkt = jax.linearize(lambda u: conditions(u, *data), unknowns)[1]
    push = jax.jvp(functools.partial(conditions, unknowns), data, change)[1]
    move = lax.custom_linear_solve(lambda v: kkt(v * moving), -push, solve, symmetric=True)
    return jax.jvp(outputs, (unknowns, *data), (move, *change))[1]


def kkt_system(scaled: Scaled, held: Array | None, at: Optimum, feasible: Array) -> System:
    """That of the paper's problem, in `Joint`'s coordinates."""
    model = scaled.model()
    beams = model.k + energy_beams(len(model.floors))
    w, psi, prices = to_lanes((Cx.of(at.w[..., :beams]), at.psi, at.prices))
    entered = coordinates.enter(model, w, psi)
    basis = coordinates.fitted_basis(model, entered, move_psi=held is None)
    basis = lax.stop_gradient(basis)._replace(held=basis.held)
    x = coordinates.pack(model, basis, entered)
    harvested = constraints.harvested(model, model.received_power(w, psi))
    unknowns = jnp.concatenate([x, prices * coordinates.multiplier_per_price(basis, harvested)])
    low, high = coordinates.bounds(model, basis)
    moving = jnp.concatenate([(x > low) & (x < high), prices > 0]) & feasible

    def unpack(u: Array, scaled: Scaled, held: Array | None) -> tuple:
        model, own = scaled.model(), basis if held is None else basis._replace(held=held.T)
        return model, own, coordinates.locate(model, own, u[: len(x)]), u[len(x) :]

    def conditions(u: Array, scaled: Scaled, held: Array | None) -> Array:
        model, own, point, multipliers = unpack(u, scaled, held)
        short = coordinates.shortfall(model, own, point.at.received, 0)
        gradient = coordinates.gradient(model, own, point, multipliers)
        return jnp.concatenate([gradient, short])

    def outputs(u: Array, scaled: Scaled, held: Array | None) -> Optimum:
        model, own, point, multipliers = unpack(u, scaled, held)
        w, psi = coordinates.canonicalise(model, point.beams(), point.at.psi, move_psi=held is None)
        prices = multipliers / coordinates.multiplier_per_price(
            own, constraints.harvested(model, point.at.received)
        )
        power_price = lagrangian_gradient(model, w, psi, prices)[2]
        padded = jnp.pad(w.complex(), ((0, 0), (0, at.w.shape[-1] - beams), (0, 0)))
        found = Optimum(padded, psi, prices, power_price)
        return from_lanes(jax.tree.map(lambda a: jnp.where(feasible, a, 0), found))

    return System(unknowns, moving, conditions, outputs)
