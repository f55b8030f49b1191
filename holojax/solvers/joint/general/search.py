"""Race the starts of a general problem, and follow its optimum as the problem changes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, from_lanes, select, to_lanes
from holojax.kernels.numerics import by_precision
from holojax.model import feasibility
from holojax.solvers.joint import coordinates as narrow
from holojax.solvers.joint import implicit, lagrangian
from holojax.solvers.joint import seeds as narrow_seeds
from holojax.solvers.joint.general import coordinates, rounds, seeds
from holojax.solvers.joint.general.coordinates import Snapshot
from holojax.solvers.joint.multistart import race
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.scaled import Design, Optimum, Scaled
from holojax.solvers.model.signal import pad_beams
from holojax.solvers.model.terms import Terms

_STARTS = {"harvest": 15, "power": 18}
_RATE_STARTS, _HELD_STARTS = 7, 4
"""For each draw, by default. The screen serves the rates best; with ψ held, the optima are few."""
_BETTER = (1e-7, 1e-3)
"""By how much, relative to its terms, a given design must beat the one found to be kept."""
_AT_BOUND = (1e-12, 1e-5)
"""How near to the whole budget a design must come to count as spending it."""


def usual_starts(scaled: Scaled, *, move_psi: bool) -> int:
    name = scaled.extras.goal.name if scaled.extras else ""
    return _STARTS.get(name, _RATE_STARTS) if move_psi else _HELD_STARTS


def _reported(terms: Terms, at: Snapshot, *, move_psi: bool) -> tuple[Cx, Array]:
    w, psi = narrow.canonicalise(terms.model, at.w, at.psi, move_psi=move_psi and terms.scale_free)
    return pad_beams(terms.model, w * jnp.exp(at.log_power / 2)), psi


def search(
    scaled: Scaled, key: Array, given: Any, held: Array | None, starts: int, last_round: int
) -> Design:
    terms, move_psi = Terms.of(scaled), held is None
    pool = seeds.screened(scaled, starts, key, held)
    if given is not None:
        start = seeds.from_design(
            terms, *narrow_seeds.in_lanes(terms.model, *given), move_psi=move_psi
        )
        pool = narrow_seeds.put_first(start, pool, terms.model.k)
    best: Any = race(scaled, pool, starts, last_round, rounds.advance)
    at, multipliers, found = best.incumbent
    w, psi = _reported(terms, at, move_psi=move_psi)
    if given is not None:
        old = to_lanes((Cx.of(given[0]), given[1]))
        slack = feasibility.tolerance(psi)
        before = rounds.standing(terms, seeds.enter(terms, *old), best.basis.constraint_unit, slack)
        ahead = (
            before.value > found.value + by_precision(psi, *_BETTER) * best.basis.objective_scale
        )
        allowed = before.feasible & feasibility.at_most(terms.model.power(*old), 1, slack)
        # A design that borrows from the tolerances is ahead only by what they are worth.
        ahead &= before.value > found.value + 2 * before.shortfall * (
            multipliers * best.basis.constraint_unit
        ).sum(0)
        w, psi = select(allowed & (ahead | ~found.feasible), old, (w, psi))
    steps = best.progress.rounds.astype(jnp.int32) * lagrangian.STEPS
    return from_lanes(Design(w=w.complex(), psi=psi, prices=multipliers, iterations=steps))


def kkt_system(scaled: Scaled, held: Array | None, at: Optimum, feasible: Array) -> implicit.System:
    """The optimality conditions in x and the multipliers, for `implicit.follow`."""
    terms, move_psi = Terms.of(scaled), held is None
    beams = terms.model.k + energy_beams(len(terms.model.floors))
    w, psi, multipliers = to_lanes((Cx.of(at.w[..., :beams]), at.psi, at.prices))
    entered = seeds.enter(terms, w, psi)
    basis = lax.stop_gradient(
        coordinates.fitted_basis(terms, entered, multipliers, move_psi=move_psi)
    )
    basis = basis._replace(held=None if move_psi else psi)
    x = coordinates.pack(terms, basis, entered)
    low, high = coordinates.bounds(terms, basis)
    at_full = jnp.abs(x - high) < by_precision(x, *_AT_BOUND)
    at_full |= (high == 0) & (at.power_price > 0)  # a guarded budget is a hair short of the whole
    moving = jnp.concatenate([(x > low) & (x < high) & ~at_full, multipliers > 0]) & feasible

    def located(u: Array, scaled: Scaled, held: Array | None) -> tuple[Terms, Snapshot, Array]:
        terms, own = Terms.of(scaled), basis if held is None else basis._replace(held=held.T)
        point, pull_back = coordinates.locate(terms, own, u[: len(x)])
        return terms, point, pull_back(rounds.row_weights(basis, u[len(x) :]))

    def conditions(u: Array, scaled: Scaled, held: Array | None) -> Array:
        _, point, gradient = located(u, scaled, held)
        return jnp.concatenate([gradient, -point.rows[1:] / basis.constraint_scale])

    def outputs(u: Array, scaled: Scaled, held: Array | None) -> Optimum:
        terms, point, gradient = located(u, scaled, held)
        w, psi = _reported(terms, point, move_psi=move_psi)
        price = coordinates.power_slope(terms, basis, -gradient) * basis.objective_scale
        prices = u[len(x) :] * rounds.per_multiplier(basis)
        found = Optimum(w.complex(), psi, prices, jnp.where(at.power_price > 0, price, 0))
        return from_lanes(jax.tree.map(lambda a: jnp.where(feasible, a, 0), found))

    unknowns = jnp.concatenate([x, multipliers / rounds.per_multiplier(basis)])
    return implicit.System(unknowns, moving, conditions, outputs)
