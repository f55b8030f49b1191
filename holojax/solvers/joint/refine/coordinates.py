"""The coordinates in which `Joint` searches.

At high SNR the beams must null the interference for the present ψ, so in (W, ψ) the optimum lies
at the end of a narrow, curved valley. Here the beams follow ψ instead:

    W ∝ B⁻¹Hᴴ Z + V,   Z = (Γ + R)⁻¹ (X - H V),   Γ = H B⁻¹Hᴴ,

with B the matrix of the power limit and R a diagonal. The users hear Y = X - R Z, which is close
to X for a user with a small R. So a null stays a null when ψ moves.

V reaches what no user hears. It, the power that is spent, the split ratios and the objective's t
are variables only where a part of the problem asks for them, and None elsewhere.
With states, each has its own X and V.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, add_diagonal, diagonal, grand_total, round_up, total
from holojax.kernels.lbfgs import Box
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.formulation import kkt
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.formulation.terms import Levels, Terms

_RIDGE, _REFINEMENTS = (1e-7, 1e-4), 6
"""`least_norm`'s loading in float64 and float32, and the steps that take its bias out again."""
_LEAST_LOG_POWER = -50.0
"""Of the share of the budget. Only a problem that asks for nothing gets there."""
_POWER_UNIT = 2.0
"""One unit of x changes the beams' amplitude by a neper."""
RATIO_UNIT = 4.0
"""Of the logarithm of a split ratio, in one unit of x."""


class Basis(NamedTuple):
    """The free choices in the coordinates, `[..., lanes]` each.

    Attributes:
        loading: `[K+G]`, the diagonal of R.
        preconditioner: `[K+G, beams]`; X is this times x, so that all of x matters equally.
        whitener: `[2L, 2L]`, does the same for V; None if B is the identity.
        constraint_scale: the length of each constraint's gradient in x.
        constraint_unit: what its miss is relative to; None if all are relative already.
        objective_scale: the size of the Lagrangian's terms; the merit is divided by it.
        term_ratio: how many times as large as the objective's own terms they are.
        rounding: the relative error of the merit, from the condition of Γ + R.
        held: `[N]`, the amplitudes if they are held.
        unit: `[N]`, ψ = unit · x; None for `constant_unit`.
        split_ratio: `[K]`, the split ratios at x = 0, if they are variables.
    """

    loading: Array
    preconditioner: Array
    whitener: Array | None
    constraint_scale: Array
    constraint_unit: Array | None
    objective_scale: Array
    term_ratio: Array
    rounding: Array
    held: Array | None
    unit: Array | None
    split_ratio: Array | None


class Point(NamedTuple):
    """A design, whatever the basis: W ∝ B⁻¹Hᴴ Z + V, scaled to the share exp(`log_power`)."""

    psi: Array
    z: Cx
    v: Cx | None
    log_power: Array | None

    def beams(self, steer: Cx) -> Cx:
        return steer @ self.z if self.v is None else steer @ self.z + self.v

    @property
    def spent(self) -> Array | None:
        return None if self.log_power is None else jnp.exp(self.log_power)


class Snapshot(NamedTuple):
    """A point with what follows from it. Before they are scaled, its beams spend `power`."""

    point: Point
    t: Array | None
    gram: Cx
    y: Cx
    power: Array
    levels: Levels


def constant_unit(model: SignalModel) -> float:
    """About √N/2, and a power of two so that the bounds are hit exactly."""
    return 2.0 ** (round(math.log2(model.settings) / 2) - 1)


def _unit(model: SignalModel, basis: Basis) -> Array | float:
    return constant_unit(model) if basis.unit is None else basis.unit


def _sizes(terms: Terms, basis: Basis) -> list[int]:
    """Of X, V, t, the split ratios, the power and ψ in x."""
    (users, beams, _), feeds = basis.preconditioner.shape, terms.model.feed.shape[1]
    beams *= terms.model.states.size
    optional = [2 * feeds * beams * terms.is_wide, terms.objective.is_least]
    optional += [terms.model.k * (basis.split_ratio is not None), terms.wants_less_power]
    return [2 * users * beams, *map(int, optional), terms.model.settings * (basis.held is None)]


def length(terms: Terms, basis: Basis) -> int:
    """Of x, which ends in idle zeros up to a length that sums quickly."""
    return round_up(sum(_sizes(terms, basis)))


def _is_open(terms: Terms) -> bool:
    """Whether ψ may pass 1 during a search."""
    return terms.scale_free or terms.model.element.response.periodic


