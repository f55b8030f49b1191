"""The feed matrix Q in lanes."""

from typing import NamedTuple

from holojax.kernels.lanes import Cx, as_real
from holojax.kernels.numerics import einsum


class Waveguide(NamedTuple):
    """Q: `[N, L]` if the lanes share it, else `[N, L, lanes]`."""

    matrix: Cx

    @property
    def in_lanes(self) -> Cx:
        return self.matrix if len(self.matrix.shape) == 3 else self.matrix[..., None]

    def spread(self, w: Cx) -> Cx:
        """Q w: `[L, c, lanes]` to `[N, c, lanes]`."""
        return _apply(self.matrix, w)

    def collect(self, x: Cx) -> Cx:
        """Qᵀ x: `[N, c, lanes]` to `[L, c, lanes]`."""
        return _apply(self.matrix.T, x)


def _apply(matrix: Cx, x: Cx) -> Cx:
    if len(matrix.shape) == 3:
        return matrix @ x
    return Cx.unstack(einsum("ab,bcd->acd", as_real(matrix), x.stack()))
