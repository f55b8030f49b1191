"""Small linear algebra with the batch as the last axis.

A draw's matrices are far too small to fill a vector unit, so the solvers lay many draws side by
side, one per *lane*, and keep real and imaginary parts apart. Every operation is then a plain
loop over lanes. Nothing here calls LAPACK, whose batched kernels can deadlock in jax 0.10.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.numerics import aligned, einsum

Tree = TypeVar("Tree")

_SHORT, _SMALL = 32, 4096
"""The longest axis whose sum XLA vectorises on the CPU, and the largest plain sum it fuses."""
_WRITTEN = 10
"""The longest sum of complex products that it writes out."""
_LARGE = 16
"""Matrices with no side shorter than this fill a vector unit themselves, so XLA multiplies them."""


def _group(n: int) -> int:
    """The size of the groups that a long axis divides into, or 0."""
    return next((size for size in (16, *range(24, 9, -1)) if n % size == 0), 0)


def round_up(n: int) -> int:
    """The least length from n on that can be summed without padding, which is slow."""
    return next(m for m in itertools.count(n) if m <= _SHORT or _group(m))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def sums(arrays: tuple[Array, ...], axis: int) -> tuple[Array, ...]:
    """The sums of two or more arrays of one shape along an axis, in one pass.

    On the CPU, XLA fuses this form with the products that feed it, and vectorises it across the
    lanes as long as the axis is short. So a long axis is summed in groups.
    """
    a = arrays[0]
    n = a.shape[axis]
    if sizes.writes_out(n):
        return tuple(total(x, axis) for x in arrays)
    if n > _SHORT:
        size = _group(round_up(n))
        groups = -(-n // size)
        padding = [(0, groups * size - n if i == axis else 0) for i in range(a.ndim)]
        shape = (*a.shape[:axis], groups, size, *a.shape[axis + 1 :])
        return sums(sums(tuple(jnp.pad(x, padding).reshape(shape) for x in arrays), axis + 1), axis)
    zeros = (jnp.zeros((), a.dtype),) * len(arrays)
    return lax.reduce(arrays, zeros, lambda u, v: tuple(map(operator.add, u, v)), (axis,))


@sums.defjvp
def _sums_jvp(axis: int, primals: Any, tangents: Any) -> Any:
    return sums(*primals, axis), tuple(t.sum(axis) for t in tangents[0])


def total(x: Array, axis: int = 0) -> Array:
    """The sum along an axis. XLA would not fuse a large plain sum, so it goes as a pair."""
    if sizes.writes_out(x.shape[axis]):
        return functools.reduce(jnp.add, jnp.unstack(x, axis=axis))
    if x.shape[axis] <= _SHORT and x.size < _SMALL:
        return x.sum(axis)
    a, b = sums((x, x), axis)
    return (a + b) / 2


def grand_total(x: Array) -> Array:
    """The sum over every axis but the lanes."""
    return total(x.reshape(-1, x.shape[-1]))


def _are_large(a: "Array | Cx", b: "Array | Cx") -> bool:
    return min(*a.shape[:2], b.shape[1]) >= _LARGE


def product(a: Array, b: Array) -> Array:
    """`[a, b, lanes] @ [b, c, lanes]`, of real matrices."""
    return (
        einsum("ab...,bc...->ac...", a, b)
        if _are_large(a, b)
        else total(a[:, :, None] * b[None], 1)
    )


def by_groups(matrices: Array, x: Array) -> Array:
    """`[groups, a, b] @ [b, lanes]`, where each matrix serves a run of neighbouring lanes."""
    runs = x.reshape(len(x), len(matrices), -1).swapaxes(0, 1)
    return einsum("dab,dbt->dat", matrices, runs).swapaxes(0, 1).reshape(-1, x.shape[-1])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cx:
    """A complex array as two real ones."""

    re: Array
    im: Array

    @staticmethod
    def of(z: Array) -> "Cx":
        return Cx(z.real, z.imag)

    @staticmethod
    def unstack(x: Array) -> "Cx":
        """The inverse of `stack`."""
        return Cx(x[: len(x) // 2], x[len(x) // 2 :])

    @staticmethod
    def join(parts: "list[Cx]", axis: int = 0) -> "Cx":
        return jax.tree.map(lambda *x: jnp.concatenate(x, axis), *parts)

    def stack(self) -> Array:
        """The real part above the imaginary part, along the first axis."""
        return jnp.concatenate([self.re, self.im])

    def complex(self) -> Array:
        return lax.complex(self.re, self.im)

    def map(self, f: Callable[[Array], Array]) -> "Cx":
        return Cx(f(self.re), f(self.im))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.re.shape

    def __getitem__(self, index: Any) -> "Cx":
        return Cx(self.re[index], self.im[index])

    def __add__(self, other: "Cx") -> "Cx":
        return Cx(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Cx") -> "Cx":
        a, b, c, d = aligned(self.re, self.im, other.re, other.im)
        return Cx(a - c, b - d)

    def __mul__(self, other: "Cx | Array | float") -> "Cx":
        if not isinstance(other, Cx):
            a, b, c = aligned(self.re, self.im, other)
            return Cx(a * c, b * c)
        a, b, c, d = aligned(self.re, self.im, other.re, other.im)
        return Cx(a * c - b * d, a * d + b * c)

    def conj(self) -> "Cx":
        return Cx(self.re, -self.im)

    def abs2(self) -> Array:
        return self.re**2 + self.im**2

    def inner(self, other: "Cx") -> Array:
        """Re(conj(self) · other), element by element."""
        a, b, c, d = aligned(self.re, self.im, other.re, other.im)
        return a * c + b * d

    def sum(self, axis: int = 0) -> "Cx":
        return Cx(*sums((self.re, self.im), axis))

    def stored(self) -> "Cx":
        """The same numbers, computed once. XLA ends a kernel at a sum, but not at a barrier."""
        return self.map(lambda x: jnp.stack([x, jnp.zeros_like(x)])).sum()

    @property
    def T(self) -> "Cx":
        return self.map(lambda x: x.swapaxes(0, 1))

    @property
    def H(self) -> "Cx":
        return self.T.conj()

    def __matmul__(self, other: "Cx") -> "Cx":
        """`[a, b, lanes] @ [b, c, lanes]`.

        `[a, b, c, lanes]` holds a matrix for each of c columns. It acts on that column of a plain
        matrix to its right, and its product with any other matrix is again one for each.
        """
        if len(other.shape) == 4:
            return (
                (self if len(self.shape) == 4 else self[:, :, None])[:, :, None] * other[None]
            ).sum(1)
        if len(self.shape) == 4:
            return (self * other[None]).sum(1)
        if _are_large(self, other):
            return Cx.unstack(product(as_real(self), other.stack()))
        return (self[:, :, None] * other[None]).sum(1)


def grouped_map(matrices: Array) -> tuple[Callable[[Array], Cx], Callable[[Cx], Array]]:
    """`by_groups` from real numbers to complex ones, and its transpose.

    The first half of each matrix's rows gives the real parts. Small matrices go as plain sums,
    since a call of XLA's own kernel costs as much as their products.
    """
    groups, rows, columns = matrices.shape
    if not sizes.sums_plainly(groups, rows, columns, matrices.dtype):
        back = matrices.mT
        return lambda x: Cx.unstack(by_groups(matrices, x)), lambda y: by_groups(back, y.stack())
    halves = Cx.unstack(jnp.moveaxis(matrices, 0, -1))[..., None]

    def apart(x: Array) -> Array:
        return x.reshape(1, len(x), groups, -1)

    def forward(x: Array) -> Cx:
        return (halves * apart(x)).sum(1).map(lambda y: y.reshape(rows // 2, -1))

    def transposed(y: Cx) -> Array:
        parts = jax.tree.map(lambda m, x: m * apart(x), halves.T, y).sum(1)
        return (parts.re + parts.im).reshape(columns, -1)

    return forward, transposed


def contract(a: Cx, b: Cx) -> Cx:
    """aᵀ b, `[i, j, lanes]`, of `[n, i, lanes]` and `[n, j, lanes]`.

    XLA vectorises so many products across the lanes only if it can write each sum out.
    """
    n, products = a.shape[0], a[:, :, None] * b[:, None]
    size = math.isqrt(n)
    if n <= _WRITTEN or size > _WRITTEN:
        return products.sum()
    whole = n // size * size
    found = products[:whole].map(lambda x: x.reshape(-1, size, *x.shape[1:])).sum(1).sum()
    return found if whole == n else found + products[whole:].sum()


def as_real(a: Cx) -> Array:
    """The real matrix that acts on `Cx.stack` as `a` acts on complex vectors."""
    return jnp.concatenate([jnp.concatenate([a.re, -a.im], 1), jnp.concatenate([a.im, a.re], 1)])


def eye(rows: int, columns: int | None = None) -> Array:
    """A boolean identity `[rows, columns, 1]`."""
    return jnp.eye(rows, columns, dtype=bool)[..., None]


def diagonal(a: Array) -> Array:
    """`[rows, columns, ...]` to `[rows, ...]`."""
    return total(jnp.where(eye(*a.shape[:2]).reshape(a.shape[:2] + (1,) * (a.ndim - 2)), a, 0), 1)


def largest_diagonal(a: Array) -> Array:
    """`[rows, lanes]`; of a matrix for each column, the largest over those."""
    return diagonal(a) if a.ndim == 3 else diagonal(a).max(1)


def add_diagonal(a: Cx, d: Array) -> Cx:
    on_diagonal, d = aligned(eye(a.shape[0]), d)
    added = jnp.where(on_diagonal, d, 0)
    return Cx(a.re + (added if len(a.shape) == 3 else added[:, :, None]), a.im)


def select(condition: Array, new: Tree, old: Tree) -> Tree:
    """Lane by lane, `new` where the condition holds and `old` elsewhere; in all of its states."""
    lanes = math.prod(jnp.shape(condition)[-1:])

    def one(a: Any, b: Any) -> Array:
        states = max((*jnp.shape(a)[-1:], *jnp.shape(b)[-1:], lanes)) // lanes
        each = jnp.tile(condition, states) if min(lanes, states) > 1 else condition
        each, a, b = aligned(each, a, b)
        return jnp.where(each, a, b)

    return jax.tree.map(one, new, old)


def to_lanes(tree: Tree) -> Tree:
    """Move the leading axis of every leaf to the end."""
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), tree)


def from_lanes(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), tree)


def batch_in_lanes(x: Array, core: int, batch: tuple[int, ...]) -> Array:
    """The axes before the last `core`, broadcast to a batch, as lanes."""
    tail = x.shape[x.ndim - core :]
    return jnp.moveaxis(jnp.broadcast_to(x, batch + tail).reshape(math.prod(batch), *tail), 0, -1)


def batch_from_lanes(x: Array, batch: tuple[int, ...]) -> Array:
    return jnp.moveaxis(x, -1, 0).reshape(batch + x.shape[:-1])


def to_draws(tree: Tree, draws: int, each: int) -> Tree:
    """`[..., S · draws · each]` to `[draws, ..., S, each]`, for any S."""

    def one(x: Array) -> Array:
        return jnp.moveaxis(
            x.reshape(*x.shape[:-1], x.shape[-1] // draws // each, draws, each), -2, 0
        )

    return jax.tree.map(one, tree)


def from_draws(tree: Tree) -> Tree:
    def one(x: Array) -> Array:
        lanes = len(x) * math.prod(x.shape[-2:])
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-2], lanes)

    return jax.tree.map(one, tree)
