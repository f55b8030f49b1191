"""Symmetric matrices over a grid whose entries depend only on the offset between two points.

Such a matrix is block Toeplitz with Toeplitz blocks. Its `table` `[rows, columns]` holds the entry
for each offset, and it acts on arrays of the same shape, at O(N log N) for N points.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.sparse.linalg import bicgstab
from scipy.fft import next_fast_len

from holojax.kernels.numerics import abs2, by_precision, nonzero

_AIM, _ACCEPTED = (1e-12, 1e-6), (1e-11, 5e-5)
"""Relative residuals in float64 and float32: where it stops, and the most that is used."""
_MOST_STEPS = 500
"""The paper's coupling takes about 10."""


def dense(table: Array) -> Array:
    """`[N, N]`, with the points row by row."""
    columns = table.shape[1]
    row, column = jnp.divmod(jnp.arange(table.size, dtype=jnp.int32), columns)
    apart = abs(row[:, None] - row[None]) * columns + abs(column[:, None] - column[None])
    return table.ravel()[apart]


def _padded_spectrum(table: Array) -> Array:
    """Of a circulant of at least twice the size, which holds the matrix in its corner."""
    for axis, n in enumerate(table.shape):
        place = np.arange(next_fast_len(2 * n - 1, real=True))
        offset = np.minimum(place, len(place) - place)
        table = jnp.take(table, np.minimum(offset, n - 1), axis)
    return jnp.fft.fft2(table)


def _nearest_spectrum(table: Array) -> Array:
    """Of the nearest circulant of the same size (T. Chan, SIAM J. Sci. Stat. Comput. 9, 1988)."""
    for axis, n in enumerate(table.shape):
        share = np.expand_dims(np.arange(n, dtype=table.real.dtype) / n, 1 - axis)
        table = (1 - share) * table + share * jnp.take(table, -np.arange(n) % n, axis)
    return jnp.fft.fft2(table)


def _convolved(spectrum: Array, x: Array) -> Array:
    """One axis at a time, so that no row of the padding is transformed."""
    (rows, columns), (height, width) = x.shape, spectrum.shape
    x = jnp.fft.fft(jnp.fft.fft(x, width, 1), height, 0) * spectrum
    return jnp.fft.ifft(jnp.fft.ifft(x, axis=0)[:rows], axis=1)[:, :columns]


def product(table: Array, x: Array) -> Array:
    return _convolved(_padded_spectrum(table), x)


def solve(table: Array, rhs: Array) -> tuple[Array, Array]:
    """x, and whether it converged; if not, x is 0. A derivative that does not converge is NaN.

    It is BiCGSTAB (van der Vorst, SIAM J. Sci. Stat. Comput. 13, 1992). The inverse of the padded
    circulant would precondition the easiest cases better, but fails where the sources load little.
    """
    spectrum, inverse = _padded_spectrum(table), 1 / _nearest_spectrum(lax.stop_gradient(table))
    aim, accepted = (by_precision(rhs.real, *each) for each in (_AIM, _ACCEPTED))

    def preconditioned(x: Array) -> Array:
        return jnp.fft.ifft2(jnp.fft.fft2(x) * inverse)

    def iterated(times: Callable[[Array], Array], b: Array) -> Array:
        size = nonzero(abs(b).max())
        x = bicgstab(times, b / size, tol=aim, maxiter=_MOST_STEPS, M=preconditioned)[0]
        is_near = abs2(times(x) - b / size).sum() <= accepted**2 * abs2(b / size).sum()
        return jnp.where(is_near, x * size, jnp.nan)

    def root(residual: Callable[[Array], Array], _: Array) -> tuple[Array, Array]:
        x = iterated(functools.partial(_convolved, spectrum), rhs)
        converged = jnp.isfinite(x).all()
        return jnp.where(converged, x, 0), converged.astype(rhs.real.dtype)

    x, converged = lax.custom_root(
        lambda x: _convolved(spectrum, x) - rhs,
        rhs,
        root,
        lambda times, b: lax.custom_linear_solve(times, b, iterated, symmetric=True),
        has_aux=True,
    )
    return x, converged > 0
