"""One start of `Joint`: rounds of L-BFGS on an augmented Lagrangian of the floors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import lbfgs
from holojax.kernels.lanes import Cx, grand_total, select, total
from holojax.kernels.numerics import by_precision, nonzero, root
from holojax.solvers.joint import coordinates
from holojax.solvers.joint.coordinates import Basis, Snapshot
from holojax.solvers.model import constraints, objective
from holojax.solvers.model.constraints import Standing
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.signal import SignalModel

# A pair of constants holds the values for float64 and for float32.
STEPS = 12
"""L-BFGS steps in a round. Fewer react sooner to the race; more spend less on the review."""
_TARGET = (1e-10, 1e-4)
"""The gradient norm at which a start has converged: what finite differences of it need."""
_LEAST_PENALTY, _MOST_PENALTY = 10.0, 1e6
"""A higher penalty meets the floors sooner and makes the descent stiffer."""
_PENALTY_PER_MULTIPLIER, _MOST_MULTIPLIER = 30, 1e3
"""A start with known multipliers gets a penalty that holds it near its floors."""
_PENALTY_GROWTH, _PENALTY_DECAY = 4, 0.8
"""The penalty's factors while the multipliers settle slowly, and while the descent struggles."""
_EAGER_ROUNDS = 3
"""In these first rounds the multipliers are updated however rough the descent."""
_UPDATE_RATIO, _SWING_RATIO = 2, 100
"""A multiplier's change must be so many times the gradient to be made, or to count as a swing."""
_SWING, _SLOW, _STALLED = -0.5, (0.4, 1.2), 0.9
"""Ratios of one constraint residual to the last that mean overshoot, slow decay and none."""
_HURRY_AFTER, _HURRY_MARGIN = 0.75, 1e-2
"""After this share of its rounds an infeasible start gives up 1% of each floor to get there."""
_COMPLEMENTARY_MARGINS = 3
"""A priced floor may be exceeded by so many margins."""
_VALUE_NOISE = (1e-7, 1e-3)
"""A newer design replaces an incumbent that is better by only this, as it is nearer stationary."""
_LEAST_GAIN, _GRADIENT_GAIN = (1e-13, 1e-5), 0.7
"""A round is idle unless it moves the value by this share, or cuts the gradient by this factor."""
_PATIENCE = (40, 8)
"""Idle rounds to sit out. A dying energy beam makes long plateaus; in float32 they never end."""
_DOUBT, _MOST_DOUBTED, _GAIN_OFFSET = 10, 3, 0.01
"""Active floors make early scores unreliable, so they buy a start time: more wins, more steps."""
_STALE_RATIO, _STALE_POWER = 3, 0.3
"""A basis is refitted when a scale is off by this factor, or this share of X has no effect."""


class Incumbent(NamedTuple):
    """The best design a start has seen, with Z at unit power."""

    z: Cx
    psi: Array
    prices: Array
    standing: Standing


class Progress(NamedTuple):
    """How a start stands in the race.

    Attributes:
        score: the sum-rate it is heading for, in nats.
        expected_gain: how much better than that it may yet turn out.
        grad_norm: the least gradient norm it has reached.
        idle: rounds since it last gained anything.
    """

    score: Array
    expected_gain: Array
    done: Array
    rounds: Array
    grad_norm: Array
    idle: Array


class Duals(NamedTuple):
    """The floors' multipliers, the constraint residual at their last update, and the penalty."""

    multipliers: Array
    constraint_residual: Array
    penalty: Array


class StartState(NamedTuple):
    """A start between rounds."""

    progress: Progress
    incumbent: Incumbent
    at: Snapshot
    x: Array
    basis: Basis
    memory: lbfgs.Memory
    duals: Duals


class Review(NamedTuple):
    """Where a round has ended. `duals` are as an update would leave them."""

    at: Any
    standing: Any
    duals: Duals
    load: Array
    grad_norm: Array
    converged: Array


def begin(model: SignalModel, at: Snapshot, prices: Array, *, move_psi: bool) -> StartState:
    """A start at a design, with a guess at the floors' prices. Its first round fits its basis."""

    def blank() -> tuple[Array, Basis]:
        basis = coordinates.fitted_basis(model, at, move_psi=move_psi)
        return coordinates.pack(model, basis, at), basis

    zero = jnp.zeros_like(at.power)
    incumbent = Incumbent(at.z, at.psi, prices, Standing(zero > 0, zero, zero + jnp.inf))
    return blank_state(jax.eval_shape(blank), at, incumbent, prices)


