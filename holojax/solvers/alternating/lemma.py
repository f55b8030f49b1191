"""Lemma 1: a convex quadratic under one convex quadratic constraint."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float, Inexact, Num

from holojax.kernels.inverses import whiten
from holojax.kernels.lanes import Cx, as_real
from holojax.kernels.newton import multiplier
from holojax.kernels.numerics import einsum
from holojax.model.shapes import Scalar
from holojax.runtime import checks, programs


def lemma1(
    matrix: Num[ArrayLike, "n n"],
    vector: Num[ArrayLike, " n"],
    bound_matrix: Num[ArrayLike, "n n"],
    bound_vector: Num[ArrayLike, " n"],
    bound: Scalar,
) -> tuple[Inexact[Array, " n"], Float[Array, ""]]:
    """Minimise xᴴBx - 2 Re bᴴx subject to xᴴB̄x - 2 Re b̄ᴴx ≤ `bound`, real or complex.

    The answer is x = (B + μB̄)⁻¹(b + μb̄), with μ = 0 if that meets the constraint, and
    otherwise the μ that meets it exactly, found by a safeguarded Newton iteration.

    Args:
        matrix: B `[n, n]`, positive definite.
        vector: b `[n]`.
        bound_matrix: B̄ `[n, n]`, positive semidefinite.
        bound_vector: b̄ `[n]`.
        bound: the right-hand side. Some x must meet the constraint strictly.

    Returns:
        x `[n]` and μ. Both are NaN if no x meets the constraint.
    """
    given = {
        "matrix": matrix,
        "vector": vector,
        "bound_matrix": bound_matrix,
        "bound_vector": bound_vector,
    }
    arrays = {name: checks.numeric(name, x, real=False) for name, x in given.items()}
    for name, x in arrays.items():
        shape = (arrays["vector"].size,) * (2 if "matrix" in name else 1)
        if x.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, got {x.shape}; batch with jax.vmap")
    dtype = jnp.result_type(*arrays.values(), 1.0)
    b, v, c, u = (jnp.asarray(x, dtype) for x in arrays.values())
    bound = jnp.asarray(bound, jnp.finfo(dtype).dtype)
    if not jnp.iscomplexobj(b):
        return _real_lemma(b, v, c, u, bound)
    x, mu = _real_lemma(
        as_real(Cx.of(b)), Cx.of(v).stack(), as_real(Cx.of(c)), Cx.of(u).stack(), bound
    )
    return Cx.unstack(x).complex(), mu


@programs.compiled
def _real_lemma(b: Array, v: Array, c: Array, u: Array, bound: Array) -> tuple[Array, Array]:
    def point(mu: Array) -> Array:
        # With L Lᵀ the matrix, one forward substitution gives L⁻¹ [I, r], and x = L⁻ᵀ L⁻¹ r.
        sides = jnp.column_stack([jnp.eye(len(v), dtype=v.dtype), v + mu * u])
        half = whiten((b + mu * c)[..., None], sides[..., None], float(jnp.finfo(v.dtype).tiny))[
            ..., 0
        ]
        return einsum("ij,i->j", half[:, :-1], half[:, -1])

    def terms(x: Array) -> Array:
        return jnp.stack([einsum("i,ij,j->", x, c, x), -2 * einsum("i,i->", u, x), -bound])

    mu = multiplier(lambda mu: terms(point(mu)).sum(), bound)
    x = point(mu)
    met = terms(x).sum() <= jnp.finfo(v.dtype).eps ** 0.33 * jnp.abs(terms(x)).sum()
    return jnp.where(met, x, jnp.nan), jnp.where(met, mu, jnp.nan)
