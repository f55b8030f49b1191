"""The coordinates of `joint.coordinates`, widened to every W.

    W ∝ B⁻¹Hᴴ Z + V,   Z = (Γ + R)⁻¹ (X - H V).

The users still hear X - R Z, so nulls follow ψ. V reaches what no user hears, and is left out
unless a limit on the feeds, a channel error or a user's function can tell. The power that is spent
and max-min's t are variables of their own.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, add_diagonal, as_real, diagonal, eye, invert, total, whiten
from holojax.kernels.numerics import by_precision, nonzero, root
from holojax.solvers.joint import coordinates as narrow
from holojax.solvers.model import general_kkt
from holojax.solvers.model.terms import Levels, Terms, jacobian, per_row, sensitivities

_LEAST_LOG_POWER = -50.0
"""Of the share of the budget. Only a problem that asks for nothing gets there."""
_POWER_UNIT = 2.0
"""One unit of x changes the beams' amplitude by a neper."""
_LEAST_SLOPE = 0.3
"""Of a constraint's own unit. A flatter constraint would get a penalty too stiff for later."""
_MOST_STEP = 3
"""How far correlation may lengthen a step. An axis that has no effect would get no limit."""


class Basis(NamedTuple):
    """The free choices in the coordinates, `[..., lanes]` each.

    Attributes:
        loading: `[K+G]`, the diagonal of R.
        preconditioner: `[K+G, beams]`, of X.
        whitener: `[2L, 2L]`, of V under the radiated limit; else None.
        constraint_scale: the length of each constraint's gradient in x.
        constraint_unit: what its miss is relative to.
        objective_scale: the size of the Lagrangian's terms.
        held: `[N]`, the amplitudes if they are held; else None.
        unit: `[N]`; ψ = unit · x.
    """

    loading: Array
    preconditioner: Array
    whitener: Array | None
    constraint_scale: Array
    constraint_unit: Array
    objective_scale: Array
    held: Array | None
    unit: Array


class Snapshot(NamedTuple):
    """A design, whatever the basis: beams of any size, which deliver `y`, and its rows."""

    w: Cx
    y: Cx
    psi: Array
    log_power: Array
    t: Array
    rows: Array


def _is_wide(terms: Terms) -> bool:
    return terms.reads_feeds or terms.has_error


def _sizes(terms: Terms, basis: Basis) -> list[int]:
    """Of X, V, t, the power and ψ in x."""
    users, beams, _ = basis.preconditioner.shape
    elements, feeds = terms.model.feed.matrix.shape[:2]
    wide, moves = _is_wide(terms), basis.held is None
    return [2 * users * beams, 2 * feeds * beams * wide, 1, 1, elements * moves]


def bounds(terms: Terms, basis: Basis) -> tuple[Array, Array]:
    sizes, one = _sizes(terms, basis), jnp.ones_like(basis.objective_scale)[None]
    top = jnp.inf * one if terms.scale_free else 1 / basis.unit[: sizes[-1]]
    power = _LEAST_LOG_POWER / _POWER_UNIT
    ends: list[Any] = [(-jnp.inf, jnp.inf)] * 3 + [(power, 0), (0, top)]
    low, high = (
        narrow.joined(
            *(
                jnp.broadcast_to(end[i] * one, (n, one.size))
                for end, n in zip(ends, sizes, strict=True)
            )
        )
        for i in range(2)
    )
    return low, high


def _flat(a: Cx) -> Array:
    return a.stack().reshape(-1, a.shape[-1])


def _times(matrix: Array | None, a: Cx) -> Cx:
    return a if matrix is None else Cx.unstack(total(matrix[:, :, None] * a.stack()[None], 1))


def pack(terms: Terms, basis: Basis, at: Snapshot) -> Array:
    """The x of a design."""
    model = terms.model
    size = lax.rsqrt(nonzero(model.power(at.w, at.psi)))
    steer, gram = model.steering(at.psi)
    w, y = at.w * size, at.y * size
    z = narrow.least_norm(gram, y)
    v = w - steer @ z
    # Without V, what the users hear must come from Z alone.
    heard = y if _is_wide(terms) else gram @ z
    parts = [_flat((heard + z * basis.loading[:, None]) * (1 / basis.preconditioner))]
    if _is_wide(terms):
        matrix = model.budget.matrix(model.feed, at.psi)
        parts.append(_flat(v if matrix is None else _times(basis.whitener, matrix @ v)))
    parts += [at.t[None] / basis.objective_scale, at.log_power[None] / _POWER_UNIT]
    return narrow.joined(*parts, *([at.psi / basis.unit] if basis.held is None else []))


