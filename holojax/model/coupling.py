"""The coupling matrix C_M from the impedances: as a matrix, and on a grid without one."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from holojax.kernels import sizes, toeplitz
from holojax.runtime import blocks, checks, limits, programs
from holojax.runtime.pytree import Record

_PROBE_CHIRP = 2**0.5
"""The phase of the probe of `converges` is this times n², which excites every spatial frequency."""


def coupling_matrix(impedance: Array, source_impedance: ArrayLike) -> Array:
    """C_M = (I + Z_O Z_T⁻¹)⁻¹ (I + Z_O Z_A⁻¹) = (Z_T + Z_O)⁻¹ Z_T (I + Z_O Z_A⁻¹).

    Z_A is the diagonal of Z_T. Z_T + Z_O is symmetric, not Hermitian, hence the LU solve.
    """
    loaded = impedance + source_impedance * jnp.eye(len(impedance), dtype=impedance.dtype)
    return jnp.linalg.solve(loaded, impedance * (1 + source_impedance / jnp.diag(impedance))[None])


class GridCoupling(Record):
    """The C_M of equal elements on a grid, which is symmetric. A product costs O(N log N).

    Attributes:
        impedances: `[rows, columns]`, the entry of Z_T for each offset.
        source: Z_O.
        one: 1. It has no derivative, so it is 0 in a gradient, which stands for no matrix.
    """

    impedances: Any
    source: Any
    one: Any = 1.0

    def times(self, x: Array) -> Array:
        """C_M x along the last axis: NaN where x is not finite, or the solve does not converge."""
        table = jnp.asarray(self.impedances)
        loaded = table.at[0, 0].add(self.source)

        def one(row: Array) -> Array:
            is_finite = jnp.isfinite(row).all()
            rhs = toeplitz.product(table, jnp.where(is_finite, row, 0))
            found, converged = toeplitz.solve(loaded, rhs * (loaded[0, 0] / table[0, 0]))
            return jnp.where(is_finite & converged, found, jnp.nan)

        rows = x.astype(table.dtype).reshape(-1, *table.shape)
        found = lax.map(one, rows, batch_size=sizes.grid_solves(table.size))
        return found.reshape(x.shape).astype(x.dtype)

    def matrix(self) -> Array:
        """`[N, N]`, which is kept once it is known."""
        if (found := vars(self).get("_matrix")) is not None:
            return found
        limits.check_coupling_matrix(self.impedances.size)
        if not checks.is_traced(self.one) and self.one != 1:
            raise ValueError(
                "coupling: this large surface is coupled without a matrix, so a gradient has none; "
                "differentiate in problem.replace(coupling=problem.coupling)"
            )
        found = _matrix(self)
        if not checks.is_traced(found):
            self.settle(_matrix=found)
        return found

    def or_matrix(self) -> "GridCoupling | Array":
        """The matrix in its place if a probe does not converge. Under `jit` that cannot be seen."""
        if not blocks.is_eager(self) or _converges(blocks.value_of(self)):
            return self
        if self.impedances.size > limits.COUPLED_ELEMENTS:
            raise ValueError(
                "coupling: its iterative solve does not converge, as the network is close to "
                f"resonance, and a direct one serves {limits.COUPLED_ELEMENTS:,} elements at most. "
                'Raise source_impedance, or use coupling "passive" or a smaller surface'
            )
        return self.matrix()


@programs.light
def _matrix(grid: GridCoupling) -> Array:
    return coupling_matrix(toeplitz.dense(grid.impedances), grid.source) / lax.stop_gradient(
        grid.one
    )


@programs.light
def _converges(grid: GridCoupling) -> Array:
    n = jnp.arange(grid.impedances.size, dtype=grid.impedances.real.dtype)
    return jnp.isfinite(grid.times(jnp.exp(1j * _PROBE_CHIRP * n**2))).all()


class AsMatrix:
    """`Problem.coupling`, which users read as an array whatever the problem holds."""

    def __get__(self, problem: Any, kind: type | None = None) -> Any:
        held = None if problem is None else coupling_of(problem)
        return held.matrix() if isinstance(held, GridCoupling) else held

    def __set__(self, problem: Any, value: Any) -> None:
        problem.settle(coupling=value)


def coupling_of(problem: Any) -> GridCoupling | Array | None:
    """As a problem holds it."""
    return vars(problem)["coupling"]
