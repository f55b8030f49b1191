"""Γ = H B⁻¹Hᴴ as a function of ψ, for many trial amplitudes of each of a few draws.

The lanes run over the draws, and within each draw over its trials.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import einsum
from holojax.solvers.model.scaled import Scaled

Gram = Callable[[Array], tuple[Cx, Callable[[Cx], Array]]]
"""From ψ `[N, lanes]` to Γ, and the map from Z to a positive multiple of ∇_ψ tr(Z Zᴴ Γ)."""


def precision(scaled: Scaled) -> Any:
    """float32 ranks trials well enough and twice as fast, unless B must be inverted."""
    return jnp.float32 if scaled.budget.is_identity else scaled.weights.dtype


def gram_function(scaled: Scaled, users: int) -> Gram:
    """Γ among the first `users` users."""
    scaled = scaled.replace(rows=scaled.rows[:, :users])
    return _linear(scaled) if scaled.budget.is_identity else _general(scaled)


def _linear(scaled: Scaled) -> Gram:
    """With B = I, H is a real matrix times ψ, and a draw's trials share that matrix."""
    draws, users, elements = scaled.rows.shape
    paths = scaled.rows[:, :, None] * scaled.feed.mT[..., None, :, :]
    paths = jnp.stack([paths.real, paths.imag], 1).reshape(draws, -1, elements)
    paths = paths.astype(precision(scaled))
    back = paths.mT

    def apply(matrix: Array, x: Array) -> Array:
        trials = x.reshape(len(x), draws, -1).swapaxes(0, 1)
        return einsum("dab,dbt->dat", matrix, trials).swapaxes(0, 1).reshape(-1, x.shape[-1])

    def at(psi: Array) -> tuple[Cx, Callable[[Cx], Array]]:
        lanes = psi.shape[-1]
        h = Cx.unstack(apply(paths, psi).reshape(2 * users, -1, lanes))
        return h @ h.H, lambda z: apply(back, ((z @ z.H) @ h).stack().reshape(-1, lanes))

    return at


def _general(scaled: Scaled) -> Gram:
    def at(psi: Array) -> tuple[Cx, Callable[[Cx], Array]]:
        lanes = psi.shape[-1]
        model = scaled.take(jnp.arange(lanes) // (lanes // len(scaled.rows))).model()
        steer, gram = model.steering(psi)

        def pull_back(z: Cx) -> Array:
            in_h = z @ (steer @ z).H
            return model.pull_back(in_h) + model.budget.pull_back(model.feed, psi, steer, in_h)

        return gram, pull_back

    return at
