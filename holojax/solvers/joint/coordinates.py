"""The coordinates in which `Joint` searches, and its merit function.

At high SNR the beams must null the interference for the present ψ, so in (W, ψ) the optimum lies
at the end of a narrow, curved valley. Here the beams follow ψ instead:

    W ∝ B⁻¹Hᴴ Z,   Z = (Γ + R)⁻¹ X,   Γ = H B⁻¹Hᴴ,

at full power, with B the matrix of the power limit and R a diagonal. The users hear Y = X - R Z,
which is close to X for a user with a small R. So a null stays a null when ψ moves.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import by_precision, nonzero, root
from holojax.solvers.kernels.lanes import (
    Cx,
    add_diagonal,
    diagonal,
    eye,
    grand_total,
    invert,
    round_up,
    select,
    total,
)
from holojax.solvers.model.kkt import rate_slope
from holojax.solvers.model.signal import Links


class Basis(NamedTuple):
    """The free choices in the coordinates, `[..., lanes]` each.

    Attributes:
        loading: `[K+G]`, the diagonal of R.
        stretch: `[K+G, beams]`; X = stretch · x, so that all entries of x matter alike.
        reach: `[G]`, the amplitude a harvesting user could get with all the power.
        worth: the size of the sum-rate's changes, in nats; the merit is divided by it.
        held: `[N]`, the amplitudes if they are held; else `[0]`.
        unit: ψ = unit · x; `[N]` under the radiated limit, else `[0]` for a constant.
    """

    loading: Array
    stretch: Array
    reach: Array
    worth: Array
    held: Array
    unit: Array


class Point(NamedTuple):
    """A design in these coordinates. `y` and `z` are before the division by √`power`."""

    psi: Array
    steer: Cx
    gram: Cx
    inverse: Cx
    z: Cx
    y: Cx
    power: Array

    @property
    def heard(self) -> Array:
        return self.y.abs2() / self.power

    def beams(self) -> Cx:
        return (self.steer @ self.z) * lax.rsqrt(self.power)


def _constant_unit(links: Links) -> float:
    """About √N/2, and a power of two so that the bounds are hit exactly."""
    return 2.0 ** (round(math.log2(links.rows.shape[0]) / 2) - 1)


def _unit(links: Links, basis: Basis) -> Array | float:
    return basis.unit if len(basis.unit) else _constant_unit(links)


def bounds(links: Links, basis: Basis) -> tuple[Array, Array]:
    """The box on x. Under the radiated limit only the shape of ψ counts, so it has no top."""
    beams, amplitudes = 2 * basis.stretch[..., 0].size, len(basis.held) == 0
    is_psi = (jnp.arange(round_up(beams + amplitudes * links.rows.shape[0])) >= beams)[:, None]
    top = jnp.inf if links.radiated else 1 / _constant_unit(links)
    dtype = basis.worth.dtype
    return jnp.where(is_psi, 0, -jnp.inf).astype(dtype), jnp.where(is_psi, top, jnp.inf).astype(
        dtype
    )


def _joined(*parts: Array) -> Array:
    """The parts end to end, and idle zeros up to a length that sums quickly."""
    n = sum(map(len, parts))
    return jnp.concatenate(
        [*parts, jnp.zeros_like(parts[0], shape=(round_up(n) - n, parts[0].shape[1]))]
    )


def pack(links: Links, basis: Basis, received: Cx, psi: Array) -> Array:
    """x from X and ψ."""
    x = (received * (1 / basis.stretch)).stack().reshape(-1, psi.shape[-1])
    return _joined(x) if len(basis.held) else _joined(x, psi / _unit(links, basis))


def locate(links: Links, basis: Basis, x: Array) -> Point:
    """The design at x."""
    users, beams, lanes = basis.stretch.shape
    size = 2 * users * beams
    received = Cx.unstack(x[:size].reshape(2 * users, beams, lanes)) * basis.stretch
    psi = (
        basis.held
        if len(basis.held)
        else x[size : size + links.rows.shape[0]] * _unit(links, basis)
    )
    steer, gram = links.steering(psi)
    inverse = invert(add_diagonal(gram, basis.loading))
    z = inverse @ received
    y = received - z * basis.loading[:, None]
    return Point(psi, steer, gram, inverse, z, y, nonzero(grand_total(z.inner(y))))


def shortfall(links: Links, basis: Basis, heard: Array, margin: Array | float) -> Array:
    """How far each harvesting user's amplitude is below its floor, as a share of its reach."""
    return (root(links.floors * (1 + margin)) - root(links.harvested(heard))) / basis.reach


def slope_in_x(links: Links, basis: Basis, point: Point, forces: Array) -> Array:
    """The gradient in x of -R/worth + Σ forces · shortfall."""
    heard, z = point.heard, point.z
    at_eh = -forces / (2 * basis.reach * jnp.sqrt(nonzero(links.harvested(heard))))
    at_eh = jnp.broadcast_to(at_eh[:, None], heard[links.k :].shape)
    in_heard = jnp.concatenate([-rate_slope(links, heard) / basis.worth, at_eh]) / point.power
    in_y, in_power = point.y * (2 * in_heard), -grand_total(in_heard * heard)
    back = point.inverse @ (point.y * (2 * in_power) - in_y * basis.loading[:, None])
    in_x = ((in_y + back) * basis.stretch).stack().reshape(-1, len(in_power))
    if len(basis.held):
        return _joined(in_x)
    half = (z * in_power - back) @ z.H
    in_h = (half + half.H) @ point.steer.H
    in_psi = links.pull_back(in_h)
    if links.radiated:
        in_b = point.steer @ in_h
        radiated = total(links.spread(in_b).inner(links.feed_in_lanes), 1)
        in_psi -= point.psi * (radiated + links.guard * total(diagonal(in_b.re)))
    return _joined(in_x, in_psi * _unit(links, basis))


