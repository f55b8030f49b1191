"""The WMMSE updates and the MM linearisations: from an iterate to (P3) or (P10).

Both subproblems take one real form, which keeps the low rank of the paper's B₅ and B₈ in sight:

    minimise ‖F x - t‖²   subject to   ⟨n_g, x⟩ ≥ d_g  and  x in a simple convex set.

Up to a constant ‖F x - t‖² is -Σ υ_k R̃_k, so FᵀF is B₅ or B₈ and Fᵀt is b₃ or b₆.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.inverses import whiten
from holojax.kernels.lanes import Cx, as_real, diagonal, eye, grand_total, total
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.formulation.signal import SignalModel


class Receivers(NamedTuple):
    """The auxiliary variables β and ω, `[K, lanes]` each."""

    beta: Cx
    omega: Array


class Subproblem(NamedTuple):
    """(P3) or (P10) in lanes. x is `[n, columns, lanes]`.

    Attributes:
        factor: F, `[rank, n, lanes]`.
        target: t, `[rank, columns, lanes]`.
        normals: `[G, n, columns, lanes]`, of unit length or zero.
        offsets: d, `[G, lanes]`.
        lengths: `[G, lanes]`; a step of 1 along n_g adds 2 · length to the linearised power.
        start: the iterate, which is feasible.
        penalty_scale: the penalty that suits the problem's scale; ρ and η multiply it.
        ellipsoid: for (P10) under the radiated limit, e with Σ e_n x_n² ≤ 1; else None.
    """

    factor: Array
    target: Array
    normals: Array
    offsets: Array
    lengths: Array
    start: Array
    penalty_scale: Array
    ellipsoid: Array | None


def receivers(model: SignalModel, y: Cx) -> Receivers:
    """Algorithm 3, line 3: the best β and ω for what the users receive, `[K+G, beams, lanes]`."""
    signal, noise = model.signal_and_noise(y.abs2())
    return Receivers(y[: model.k].map(diagonal) * (1 / (signal + noise)), 1 + signal / noise)


def least_squares(model: SignalModel, r: Receivers, beams: int) -> tuple[Cx, Cx, Array]:
    """Row gains √(υω) β* and targets √(υω) δ_kj, so that Σ υω·MSE = ‖gain · Y - target‖² + const.

    The last result is the penalty's scale: the larger of Σ υω|β|² and Σ υ SINR/(1+SINR). At a
    stationary point without floors both are the budget's multiplier.
    """
    level = root(model.weights * r.omega)
    target = jnp.where(eye(model.k, beams), level[:, None], 0)
    gain = r.beta.conj() * level
    signal = total(model.weights * (1 - 1 / r.omega))
    return (
        gain,
        Cx(target, jnp.zeros_like(target)),
        nonzero(jnp.maximum(total(gain.abs2()), signal)),
    )


def wmmse_value(model: SignalModel, y: Cx, r: Receivers) -> Array:
    """Σ υ R̃ in nats, the objective of (P1)."""
    gain, target, _ = least_squares(model, r, y.shape[1])
    return wmmse_offset(model, r) - grand_total((y[: model.k] * gain[:, None] - target).abs2())


def wmmse_offset(model: SignalModel, r: Receivers) -> Array:
    """Σ υ R̃ + ‖F x - t‖², which does not depend on x."""
    return total(model.weights * (jnp.log(r.omega) + 1 - r.omega * r.beta.abs2()))


def beam_minorants(model: SignalModel, h: Cx, y: Cx) -> Cx:
    """b₄ `[G, L, beams, lanes]`: E_g(W) ≥ 2 Re⟨b₄,g, W⟩ - E_g(W₀)."""
    return h[model.k :, :, None].conj() * y[model.k :, None]


def amplitude_minorants(model: SignalModel, guided: Cx, y: Cx) -> Array:
    """b₇ `[G, N, lanes]` for Q W = `guided`: E_g(ψ) ≥ 2 b₇,gᵀψ - E_g(ψ₀)."""
    return (y[model.k :] @ guided.H).inner(model.rows.T[model.k :])


def _tangent_planes(model: SignalModel, y: Cx, slopes: Array) -> tuple[Array, Array, Array]:
    """E(x) ≥ 2⟨slope, x⟩ - E(x₀) ≥ floor, as unit normals, offsets and lengths."""
    lengths = root(total(total(slopes**2, 1), 1))
    usable = (lengths > 0) & (model.floors > 0)
    lengths = nonzero(lengths)
    offsets = (model.floors + model.harvested(y.abs2())) / (2 * lengths)
    return slopes * (usable / lengths)[:, None, None], jnp.where(usable, offsets, -1), lengths


def whitener(matrix: Array) -> Array:
    """T `[2L, 2L, lanes]` such that W = Tᵀx spends ‖x‖² under the budget's real matrix."""
    identity = jnp.broadcast_to(eye(len(matrix)), matrix.shape).astype(matrix.dtype)
    return whiten(matrix, identity, float(jnp.finfo(matrix.dtype).eps))


def digital(model: SignalModel, h: Cx, w: Cx, y: Cx, r: Receivers) -> Subproblem:
    """(P3) in x = `w.stack()`, whose set is the unit ball."""
    gain, target, penalty_scale = least_squares(model, r, w.shape[1])
    slopes = beam_minorants(model, h, y)
    planes = _tangent_planes(model, y, jnp.concatenate([slopes.re, slopes.im], 1))
    factor = as_real(h[: model.k] * gain[:, None])
    return Subproblem(factor, target.stack(), *planes, w.stack(), penalty_scale, None)


def change_variables(sub: Subproblem, t: Array, start: Array) -> Subproblem:
    """The same subproblem in x, where the old variable is Tᵀx."""
    slopes = total(t[None, :, :, None] * sub.normals[:, None], 2)
    stretch = nonzero(root(total(total(slopes**2, 1), 1)))
    return sub._replace(
        factor=total(sub.factor[:, None] * t[None], 2),
        normals=slopes / stretch[:, None, None],
        offsets=sub.offsets / stretch,
        lengths=sub.lengths * stretch,
        start=start,
    )


def holographic(model: SignalModel, w: Cx, psi: Array, y: Cx, r: Receivers) -> Subproblem:
    """(P10) in x = ψ, whose set is the box, cut by an ellipsoid under the radiated limit."""
    elements, lanes = psi.shape
    gain, target, penalty_scale = least_squares(model, r, w.shape[1])
    guided, rows = model.feed.spread(w), model.rows.T
    paths = (rows[: model.k] * gain[:, None])[:, None] * guided.T[None]
    slopes, ellipsoid = amplitude_minorants(model, guided, y), model.budget.ellipsoid(guided)
    return Subproblem(
        paths.stack().reshape(-1, elements, lanes),
        target.stack().reshape(-1, 1, lanes),
        *_tangent_planes(model, y, slopes[:, :, None]),
        start=psi[:, None],
        penalty_scale=penalty_scale / elements,
        ellipsoid=None if ellipsoid is None else ellipsoid[:, None],
    )
