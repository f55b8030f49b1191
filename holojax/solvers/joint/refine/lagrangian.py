"""The refinement of one start: rounds of L-BFGS on an augmented Lagrangian of every constraint.

It is the method of multipliers for inequalities (Rockafellar, Math. Programming 5, 1973), with the
bounds kept in the inner problem (Conn, Gould and Toint, SIAM J. Numer. Anal. 28, 1991).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import lbfgs, sizes
from holojax.kernels.lanes import Cx, eye, grand_total, select, total
from holojax.kernels.numerics import by_precision, root
from holojax.kernels.table import update_lanes
from holojax.model import feasibility
from holojax.solvers.formulation.levels import Levels, Standing
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.terms import MOST_MISS, Terms
from holojax.solvers.joint.refine import basis, coordinates, dual_ascent, revival, rotation
from holojax.solvers.joint.refine.blocks import Basis, Blocks
from holojax.solvers.joint.refine.coordinates import Point, Snapshot
from holojax.solvers.joint.refine.dual_ascent import Duals

# A pair of constants holds the values for float64 and for float32.
STEPS = 12
"""L-BFGS steps in a round. Fewer react sooner to the race; more spend less on the review."""
_TARGET, _WARM_TARGET = (2e-10, 1e-4), (2e-11, 1e-4)
"""The gradient norm at which a start has converged. Finite differences from `init` need less."""
_LOOSEST_TARGET, _NOISE = (1e-7, 1e-3), 10
"""Nearly parallel users relax that to this at most. Values count as equal within so many errors."""
_NEAR = 0.3
"""After a warm start, a limit that binds ends within this share of the margin from its aim."""
_SLACK = 0.1
"""The share of `evaluate`'s tolerance that a start may use before it has converged."""
_HURRY_AFTER, _HURRY_MARGIN = 0.75, 1e-2
"""After this share of its rounds an infeasible start gives up 1% of each limit to get there."""
_VALUE_NOISE = (1e-7, 1e-3)
"""A newer design replaces an incumbent that is better by only this, as it is nearer stationary."""
_LEAST_GAIN, _GRADIENT_GAIN = (1e-13, 1e-5), 0.7
"""A round is idle unless it moves the value by this share, or cuts the gradient by this factor."""
_PATIENCE = (40, 8)
"""Idle rounds to sit out. A dying energy beam makes long plateaus; in float32 they never end."""
_DOUBT, _GAIN_OFFSET = 3, 0.01
"""Active limits make early scores unreliable, so they buy a start time: more wins, more steps."""
_KNOWN_CURVATURE = 0.5
"""The share of the `_stiff` curvature that L-BFGS is told of, as the gradients turn in a round."""
_STALE_RATIO, _STALE_POWER = 3, 0.3
"""A basis is refitted when a scale is off by this factor, or this share of X has no effect."""
_NULLING_ROUNDS, _NULLED, _OPEN_GAIN = 8, 1e-2, 1e3
"""Beams on one feed are held for so many rounds, or down to this gradient, so that ψ nulls them
before they are switched off. Meanwhile their start may gain anything, so it stays in the race."""
_MOST_REVIVALS = 3
"""How often a start may begin anew, and once more for each energy beam that it takes up."""


class Incumbent(NamedTuple):
    """The best design that a start has seen, with the multipliers of its rows."""

    point: Point
    multipliers: Array
    standing: Standing


class Prospects(NamedTuple):
    """How a start stands in the race.

    Attributes:
        score: the utility that it is heading for.
        expected_gain: how much better than that it may yet turn out.
        grad_norm: the least gradient norm it has reached.
        idle: rounds since it last gained anything.
        revivals: how often it has begun anew, or taken up beams that were 0.
        is_new: whether its design was just set, so that its basis has yet to be fitted.
    """

    score: Array
    expected_gain: Array
    done: Array
    rounds: Array
    grad_norm: Array
    idle: Array
    revivals: Array
    is_new: Array


class Run(NamedTuple):
    """The refinement of one start, between rounds.

    `history` is None, or `[rounds + 1]`: the utility at first and after each round so far.
    """

    prospects: Prospects
    incumbent: Incumbent
    at: Snapshot
    x: Array
    basis: Basis
    memory: lbfgs.Memory
    duals: Duals
    history: Array | None


