"""Inverses and Cholesky factors in lanes, without LAPACK."""

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, eye, sums, total
from holojax.kernels.loops import match_varying_axes, short_loop

_ENTRY_BY_ENTRY = 4
"""An accelerator inverts a matrix of up to so many rows in one kernel."""


def whiten(a: Array, rhs: Array, floor: Array | float) -> Array:
    """L⁻¹ rhs, where L Lᵀ = a is the Cholesky factorisation of a real matrix.

    Args:
        a: `[n, n, lanes]`, with eigenvalues no smaller than `floor`.
        rhs: `[n, r, lanes]`.
        floor: keeps a pivot positive when rounding would not.
    """
    n = len(a)
    wide = jnp.concatenate([a, rhs], 1)

    def eliminate(k: Array, done: Array) -> Array:
        row = wide[k] - total(done[:, k, None] * done)
        row *= lax.rsqrt(jnp.maximum(row[k], floor))[None]
        return lax.dynamic_update_index_in_dim(done, row, k, 0)

    blank = match_varying_axes(jnp.zeros_like(wide), wide, floor)
    return short_loop(n, eliminate, blank)[:, n:] if n else rhs


def invert(a: Cx) -> Cx:
    """The inverse of a positive-definite `[n, n, ...]`, by the sweep operator.

    It sweeps the sum of the real and imaginary parts, which holds the matrix in half the numbers.
    """
    n = a.shape[0]
    if len(a.shape) > 3:
        return invert(a.map(lambda x: x.reshape(n, n, -1))).map(lambda x: x.reshape(a.shape))
    if n == 1:
        return Cx(1 / a.re, jnp.zeros_like(a.im))
    if n == 2:
        adjugate = a.map(lambda x: jnp.where(eye(2), x[::-1, ::-1], -x))
        return adjugate * (1 / (a.re[0, 0] * a.re[1, 1] - a[0, 1].abs2()))
    if n <= _ENTRY_BY_ENTRY and sizes.writes_out(n):
        return unfold(_swept_entries(a.re + a.im)) * -1.0

    def sweep(k: Array, a: Array) -> Array:
        at = (jnp.arange(n) == k)[:, None]
        # Masked sums in place of a[k]: XLA does not vectorise a kernel with a traced index.
        row, column = sums(tuple(jnp.where(at[:, None], x, 0) for x in (a, a.swapaxes(0, 1))), 0)
        pivot = 0.5 / total(jnp.where(at, row, 0))
        row, column = (jnp.where(at, -1, x) for x in (row, column))
        plus, minus = ((x * pivot[None])[:, None] for x in (row + column, row - column))
        update = plus * row[None] - minus * column[None]
        return jnp.where(at[:, None] | at[None], 0, a) - update

    return unfold(short_loop(n, sweep, a.re + a.im)) * -1.0


def _swept_entries(a: Array) -> Array:
    """The sweeps of `invert`, with each entry as an array of its own, so that all of them fuse."""
    n = len(a)
    entries = {(i, j): a[i, j] for i in range(n) for j in range(n)}
    for k in range(n):
        row = [-1 if j == k else entries[k, j] for j in range(n)]
        column = [-1 if i == k else entries[i, k] for i in range(n)]
        pivot = 0.5 / entries[k, k]
        for (i, j), old in entries.items():
            update = (row[i] + column[i]) * pivot * row[j] - (row[i] - column[i]) * pivot * column[
                j
            ]
            entries[i, j] = -update if k in (i, j) else old - update
    return lax.optimization_barrier(jnp.stack(list(entries.values())).reshape(a.shape))


def invert_general(a: Cx) -> Cx:
    """The inverse of `[n, n, lanes]` by Gauss-Jordan elimination, without pivoting.

    That is stable where scaling the rows can make the Hermitian part positive definite.
    """
    n = a.shape[0]

    def eliminate(k: Array, a: Cx) -> Cx:
        def kth(x: Cx, axis: int) -> Cx:
            return x.map(lambda part: lax.dynamic_index_in_dim(part, k, axis, keepdims=False))

        at, row, column = (jnp.arange(n) == k)[:, None], kth(a, 0), kth(a, 1)
        pivot = kth(row, 0)
        # With the unit vector in both, one update writes the pivot's own row and column too.
        row = (Cx(row.re + at, row.im) * pivot.conj() * (1 / pivot.abs2())).stored()
        return a - Cx(column.re - at, column.im).stored()[:, None] * row[None]

    return lax.fori_loop(0, n, eliminate, a)


def unfold(a: Array) -> Cx:
    """The Hermitian matrix whose real and imaginary parts add up to `a`."""
    return Cx((a + a.swapaxes(0, 1)) / 2, (a - a.swapaxes(0, 1)) / 2)