def blank_state(shapes: Any, at: Any, incumbent: Any, multipliers: Array) -> StartState:
    """A start before its first round, given the shapes of its x and its basis."""
    x, basis = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
    zero, none = jnp.zeros_like(x[0]), jnp.zeros_like(multipliers)
    progress = Progress(zero, zero, zero > 0, zero, zero + jnp.inf, zero)
    return StartState(
        progress, incumbent, at, x, basis, lbfgs.empty_memory(x), Duals(none, none, zero)
    )


def advance(scaled: Scaled, s: StartState, last_round: int) -> StartState:
    """One round: refit the basis, descend, and review the multipliers and the incumbent."""
    model = scaled.model()
    s = _refit(model, s)
    hurry, margin = aim(s, last_round, model.budget.least_margin(s.x))
    end = _descend(model, s, margin)
    review = _review(model, s, end, margin)
    return conclude(s, end, review, _as_incumbent(model, s, review), hurry, last_round)


def aim(s: StartState, last_round: int, least_margin: float) -> tuple[Array, Array]:
    """Aim just above the floors, so that they hold exactly; well above, if time is running out."""
    rounds = s.progress.rounds + 1
    hurry = ~s.incumbent.standing.feasible & (rounds > _HURRY_AFTER * last_round)
    return hurry, jnp.where(hurry, _HURRY_MARGIN, jnp.full_like(rounds, least_margin))


def conclude(
    s: StartState,
    end: lbfgs.Descent,
    review: Review,
    found: Any,
    hurry: Array,
    last_round: int,
    doubt: float = _DOUBT,
) -> StartState:
    """The start after a round. `found` is where it has ended, as an incumbent."""
    rounds, standing = s.progress.rounds + 1, review.standing
    review = review._replace(converged=review.converged & ~hurry)
    duals, slow, hopeless = _update_duals(s.duals, review, rounds)
    noise = by_precision(s.x, *_VALUE_NOISE) * review.load * s.basis.objective_scale
    as_good = standing.rank >= s.incumbent.standing.rank - jnp.where(standing.feasible, noise, 0)
    incumbent = select(review.converged | as_good, found, s.incumbent)
    progress = _update_progress(s, end, review, slow, doubt)
    done = progress.done | hopeless | (rounds >= last_round)
    rank = incumbent.standing.rank
    score = jnp.where(done, rank, jnp.maximum(progress.score, rank - noise))
    progress = progress._replace(score=score, done=done)
    return StartState(progress, incumbent, review.at, end.x, s.basis, end.memory, duals)


def _dual_step(model: SignalModel, s: StartState, received: Array, margin: Array) -> Duals:
    """The first-order update of the multipliers at a point."""
    old, _, penalty = s.duals
    short = coordinates.shortfall(model, s.basis, received, margin)
    return Duals(jnp.maximum(old + penalty * short, 0), jnp.maximum(short, -old / penalty), penalty)


def _descend(model: SignalModel, s: StartState, margin: Array) -> lbfgs.Descent:
    def augmented_lagrangian(x: Array) -> tuple[Array, Array, Snapshot]:
        point = coordinates.locate(model, s.basis, x)
        new = _dual_step(model, s, point.at.received, margin)
        value = total(new.constraint_residual * (s.duals.multipliers + new.multipliers)) / 2
        value -= objective.value(model, point.at.received) / s.basis.objective_scale
        return value, coordinates.gradient(model, s.basis, point, new.multipliers), point.at

    rounding = float(jnp.finfo(s.x.dtype).eps) * model.budget.condition(s.x)
    box = coordinates.bounds(model, s.basis)
    return lbfgs.descend(augmented_lagrangian, s.x, s.at, s.memory, box, STEPS, rounding)


def _review(model: SignalModel, s: StartState, end: lbfgs.Descent, margin: Array) -> Review:
    point = end.extra
    duals = _dual_step(model, s, point.received, margin)
    standing = constraints.standing(model, point.received, 1.0, 0.0)
    free = lbfgs.free_gradient(end.x, end.gradient, coordinates.bounds(model, s.basis))
    load = 1 + total(duals.multipliers)
    grad_norm = root(total(free**2)) / load
    ceilings = model.floors * (1 + _COMPLEMENTARY_MARGINS * margin)
    tight = constraints.harvested(model, point.received) <= ceilings
    complementary = ((duals.multipliers == 0) | tight).all(0)
    converged = standing.feasible & complementary & (grad_norm <= by_precision(s.x, *_TARGET))
    return Review(point, standing, duals, load, grad_norm, converged)