def begin(terms: Terms, at: Snapshot, multipliers: Array, recorded: int, *, move_psi: bool) -> Run:
    """A start at a design, with a guess at the multipliers. Its first round fits its basis.

    Its history holds so many `recorded` rounds.
    """
    at = at._replace(levels=terms.with_auxiliary(at.levels))
    blank, zero = basis.blank(terms, at, multipliers, move_psi=move_psi), jnp.zeros_like(at.power)
    x = jnp.zeros_like(zero, shape=(Blocks(terms, blank).length, len(zero)))
    prospects = Prospects(zero, zero, zero > 0, zero, zero + jnp.inf, zero, zero, zero == 0)
    incumbent = Incumbent(at.point, multipliers, Standing(zero > 0, zero, zero + 2 * MOST_MISS))
    guess = Duals(multipliers, jnp.zeros_like(multipliers), zero)
    history = None
    if recorded:
        utility = terms.objective.utility(terms.delivered(at.levels))
        history = jnp.where(jnp.arange(recorded + 1)[:, None] == 0, utility[None], jnp.nan)
    return Run(prospects, incumbent, at, x, blank, lbfgs.empty_memory(x), guess, history)


def advance(scaled: Scaled, s: Run, last_round: int, warm: bool = False) -> Run:
    """One round: refit the basis, descend, and review the multipliers and the incumbent."""
    terms, budget = Terms.of(scaled), scaled.budget
    s, rounds = _refit(terms, s), s.prospects.rounds + 1
    ends = (_WARM_TARGET if warm else _TARGET, _LOOSEST_TARGET)
    target = jnp.clip(s.basis.rounding, *(by_precision(s.x, *end) for end in ends))
    # Aim just inside our limits, so that they hold exactly; well inside, if time is running out.
    hurry = ~s.incumbent.standing.feasible & (rounds > _HURRY_AFTER * last_round)
    margin = (terms.relative * budget.least_margin(s.x)).astype(s.x.dtype)
    units = 1.0 if s.basis.constraint_unit is None else s.basis.constraint_unit
    aim, scale = jnp.where(hurry[None], _HURRY_MARGIN * units, margin), s.basis.objective_scale
    aim = aim if terms.equalities is None else aim * ~terms.equalities
    least = terms.least_multipliers(s.x)

    turned, count = rotation.since(terms, s.at), 1 + len(s.duals.multipliers)

    def merit(x: Array) -> tuple[Array, Array, tuple[Snapshot, Array]]:
        at, rows, pull_back = coordinates.locate(terms, s.basis, x, None, turned)
        new = s.duals.step((aim - rows[1:count]) / s.basis.constraint_scale, least)
        value = total(new.residual * (s.duals.multipliers + new.multipliers)) / 2 - rows[0] / scale
        weights = dual_ascent.row_weights(s.basis, new.multipliers)
        if turned is not None:
            value += total(rows[count:] ** 2) / 2
            weights = jnp.concatenate([weights, rows[count:]])
        return value, pull_back(weights), (at, rows[:count])

    blocks = Blocks(terms, s.basis)
    box, is_nulling = blocks.bounds(), None
    if terms.model.structure.needs_nulling and s.basis.held is None and not warm:
        is_nulling = (rounds <= _NULLING_ROUNDS) & (s.prospects.grad_norm > _NULLED)
        low, high = (jnp.where(blocks.leaking() & is_nulling[None], s.x, end) for end in box[:2])
        box = box._replace(low=low, high=high)
    rounding = float(jnp.finfo(s.x.dtype).eps) * budget.condition(s.x) + _NOISE * s.basis.rounding
    unread = (s.at, dual_ascent.row_weights(s.basis, s.duals.multipliers))
    end = lbfgs.descend(merit, s.x, unread, s.memory, box, STEPS, rounding, _stiff(terms, s))

    at, rows = end.extra
    new = s.duals.step((aim - rows[1:]) / s.basis.constraint_scale, least)
    now = terms.standing(rows, s.basis.constraint_unit, _SLACK * feasibility.tolerance(s.x))
    grad_norm = root(total(lbfgs.free_gradient(end.x, end.gradient, box) ** 2)) / new.load
    if turned is not None:  # the term's own pull is no part of the problem
        turn = turned(at.levels, at.y * terms.model.states.each(lax.rsqrt(at.power)))
        grad_norm += root(total(turn**2)) / new.load
    near = _NEAR * margin / s.basis.constraint_scale + (s.basis.rounding if warm else target)[None]
    settled = jnp.abs(new.residual) <= jnp.where(terms.relative, near, target[None])
    settled &= (rows[1:] >= 0) | ~terms.relative
    converged = now.feasible & settled.all(0) & (grad_norm <= target) & ~hurry
    updated, slow, stalled = dual_ascent.update(
        s.duals, new, grad_norm, target, s.basis.term_ratio, _moved(terms, s.basis)
    )

    noise = by_precision(s.x, *_VALUE_NOISE) * new.load * scale
    as_good = now.rank >= s.incumbent.standing.rank - jnp.where(now.feasible, noise, 0)
    found = Incumbent(at.point, new.multipliers * dual_ascent.per_multiplier(s.basis), now)
    incumbent = select((converged & (s.prospects.revivals == 0)) | as_good, found, s.incumbent)
    prospects = _prospects(s, end, new.load, grad_norm, slow)
    if is_nulling is not None:
        converged &= ~is_nulling
        prospects = prospects._replace(
            expected_gain=jnp.where(is_nulling, _OPEN_GAIN * scale, prospects.expected_gain)
        )
    broken = ~jnp.isfinite(end.value + grad_norm)  # a user's function gave NaN
    # The penalty that reached a feasible design from far away is too stiff to finish with.
    stalled &= ~now.feasible
    anew = stalled & incumbent.standing.feasible & (s.prospects.revivals < _MOST_REVIVALS)
    prospects = prospects._replace(is_new=anew, revivals=prospects.revivals + anew)
    updated = updated._replace(multipliers=jnp.where(anew[None], 0, updated.multipliers))
    done = prospects.done | converged | broken | (stalled & ~anew) | (rounds >= last_round)
    rank = incumbent.standing.rank
    score = jnp.where(done, rank, jnp.maximum(prospects.score, rank - noise))
    prospects = prospects._replace(score=score, done=done)
    history = s.history
    if history is not None:
        history = jnp.where(
            jnp.arange(len(history))[:, None] == rounds[None], now.value[None], history
        )
    s = Run(prospects, incumbent, at, end.x, s.basis, end.memory, updated, history)
    if terms.keeps_every_beam:
        return s
    may_go_on = done & ~broken & (rounds < _HURRY_AFTER * last_round)
    return _with_beams_that_pay(scaled, s, found.multipliers, converged, may_go_on)


