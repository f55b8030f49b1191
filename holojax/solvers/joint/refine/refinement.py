"""The refinement as one compiled program: from each draw's starts to its best design."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, from_draws, grand_total, total
from holojax.kernels.numerics import by_precision
from holojax.model import feasibility
from holojax.runtime import programs
from holojax.solvers.formulation.levels import Standing
from holojax.solvers.formulation.scaled import Design, Scaled, design_lanes
from holojax.solvers.formulation.signal import pad_beams
from holojax.solvers.formulation.terms import Terms, with_objective
from holojax.solvers.joint.refine import canonical, coordinates, lagrangian
from holojax.solvers.joint.refine.coordinates import Point
from holojax.solvers.joint.refine.race import race

_ROUNDING = (1e-10, 1e-5)
"""The share of the budget that rounding may be worth, in float64 and float32."""

_STALLED = (1e-5, 1e-1)
"""A gradient norm, or a limit's residual, that is far from stationary, in float64 and float32."""
Starts = tuple[Point, Array]
"""Designs with a guess at their multipliers. Each array is `[D, ..., starts]`, as by `to_draws`."""


class Found(NamedTuple):
    """`term_ratio` is that of `Basis`: it grows with what the constraints cost.

    `is_stalled` says that ψ is held, and that the beams stopped far from stationary.
    """

    design: Design
    standing: Standing
    term_ratio: Array
    is_stalled: Array


@functools.partial(programs.compiled, static_argnums=(3, 4, 5))
def refine(
    scaled: Scaled,
    pools: tuple[Starts, ...],
    given: tuple[Array, Array] | None,
    move_psi: bool,
    max_steps: int,
    history: bool,
) -> Found:
    """The best that the starts of all pools lead to, or a `given` (w, ψ) if that is better."""
    pool = jax.tree.map(lambda *x: jnp.concatenate(x, -1), *pools)
    starts, rounds = pool[1].shape[-1], -(-max_steps // lagrangian.STEPS)

    def run(scaled: Scaled, pool: Starts, given: tuple[Array, Array] | None) -> Found:
        terms, searched, (point, multipliers) = (
            Terms.of(scaled),
            scaled.for_search(),
            from_draws(pool),
        )
        draw = jnp.arange(len(scaled.live) * starts) // starts
        at = coordinates.snapshot(Terms.of(scaled.take(draw)), point)
        begun = lagrangian.begin(
            Terms.of(searched.take(draw)), at, multipliers, rounds * history, move_psi=move_psi
        )
        best = race(searched, begun, starts, rounds, warm=given is not None)
        multipliers = Terms.of(searched).after_search(best.incumbent.multipliers)
        found = best.incumbent._replace(multipliers=multipliers)
        w, psi = canonical.design(terms, found.point, move_psi=move_psi)
        design = Design(
            w=pad_beams(scaled.states.from_lanes(w.complex()), scaled.beams),
            psi=psi.T,
            multipliers=multipliers.T,
            iterations=best.prospects.rounds.astype(jnp.int32) * lagrangian.STEPS,
            history=None
            if best.history is None
            else _before_the_end(best.history, best.prospects.rounds).T,
        )
        if given is not None:
            w, psi = design_lanes(scaled.states, *given)
            is_better = _beats(terms, w, psi, found)
            if design.history is not None and starts == 1:  # before any unheard power is reused
                got = terms.delivered(terms.levels_of(w, psi, terms.model.power(w, psi)))
                design = design.replace(
                    history=design.history.at[:, 0].set(terms.objective.utility(got))
                )
            design = design.replace(w=given[0], psi=given[1]).where(is_better, design)
        error = jnp.maximum(best.prospects.grad_norm, abs(best.duals.residual).max(0, initial=0))
        is_stalled = (error > by_precision(psi, *_STALLED)) & (not move_psi)
        return Found(design, found.standing, best.basis.term_ratio, is_stalled)

    scaled = guarded(scaled, move_psi)
    return scaled.in_chunks(run, sizes.draws_per_race(scaled.work, starts), pool, given)


def _before_the_end(history: Array, rounds: Array) -> Array:
    """The last round ends at the start's best design, whose value the report fills in."""
    return jnp.where(jnp.arange(len(history))[:, None] < rounds[None], history, jnp.nan)


def guarded(scaled: Scaled, move_psi: bool) -> Scaled:
    """The problem that `Joint` solves: one whose optimum exists, and outlasts rounding."""
    # Phases cannot go to 0. On a surface a guard would only tilt their many equal optima.
    is_held = not (move_psi and scaled.moved_settings)
    if is_held or (scaled.surface is not None and scaled.element.is_level):
        return scaled
    budget = scaled.budget.attained(scaled.weights)
    scaled, headroom = scaled.replace(budget=budget), budget.headroom(scaled.weights)
    return scaled.tightened(1 + headroom) if headroom else scaled


def _beats(terms: Terms, w: Cx, psi: Array, found: lagrangian.Incumbent) -> Array:
    """Whether the given design is better by more than rounding and its use of the tolerances."""
    spent, slack = terms.model.power(w, psi), feasibility.tolerance(psi)
    levels, is_allowed = terms.levels_of(w, psi, spent), spent >= 0
    if terms.model.structure.is_held:
        spent = 0 * spent
    elif terms.model.structure.mask is not None:
        is_allowed = (
            terms.model.states.total(grand_total((w - terms.model.structure.allowed(w)).abs2()))
            == 0
        )
    slopes, weights = terms.slopes(levels, terms.least(levels)), with_objective(found.multipliers)
    old = terms.standing(slopes.rows, slopes.units, slack)
    excess = jnp.maximum(spent - 1, 0) + by_precision(psi, *_ROUNDING)
    borrowed = total(abs(weights) * slopes.sizes) * excess
    borrowed += total(jnp.maximum(-found.multipliers * slopes.rows[1:], 0))
    ahead = ~found.standing.feasible | (old.value > found.standing.value + 2 * borrowed)
    return old.feasible & feasibility.at_most(spent, 1, slack) & is_allowed & ahead