def plain_basis(links: Links, gains: Array, noise: Array, beams: int, held: Array) -> Basis:
    """The basis for users whose channels are orthogonal.

    Args:
        gains: `[K+G]`, the diagonal of Γ.
        noise: `[K]`, the level that each user's interference may reach.
        held: the amplitudes if they are held, else none of them.
    """
    snr, k = gains[: links.k], links.k
    gains = jnp.where(gains > 1e-15, gains, 1)
    least = by_precision(gains, 1e-12, 1e-6) * gains[:k]
    loading = jnp.concatenate([jnp.clip(noise, least, gains[:k]), gains[k:]])
    own = (gains + loading) * lax.rsqrt(gains)
    other = jnp.sqrt((gains + loading) * loading / gains)
    elements = links.rows.shape[0] if links.radiated and not len(held) else 0
    return Basis(
        loading=loading,
        stretch=jnp.where(_is_own(links, beams), own[:, None], other[:, None]),
        reach=jnp.sqrt(gains[k:]),
        worth=nonzero((links.weights * snr / (1 + snr)).max(0)),
        held=held,
        unit=jnp.full((elements, gains.shape[-1]), _constant_unit(links), gains.dtype),
    )


def fitted_basis(
    links: Links, gram: Cx, heard: Array, w: Cx, psi: Array, *, move_psi: bool
) -> Basis:
    """The basis in which the merit's curvature at a design is near 1 along every axis."""
    signal, noise = links.signal_and_noise(heard)
    share = links.weights * signal / (signal + noise)
    # The interference that would cost a user about what the whole budget is worth.
    noise = jnp.where(share > 0, noise * share.max(0) / nonzero(share), jnp.inf)
    beams = heard.shape[1]
    basis = plain_basis(links, diagonal(gram.re), noise, beams, psi[:0] if move_psi else psi)
    unit = links.psi_scale(w, psi) if len(basis.unit) else basis.unit
    return refine_stretch(links, basis, gram)._replace(unit=unit)


def refine_stretch(links: Links, basis: Basis, gram: Cx) -> Basis:
    """A plain basis, corrected for the correlation between the users' channels."""
    beams = basis.stretch.shape[1]
    # A unit of X_mj costs power, and interference at every user but beam j's own.
    inverse = invert(add_diagonal(gram, basis.loading))
    response = gram @ inverse
    leak = (response.abs2() / basis.loading[:, None])[: links.k, :, None]
    curvature = total(response.inner(inverse))[:, None] + total(
        leak * ~eye(links.k, beams)[:, None]
    )
    stretch = jnp.minimum(
        lax.rsqrt(jnp.maximum(curvature, 1e-30)), 3 * basis.stretch.max(1, keepdims=True)
    )
    return basis._replace(stretch=stretch)


def _is_own(links: Links, beams: int) -> Array:
    users = links.rows.shape[1]
    return eye(users, beams) & (jnp.arange(users) < links.k)[:, None, None]


def force_per_price(basis: Basis, harvested: Array) -> Array:
    """What turns a multiplier of E_g ≥ floor into one of `shortfall` ≤ 0."""
    return 2 * basis.reach * jnp.sqrt(nonzero(harvested)) / basis.worth


def enter(links: Links, w: Cx, psi: Array, *, move_psi: bool) -> tuple[Basis, Array]:
    """A basis for a given design, and its x. The part of W that no one hears is dropped."""
    w = w * lax.rsqrt(nonzero(links.power(w, psi)))
    y, gram = links.channel(psi) @ w, links.steering(psi)[1]
    basis = fitted_basis(links, gram, y.abs2(), w, psi, move_psi=move_psi)
    basis = lax.stop_gradient(basis)._replace(held=basis.held)
    return basis, pack(links, basis, y + least_norm(gram, y) * basis.loading[:, None], psi)


def least_norm(gram: Cx, y: Cx) -> Cx:
    """The smallest Z with Γ Z = Y. Γ may be singular, so it is loaded a little and Z refined."""
    loading = by_precision(y.re, 1e-7, 1e-4) * nonzero(diagonal(gram.re))
    inverse = invert(add_diagonal(gram, loading))
    return lax.fori_loop(0, 6, lambda _, z: z + inverse @ (y - gram @ z), y * 0.0)


def conventional(links: Links, w: Cx, psi: Array, *, move_psi: bool) -> tuple[Cx, Array]:
    """The one design we report among its equivalents.

    It spends the whole budget. Each information user hears its own beam real and positive; any
    other beam has a real, positive first entry. Under the radiated limit the largest ψ is 1.
    """
    if links.radiated and move_psi:
        top = nonzero(psi.max(0))
        psi = jnp.where(psi == top, 1, psi / top)
    own = (links.channel(psi)[: links.k].T * w[:, : links.k]).sum()
    own = own.map(lambda a: jnp.pad(a, ((0, w.shape[1] - links.k), (0, 0))))
    tiny = by_precision(psi, 1e-24, 1e-12)
    anchor = select(own.abs2() > tiny, own, w[0])
    anchor = select(anchor.abs2() > tiny, anchor, Cx(jnp.ones_like(own.re), jnp.zeros_like(own.re)))
    size = anchor.abs2() * nonzero(links.power(w, psi)) * (1 + 16 * jnp.finfo(psi.dtype).eps)
    return w * (anchor.conj() * lax.rsqrt(size)), psi