def _moved(terms: Terms, fit: Basis) -> int:
    """The settings that are variables, and at least 1."""
    return terms.model.settings if fit.held is None else 1


def _with_beams_that_pay(
    scaled: Scaled, s: Run, multipliers: Array, converged: Array, may_go_on: Array
) -> Run:
    """A start that has ended goes on if a beam that is 0 would gain from any power."""
    terms = Terms.of(scaled)
    may_go_on &= s.prospects.revivals < _MOST_REVIVALS + terms.energy_beams
    dead = revival.dead_beams(terms, s.at) & terms.model.states.each(may_go_on)[None]

    def revived(some: tuple, index: Array | None) -> tuple:
        own, known = terms, (multipliers, dead, converged)
        if index is not None:
            own, states = Terms.of(scaled.take(index)), terms.model.states
            known = (multipliers[:, index], states.take(dead, index), converged[index])
        return revival.revived(own, some[0], *known)

    wanted, width = terms.model.states.most(dead.any(0)), sizes.race_widths(scaled.work)[-1]
    at, goes_on = update_lanes(revived, (s.at, may_go_on & False), wanted, width)
    anew = s.prospects._replace(
        done=~goes_on,
        grad_norm=jnp.full_like(at.power, jnp.inf),
        idle=jnp.zeros_like(at.power),
        revivals=s.prospects.revivals + 1,
        is_new=goes_on,
    )
    return s._replace(at=at, prospects=select(goes_on, anew, s.prospects))


