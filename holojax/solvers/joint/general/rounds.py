"""One start on a general problem: the rounds of `joint.lagrangian`, over every constraint."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import lbfgs
from holojax.kernels.lanes import select, total
from holojax.kernels.numerics import by_precision, root
from holojax.model import feasibility
from holojax.solvers.joint import lagrangian
from holojax.solvers.joint.general import coordinates
from holojax.solvers.joint.general.coordinates import Basis, Snapshot
from holojax.solvers.joint.lagrangian import Duals, Progress, Review, StartState
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.terms import Terms

_TARGET = (2e-10, 1e-4)
"""The gradient norm and the constraints' residual at which a start has converged."""
_SLACK = 0.1
"""The share of `evaluate`'s tolerance that a start may use."""
_INFEASIBLE_RANK = 1e30
"""Below any objective's value, times the miss."""
_MOST_MISS = 1e6
"""A relative miss is capped here, and NaN counts as this much."""
_STALE_RATIO, _PENALTY_PER_MULTIPLIER, _DOUBT = 2, 10, 1.5
"""As in `lagrangian`. Some constraint nearly always binds here, so each counts for less."""
_CONDITION = 10
"""How much more a step magnifies rounding here than on the paper's problem."""


class Standing(NamedTuple):
    """As `constraints.Standing`, for an objective that may be negative."""

    feasible: Array
    value: Array
    shortfall: Array

    @property
    def rank(self) -> Array:
        return jnp.where(self.feasible, self.value, -_INFEASIBLE_RANK * self.shortfall)


class Incumbent(NamedTuple):
    """The best design that a start has seen, and its multipliers in the rows' own units."""

    at: Snapshot
    multipliers: Array
    standing: Standing


def begin(terms: Terms, at: Snapshot, multipliers: Array, *, move_psi: bool) -> StartState:
    """A start at a design, with a guess at the multipliers. Its first round fits its basis."""

    def blank() -> tuple[Array, Basis]:
        basis = coordinates.fitted_basis(terms, at, multipliers, move_psi=move_psi)
        return coordinates.pack(terms, basis, at), basis

    zero = jnp.zeros_like(at.t)
    incumbent = Incumbent(at, multipliers, Standing(zero > 0, zero, zero + 2 * _MOST_MISS))
    return lagrangian.blank_state(jax.eval_shape(blank), at, incumbent, multipliers)


def standing(terms: Terms, at: Snapshot, units: Array, slack: float) -> Standing:
    hard = sum(terms.counts[:-1])
    miss = (-at.rows[1 : 1 + hard] / units[:hard]).max(0, initial=0)
    value = at.rows[0] + (at.rows[1 + hard :].min(0) if terms.counts.fairness else 0)
    miss = jnp.where(jnp.isnan(miss + 0 * value), _MOST_MISS, jnp.minimum(miss, _MOST_MISS))
    return Standing(miss <= slack, jnp.where(miss < _MOST_MISS, value, 0), miss)


def _dual_step(s: Any, rows: Array, margin: Array) -> Duals:
    old, _, penalty = s.duals
    short = (margin * s.basis.constraint_unit - rows[1:]) / s.basis.constraint_scale
    return Duals(jnp.maximum(old + penalty * short, 0), jnp.maximum(short, -old / penalty), penalty)


def row_weights(basis: Basis, multipliers: Array) -> Array:
    """What the merit's gradient takes of each row's."""
    return -jnp.concatenate([1 / basis.objective_scale[None], multipliers / basis.constraint_scale])


def per_multiplier(basis: Basis) -> Array:
    """What turns a multiplier of a scaled constraint into one of its row."""
    return basis.objective_scale / basis.constraint_scale


def advance(scaled: Scaled, s: Any, last_round: int) -> StartState:
    """One round: refit the basis, descend, and review the multipliers and the incumbent."""
    terms = Terms.of(scaled)
    s, budget = _refit(terms, s), terms.model.budget
    hurry, margin = lagrangian.aim(s, last_round, by_precision(s.x, 0.0, budget.least_margin(s.x)))

    def merit(x: Array) -> tuple[Array, Array, Snapshot]:
        at, pull_back = coordinates.locate(terms, s.basis, x)
        new = _dual_step(s, at.rows, margin)
        value = total(new.constraint_residual * (s.duals.multipliers + new.multipliers)) / 2
        value -= at.rows[0] / s.basis.objective_scale
        return value, pull_back(row_weights(s.basis, new.multipliers)), at

    box = coordinates.bounds(terms, s.basis)
    rounding = float(jnp.finfo(s.x.dtype).eps) * budget.condition(s.x) * _CONDITION
    end = lbfgs.descend(merit, jnp.clip(s.x, *box), s.at, s.memory, box, lagrangian.STEPS, rounding)

    at, target = end.extra, by_precision(s.x, *_TARGET)
    duals = _dual_step(s, at.rows, margin)
    now = standing(terms, at, s.basis.constraint_unit, _SLACK * feasibility.tolerance(s.x))
    load = 1 + total(duals.multipliers)
    grad_norm = root(total(lbfgs.free_gradient(end.x, end.gradient, box) ** 2)) / load
    settled = jnp.abs(duals.constraint_residual).max(0, initial=0) <= target
    review = Review(at, now, duals, load, grad_norm, now.feasible & settled & (grad_norm <= target))
    found = Incumbent(at, duals.multipliers * per_multiplier(s.basis), now)
    s = lagrangian.conclude(s, end, review, found, hurry, last_round, _DOUBT)

    broken = ~jnp.isfinite(end.value + grad_norm)  # a user's function gave NaN
    score = jnp.where(broken, s.incumbent.standing.rank, s.progress.score)
    progress: Progress = s.progress._replace(score=score, done=s.progress.done | broken)
    return s._replace(progress=progress)


def _refit(terms: Terms, s: Any) -> Any:
    """Replace a basis that no longer fits, and forget the curvature that was learnt in it."""
    old, first = s.basis, s.progress.rounds == 0
    multipliers = jnp.where(
        first, s.incumbent.multipliers, s.duals.multipliers * per_multiplier(old)
    )
    fresh = coordinates.fitted_basis(terms, s.at, multipliers, move_psi=old.held is None)
    size = jnp.sqrt(terms.model.power(s.at.w, s.at.psi))
    binding = (multipliers > 0) | (s.at.rows[1:] < 0)
    misfit = jnp.concatenate(
        [
            (fresh.preconditioner * size / old.preconditioner).reshape(-1, len(first)),
            jnp.where(binding, fresh.constraint_scale / old.constraint_scale, 1),
            (fresh.objective_scale / old.objective_scale)[None],
            fresh.unit / old.unit,
        ]
    )
    stale = first | (jnp.maximum(misfit, 1 / misfit).max(0) > _STALE_RATIO)
    duals = lagrangian.first_duals(multipliers / per_multiplier(fresh), _PENALTY_PER_MULTIPLIER)
    duals = duals._replace(penalty=jnp.where(first, duals.penalty, s.duals.penalty))
    new = (coordinates.pack(terms, fresh, s.at), fresh, duals)
    x, basis, duals = select(stale, new, (s.x, old, s.duals))
    memory = s.memory._replace(inverse=jnp.where(stale, 0, s.memory.inverse))
    basis = basis._replace(constraint_unit=fresh.constraint_unit)
    return s._replace(x=x, basis=basis, memory=memory, duals=duals)
