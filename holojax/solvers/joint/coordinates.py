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

from holojax.kernels.lanes import (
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
from holojax.kernels.numerics import by_precision, nonzero, root
from holojax.solvers.model import constraints, objective
from holojax.solvers.model.signal import SignalModel

# A pair of constants holds the values for float64 and for float32.
LEAST_GAIN = 1e-15
"""A user with a smaller Γ_mm has no channel, and gets unit scales."""
LEAST_LOADING = (1e-12, 1e-6)
"""Of R, relative to Γ_kk. Less keeps deeper nulls, until rounding swamps (Γ + R)⁻¹."""
_MOST_CORRECTION = 3
"""How far correlation may lengthen a step. An axis that has no effect would get no limit."""
_RIDGE, _REFINEMENTS = (1e-7, 1e-4), 6
"""`least_norm`'s loading, and the steps that take its bias out again."""
_NO_PHASE = (1e-24, 1e-12)
"""A received power below this has no phase worth fixing."""
_DEAD_BEAM = (1e-16, 1e-9)
"""A beam with less of the power is what convergence leaves of 0. More would lose a weak user."""
_ROUNDING_ALLOWANCE = 16
"""The reported design spends so many eps less than the budget, and so never more."""


class Basis(NamedTuple):
    """The free choices in the coordinates, `[..., lanes]` each.

    Attributes:
        loading: `[K+G]`, the diagonal of R.
        preconditioner: `[K+G, beams]`; X is this times x, so that all of x matters equally.
        constraint_scale: `[G]`, the amplitude a harvesting user could get with all the power.
        objective_scale: the size of the sum-rate's changes, in nats; the merit is divided by it.
        held: `[N]`, the amplitudes if they are held; else `[0]`.
        unit: ψ = unit · x; `[N]` under the radiated limit, else `[0]` for a constant.
    """

    loading: Array
    preconditioner: Array
    constraint_scale: Array
    objective_scale: Array
    held: Array
    unit: Array


class Snapshot(NamedTuple):
    """A design, whatever the basis: W = B⁻¹Hᴴ Z / √`power`, and the users get Y / √`power`."""

    psi: Array
    gram: Cx
    z: Cx
    y: Cx
    power: Array

    @property
    def received(self) -> Array:
        return self.y.abs2() / self.power


class Point(NamedTuple):
    """A design in a basis, with B⁻¹Hᴴ and (Γ + R)⁻¹ for its gradient."""

    at: Snapshot
    steer: Cx
    inverse: Cx

    def beams(self) -> Cx:
        return (self.steer @ self.at.z) * lax.rsqrt(self.at.power)


def constant_unit(model: SignalModel) -> float:
    """About √N/2, and a power of two so that the bounds are hit exactly."""
    return 2.0 ** (round(math.log2(model.rows.shape[0]) / 2) - 1)


def _unit(model: SignalModel, basis: Basis) -> Array | float:
    return basis.unit if len(basis.unit) else constant_unit(model)


def bounds(model: SignalModel, basis: Basis) -> tuple[Array, Array]:
    """The box on x. Under the radiated limit only the shape of ψ counts, so it has no top."""
    beams, amplitudes = 2 * basis.preconditioner[..., 0].size, len(basis.held) == 0
    is_psi = (jnp.arange(round_up(beams + amplitudes * model.rows.shape[0])) >= beams)[:, None]
    top = jnp.inf if model.budget.scale_free else 1 / constant_unit(model)
    dtype = basis.objective_scale.dtype
    return jnp.where(is_psi, 0, -jnp.inf).astype(dtype), jnp.where(is_psi, top, jnp.inf).astype(
        dtype
    )


def joined(*parts: Array) -> Array:
    """The parts end to end, and idle zeros up to a length that sums quickly."""
    n = sum(map(len, parts))
    return jnp.concatenate(
        [*parts, jnp.zeros_like(parts[0], shape=(round_up(n) - n, parts[0].shape[1]))]
    )


def pack(model: SignalModel, basis: Basis, at: Snapshot) -> Array:
    """The x of a design, at unit power."""
    psi, whole = at.psi, at.y + at.z * basis.loading[:, None]
    x = (whole * (lax.rsqrt(at.power) / basis.preconditioner)).stack().reshape(-1, psi.shape[-1])
    return joined(x) if len(basis.held) else joined(x, psi / _unit(model, basis))


def locate(model: SignalModel, basis: Basis, x: Array) -> Point:
    """The design at x."""
    users, beams, lanes = basis.preconditioner.shape
    size = 2 * users * beams
    received = Cx.unstack(x[:size].reshape(2 * users, beams, lanes)) * basis.preconditioner
    psi = (
        basis.held
        if len(basis.held)
        else x[size : size + model.rows.shape[0]] * _unit(model, basis)
    )
    steer, gram = model.steering(psi)
    inverse = invert(add_diagonal(gram, basis.loading))
    z = inverse @ received
    y = received - z * basis.loading[:, None]
    return Point(Snapshot(psi, gram, z, y, nonzero(grand_total(z.inner(y)))), steer, inverse)


def shortfall(model: SignalModel, basis: Basis, received: Array, margin: Array | float) -> Array:
    """How far each harvesting user's amplitude is below its floor, in its own scale."""
    return (
        root(model.floors * (1 + margin)) - root(constraints.harvested(model, received))
    ) / basis.constraint_scale


def gradient(model: SignalModel, basis: Basis, point: Point, multipliers: Array) -> Array:
    """The gradient in x of -R/objective_scale + Σ multipliers · shortfall."""
    (psi, _, z, y, power), received = point.at, point.at.received
    at_eh = -multipliers / (
        2 * basis.constraint_scale * jnp.sqrt(nonzero(constraints.harvested(model, received)))
    )
    at_eh = jnp.broadcast_to(at_eh[:, None], received[model.k :].shape)
    in_received = (
        jnp.concatenate([-objective.gradient(model, received) / basis.objective_scale, at_eh])
        / power
    )
    in_y, in_power = y * (2 * in_received), -grand_total(in_received * received)
    back = point.inverse @ (y * (2 * in_power) - in_y * basis.loading[:, None])
    in_x = ((in_y + back) * basis.preconditioner).stack().reshape(-1, len(in_power))
    if len(basis.held):
        return joined(in_x)
    half = (z * in_power - back) @ z.H
    in_h = (half + half.H) @ point.steer.H
    in_psi = model.pull_back(in_h) + model.budget.pull_back(model.feed, psi, point.steer, in_h)
    return joined(in_x, in_psi * _unit(model, basis))


def _plain_basis(model: SignalModel, gains: Array, noise: Array, beams: int, held: Array) -> Basis:
    """The basis for users whose channels are orthogonal.

    Args:
        gains: `[K+G]`, the diagonal of Γ.
        noise: `[K]`, the level that each user's interference may reach.
        held: the amplitudes if they are held, else none of them.
    """
    snr, k = gains[: model.k], model.k
    gains = jnp.where(gains > LEAST_GAIN, gains, 1)
    least = by_precision(gains, *LEAST_LOADING) * gains[:k]
    loading = jnp.concatenate([jnp.clip(noise, least, gains[:k]), gains[k:]])
    own = (gains + loading) * lax.rsqrt(gains)
    other = jnp.sqrt((gains + loading) * loading / gains)
    elements = model.rows.shape[0] if model.budget.scale_free and not len(held) else 0
    return Basis(
        loading=loading,
        preconditioner=jnp.where(_is_own(model, beams), own[:, None], other[:, None]),
        constraint_scale=jnp.sqrt(gains[k:]),
        objective_scale=nonzero((model.weights * snr / (1 + snr)).max(0)),
        held=held,
        unit=jnp.full((elements, gains.shape[-1]), constant_unit(model), gains.dtype),
    )


def fitted_basis(model: SignalModel, at: Snapshot, *, move_psi: bool) -> Basis:
    """The basis in which the merit's curvature at a design is near 1 along every axis."""
    psi, gram, received = at.psi, at.gram, at.received
    noise = objective.signal_and_noise(model, received)[1]
    share = objective.sensitivities(model, received)
    # The interference that would cost a user about what the whole budget is worth.
    noise = jnp.where(share > 0, noise * share.max(0) / nonzero(share), jnp.inf)
    beams = received.shape[1]
    basis = _plain_basis(model, diagonal(gram.re), noise, beams, psi[:0] if move_psi else psi)
    if len(basis.unit):
        w = model.at_full_power(model.steering(psi)[0] @ at.z, psi)
        basis = basis._replace(unit=model.budget.amplitude_unit(model.feed, w, psi))
    return _refine_preconditioner(model, basis, gram)


def _refine_preconditioner(model: SignalModel, basis: Basis, gram: Cx) -> Basis:
    """A plain basis, corrected for the correlation between the users' channels."""
    beams = basis.preconditioner.shape[1]
    # A unit of X_mj costs power, and interference at every user but beam j's own.
    inverse = invert(add_diagonal(gram, basis.loading))
    response = gram @ inverse
    leak = (response.abs2() / basis.loading[:, None])[: model.k, :, None]
    curvature = total(response.inner(inverse))[:, None] + total(
        leak * ~eye(model.k, beams)[:, None]
    )
    preconditioner = jnp.minimum(
        lax.rsqrt(jnp.maximum(curvature, 1e-30)),
        _MOST_CORRECTION * basis.preconditioner.max(1, keepdims=True),
    )
    return basis._replace(preconditioner=preconditioner)


def _is_own(model: SignalModel, beams: int) -> Array:
    users = model.rows.shape[1]
    return eye(users, beams) & (jnp.arange(users) < model.k)[:, None, None]


def multiplier_per_price(basis: Basis, harvested: Array) -> Array:
    """What turns a multiplier of E_g ≥ floor into one of `shortfall` ≤ 0."""
    return 2 * basis.constraint_scale * jnp.sqrt(nonzero(harvested)) / basis.objective_scale


def enter(model: SignalModel, w: Cx, psi: Array) -> Snapshot:
    """A given design at full power. The part of W that no one receives is dropped."""
    y, gram = model.channel(psi) @ model.at_full_power(w, psi), model.steering(psi)[1]
    return Snapshot(psi, gram, least_norm(gram, y), y, jnp.ones_like(psi[0]))


def least_norm(gram: Cx, y: Cx) -> Cx:
    """The smallest Z with Γ Z = Y. Γ may be singular, so it is loaded a little and Z refined."""
    loading = by_precision(y.re, *_RIDGE) * nonzero(diagonal(gram.re))
    inverse = invert(add_diagonal(gram, loading))
    return lax.fori_loop(0, _REFINEMENTS, lambda _, z: z + inverse @ (y - gram @ z), y * 0.0)


def canonicalise(model: SignalModel, w: Cx, psi: Array, *, move_psi: bool) -> tuple[Cx, Array]:
    """The one design we report among its equivalents.

    It spends the whole budget, none of it on a beam that has died. Each information user hears
    its own beam real and positive; any other beam has a real, positive first entry. Under the
    radiated limit the largest ψ is 1.
    """
    if model.budget.scale_free and move_psi:
        top = nonzero(psi.max(0))
        psi = jnp.where(psi == top, 1, psi / top)
    power = total(w.abs2())
    w = w * (power > by_precision(psi, *_DEAD_BEAM) * total(power))
    own = (model.channel(psi)[: model.k].T * w[:, : model.k]).sum()
    own = own.map(lambda a: jnp.pad(a, ((0, w.shape[1] - model.k), (0, 0))))
    tiny = by_precision(psi, *_NO_PHASE)
    anchor = select(own.abs2() > tiny, own, w[0])
    anchor = select(anchor.abs2() > tiny, anchor, Cx(jnp.ones_like(own.re), jnp.zeros_like(own.re)))
    allowance = 1 + _ROUNDING_ALLOWANCE * jnp.finfo(psi.dtype).eps
    size = anchor.abs2() * nonzero(model.power(w, psi)) * allowance
    return w * (anchor.conj() * lax.rsqrt(size)), psi