def bounds(terms: Terms, basis: Basis) -> Box:
    """The box on x. Where only the shape of ψ counts it has no top, and a period has no ends."""
    sizes, dtype = _sizes(terms, basis), basis.objective_scale.dtype
    first, idle = sum(sizes[:-1]), length(terms, basis) - sum(sizes)
    top = np.inf if _is_open(terms) else 1 / constant_unit(terms.model)
    settings = (kkt.setting_range(terms)[0], top)
    ends = [(-np.inf, np.inf)] * 4 + [(_LEAST_LOG_POWER / _POWER_UNIT, 0), settings, (0, top)]
    low, high = np.repeat(np.array(ends, dtype), [*sizes, idle], 0).T[..., None]
    boxed = (low == 0) & np.isfinite(high)
    if basis.unit is not None and not _is_open(terms):
        own = jnp.pad(1 / basis.unit, ((first, idle), (0, 0)))
        return Box(low, jnp.where(own > 0, own, high), boxed)
    return Box(low, high, boxed)


def first_steps(terms: Terms, basis: Basis, beam: float, setting: float) -> Array:
    """`[length, 1]`: steps in x that change the beams by about `beam`, and ψ_n by `setting`."""
    sizes = _sizes(terms, basis)
    each = beam / math.sqrt((sizes[0] + sizes[1]) / 8)
    steps = [each, each, 0, beam, beam, setting / constant_unit(terms.model), 0]
    counts = [*sizes, length(terms, basis) - sum(sizes)]
    return jnp.repeat(jnp.array(steps, basis.objective_scale.dtype), np.array(counts))[:, None]


def _joined(lanes: int, *parts: Array | Cx | None) -> Array:
    real = [x.stack() if isinstance(x, Cx) else x for x in parts if x is not None]
    flat = [x.reshape(-1, lanes) for x in real]
    n = sum(map(len, flat))
    return jnp.concatenate([*flat, jnp.zeros_like(flat[0], shape=(round_up(n) - n, lanes))])


def _times(matrix: Array | None, a: Cx) -> Cx:
    return a if matrix is None else Cx.unstack(total(matrix[:, :, None] * a.stack()[None], 1))


def pack(terms: Terms, basis: Basis, at: Snapshot) -> Array:
    """The x of a design, at unit power."""
    model, (psi, z, v, log_power) = terms.model, at.point
    size = model.states.each(lax.rsqrt(at.power))
    if v is not None and (matrix := model.matrix(psi)) is not None:
        v = _times(basis.whitener, matrix @ v)
    return _joined(
        len(at.power),
        (at.y + z * basis.loading[:, None]) * (size[None, None] / basis.preconditioner),
        None if v is None else v * model.states.times(size, -0.5),
        None if at.t is None else at.t / basis.objective_scale,
        jax.tree.map(
            lambda split_ratio, fit: jnp.log(split_ratio / fit) / RATIO_UNIT,
            at.levels.split_ratio,
            basis.split_ratio,
        ),
        None if log_power is None else log_power / _POWER_UNIT,
        psi / _unit(model, basis) if basis.held is None else None,
    )


def _unpack(terms: Terms, basis: Basis, x: Array) -> tuple[Cx, Any, Any, Any, Any, Array]:
    """X, V, t, the split ratios, the power's logarithm and ψ."""
    ends, shape = [0, *itertools.accumulate(_sizes(terms, basis))], basis.preconditioner.shape
    heard, v, t, split_ratio, power, psi = (x[a:b] for a, b in itertools.pairwise(ends))
    if basis.held is not None:
        psi = basis.held
    elif basis.unit is None or _is_open(terms):
        psi = psi * _unit(terms.model, basis)
    else:
        psi = jnp.where(psi >= 1 / basis.unit, 1, psi * basis.unit)
    v = terms.model.states.times(v, 0.5)
    back = None if basis.whitener is None else basis.whitener.swapaxes(0, 1)
    return (
        Cx.unstack(heard.reshape(-1, *shape[1:])) * basis.preconditioner,
        _times(back, Cx.unstack(v.reshape(-1, *shape[1:]))) if len(v) else None,
        t[0] * basis.objective_scale if len(t) else None,
        None
        if basis.split_ratio is None
        else basis.split_ratio * jnp.exp(split_ratio * RATIO_UNIT),
        power[0] * _POWER_UNIT if len(power) else None,
        psi,
    )


def _power(model: SignalModel, point: Point, y: Cx, w: Cx | None) -> Array:
    """What the beams spend. Without `w` they lie in the span of the users' own."""
    if w is None:
        return nonzero(model.states.mean(grand_total(point.z.inner(y))))
    return nonzero(model.power(w, point.psi))