def _stiff(terms: Terms, s: Run) -> Array | None:
    """Gradients in x whose squares the merit holds: of the binding constraints, and of `leaks`.

    They spare L-BFGS two thirds of its steps where several constraints bind. Harvest floors alone
    mostly do not, and would not repay the time to compile this.
    """
    count, harm, leaks = len(s.duals.multipliers), s.basis.harm, basis.leaks(terms)
    if count == len(terms.model.floors) and harm is None:
        return None

    def listed(x: Array) -> Array:
        return x[: terms.model.k][leaks].reshape(-1, s.x.shape[-1])

    def leaked(_: Levels, y: Cx) -> Array:
        return y.map(listed).stack()

    _, rows, pull_back = coordinates.locate(
        terms, s.basis, s.x, None, None if harm is None else leaked
    )
    binding = s.duals.step(-rows[1 : 1 + count] / s.basis.constraint_scale, 0).multipliers > 0
    binding |= (s.duals.multipliers > 0) | (terms.least_multipliers(s.x) < 0)
    size = binding * jnp.sqrt(_KNOWN_CURVATURE * s.duals.penalty)[None] / s.basis.constraint_scale
    if harm is not None:
        size = jnp.concatenate([size, *[root(2 * _KNOWN_CURVATURE * listed(harm))] * 2])
    return jax.vmap(pull_back)(eye(len(rows))[1:] * size[:, None])


def _prospects(s: Run, end: lbfgs.Descent, load: Array, grad_norm: Array, slow: Array) -> Prospects:
    old, scale = s.prospects, s.basis.objective_scale
    score, rounds = -end.value * scale, old.rounds + 1
    moved = jnp.abs(score - old.score) > (by_precision(s.x, *_LEAST_GAIN) + s.basis.rounding) * (
        scale + abs(score)
    )
    idle = jnp.where(moved | (grad_norm < _GRADIENT_GAIN * old.grad_norm) | slow, 0, old.idle + 1)
    doubt = _DOUBT * (load - 1) / rounds**2
    return Prospects(
        score=score,
        expected_gain=(end.halfway - end.value + doubt - _GAIN_OFFSET) * scale,
        done=idle >= by_precision(s.x, *_PATIENCE),
        rounds=rounds,
        grad_norm=jnp.minimum(grad_norm, old.grad_norm),
        idle=idle,
        revivals=old.revivals,
        is_new=jnp.zeros_like(old.is_new),
    )


def _refit(terms: Terms, s: Run) -> Run:
    """Replace a basis that no longer fits, and forget the curvature that was learnt in it."""
    at, old, first, states = s.at, s.basis, s.prospects.is_new, terms.model.states
    multipliers = s.duals.multipliers * dual_ascent.per_multiplier(old)
    fresh = basis.fitted(terms, at, multipliers, move_psi=old.held is None)
    ratios = [
        fresh.preconditioner * states.each(jnp.sqrt(at.power))[None, None] / old.preconditioner,
        jnp.where(multipliers != 0, fresh.constraint_scale / old.constraint_scale, 1),
        fresh.objective_scale / old.objective_scale,
        jax.tree.map(jnp.divide, (fresh.unit, fresh.variable_unit), (old.unit, old.variable_unit)),
    ]
    misfit = jnp.concatenate([x.reshape(-1, len(first)) for x in jax.tree.leaves(ratios)])
    stale = first | (jnp.maximum(misfit, 1 / misfit).max(0) > _STALE_RATIO)
    if terms.model.structure.feeds(min(terms.model.feed.shape)) < at.gram.shape[0]:
        # With more users than feeds, part of X has no effect but to bend the valley.
        gram = basis.searched(fresh, at.gram)
        is_whole = gram is at.gram and not terms.is_wide
        z = coordinates.least_norm(gram, at.y if is_whole else gram @ at.point.z)
        idle = (z - at.point.z) * (old.loading[:, None] / old.preconditioner)
        stale |= states.total(grand_total(idle.abs2())) > _STALE_POWER * at.power
        at = at._replace(point=at.point._replace(z=z))
    rescaled = dual_ascent.first(
        multipliers / dual_ascent.per_multiplier(fresh), _moved(terms, fresh)
    )
    rescaled = rescaled._replace(
        residual=s.duals.residual * old.constraint_scale / fresh.constraint_scale,
        penalty=jnp.where(first, rescaled.penalty, s.duals.penalty),
    )
    x = jnp.clip(coordinates.pack(terms, fresh, at), *Blocks(terms, fresh).bounds()[:2])
    x, chosen, kept = select(stale, (x, fresh, rescaled), (s.x, old, s.duals))
    memory = s.memory._replace(inverse=jnp.where(stale[None, None], 0, s.memory.inverse))
    chosen = chosen._replace(
        constraint_unit=fresh.constraint_unit,
        term_ratio=fresh.term_ratio,
        rounding=fresh.rounding,
        harm=fresh.harm,
    )
    return s._replace(x=x, basis=chosen, memory=memory, duals=kept)
