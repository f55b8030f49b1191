"""The basis in which the Lagrangian's curvature at a design is near 1 along every axis."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.inverses import invert, whiten
from holojax.kernels.lanes import Cx, add_diagonal, as_real, diagonal, eye, largest_diagonal, total
from holojax.kernels.numerics import by_precision, nonzero, root, times
from holojax.model.responses.base import Circle
from holojax.solvers.formulation.levels import Levels, Slopes
from holojax.solvers.formulation.terms import Terms, with_objective
from holojax.solvers.joint.refine.blocks import AUXILIARY_UNIT, Basis, apart, constant_unit
from holojax.solvers.joint.refine.coordinates import Snapshot

_LEAST_GAIN = 1e-15
"""A user with a smaller Γ_mm has no channel, and gets unit scales."""
_LEAST_LOADING = (1e-12, 1e-6)
"""Of R, relative to Γ_kk, in float64 and float32. Less lets rounding swamp (Γ + R)⁻¹."""
_MOST_STEP = 3
"""How far correlation may lengthen a step. An axis that has no effect would get no limit."""
_LEAST_SLOPE = 0.3
"""Of a constraint's own size. A flatter constraint would get a penalty too stiff for later."""
_COMPLEX_UNIT, _CIRCLE_UNIT = 2.0, 1.4
"""Complex weights curve less than amplitudes do, so a unit of x moves them so many times as far.
The second is for a circle, at the mean pull."""
_FEW_USERS, _IDLE_LOADING = 8, (1e12, 1e6)
"""With more users, those who are idle get this R over Γ_mm, in float64 and float32."""
_LEAST_AIMED, _UNIT_THAT_FOLLOWS, _BYSTANDER_LOADING = 0.03, 2.0, 4.0
"""A user who suffers no interference, and at whom less of the power is aimed, is a bystander. A
unit of x changes its channel by √N times its size, and beams that followed that would make the
problem N times as stiff. So past this `constant_unit` its R grows with N, and by this factor."""
_LEAST_PULL = 0.05
"""Of the mean. An element's phase curves the Lagrangian in proportion to its pull, or to this."""
_NULL_COST = (1e6, 1e4)
"""A null is kept as if it cost so many times its power, in float64 and float32."""
_MOST_LEAKS = 64
"""Each costs two more pull-backs in a round."""
_MOST_MISS = 1e3
"""A constraint is scaled so that it is missed by no more than this, however far out of reach."""


