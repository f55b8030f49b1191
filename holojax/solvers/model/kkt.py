"""The optimality conditions of (P0), checked on a scaled design whichever solver made it.

The Lagrangian is R + Σ_g λ_g (E_g - floor_g) - μ (P - 1), with R the sum-rate in nats, E_g the
received powers and P the share of the budget spent. A gradient in a complex array is
∂/∂Re + j ∂/∂Im.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.numerics import by_precision, nonzero, root
from holojax.solvers.kernels.lanes import Cx, diagonal, eye, grand_total, to_lanes, total, whiten
from holojax.solvers.model.scaled import Design, Scaled
from holojax.solvers.model.signal import Links


class Verdict(NamedTuple):
    """Per draw: the KKT residual, μ, and whether the active set is clear-cut."""

    residual: Array
    power_price: Array
    regular: Array


def rate_slope(links: Links, heard: Array) -> Array:
    """∂R/∂|y_kj|², `[K, beams, lanes]`."""
    signal, noise = links.signal_and_noise(heard)
    own = links.weights / (signal + noise)
    return jnp.where(eye(links.k, heard.shape[1]), own[:, None], -(own * signal / noise)[:, None])


def gradients(links: Links, w: Cx, psi: Array, h: Cx, slope: Cx) -> tuple[Cx, Array, Array]:
    """Gradients in W and ψ of Re⟨slope, H W⟩ - μ P, and the μ that makes scaling W gain nothing."""
    in_w, in_psi = h.H @ slope, links.pull_back(slope @ w.H)
    price = grand_total(in_w.inner(w)) / (2 * nonzero(links.power(w, psi)))
    spend_w, spend_psi = links.power_slopes(w, psi)
    return in_w - spend_w * (2 * price), in_psi - 2 * price * spend_psi, price


def lagrangian_gradient(links: Links, w: Cx, psi: Array, prices: Array) -> tuple[Cx, Array, Array]:
    """∇_W L, ∇_ψ L and μ, for the floors' multipliers `prices`."""
    h = links.channel(psi)
    y = h @ w
    at_eh = jnp.broadcast_to(prices[:, None], y[links.k :].shape)
    return gradients(
        links, w, psi, h, y * (2 * jnp.concatenate([rate_slope(links, y.abs2()), at_eh]))
    )


def _floor_gradients(links: Links, w: Cx, psi: Array, h: Cx, y: Cx, free: Array) -> Array:
    """`[G, variables, lanes]`: the gradient of each E_g/P in W and the free amplitudes."""
    users, at_eh, guided = slice(links.k, None), y[links.k :], links.spread(w)
    harvested = links.harvested(y.abs2())
    in_w = h[users, :, None].conj() * at_eh[:, None]
    in_psi = (guided @ at_eh.H).conj().inner(links.rows[:, users]).swapaxes(0, 1)
    spend, spend_psi = links.power_slopes(w, psi)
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


def estimate_prices(links: Links, w: Cx, psi: Array, *, move_psi: bool) -> Array:
    """`[G, lanes]`: least-squares multipliers of the floors that a design meets within 1%."""
    if not len(links.floors):
        return links.floors
    h = links.channel(psi)
    y = h @ w
    free = (psi > 0) & (psi < 1) & move_psi
    active = links.harvested(y.abs2()) < 1.01 * links.floors
    unit, lengths, gram = _normal_matrix(_floor_gradients(links, w, psi, h, y, free), active)
    in_w, in_psi, _ = lagrangian_gradient(links, w, psi, jnp.zeros_like(links.floors))
    pull = jnp.concatenate([in_w.stack().reshape(-1, psi.shape[-1]), in_psi])
    ridge = by_precision(psi, 1e-9, 1e-4)
    identity = jnp.broadcast_to(eye(len(gram)), gram.shape).astype(gram.dtype)
    half = whiten(gram + ridge * identity, identity, ridge)
    solved = total(half * total(half * total(unit * pull, 1), 1)[:, None])
    return jnp.maximum(-solved / lengths, 0)


def judge(scaled: Scaled, design: Design, *, move_psi: bool) -> Verdict:
    """The KKT residual of (P0) at a design: the largest of these, each without units.

    - Stationarity in W: ‖∇_W L‖ / s, with s = 2 (Σ υ SINR/(1+SINR) + Σ λ E), the size of the
      terms that must cancel.
    - Stationarity in ψ: ‖ψ - clip(ψ + √N ∇_ψ L / s, 0, 1)‖∞, unless ψ is held.
      Under the radiated limit W and each ψ_n are measured by the power they radiate.
    - Feasibility: the relative shortfall of each floor and the excess over the budget.
    - Complementarity: 2 λ_g |E_g - floor_g| / s and 2 |μ (1 - P)| / s, and μ ≥ 0.
    """
    links = scaled.links()
    w, psi, prices = to_lanes((Cx.of(design.w), design.psi, design.prices))
    h = links.channel(psi)
    y = h @ w
    heard = y.abs2()
    harvested, power = links.harvested(heard), links.power(w, psi)
    in_w, in_psi, price = lagrangian_gradient(links, w, psi, prices)

    signal, noise = links.signal_and_noise(heard)
    size = 2 * nonzero(total(links.weights * signal / (signal + noise)) + total(prices * harvested))
    if links.radiated:
        unit = links.psi_scale(w, psi)
        push = in_psi * unit / size
        spent = links.power_slopes(w, psi)[0]
        w_size = 1 / nonzero(grand_total(spent.abs2()))
    else:
        unit, w_size = jnp.ones_like(psi), jnp.ones_like(size)
        push = in_psi * len(psi) ** 0.5 / size
    slack = harvested - links.floors
    errors = [
        root(grand_total(in_w.abs2()) * w_size)[None] / size,
        jnp.abs(jnp.clip(push, -psi / unit, (1 - psi) / unit)) * move_psi,
        -slack / nonzero(links.floors),
        2 * prices * jnp.abs(slack) / size,
        jnp.stack([power - 1, 2 * jnp.abs(price * (1 - power)) / size, -2 * price / size]),
    ]

    # Each floor and bound must be clearly active or clearly not, and the active ones independent.
    gap = by_precision(psi, 1e-5, 1e-3)
    active = 2 * prices * harvested > gap * size * jnp.minimum(links.floors, 1)
    regular = (active | (slack > gap * links.floors) | (links.floors == 0)).all(0)
    free = (psi > gap * unit) & (psi < 1 - gap * unit) & move_psi
    if move_psi:
        # Under the radiated limit ψ is only known up to scale, and its largest entry is set to 1.
        at_one = (psi == 1) & ((push > gap) | links.radiated)
        regular &= (free | at_one | ((psi == 0) & (push < -gap))).all(0)
    if len(prices):
        normals = _floor_gradients(links, w, psi, h, y, free)
        gram = _normal_matrix(normals, active)[2]
        regular &= (diagonal(whiten(gram, gram, gap**2)) ** 2 > gap).all(0)
    return Verdict(jnp.concatenate(errors).max(0), price, regular)
