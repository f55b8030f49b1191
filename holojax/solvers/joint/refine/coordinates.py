"""The coordinates in which `Joint` searches.

At high SNR the beams must null the interference for the present ψ, so in (W, ψ) the optimum lies
at the end of a narrow, curved valley. Here the beams follow ψ instead:

    W ∝ B⁻¹Hᴴ Z + V,   Z = (Γ + R)⁻¹ (X - H V),   Γ = H B⁻¹Hᴴ,

with B the matrix of the power limit and R a diagonal. The users hear Y = X - R Z, which is close
to X for a user with a small R. So a null stays a null when ψ moves.

V reaches what no user hears, and is None unless a part of the problem asks for it. With states,
each has its own X and V. `blocks.py` lays these and the other unknowns out in one vector x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, add_diagonal, grand_total, largest_diagonal
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.formulation.levels import Levels
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine.blocks import Basis, Blocks, Unknowns, apart, together

_RIDGE, _REFINEMENTS = (1e-7, 1e-4), 6
"""`least_norm`'s loading in float64 and float32, and the steps that take its bias out again."""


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


def pack(terms: Terms, basis: Basis, at: Snapshot) -> Array:
    """The x of a design, at unit power."""
    psi, z, v, log_power = at.point
    structure = terms.model.structure
    heard = structure.of_following(at.y[: structure.followed] + z * basis.loading[:, None])
    beams = (heard, at.power), (v, at.power, psi)
    values = Unknowns(*beams, at.t, at.levels.auxiliary, log_power, *apart(terms.model, psi))
    return Blocks(terms, basis).pack(values)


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
    more_rows: Callable[[Levels, Cx], Array] | None = None,
) -> tuple[Snapshot, Array, Callable[[Array], Array]]:
    """The design at x, its rows, and the map from weights on the rows to their gradient in x.

    With `rounded`, all three are those at the settings which it gives for x's. `more_rows` gives
    further rows, from the levels and from what beams of unit power deliver.
    """
    loading, states = basis.loading[:, None], terms.model.states
    blocks = Blocks(terms, basis)
    heard, v, t, auxiliary, log_power, *_ = values = blocks.unpack(x)
    psi = together(values) if rounded is None else rounded(together(values))
    model, structure = terms.model.at(psi), terms.model.structure
    whole, metric = model.channel(psi), model.metric(psi)
    h = whole[: structure.followed]
    steer = structure.steering(h, metric)
    gram = h @ steer
    inverse = invert(add_diagonal(gram, basis.loading))
    z = structure.of_following(inverse @ (heard if v is None else heard - h @ v))
    point = Point(psi, z, v, log_power)
    w = None if v is None else point.beams(steer)
    y = heard - z * loading if w is None or structure.is_free else whole @ w
    power = _power(model, point, y, w)

    def rows_at(
        y: Cx, w: Any, psi: Array, power: Array, log_power: Any, t: Any, auxiliary: Any
    ) -> tuple:
        levels = terms.levels(y, w, psi, power, None if log_power is None else jnp.exp(log_power))
        levels = levels._replace(auxiliary=auxiliary)
        rows = terms.rows_of(terms.delivered(levels), t, searching=True)
        if more_rows is not None:
            rows = jnp.concatenate([rows, more_rows(levels, y * states.each(lax.rsqrt(power)))])
        return rows, levels

    levels: Levels
    rows: Array
    rows, slopes, levels = jax.vjp(rows_at, y, w, psi, power, log_power, t, auxiliary, has_aux=True)

    def pull_back(weights: Array) -> Array:
        in_y, in_w, in_psi, in_power, in_log_power, in_t, in_auxiliary = slopes(weights)
        in_each = states.share(in_power)
        if w is None:  # W lies in the span of the users' beams, so all reaches ψ through Γ
            back = inverse @ (y * (2 * in_each) - in_y * loading)
            half = (z * in_each - back) @ z.H
            in_heard, in_v, in_h = in_y + back, None, (half + half.H) @ steer.H
            in_psi = model.pull_back(psi, in_h) + model.pull_back_metric(psi, steer, in_h)
        else:
            spend_w, spend_psi = model.spending(w, psi)
            in_v = in_w + spend_w * states.each(2 * in_power)
            if structure.is_free:
                back = inverse @ (y * (2 * in_each) - in_y * loading + steer.H @ in_w)
            else:
                in_v += whole.H @ in_y
                back = inverse @ (steer.H @ in_v)
            in_heard, in_v = in_y + back if structure.is_free else back, in_v - h.H @ back
            q = structure.weighed(in_v, metric)
            in_h = Cx.join([z, back * -1.0], 1) @ Cx.join([q, w], 1).H
            if not structure.is_free:
                unfollowed = ((0, y.shape[0] - h.shape[0]), (0, 0), (0, 0))
                in_h = in_y @ w.H + in_h.map(lambda a: jnp.pad(a, unfollowed))
            in_psi += model.pull_back(psi, in_h)
            in_psi += model.pull_back_metric(psi, w - v, q.H * 2.0)
            in_psi += 2 * in_power[None] * spend_psi
        gradients = Unknowns(
            in_heard, in_v, in_t, in_auxiliary, in_log_power, *apart(model, in_psi)
        )
        return blocks.pull_back(gradients, values)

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
    log_power = jnp.log(nonzero(model.power(w, psi)))
    log_power = log_power if model.structure.is_held else jnp.minimum(log_power, 0)
    w, (steer, gram) = model.at_full_power(w, psi), model.steering(psi)
    y = model.channel(psi) @ w
    z = model.structure.of_following(least_norm(gram, y[: model.structure.followed]))
    v = w - steer @ z if terms.is_wide else None
    point = Point(psi, z, v, log_power if terms.wants_less_power else None)
    return snapshot(terms, point, y)


def least_norm(gram: Cx, y: Cx) -> Cx:
    """The smallest Z with Γ Z = Y. Γ may be singular, so it is loaded a little and Z refined."""
    loading = by_precision(y.re, *_RIDGE) * nonzero(largest_diagonal(gram.re))
    inverse = invert(add_diagonal(gram, loading))
    return lax.fori_loop(0, _REFINEMENTS, lambda _, z: z + inverse @ (y - gram @ z), y * 0.0)