def locate(
    terms: Terms,
    basis: Basis,
    x: Array,
    rounded: Callable[[Array], Array] | None = None,
    last_row: Callable[[Levels], Array] | None = None,
) -> tuple[Snapshot, Array, Callable[[Array], Array]]:
    """The design at x, its rows, and the map from weights on the rows to their gradient in x.

    With `rounded`, all three are those at the settings which it gives for x's. `last_row` gives
    one more row.
    """
    loading, states = basis.loading[:, None], terms.model.states
    heard, v, t, split_ratio, log_power, psi = _unpack(terms, basis, x)
    psi = psi if rounded is None else rounded(psi)
    model = terms.model.at(psi)
    h, metric = model.channel(psi), model.metric(psi)
    steer = h.H if metric is None else metric @ h.H
    gram = h @ steer
    inverse = invert(add_diagonal(gram, basis.loading))
    z = inverse @ (heard if v is None else heard - h @ v)
    y, point = heard - z * loading, Point(psi, z, v, log_power)
    w = None if v is None else point.beams(steer)
    power = _power(model, point, y, w)

    def rows_at(
        y: Cx, w: Any, psi: Array, power: Array, log_power: Any, t: Any, split_ratio: Any
    ) -> tuple:
        levels = terms.levels(y, w, psi, power, None if log_power is None else jnp.exp(log_power))
        levels = levels._replace(split_ratio=split_ratio)
        rows = terms.rows_of(terms.delivered(levels), t, searching=True)
        return rows if last_row is None else jnp.concatenate([rows, last_row(levels)[None]]), levels

    levels: Levels
    rows: Array
    rows, slopes, levels = jax.vjp(
        rows_at, y, w, psi, power, log_power, t, split_ratio, has_aux=True
    )

    def pull_back(weights: Array) -> Array:
        in_y, in_w, in_psi, in_power, in_log_power, in_t, in_split_ratio = slopes(weights)
        in_each = states.share(in_power)
        in_v, pulled = None, y * (2 * in_each) - in_y * loading
        back = inverse @ (pulled if w is None else pulled + steer.H @ in_w)
        if w is None:  # W lies in the span of the users' beams, so all reaches ψ through Γ
            half = (z * in_each - back) @ z.H
            in_h = (half + half.H) @ steer.H
            in_psi = model.pull_back(psi, in_h) + model.pull_back_metric(psi, steer, in_h)
        else:
            spend_w, spend_psi = model.spending(w, psi)
            in_v = in_w + spend_w * states.each(2 * in_power) - h.H @ back
            q = in_v if metric is None else metric @ in_v
            in_psi += model.pull_back(psi, Cx.join([z, back * -1.0], 1) @ Cx.join([q, w], 1).H)
            in_psi += model.pull_back_metric(psi, w - v, q.H * 2.0)
            in_psi += 2 * in_power[None] * spend_psi
        return _joined(
            x.shape[-1],
            (in_y + back) * basis.preconditioner,
            None if in_v is None else states.times(_times(basis.whitener, in_v), 0.5),
            None if t is None else in_t * basis.objective_scale,
            None if split_ratio is None else in_split_ratio * split_ratio * RATIO_UNIT,
            None if log_power is None else in_log_power * _POWER_UNIT,
            in_psi * _unit(model, basis) if basis.held is None else None,
        )

    return Snapshot(point, t, gram, y, power, levels), rows, pull_back


def snapshot(terms: Terms, point: Point, y: Cx | None = None) -> Snapshot:
    """Of a point. Give what its beams deliver, `y`, if that is known more exactly."""
    model = terms.model.at(point.psi)
    steer, gram = model.steering(point.psi)
    w = point.beams(steer) if terms.is_wide else None
    if y is None:
        y = gram @ point.z if w is None else model.channel(point.psi) @ w
    power = _power(model, point, y, w)
    levels = terms.levels(y, w, point.psi, power, point.spent)
    return Snapshot(point, terms.least(levels), gram, y, power, levels)


def at_unit_power(terms: Terms, point: Point, power: Array) -> Point:
    """The same design, whose beams now spend 1 before they are scaled."""
    size = terms.model.states.each(lax.rsqrt(power))
    return point._replace(z=point.z * size, v=None if point.v is None else point.v * size)


def enter(terms: Terms, w: Cx, psi: Array) -> Snapshot:
    """A given design, within the budget. What no part of the problem reads of it is dropped."""
    model = terms.model.at(psi)
    log_power = jnp.minimum(jnp.log(nonzero(model.power(w, psi))), 0)
    w, (steer, gram) = model.at_full_power(w, psi), model.steering(psi)
    y = model.channel(psi) @ w
    z = least_norm(gram, y)
    v = w - steer @ z if terms.is_wide else None
    point = Point(psi, z, v, log_power if terms.wants_less_power else None)
    return snapshot(terms, point, y)


def least_norm(gram: Cx, y: Cx) -> Cx:
    """The smallest Z with Γ Z = Y. Γ may be singular, so it is loaded a little and Z refined."""
    loading = by_precision(y.re, *_RIDGE) * nonzero(diagonal(gram.re))
    inverse = invert(add_diagonal(gram, loading))
    return lax.fori_loop(0, _REFINEMENTS, lambda _, z: z + inverse @ (y - gram @ z), y * 0.0)
