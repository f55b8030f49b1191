"""Γ = H B⁻¹Hᴴ as a function of ψ, for many trial amplitudes of each of a few draws.

The lanes run over the draws, and within each draw over its trials.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import einsum
from holojax.model.budgets.feed import Slope
from holojax.solvers.model.scaled import Scaled

Gram = Callable[[Array], tuple[Cx, Callable[[Cx, Array], Array]]]
"""From ψ `[N, lanes]` to Γ, and the map from Z to a step with the signs of ∇_ψ tr(Z Zᴴ Γ).

That map's second argument `[N, lanes]` says how readily each element may jump instead.
"""


def gram_function(scaled: Scaled, users: int, dtype: Any) -> Gram:
    """Γ among the first `users` users. H is a real matrix times ψ, which a draw's trials share."""
    draws, _, elements = scaled.rows.shape
    paths = scaled.rows[:, :users, None] * scaled.feed.mT[..., None, :, :]
    paths = jnp.stack([paths.real, paths.imag], 1).reshape(draws, -1, elements).astype(dtype)
    back, rows = paths.mT, scaled.rows[:, :users].mT
    pairs = (rows[..., None] * rows[..., None, :].conj()).reshape(draws, elements, -1)
    pairs = pairs.real + pairs.imag

    def apply(matrix: Array, x: Array) -> Array:
        trials = x.reshape(len(x), draws, -1).swapaxes(0, 1)
        return einsum("dab,dbt->dat", matrix, trials).swapaxes(0, 1).reshape(-1, x.shape[-1])

    def at(psi: Array) -> tuple[Cx, Callable[[Cx, Array], Array]]:
        lanes = psi.shape[-1]
        h = Cx.unstack(apply(paths, psi).reshape(2 * users, -1, lanes))
        if scaled.budget.is_identity:
            return h @ h.H, lambda z, _: apply(back, ((z @ z.H) @ h).stack().reshape(-1, lanes))
        model = scaled.take(jnp.arange(lanes) // (lanes // draws)).model()
        metric: Any = model.metric(psi)
        steer = metric @ h.H

        def step(z: Cx, daring: Array) -> Array:
            w, both = steer @ z, z @ z.H
            pull = apply(back, (z @ w.H).stack().reshape(-1, lanes))
            appeal = apply(pairs, (both.re + both.im).reshape(-1, lanes)) * daring
            return scaled.budget.newton_step(model.feed, psi, Slope(pull, appeal, w, metric))

        return h @ steer, step

    return at
