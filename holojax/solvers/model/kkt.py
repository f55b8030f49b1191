"""The optimality conditions of (P0), checked on a scaled design whichever solver made it.

The Lagrangian is R + Σ_g λ_g (E_g - floor_g) - μ (P - 1), with R the sum-rate in nats, E_g the
received powers and P the share of the budget spent. A gradient in a complex array is
∂/∂Re + j ∂/∂Im.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, diagonal, eye, grand_total, to_lanes, total, whiten
from holojax.kernels.numerics import by_precision, nonzero, root
from holojax.solvers.model import constraints, objective
from holojax.solvers.model.scaled import Design, Scaled
from holojax.solvers.model.signal import SignalModel

_NEARLY_ACTIVE = 1.01
"""A floor met by less than this factor may get a price. A wider band prices slack floors."""
_RIDGE = (1e-9, 1e-4)
"""Keeps the prices of dependent floors finite, and biases the rest by as much."""
CLEAR_GAP = (1e-5, 1e-3)
"""How far from a change of the active set a design must be for its derivatives to be trusted."""


class Verdict(NamedTuple):
    """Per draw: the KKT residual, μ, and whether the active set is clear-cut."""

    residual: Array
    power_price: Array
    regular: Array


def gradients(model: SignalModel, w: Cx, psi: Array, h: Cx, in_y: Cx) -> tuple[Cx, Array, Array]:
    """Gradients in W and ψ of Re⟨in_y, H W⟩ - μ P, and the μ that makes scaling W gain nothing."""
    in_w, in_psi = h.H @ in_y, model.pull_back(in_y @ w.H)
    price = grand_total(in_w.inner(w)) / (2 * nonzero(model.power(w, psi)))
    spend_w, spend_psi = model.budget.half_gradients(model.feed, w, psi)
    return in_w - spend_w * (2 * price), in_psi - 2 * price * spend_psi, price


def lagrangian_gradient(
    model: SignalModel, w: Cx, psi: Array, prices: Array
) -> tuple[Cx, Array, Array]:
    """∇_W L, ∇_ψ L and μ, for the floors' multipliers `prices`."""
    h = model.channel(psi)
    y = h @ w
    at_eh = jnp.broadcast_to(prices[:, None], y[model.k :].shape)
    in_received = jnp.concatenate([objective.gradient(model, y.abs2()), at_eh])
    return gradients(model, w, psi, h, y * (2 * in_received))


def _floor_gradients(model: SignalModel, w: Cx, psi: Array, h: Cx, y: Cx, free: Array) -> Array:
    """`[G, variables, lanes]`: the gradient of each E_g/P in W and the free amplitudes."""
    users, at_eh, guided = slice(model.k, None), y[model.k :], model.feed.spread(w)
    harvested = constraints.harvested(model, y.abs2())
    in_w = h[users, :, None].conj() * at_eh[:, None]
    in_psi = (guided @ at_eh.H).conj().inner(model.rows[:, users]).swapaxes(0, 1)
    spend, spend_psi = model.budget.half_gradients(model.feed, w, psi)
    in_psi -= harvested[:, None] * spend_psi
    in_w = (in_w - spend[None] * harvested[:, None, None]).map(
        lambda x: x.reshape(len(x), -1, x.shape[-1])
    )
    return 2 * jnp.concatenate([in_w.re, in_w.im, jnp.where(free, in_psi, 0)], 1)


def _normal_matrix(normals: Array, active: Array) -> tuple[Array, Array, Array]:
    """The active gradients at unit length, their lengths, and their Gram matrix."""
    lengths = nonzero(root(total(normals**2, 1)))
    unit = jnp.where(active[:, None], normals / lengths[:, None], 0)
    gram = total(unit[:, None] * unit[None], 2)
    return unit, lengths, jnp.where(eye(len(gram)) & ~active, 1, gram)


def estimate_prices(model: SignalModel, w: Cx, psi: Array, *, move_psi: bool) -> Array:
    """`[G, lanes]`: least-squares multipliers of the floors that a design only just meets."""
    if not len(model.floors):
        return model.floors
    h = model.channel(psi)
    y = h @ w
    free = (psi > 0) & (psi < 1) & move_psi
    active = constraints.harvested(model, y.abs2()) < _NEARLY_ACTIVE * model.floors
    in_w, in_psi, _ = lagrangian_gradient(model, w, psi, jnp.zeros_like(model.floors))
    pull = jnp.concatenate([in_w.stack().reshape(-1, psi.shape[-1]), in_psi])
    return least_squares_multipliers(_floor_gradients(model, w, psi, h, y, free), pull, active)


