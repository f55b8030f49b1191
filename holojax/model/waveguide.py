"""The feed matrix Q in lanes."""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.inverses import unfold
from holojax.kernels.lanes import Cx, as_real, by_groups, total
from holojax.kernels.numerics import einsum
from holojax.kernels.states import States

_FEW_FEEDS = 16
"""Up to so many, every element's qᴴq is tabulated, and a sum over them is one real product."""
_CACHED_ELEMENTS = 8192
"""Past so many, a product with one lane mostly waits for Q to arrive from memory."""


class Waveguide(NamedTuple):
    """Q: `[N, L]` if the lanes share it, else `[N, L, lanes]`.

    Attributes:
        fed: `[lanes]`, what a unit of ‖W‖² adds to a budget on the radiated power, or None.
        states: that the lanes run over. A budget limits the mean over them.
    """

    matrix: Cx
    fed: Any = None
    states: States = States()

    @property
    def shape(self) -> tuple[int, ...]:
        """N and L."""
        return self.matrix.shape[:2]

    @property
    def in_lanes(self) -> Cx:
        return self.matrix if len(self.matrix.shape) == 3 else self.matrix[..., None]

    @property
    def _is_small(self) -> bool:
        return len(self.matrix.shape) == 2 and sizes.fuses_product(*self.shape)

    def spread(self, w: Cx) -> Cx:
        """Q w: `[L, c, lanes]` to `[N, c, lanes]`."""
        if self._is_small:
            entries, feeds = self.matrix.map(jnp.ravel), self.shape[1]
            columns = (entries[i::feeds, None, None] * w[i][None] for i in range(feeds))
            return functools.reduce(operator.add, columns)
        return _apply(self.matrix, w)

    def collect(self, x: Cx) -> Cx:
        """Qᵀ x: `[N, c, lanes]` to `[L, c, lanes]`."""
        if self._is_small:
            return (self.in_lanes[:, :, None] * x[:, None]).sum()
        return _apply(self.matrix.T, x)

    def for_candidates(self, candidates: int) -> "Waveguide":
        """For `gram` and `quadratic` alone, with so many neighbouring lanes in place of each."""
        fed = None if self.fed is None else jnp.repeat(self.fed, candidates)
        if len(self.matrix.shape) == 2 or self.shape[1] <= _FEW_FEEDS:
            return self._replace(fed=fed)
        return self._replace(
            matrix=self.matrix.map(lambda x: jnp.repeat(x, candidates, -1)), fed=fed
        )

    def gram(self, powers: Array) -> Cx:
        """Qᴴ diag(powers) Q, `[L, L, lanes]`."""
        if (table := self._table(powers)) is None:
            return self.collect(self.in_lanes.conj() * powers[:, None]).T
        # With the transposition folded in, XLA would choose a slower kernel.
        folded = _tabulated(lax.optimization_barrier(table.mT), powers)
        return unfold(folded.reshape(*self.shape[1:] * 2, -1))

    def quadratic(self, x: Cx) -> Array:
        """The real part of the diagonal of Q x Qᴴ, `[N, lanes]`."""
        if (table := self._table(x.re)) is None:
            return total(self.spread(x).inner(self.in_lanes), 1)
        folded = x.re + x.im + (x.re - x.im).swapaxes(0, 1)
        return _tabulated(table / 2, folded.reshape(-1, x.shape[-1]))

    def _table(self, like: Array) -> Array | None:
        """`[..., N, L²]`, if several of these lanes share each Q."""
        if self.matrix.shape[2:] == like.shape[-1:] or self.shape[1] > _FEW_FEEDS:
            return None
        outer = self.matrix.conj()[:, :, None] * self.matrix[:, None]
        table = (outer.re + outer.im).reshape(self.shape[0], -1, *self.matrix.shape[2:])
        return table if table.ndim == 2 else jnp.moveaxis(table, -1, 0)


def _tabulated(table: Array, x: Array) -> Array:
    return einsum("ab,bd->ad", table, x) if table.ndim == 2 else by_groups(table, x)


def _apply(matrix: Cx, x: Cx) -> Cx:
    if len(matrix.shape) == 3:
        return matrix @ x
    if x.shape[-1] == 1 and max(matrix.shape) > _CACHED_ELEMENTS:
        return _apply_long(matrix, x)
    return Cx.unstack(einsum("ab,bcd->acd", as_real(matrix), x.stack()))


def _apply_long(matrix: Cx, x: Cx) -> Cx:
    """The same product, reading each entry of the matrix once where `as_real` would twice.

    Without the barriers XLA folds a transposition in, and chooses a slower kernel.
    """
    (rows, columns), c = matrix.shape, x.shape[1]
    if rows > columns:
        wide = lax.optimization_barrier(jnp.concatenate([matrix.re, matrix.im], 1))
        y = einsum("ab,bcd->acd", wide, as_real(x.conj()))
        return Cx(y[:, :c], y[:, c:])
    tall = lax.optimization_barrier(matrix.stack())
    y = einsum("ab,bcd->acd", tall, jnp.concatenate([x.re, x.im], 1))
    return Cx(y[:rows, :c] - y[rows:, c:], y[:rows, c:] + y[rows:, :c])