def fitted(
    terms: Terms, at: Snapshot, multipliers: Array, *, move_psi: bool, nulls: Array | None = None
) -> Basis:
    """The signals that `nulls` `[receivers, beams]` marks hardly move in it."""
    levels, gram, psi = at.levels, at.gram, at.point.psi
    slopes, weights = terms.slopes(levels, at.t, searching=True), with_objective(multipliers)
    parts = abs(weights) * slopes.sizes
    size = nonzero(total(parts) / math.sqrt(2 * max(terms.model.k, 1)))
    conditions = terms.objective.count(terms.model.k)
    own = total(parts[-conditions:]) if conditions else parts[0]
    spent, states = 1.0 if levels.spent is None else levels.spent, terms.model.states

    # What each received power costs, per unit of the beams' own power and of that size.
    worth = states.each(states.times(times(weights, spent) / size[None], 1))
    in_powers = slopes.in_powers(levels, terms.equalities)
    levels = levels._replace(amplitudes=None, psi=None)
    costs = in_powers.received * worth[:, None, None]
    costs, all_costs = costs[:, : gram.shape[0]], costs[:, : terms.model.k]
    gains = jnp.where(largest_diagonal(gram.re) > _LEAST_GAIN, largest_diagonal(gram.re), 1)
    if nulls is not None:
        cost = by_precision(gains, *_NULL_COST) / gains[:, None]
        costs = jnp.concatenate([costs, -(nulls * cost)[None]])
    # R is the interference that would cost a user about what the whole budget is worth.
    harm = (-total(costs)).max(1)
    loading = gains / jnp.clip(harm * gains, 1, 1 / by_precision(gains, *_LEAST_LOADING))
    aimed = total(at.point.z.abs2(), 1) * gains / states.each(at.power)[None]
    if move_psi and (looser := (constant_unit(terms.model) / _UNIT_THAT_FOLLOWS) ** 2) > 1:
        is_bystander = (aimed < _LEAST_AIMED) & (harm * gains <= 1)
        loading *= jnp.where(is_bystander, _BYSTANDER_LOADING * looser, 1)
    idle = _idle(terms, at, aimed, total(jnp.abs(costs)))
    loading = loading if idle is None else jnp.where(idle, gains * _idle_loading(gains), loading)
    inverse = invert(add_diagonal(gram, loading))
    response = gram @ inverse
    leak, curvature = _by_beam(response.abs2()), total(_by_beam(response.inner(inverse)))
    curvature += total(leak * total(jnp.abs(costs))[:, None])
    longest = _MOST_STEP * (gains + loading) * lax.rsqrt(gains)
    preconditioner = jnp.minimum(lax.rsqrt(jnp.maximum(curvature, 1e-30)), longest[:, None])
    if idle is not None:
        shortest = loading * lax.rsqrt(gains * _idle_loading(gains))
        preconditioner = jnp.where(idle[:, None], shortest[:, None], preconditioner)
    preconditioner = states.times(preconditioner, 0.5)  # a state has 1/S of each mean

    # How far a unit of x can move each level's root, squared, gives the rows' gradients in x.
    reach = levels._replace(
        received=times(
            _heard_reach(terms, psi, total(leak * preconditioner[None] ** 2, 1)), states.each(spent)
        ),
        feeds=None if levels.feeds is None else total(levels.feeds),
        auxiliary=None
        if levels.auxiliary is None
        else levels.auxiliary * (AUXILIARY_UNIT / 2) ** 2,
    )
    squares: Levels = jax.tree.map(
        lambda s, x, r: 4 * (s * x[None]) * times(s, r), in_powers, levels, reach
    )
    in_t = 0 if slopes.t is None else slopes.t * size[None]
    variable_unit = _variable_unit(terms, slopes)
    linear = _linear_squares(terms, slopes, reach.received, variable_unit)
    lengths = root(terms.per_row((squares, linear)) + slopes.overall**2 + in_t**2)[1:]
    least = jnp.maximum(
        _LEAST_SLOPE * slopes.sizes[1:], -terms.excess(slopes.rows[1:]) / _MOST_MISS
    )
    condition = (largest_diagonal(inverse.re) * (gains + loading)).max(0)
    return Basis(
        loading=loading,
        preconditioner=preconditioner,
        whitener=_whitener(terms, psi),
        constraint_scale=jnp.where(lengths + slopes.sizes[1:] > 0, jnp.maximum(lengths, least), 1),
        constraint_unit=slopes.units,
        objective_scale=size,
        term_ratio=total(parts) / nonzero(own),
        rounding=jnp.finfo(size.dtype).eps * states.most(condition),
        harm=states.times(jnp.maximum(-total(all_costs), 0), -1) if leaks(terms).any() else None,
        held=None if move_psi else psi,
        unit=_amplitude_unit(terms, at) if _moves_surface(terms, move_psi) else None,
        variable_unit=variable_unit,
        auxiliary=levels.auxiliary,
    )


def leaks(terms: Terms) -> np.ndarray:
    """`[K, beams]`: the interference from beams that do not follow, unless there is much of it.

    Only ψ can null it, so at high SNR it makes the merit stiff.
    """
    model = terms.model
    found = (
        ~np.eye(model.k, model.k + terms.energy_beams, dtype=bool) & ~model.structure.following.T
    )
    return found & (found.sum() * model.states.size <= _MOST_LEAKS)


def _by_beam(matrix: Array) -> Array:
    return matrix if matrix.ndim == 4 else matrix[:, :, None]


def _heard_reach(terms: Terms, psi: Array, followed: Array) -> Array:
    """`[receivers, beams]`. Where a beam does not follow a receiver, V reaches it unhindered."""
    structure = terms.model.structure
    if structure.is_free:
        return followed
    gains = terms.model.channel(psi).abs2()
    allowed = np.ones((gains.shape[1], 1)) if structure.mask is None else np.array(structure.mask)
    direct = total(gains[:, :, None] * (allowed > 0)[None, ..., None], 1)
    is_followed = (np.arange(len(gains)) < len(followed))[:, None, None] & structure.following[None]
    return jnp.where(
        is_followed, jnp.pad(followed, ((0, len(gains) - len(followed)), (0, 0), (0, 0))), direct
    )


def _variable_unit(terms: Terms, slopes: Slopes) -> Array | None:
    """The natural one, or less where that would move a constraint by more than its terms."""
    if not terms.model.free_variables:
        return None
    unit = terms.model.own.unit.T
    if slopes.levels.psi is None:
        return unit
    in_shares = abs(slopes.levels.psi[1:, -len(unit) :]) / nonzero(slopes.sizes[1:])[:, None]
    return unit / jnp.maximum(unit * in_shares.max(0, initial=0), 1)


