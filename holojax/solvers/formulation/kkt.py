"""The optimality conditions, checked on a scaled design whichever solver made it.

The Lagrangian is the utility plus each constraint's multiplier times its slack. Its variables are
the beams' direction, ψ, the logarithm of the power that is spent, and the objective's t if it has
one. The budget is a bound on that logarithm, and its price is the slope there. A gradient in a
complex array is ∂/∂Re + j ∂/∂Im.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.inverses import whiten
from holojax.kernels.lanes import Cx, diagonal, eye, grand_total, total
from holojax.kernels.numerics import by_precision, nonzero, root
from holojax.solvers.formulation.levels import Levels, Slopes
from holojax.solvers.formulation.terms import Terms, with_objective

_NEARLY_ACTIVE = 1e-2
"""A constraint met by less than this, relatively, may get a price. More would price slack ones."""
_RIDGE = (1e-9, 1e-4)
"""Keeps the prices of dependent constraints finite, and biases the rest by as much."""
_CLEAR_GAP = (1e-5, 1e-3)
"""How far from a change of the active set a design must be for its derivatives to be trusted."""


class Verdict(NamedTuple):
    """Per draw: the KKT residual, the budget's price, and whether the active set is clear-cut."""

    residual: Array
    power_price: Array
    regular: Array


class Gradients(NamedTuple):
    """The rows at a design, and their gradients `[rows, ..., lanes]` in `w` at unit power and ψ.

    With states, `in_w` is for a W of unit norm over all of them. `spare` is the share of the budget
    that is left, which is all of it where W is held.
    """

    w: Cx
    spare: Array
    slopes: Slopes
    slack: Array
    in_w: Cx
    in_psi: Array

    def normals(self, free: Array) -> Array:
        """`[rows + 1, variables, lanes]`; the last row is the budget's."""
        in_w = [x.reshape(len(x), -1, len(self.spare)) for x in (self.in_w.re, self.in_w.im)]
        rows, _, in_t, sizes, overall, _ = self.slopes
        rest = [overall[:, None]]
        if in_t is not None:  # in units of the least term, which may be in watts
            gaps = jnp.where(in_t < 0, rows, jnp.inf)
            unit = nonzero(jnp.where(gaps == gaps.min(0)[None], sizes, 0).max(0))
            rest.insert(0, (in_t * unit[None])[:, None])
        found = jnp.concatenate([*in_w, jnp.where(free[None], self.in_psi, 0), *rest], 1)
        last = -(jnp.arange(found.shape[1]) == found.shape[1] - 1).astype(found.dtype)
        return jnp.concatenate([found, jnp.broadcast_to(last[:, None], found[:1].shape)])


def gradients(terms: Terms, w: Cx, psi: Array) -> Gradients:
    model = terms.model.at(psi)
    spent, w, h = model.power(w, psi), model.at_full_power(w, psi), model.channel(psi)

    def levels(y: Cx, w: Cx, psi: Array) -> Levels:
        return terms.levels(y, w, psi, jnp.ones_like(spent), nonzero(spent))

    at, pull_back = jax.vjp(levels, h @ w, w, psi)
    slopes = terms.slopes(at, terms.least(at))

    def of_one_row(in_levels: Levels) -> tuple[Cx, Array]:
        in_y, *direct = pull_back(in_levels)
        return model.gradients(w, psi, h, in_y, *direct * terms.is_wide)

    slack = slopes.rows[1:] if slopes.units is None else slopes.rows[1:] / slopes.units
    in_w, in_psi = jax.vmap(of_one_row)(slopes.levels)
    if model.structure.is_held:
        slopes, spent = slopes._replace(overall=0 * slopes.overall), 0 * spent
    in_w = model.states.times(model.structure.allowed(in_w), 0.5)
    return Gradients(w, 1 - spent, slopes, terms.excess(slack), in_w, in_psi)


def _normal_matrix(normals: Array, active: Array) -> tuple[Array, Array, Array]:
    """The active gradients at unit length, their lengths, and their Gram matrix."""
    lengths = nonzero(root(total(normals**2, 1)))
    kept = jnp.where(active[:, None], normals, 0)
    gram = total(kept[:, None] * kept[None], 2) / (lengths[:, None] * lengths[None])
    return kept / lengths[:, None], lengths, jnp.where(eye(len(gram)) & (~active)[None], 1, gram)


def least_squares(normals: Array, slack: Array) -> Array:
    """The multipliers with which `normals[1:]`, where nearly active, best cancel `normals[0]`."""
    unit, lengths, gram = _normal_matrix(normals[1:], slack < _NEARLY_ACTIVE)
    ridge = by_precision(normals, *_RIDGE)
    identity = jnp.broadcast_to(eye(len(gram)), gram.shape).astype(gram.dtype)
    half = whiten(gram + ridge * identity, identity, ridge)
    solved = total(half * total(half * total(unit * normals[0][None], 1)[None], 1)[:, None])
    return -solved / lengths


