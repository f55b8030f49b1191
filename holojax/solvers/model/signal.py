"""The signal model in lanes, on a scaled problem: unit power, unit noise, no coupling."""

import math

import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import by_precision, einsum, nonzero
from holojax.pytree import Record, static
from holojax.solvers.kernels.lanes import (
    Cx,
    add_diagonal,
    as_real,
    diagonal,
    eye,
    grand_total,
    invert,
    total,
)


class Links(Record):
    """Some draws of a scaled problem, one per lane.

    Attributes:
        rows: `[N, K+G, lanes]`; user m hears Σ_n rows[n, m] ψ_n (Q w)_n.
        feed: Q, `[N, L]` if the lanes share it, else `[N, L, lanes]`.
        weights: `[K, lanes]`.
        floors: `[G, lanes]`, the power each harvesting user must receive.
        radiated: whether the budget limits ‖ΨQW‖² in place of ‖W‖².
        guard: under that limit, the budget is also charged guard · ‖ψ‖² ‖W‖².
    """

    rows: Cx
    feed: Cx
    weights: Array
    floors: Array
    radiated: bool = static()
    guard: float = static()

    @property
    def k(self) -> int:
        return len(self.weights)

    def spread(self, w: Cx) -> Cx:
        """Q w: `[L, c, lanes]` to `[N, c, lanes]`."""
        return _apply(self.feed, w)

    def collect(self, x: Cx) -> Cx:
        """Qᵀ x: `[N, c, lanes]` to `[L, c, lanes]`."""
        return _apply(self.feed.T, x)

    def channel(self, psi: Array) -> Cx:
        """H(ψ), `[K+G, L, lanes]`: the users hear H W."""
        return self.collect(self.rows * psi[:, None]).T

    def pull_back(self, slope: Cx) -> Array:
        """The gradient in ψ of Re⟨slope, H(ψ)⟩."""
        return total(self.spread(slope.H).conj().inner(self.rows), 1)

    @property
    def feed_in_lanes(self) -> Cx:
        return self.feed if len(self.feed.shape) == 3 else self.feed[..., None]

    def power_matrix(self, psi: Array) -> Cx:
        """The radiated limit's B `[L, L, lanes]`: QᴴΨ²Q, loaded enough to be invertible."""
        matrix = self.collect(self.feed_in_lanes.conj() * (psi**2)[:, None]).T
        loading = self.guard or by_precision(psi, 1e-13, 1e-6)
        return add_diagonal(matrix, loading * nonzero(total(psi**2)))

    def steering(self, psi: Array) -> tuple[Cx, Cx]:
        """B⁻¹Hᴴ, each user's best beam, and Γ = H B⁻¹Hᴴ; B is I unless the limit is radiated."""
        h = self.channel(psi)
        steer = invert(self.power_matrix(psi)) @ h.H if self.radiated else h.H
        return steer, h @ steer

    def power(self, w: Cx, psi: Array) -> Array:
        """The share of the budget that a design spends."""
        fed = grand_total(w.abs2())
        if not self.radiated:
            return fed
        return total((total(self.spread(w).abs2(), 1) + self.guard * fed) * psi**2)

    def power_slopes(self, w: Cx, psi: Array) -> tuple[Cx, Array]:
        """Half the gradients of `power` in W and in ψ."""
        if not self.radiated:
            return w, jnp.zeros_like(psi)
        guided = self.spread(w)
        in_w = self.collect(guided.conj() * (psi**2)[:, None]).conj()
        in_psi = psi * (total(guided.abs2(), 1) + self.guard * grand_total(w.abs2()))
        return in_w + w * (self.guard * total(psi**2)), in_psi

    def psi_scale(self, w: Cx, psi: Array) -> Array:
        """Under the radiated limit: the change in each ψ_n that would radiate the whole budget."""
        return lax.rsqrt(nonzero(total(self.spread(w).abs2(), 1) + 0.1 / nonzero(total(psi**2))))

    def signal_and_noise(self, heard: Array) -> tuple[Array, Array]:
        """From powers `[K+G, beams, lanes]`: each own beam, and the rest plus noise."""
        at_id = heard[: self.k]
        return diagonal(at_id), 1 + total(jnp.where(eye(*at_id.shape[:2]), 0, at_id), 1)

    def sum_rate(self, heard: Array) -> Array:
        """In nats."""
        signal, noise = self.signal_and_noise(heard)
        return total(self.weights * jnp.log1p(signal / noise))

    def harvested(self, heard: Array) -> Array:
        return total(heard[self.k :], 1)


def _apply(matrix: Cx, x: Cx) -> Cx:
    if len(matrix.shape) == 3:
        return matrix @ x
    return Cx.unstack(einsum("ab,bcd->acd", as_real(matrix), x.stack()))


def energy_beams(harvesters: int) -> int:
    """How many energy beams an optimal design needs: ⌊√(G+1)⌋ - 1, so none up to G = 2.

    At an optimum the energy beams reach no information user, or their power would serve better
    in that user's beam. They and one information beam then form a covariance under G + 1 linear
    conditions, and such a covariance can be reduced to a rank r with r² ≤ G + 1.
    """
    return math.isqrt(harvesters + 1) - 1