def _linear_squares(terms: Terms, slopes: Slopes, reach: Array, unit: Array | None) -> list[Array]:
    """The squared slopes in x of rows that read the variables, or a signal that must be 0."""
    found, in_y = [], (slopes.levels.amplitudes or {}).get("signals")
    if unit is not None and slopes.levels.psi is not None:
        found.append((slopes.levels.psi[:, -len(unit) :] * unit[None]) ** 2)
    if in_y is not None and terms.equalities is not None:
        is_linear = np.pad(terms.equalities, ((1, 0), (0, 0)))[..., None, None]
        found.append(in_y.abs2() * reach[None] * is_linear)
    return found


def _moves_surface(terms: Terms, move_psi: bool) -> bool:
    return move_psi and terms.model.settings > terms.model.free_variables


def _idle_loading(like: Array) -> float:
    return by_precision(like, *_IDLE_LOADING)


def _idle(terms: Terms, at: Snapshot, aimed: Array, costs: Array) -> Array | None:
    """`[K+G, lanes]`: the users who cost nothing and at whom no beam is aimed, if there are many.

    At an optimum their rows of Z are 0, so they are left out of the search. Many such rows would
    nearly repeat each other, and their differences would take thousands of steps to settle.
    """
    if len(aimed) <= _FEW_USERS or terms.is_wide or terms.reads_amplitudes:
        return None
    return aimed + total(costs * at.levels.received, 1) < 1 / _idle_loading(aimed)


def searched(basis: Basis, gram: Cx) -> Cx:
    """Γ without the users who are left out."""
    if len(basis.loading) <= _FEW_USERS or len(gram.shape) > 3:
        return gram
    gains = jnp.maximum(diagonal(gram.re), _LEAST_GAIN)
    kept = basis.loading < _idle_loading(gains) / 2 * gains
    return gram * (kept[:, None] & kept[None])


def blank(terms: Terms, at: Snapshot, multipliers: Array, *, move_psi: bool) -> Basis:
    """Ones in the shapes of a fitted basis."""
    budget, psi, feeds = terms.model.budget, at.point.psi, terms.model.feed.shape[1]
    ones = apart(terms.model, jnp.ones_like(psi))
    whitened = terms.is_wide and not budget.is_identity
    return Basis(
        loading=jnp.ones_like(at.point.z.re[:, 0]),
        preconditioner=jnp.ones_like(at.point.z.re),
        whitener=jnp.ones((2 * feeds, 2 * feeds, at.y.shape[-1]), psi.dtype) if whitened else None,
        constraint_scale=jnp.ones_like(multipliers),
        constraint_unit=None if terms.relative.all() else jnp.ones_like(multipliers),
        objective_scale=jnp.ones_like(at.power),
        term_ratio=jnp.ones_like(at.power),
        rounding=jnp.ones_like(at.power),
        harm=jnp.ones_like(at.y.re[: terms.model.k]) if leaks(terms).any() else None,
        held=None if move_psi else psi,
        unit=ones[0] if _moves_surface(terms, move_psi) and not terms.model.is_plain else None,
        variable_unit=ones[1],
        auxiliary=at.levels.auxiliary,
    )


def _whitener(terms: Terms, psi: Array) -> Array | None:
    model = terms.model
    if not terms.is_wide or (matrix := model.matrix(psi)) is None:
        return None
    real = as_real(matrix)
    identity = jnp.broadcast_to(eye(len(real)), real.shape).astype(real.dtype)
    return whiten(real, identity, jnp.finfo(real.dtype).eps * real[0, 0])


def _amplitude_unit(terms: Terms, at: Snapshot) -> Array | None:
    if terms.model.is_plain:
        return None
    model, psi = terms.model.of_surface(at.point.psi)
    if model.budget.is_identity:
        unit = constant_unit(model) / model.element.speeds(psi)
        if not (isinstance(model.element.response, Circle) and model.structure.is_free):
            return _COMPLEX_UNIT * unit
        # At an optimum the gradient in H is in proportion to Z Wᴴ.
        model = model.at(psi)
        in_h = at.point.z @ at.point.beams(model.steering(psi)[0]).H
        pull = root(model.in_weights(psi, in_h).abs2())
        return _CIRCLE_UNIT * unit * lax.rsqrt(pull / nonzero(pull.mean(0))[None] + _LEAST_PULL)
    w = at.point.beams(model.steering(psi)[0]) * model.states.each(lax.rsqrt(at.power))
    unit = model.setting_unit(w, psi)
    if terms.scale_free:
        return unit
    return jnp.minimum(unit, constant_unit(model) / model.element.speeds(psi))
