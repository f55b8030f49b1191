"""The signal model in lanes, on a scaled problem: unit power, unit noise, no coupling."""

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, invert, total
from holojax.kernels.numerics import nonzero
from holojax.runtime.pytree import Record, static
from holojax.solvers.model.budget import Budget
from holojax.solvers.model.waveguide import Waveguide


class SignalModel(Record):
    """Some draws of a scaled problem, one per lane.

    Attributes:
        rows: `[N, K+G, lanes]`; user m receives Σ_n rows[n, m] ψ_n (Q w)_n.
        weights: `[K, lanes]`.
        floors: `[G, lanes]`, the power each harvesting user must receive.
    """

    rows: Cx
    feed: Waveguide
    weights: Array
    floors: Array
    budget: Budget = static()

    @property
    def k(self) -> int:
        return len(self.weights)

    def channel(self, psi: Array) -> Cx:
        """H(ψ), `[K+G, L, lanes]`: the users receive H W."""
        return self.feed.collect(self.rows * psi[:, None]).T

    def pull_back(self, in_h: Cx) -> Array:
        """The gradient in ψ of Re⟨in_h, H(ψ)⟩."""
        return total(self.feed.spread(in_h.H).conj().inner(self.rows), 1)

    def received_power(self, w: Cx, psi: Array) -> Array:
        """`[K+G, beams, lanes]`."""
        return (self.channel(psi) @ w).abs2()

    def steering(self, psi: Array) -> tuple[Cx, Cx]:
        """B⁻¹Hᴴ, each user's best beam, and Γ = H B⁻¹Hᴴ, with B the budget's matrix."""
        h, matrix = self.channel(psi), self.budget.matrix(self.feed, psi)
        steer = h.H if matrix is None else invert(matrix) @ h.H
        return steer, h @ steer

    def power(self, w: Cx, psi: Array) -> Array:
        """The share of the budget that a design spends."""
        return self.budget.spent(self.feed, w, psi)

    def at_full_power(self, w: Cx, psi: Array) -> Cx:
        return w * lax.rsqrt(nonzero(self.power(w, psi)))


def pad_beams(model: SignalModel, w: Cx) -> Cx:
    """All K+G beams, with zeros for the energy beams that were left out."""
    return w.map(lambda x: jnp.pad(x, ((0, 0), (0, model.rows.shape[1] - x.shape[1]), (0, 0))))