def _update_duals(old: Duals, review: Review, rounds: Array) -> tuple[Duals, Array, Array]:
    """The next duals, whether they settle slowly, and whether the floors seem out of reach.

    The multipliers move once that matters more than the gradient left. The penalty rises if their
    changes die down slowly, and falls while the descent struggles.
    """
    new, target = review.duals, by_precision(old.penalty, *_TARGET)
    violation = root(total(new.constraint_residual**2))
    change, gradient = old.penalty * violation, review.grad_norm * review.load
    settled = (_UPDATE_RATIO * gradient <= change) | (review.grad_norm <= target)
    settled |= rounds <= _EAGER_ROUNDS
    ratio = total(new.constraint_residual * old.constraint_residual)
    ratio /= nonzero(total(old.constraint_residual**2))
    swinging = (ratio < _SWING) & (_SWING_RATIO * gradient <= change)
    slow = settled & (swinging | (ratio > _SLOW[0]) & (ratio < _SLOW[1])) & (violation > target)
    hopeless = slow & ~review.standing.feasible & (old.penalty >= _MOST_PENALTY)
    factor = jnp.where(slow, _PENALTY_GROWTH, jnp.where(settled, 1, _PENALTY_DECAY))
    penalty = jnp.clip(old.penalty * factor.astype(ratio.dtype), _LEAST_PENALTY, _MOST_PENALTY)
    return select(settled, new, old)._replace(penalty=penalty), slow, hopeless & (ratio > _STALLED)


def _as_incumbent(model: SignalModel, s: StartState, review: Review) -> Incumbent:
    point = review.at
    harvested = constraints.harvested(model, point.received)
    prices = review.duals.multipliers / coordinates.multiplier_per_price(s.basis, harvested)
    return Incumbent(point.z * lax.rsqrt(point.power), point.psi, prices, review.standing)


def _update_progress(
    s: StartState, end: lbfgs.Descent, review: Review, slow: Array, doubt: Any
) -> Progress:
    old, scale = s.progress, s.basis.objective_scale
    score, rounds = -end.value * scale, old.rounds + 1
    moved = jnp.abs(score - old.score) > by_precision(s.x, *_LEAST_GAIN) * (1 + abs(score))
    busy = moved | (review.grad_norm < _GRADIENT_GAIN * old.grad_norm) | slow
    idle = jnp.where(busy, 0, old.idle + 1)
    doubt *= jnp.minimum(review.load - 1, _MOST_DOUBTED) / rounds**2
    return Progress(
        score=score,
        expected_gain=(end.halfway - end.value + doubt - _GAIN_OFFSET) * scale,
        done=review.converged | (idle >= by_precision(s.x, *_PATIENCE)),
        rounds=rounds,
        grad_norm=jnp.minimum(review.grad_norm, old.grad_norm),
        idle=idle,
    )


def _refit(model: SignalModel, s: StartState) -> StartState:
    """Replace a basis that no longer fits, and forget the curvature that was learnt in it."""
    at, old, first = s.at, s.basis, s.progress.rounds == 0
    fresh = coordinates.fitted_basis(model, at, move_psi=not len(old.held))
    fresh = fresh._replace(
        constraint_scale=jnp.where(first, fresh.constraint_scale, old.constraint_scale),
        objective_scale=jnp.where(first, fresh.objective_scale, old.objective_scale),
    )
    misfit = fresh.preconditioner * jnp.sqrt(at.power) / old.preconditioner
    misfit = jnp.concatenate([misfit.reshape(-1, len(first)), fresh.unit / old.unit])
    stale = first | (jnp.maximum(misfit, 1 / misfit).max(0) > _STALE_RATIO)
    if min(model.feed.matrix.shape[:2]) < at.z.shape[0]:
        # With more users than feeds, part of X has no effect but to bend the valley.
        z = coordinates.least_norm(at.gram, at.y)
        idle = (z - at.z) * (old.loading[:, None] / old.preconditioner)
        stale |= grand_total(idle.abs2()) > _STALE_POWER * at.power
        at = at._replace(z=z)
    x, basis = select(stale, (coordinates.pack(model, fresh, at), fresh), (s.x, old))
    memory = s.memory._replace(inverse=jnp.where(stale, 0, s.memory.inverse))
    per_price = coordinates.multiplier_per_price(fresh, constraints.harvested(model, at.received))
    duals = select(first, first_duals(s.incumbent.prices * per_price), s.duals)
    return s._replace(x=x, basis=basis, memory=memory, duals=duals)


def first_duals(
    multipliers: Array, penalty_per_multiplier: float = _PENALTY_PER_MULTIPLIER
) -> Duals:
    multipliers = jnp.minimum(multipliers, _MOST_MULTIPLIER)
    penalty = _LEAST_PENALTY + penalty_per_multiplier * total(multipliers)
    return Duals(multipliers, jnp.zeros_like(multipliers), penalty)