def least_squares_multipliers(normals: Array, pull: Array, active: Array) -> Array:
    """Those of the active `normals` `[rows, variables, lanes]` that best cancel `pull`."""
    unit, lengths, gram = _normal_matrix(normals, active)
    ridge = by_precision(pull, *_RIDGE)
    identity = jnp.broadcast_to(eye(len(gram)), gram.shape).astype(gram.dtype)
    half = whiten(gram + ridge * identity, identity, ridge)
    solved = total(half * total(half * total(unit * pull, 1), 1)[:, None])
    return jnp.maximum(-solved / lengths, 0)


def amplitude_status(psi: Array, push: Array, unit: Array, scale_free: bool) -> tuple[Array, Array]:
    """Which amplitudes are clearly inside their range, and whether all others are clearly held."""
    gap = by_precision(psi, *CLEAR_GAP)
    free = (psi > gap * unit) & (psi < 1 - gap * unit)
    # Where ψ is only known up to scale, its largest entry is 1 by convention alone.
    at_one = (psi == 1) & ((push > gap) | scale_free)
    return free, (free | at_one | ((psi == 0) & (push < -gap))).all(0)


def independent(normals: Array, active: Array) -> Array:
    gap, gram = by_precision(normals, *CLEAR_GAP), _normal_matrix(normals, active)[2]
    return (diagonal(whiten(gram, gram, gap**2)) ** 2 > gap).all(0)


def kkt_residual(scaled: Scaled, design: Design, *, move_psi: bool) -> Verdict:
    """The KKT residual of (P0) at a design: the largest of these, each without units.

    - Stationarity in W: ‖∇_W L‖ / s, with s = 2 (Σ υ SINR/(1+SINR) + Σ λ E), the size of the
      terms that must cancel.
    - Stationarity in ψ: ‖ψ - clip(ψ + √N ∇_ψ L / s, 0, 1)‖∞, unless ψ is held.
      Under the radiated limit W and each ψ_n are measured by the power they radiate.
    - Feasibility: the relative shortfall of each floor and the excess over the budget.
    - Complementarity: 2 λ_g |E_g - floor_g| / s and 2 |μ (1 - P)| / s, and μ ≥ 0.
    """
    model, budget = scaled.model(), scaled.budget
    w, psi, prices = to_lanes((Cx.of(design.w), design.psi, design.prices))
    h = model.channel(psi)
    y = h @ w
    received = y.abs2()
    harvested, power = constraints.harvested(model, received), model.power(w, psi)
    in_w, in_psi, price = lagrangian_gradient(model, w, psi, prices)

    size = 2 * nonzero(total(objective.sensitivities(model, received)) + total(prices * harvested))
    w_scale, psi_scale = budget.stationarity_scales(model.feed, w, psi)
    unit, push = budget.amplitude_unit(model.feed, w, psi), in_psi * psi_scale / size
    slack = harvested - model.floors
    errors = [
        root(grand_total(in_w.abs2()) * w_scale)[None] / size,
        jnp.abs(jnp.clip(push, -psi / unit, (1 - psi) / unit)) * move_psi,
        -slack / nonzero(model.floors),
        2 * prices * jnp.abs(slack) / size,
        jnp.stack([power - 1, 2 * jnp.abs(price * (1 - power)) / size, -2 * price / size]),
    ]

    # Each floor and bound must be clearly active or clearly not, and the active ones independent.
    gap = by_precision(psi, *CLEAR_GAP)
    active = 2 * prices * harvested > gap * size * jnp.minimum(model.floors, 1)
    regular = (active | (slack > gap * model.floors) | (model.floors == 0)).all(0)
    free, clear = amplitude_status(psi, push, unit, budget.scale_free)
    regular &= clear | (not move_psi)
    if len(prices):
        regular &= independent(_floor_gradients(model, w, psi, h, y, free & move_psi), active)
    return Verdict(jnp.concatenate(errors).max(0), price, regular)