def setting_range(terms: Terms) -> tuple[Any, Any]:
    """The ends of each setting's range. A periodic one has none."""
    periodic, kind = terms.model.periodic, terms.model.weights.dtype
    return np.where(periodic, -np.inf, 0).astype(kind), np.where(periodic, np.inf, 1).astype(kind)


def estimate_multipliers(terms: Terms, w: Cx, psi: Array, *, move_psi: bool) -> Array:
    """`[multipliers, lanes]`, by least squares, for the constraints that are nearly active."""
    g = gradients(terms, w, psi)
    spare = g.spare * terms.wants_less_power
    low, high = setting_range(terms)
    free = (psi > low) & ((psi < high) | terms.scale_free) & move_psi
    found = least_squares(g.normals(free), jnp.concatenate([g.slack, spare[None]]))[:-1]
    return jnp.maximum(found, terms.least_multipliers(psi))


def power_price(terms: Terms, levels: Levels, multipliers: Array) -> Array:
    """The Lagrangian's slope in the logarithm of the power."""
    t = terms.least(levels)
    moves = jax.jvp(lambda x: terms.rows_of(terms.delivered(x), t), (levels,), (levels.growth,))[1]
    return total(with_objective(multipliers) * moves)


def check(terms: Terms, w: Cx, psi: Array, multipliers: Array, *, move_psi: bool) -> Verdict:
    """The KKT residual at a design is the largest of these, each without units.

    - Stationarity in W at unit power: ‖∇_W L‖ / s, with s twice the size of the terms that must
      cancel. On the paper's problem s = 2 (Σ υ SINR/(1+SINR) + Σ λ E).
    - Stationarity in ψ: ‖ψ - clip(ψ + √N ∇_ψ L / s, 0, 1)‖∞, unless ψ is held.
      Under the radiated limit W and each ψ_n are measured by the power they radiate.
      A variable is measured by how far it moves the channels, and W only where a mask allows it.
      With complex weights ψ_n is measured by how far it moves q_n, and may have no ends.
    - Feasibility: the relative miss of each constraint and of the budget.
    - Complementarity: 2 |multiplier · slack| / s for each of them, and a price of at least 0.
    """
    g, model, (low, high) = gradients(terms, w, psi), terms.model, setting_range(terms)
    weights, slopes, spare = with_objective(multipliers), g.slopes, g.spare
    in_w = (g.in_w * model.states.each(weights)[:, None, None]).sum()
    in_psi = total(g.in_psi * weights[:, None])
    price, size = total(slopes.overall * weights), 2 * nonzero(total(abs(weights) * slopes.sizes))
    w_scale, unit, factor = model.optimality_scales(g.w, psi)
    push = in_psi * factor / size[None]
    errors = [
        root(model.states.total(grand_total(in_w.abs2())) * w_scale)[None] / size[None],
        jnp.abs(jnp.clip(push, (low - psi) / unit, (high - psi) / unit)) * move_psi,
        -g.slack,
        2 * jnp.abs(multipliers * slopes.rows[1:]) / size[None],
        jnp.stack([-spare, 2 * jnp.abs(price * spare) / size, -2 * price / size]),
        *([] if slopes.t is None else [jnp.abs(total(slopes.t * weights))[None]]),
    ]

    # Each constraint and bound must be clearly active or clearly not, the active ones independent.
    gap = by_precision(psi, *_CLEAR_GAP)
    cost = 2 * jnp.concatenate([abs(multipliers) * slopes.sizes[1:], price[None]]) / size[None]
    slack = jnp.concatenate([g.slack, spare[None]])
    # A constraint may cost little and still bind, as a weak user's rate does.
    active = (cost > gap) | ((cost > gap**2) & (slack < gap / 10))
    if terms.equalities is not None:
        active |= np.pad(terms.equalities, ((0, 1), (0, 0)))
    free = (psi > low + gap * unit) & (psi < high - gap * unit)
    # Where ψ is only known up to scale, its largest entry is 1 by convention alone.
    held = ((psi == 1) & ((push > gap) | terms.scale_free)) | ((psi == 0) & (push < -gap))
    held |= model.unconnected
    gram = _normal_matrix(g.normals(free & move_psi)[1:], active)[2]
    regular = (active | (slack > gap)).all(0) & ((free | held).all(0) | (not move_psi))
    regular &= (diagonal(whiten(gram, gram, gap**2)) ** 2 > gap).all(0)
    price = jnp.where(spare > gap, 0, price) if terms.wants_less_power else price
    return Verdict(jnp.concatenate(errors).max(0), price, regular)
