"""The WMMSE updates and the MM linearisations: from an iterate to (P3) or (P10).

Both subproblems take one real form, which keeps the low rank of the paper's B₅ and B₈ in sight:

    minimise ‖F x - t‖²   subject to   ⟨n_g, x⟩ ≥ d_g  and  x in a simple convex set.

Up to a constant ‖F x - t‖² is -Σ υ_k R̃_k, so FᵀF is B₅ or B₈ and Fᵀt is b₃ or b₆.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.numerics import nonzero, root
from holojax.solvers.kernels.lanes import Cx, as_real, diagonal, eye, total, whiten
from holojax.solvers.model.signal import Links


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
        stiffness: the penalty that suits the problem's scale; ρ and η multiply it.
        ellipsoid: for (P10) under the radiated limit, e with Σ e_n x_n² ≤ 1; else None.
    """

    factor: Array
    target: Array
    normals: Array
    offsets: Array
    lengths: Array
    start: Array
    stiffness: Array
    ellipsoid: Array | None


def receivers(links: Links, y: Cx) -> Receivers:
    """The best β and ω for what the users hear, `[K+G, beams, lanes]`."""
    signal, noise = links.signal_and_noise(y.abs2())
    return Receivers(y[: links.k].map(diagonal) * (1 / (signal + noise)), 1 + signal / noise)


def _least_squares(links: Links, r: Receivers, beams: int) -> tuple[Cx, Cx, Array]:
    """Row gains √(υω) β* and targets √(υω) δ_kj, so that Σ υω·MSE = ‖gain · Y - target‖² + const.

    The last result, Σ υω|β|², is the budget's multiplier at a stationary point without floors.
    """
    level = root(links.weights * r.omega)
    target = jnp.where(eye(links.k, beams), level[:, None], 0)
    gain = r.beta.conj() * level
    signal = total(links.weights * (1 - 1 / r.omega))
    return (
        gain,
        Cx(target, jnp.zeros_like(target)),
        nonzero(jnp.maximum(total(gain.abs2()), signal)),
    )


def _tangent_planes(links: Links, y: Cx, slopes: Array) -> tuple[Array, Array, Array]:
    """E(x) ≥ 2⟨slope, x⟩ - E(x₀) ≥ floor, as unit normals, offsets and lengths."""
    lengths = root(total(total(slopes**2, 1), 1))
    usable = (lengths > 0) & (links.floors > 0)
    lengths = nonzero(lengths)
    offsets = (links.floors + links.harvested(y.abs2())) / (2 * lengths)
    return slopes * (usable / lengths)[:, None, None], jnp.where(usable, offsets, -1), lengths


def whitener(links: Links, psi: Array) -> Array:
    """T `[2L, 2L, lanes]` such that W = Tᵀx has the radiated power ‖x‖²."""
    matrix = as_real(links.power_matrix(psi))
    identity = jnp.broadcast_to(eye(len(matrix)), matrix.shape).astype(psi.dtype)
    return whiten(matrix, identity, float(jnp.finfo(psi.dtype).eps))


def digital(links: Links, h: Cx, w: Cx, y: Cx, r: Receivers) -> Subproblem:
    """(P3) in x = `w.stack()`, whose set is the unit ball."""
    gain, target, stiffness = _least_squares(links, r, w.shape[1])
    slopes = h[links.k :, :, None].conj() * y[links.k :, None]
    planes = _tangent_planes(links, y, jnp.concatenate([slopes.re, slopes.im], 1))
    factor = as_real(h[: links.k] * gain[:, None])
    return Subproblem(factor, target.stack(), *planes, w.stack(), stiffness, None)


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


def holographic(links: Links, w: Cx, psi: Array, y: Cx, r: Receivers) -> Subproblem:
    """(P10) in x = ψ, whose set is the box, cut by an ellipsoid under the radiated limit."""
    elements, lanes = psi.shape
    gain, target, stiffness = _least_squares(links, r, w.shape[1])
    guided, rows = links.spread(w), links.rows.T
    paths = (rows[: links.k] * gain[:, None])[:, None] * guided.T[None]
    slopes = (y[links.k :] @ guided.H).inner(rows[links.k :])
    return Subproblem(
        paths.stack().reshape(-1, elements, lanes),
        target.stack().reshape(-1, 1, lanes),
        *_tangent_planes(links, y, slopes[:, :, None]),
        start=psi[:, None],
        stiffness=stiffness / elements,
        ellipsoid=total(guided.abs2(), 1)[:, None] if links.radiated else None,
    )