def locate(terms: Terms, basis: Basis, x: Array) -> tuple[Snapshot, Callable[[Array], Array]]:
    """The design at x, and the map from weights on its rows to their gradient in x."""
    model, (users, beams, lanes) = terms.model, basis.preconditioner.shape
    ends = [0, *itertools.accumulate(_sizes(terms, basis))]
    own, v, t, power, amplitudes = (x[a:b] for a, b in itertools.pairwise(ends))
    psi = basis.held
    if psi is None:
        at_top = (amplitudes >= 1 / basis.unit) & (not terms.scale_free)
        psi = jnp.where(at_top, 1, amplitudes * basis.unit)
    h, matrix = model.channel(psi), model.budget.matrix(model.feed, psi)
    metric = None if matrix is None else invert(matrix)
    steer = h.H if metric is None else metric @ h.H
    inverse = invert(add_diagonal(h @ steer, basis.loading))
    heard = Cx.unstack(own.reshape(2 * users, beams, lanes)) * basis.preconditioner
    back = None if basis.whitener is None else basis.whitener.swapaxes(0, 1)
    unheard = _times(back, Cx.unstack(v.reshape(-1, beams, lanes))) if len(v) else None
    z = inverse @ (heard if unheard is None else heard - h @ unheard)
    steered = steer @ z
    w = steered if unheard is None else steered + unheard
    point = (heard - z * basis.loading[:, None], w, psi, power[0] * _POWER_UNIT)
    least = t[0] * basis.objective_scale
    rows, slopes = jax.vjp(lambda p, t: terms.rows(terms.levels(*p), t), point, least)

    def pull_back(weights: Array) -> Array:
        (in_y, in_w, in_psi, in_power), in_t = slopes(weights)
        b = inverse @ (steer.H @ in_w - in_y * basis.loading[:, None])
        in_v = in_w - h.H @ b
        parts = [_flat((in_y + b) * basis.preconditioner)]
        parts += [] if unheard is None else [_flat(_times(basis.whitener, in_v))]
        parts += [in_t[None] * basis.objective_scale, in_power[None] * _POWER_UNIT]
        if basis.held is None:
            q = in_v if metric is None else metric @ in_v
            in_psi += model.pull_back(Cx.join([z, b * -1.0], 1) @ Cx.join([q, w], 1).H)
            in_psi += model.budget.pull_back(model.feed, psi, steered, q.H * 2.0)
            parts.append(in_psi * basis.unit)
        return narrow.joined(*parts)

    return Snapshot(w, point[0], psi, point[3], least, rows), pull_back


def fitted_basis(terms: Terms, at: Snapshot, multipliers: Array, *, move_psi: bool) -> Basis:
    """The basis in which the Lagrangian's curvature at a design is near 1 along every axis."""
    model = terms.model
    levels = terms.levels(at.y, at.w, at.psi, at.log_power)
    slopes, in_t = jacobian(terms.rows, levels, at.t)[1]
    weights = jnp.concatenate([jnp.ones_like(at.rows[:1]), multipliers])
    sizes = sensitivities(levels, slopes)
    size = nonzero(total(weights * sizes) / math.sqrt(2 * model.k))

    # What each received power costs, per unit of the beams' own power and of that size.
    costs = slopes.received * (weights * levels.spent / size)[:, None, None]
    gram = model.steering(at.psi)[1]
    gains = jnp.where(diagonal(gram.re) > narrow.LEAST_GAIN, diagonal(gram.re), 1)
    harm = jnp.maximum(-total(costs), 0).max(1)
    loading = 1 / jnp.clip(
        harm, 1 / gains, 1 / (by_precision(gains, *narrow.LEAST_LOADING) * gains)
    )
    inverse = invert(add_diagonal(gram, loading))
    response = gram @ inverse
    leak = response.abs2()
    curvature = total(response.inner(inverse))[:, None]
    curvature += total(leak[:, :, None] * total(jnp.abs(costs))[:, None])
    longest = _MOST_STEP * (gains + loading) * lax.rsqrt(gains)
    preconditioner = jnp.minimum(lax.rsqrt(jnp.maximum(curvature, 1e-30)), longest[:, None])

    # How far a unit of x can move each level's root, squared, gives the rows' gradients in x.
    reach = Levels(
        received=total(leak[:, :, None] * preconditioner[None] ** 2, 1) * levels.spent,
        spent=levels.spent,
        feeds=None if levels.feeds is None else total(levels.feeds),
        radiated=levels.radiated,
        doubt=levels.doubt,
    )
    squares = jax.tree.map(lambda slope, x, r: 4 * slope**2 * x * r, slopes, levels, reach)
    overall = per_row(jax.tree.map(jnp.multiply, slopes, levels))
    lengths = root(per_row(squares) + overall**2 + (in_t * size) ** 2)[1:]
    units = general_kkt.units(terms, sizes)
    return Basis(
        loading=loading,
        preconditioner=preconditioner,
        whitener=_whitener(terms, at.psi),
        constraint_scale=jnp.where(lengths > 0, jnp.maximum(lengths, _LEAST_SLOPE * sizes[1:]), 1),
        constraint_unit=units,
        objective_scale=size,
        held=None if move_psi else at.psi,
        unit=_amplitude_unit(terms, at),
    )


def _whitener(terms: Terms, psi: Array) -> Any:
    matrix = terms.model.budget.matrix(terms.model.feed, psi)
    if matrix is None or not _is_wide(terms):
        return None
    real = as_real(matrix)
    identity = jnp.broadcast_to(eye(len(real)), real.shape).astype(real.dtype)
    return whiten(real, identity, jnp.finfo(real.dtype).eps * real[0, 0])


def _amplitude_unit(terms: Terms, at: Snapshot) -> Array:
    model = terms.model
    if not model.budget.scale_free:
        return jnp.full_like(at.psi, narrow.constant_unit(model))
    unit = model.budget.amplitude_unit(model.feed, model.at_full_power(at.w, at.psi), at.psi)
    return unit if terms.scale_free else jnp.minimum(unit, narrow.constant_unit(model))


def power_slope(terms: Terms, basis: Basis, gradient: Array) -> Array:
    """From a gradient in x, the slope in the logarithm of the power."""
    return gradient[sum(_sizes(terms, basis)[:3])] / _POWER_UNIT
