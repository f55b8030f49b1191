"""Derivatives of a local optimum, from its optimality conditions and not from the search."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import by_precision, nonzero
from holojax.solvers.joint import coordinates
from holojax.solvers.kernels.lanes import Cx, from_lanes, to_lanes, total
from holojax.solvers.kernels.minres import minres
from holojax.solvers.model.kkt import lagrangian_gradient
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.signal import energy_beams

_MAX_STEPS = 2000


class Optimum(NamedTuple):
    """A scaled design and its multipliers, `[D, ...]` each."""

    w: Array
    psi: Array
    prices: Array
    power_price: Array


@jax.custom_jvp
def optimal_value(scaled: Scaled, held: Array | None, at: Optimum, value: Array) -> Array:
    """`value`, the sum-rate at the optimum in nats, with the derivative of the Lagrangian."""
    return value


@optimal_value.defjvp
def _optimal_value_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    at = primals[2]

    def lagrangian(scaled: Scaled, held: Array | None) -> Array:
        links = scaled.links()
        w, psi, prices = to_lanes((Cx.of(at.w), at.psi if held is None else held, at.prices))
        heard = (links.channel(psi) @ w).abs2() / nonzero(links.power(w, psi))
        return links.sum_rate(heard) + total(prices * (links.harvested(heard) - links.floors))

    return optimal_value(*primals), jax.jvp(lagrangian, primals[:2], tangents[:2])[1]


@jax.custom_jvp
def follow(
    scaled: Scaled, held: Array | None, at: Optimum, feasible: Array, trusted: Array
) -> Optimum:
    """`at`, moving with the problem so that it stays a KKT point with the same active set.

    Draws that are not feasible stand still. If the linear solve fails for a trusted draw, its
    derivative is NaN, never a wrong number.
    """
    return at


@follow.defjvp
def _follow_jvp(primals: Any, tangents: Any) -> tuple[Optimum, Optimum]:
    scaled, held, _, feasible, trusted = primals
    at = follow(*primals)
    links = scaled.links()
    beams = links.k + energy_beams(len(links.floors))
    w, psi, prices = to_lanes((Cx.of(at.w[..., :beams]), at.psi, at.prices))
    basis, x = coordinates.enter(links, w, psi, move_psi=held is None)
    harvested = links.harvested((links.channel(psi) @ w).abs2())
    unknowns = jnp.concatenate([x, prices * coordinates.force_per_price(basis, harvested)])
    low, high = coordinates.bounds(links, basis)
    moving = jnp.concatenate([(x > low) & (x < high), prices > 0]) & feasible

    def unpack(u: Array, scaled: Scaled, held: Array | None) -> tuple:
        links, own = scaled.links(), basis if held is None else basis._replace(held=held.T)
        return links, own, coordinates.locate(links, own, u[: len(x)]), u[len(x) :]

    def conditions(u: Array, scaled: Scaled, held: Array | None) -> Array:
        links, own, point, forces = unpack(u, scaled, held)
        short = coordinates.shortfall(links, own, point.heard, 0)
        slope = coordinates.slope_in_x(links, own, point, forces)
        return jnp.where(moving, jnp.concatenate([slope, short]), 0)

    def outputs(u: Array, scaled: Scaled, held: Array | None) -> Optimum:
        links, own, point, forces = unpack(u, scaled, held)
        w, psi = coordinates.conventional(links, point.beams(), point.psi, move_psi=held is None)
        prices = forces / coordinates.force_per_price(own, links.harvested(point.heard))
        power_price = lagrangian_gradient(links, w, psi, prices)[2]
        padded = jnp.pad(w.complex(), ((0, 0), (0, at.w.shape[-1] - beams), (0, 0)))
        found = Optimum(padded, psi, prices, power_price)
        return from_lanes(jax.tree.map(lambda a: jnp.where(feasible, a, 0), found))

    def solve(matvec: Any, rhs: Array) -> Array:
        tolerance = by_precision(rhs, 1e-9, 1e-4)
        found, residual = minres(matvec, rhs * moving, tolerance, _MAX_STEPS)
        failed = ~(residual <= by_precision(rhs, 1e-5, 3e-2))
        return jnp.where(trusted & failed, jnp.nan, jnp.where(jnp.isfinite(found), found, 0))

    # The KKT matrix is symmetric. It is singular along the beams' phases and common scale, but
    # the system is consistent and the outputs do not depend on those directions.
    kkt = jax.linearize(lambda u: conditions(u, scaled, held), unknowns)[1]
    push = jax.jvp(functools.partial(conditions, unknowns), primals[:2], tangents[:2])[1]
    move = lax.custom_linear_solve(lambda v: kkt(v * moving), -push, solve, symmetric=True)
    return at, jax.jvp(outputs, (unknowns, scaled, held), (move, *tangents[:2]))[1]
