"""A surface whose elements drive each other."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.inverses import invert_general
from holojax.kernels.lanes import Cx, as_real, contract, eye
from holojax.kernels.numerics import einsum
from holojax.model.surfaces import passivity
from holojax.model.surfaces.base import Linearised, SurfacePart
from holojax.model.waveguide import Waveguide
from holojax.runtime import checks, limits

_SINGULAR = 100
"""A network is singular if it amplifies Q by more than one over so many eps."""
_MATRIX_COPIES = 3
"""Of a lane's N x N matrix, while it is inverted."""


class Network(SurfacePart):
    r"""A surface on which each element is also driven by what the others send.

    .. math::
        T = (I - \mathrm{diag}(q) S)^{-1} \, \mathrm{diag}(q) \, Q

    A step of the search costs O(N³). `solve` warns if S could make the elements oscillate. A draw
    whose network is singular at the settings that it is given is `INVALID`.

    Attributes:
        interaction: `[..., N, N]`, S. Leading axes broadcast with the problem's batch.

    Example:
        >>> import numpy as np
        >>> import holojax as hj
        >>> neighbours = hj.Network(interaction=0.2j * (np.eye(25, k=1) + np.eye(25, k=-1)))
        >>> problem = hj.Scenario().sample(0, 8).replace(surface=neighbours)
        >>> print(hj.solve(problem).feasible.all())
        True
    """

    interaction: Any
    batched: ClassVar[dict[str, int]] = {"interaction": 2}

    def __post_init__(self) -> None:
        matrix = checks.numeric("interaction", self.interaction, real=False)
        if matrix.ndim < 2 or matrix.shape[-2] != matrix.shape[-1]:
            raise ValueError(f"interaction must have shape [..., N, N], got {matrix.shape}")
        self.settle(interaction=matrix + 0j)

    def transfer(self, q: Array, feed: Array) -> Array:
        """T `[N, L]`, or NaN if the network is singular."""
        loop = jnp.eye(len(q), dtype=feed.dtype) - q[:, None] * self.interaction
        found = jnp.linalg.solve(loop, q[:, None] * feed)
        most = abs(q[:, None] * feed).max() / (_SINGULAR * jnp.finfo(feed.dtype).eps)
        return jnp.where(abs(found).max() <= most, found, jnp.nan)

    def is_diagonal(self) -> bool:
        matrix = self.interaction
        return matrix.ndim == 2 and not checks.is_traced(matrix) and not np.any(np.asarray(matrix))

    def check(self, feed: Array) -> None:
        if self.interaction.shape[-1] != len(feed):
            raise ValueError(
                f"surface: interaction must have shape [..., N, N] with N = {len(feed)} as in "
                f"feed, got {self.interaction.shape}"
            )

    def check_fits(self, elements: int) -> None:
        limits.check_network(elements)

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        gain = passivity.loop_gain(self.interaction, weights)
        if passivity.exceeds(gain):
            warnings.warn(
                f"surface: the interaction of this {type(self).__name__} can create power: a wave "
                f"may gain {gain:.3g} times on its way round the elements, and the optimum may be "
                "a false resonance. Check its scale and its sign",
                stacklevel=2,
            )

    def lane_numbers(self, elements: int, feeds: int) -> int:
        return elements * (_MATRIX_COPIES * elements + feeds)

    def in_lanes(self, q: Cx, feed: Waveguide) -> Cx:
        return self.linearised(q, feed)[0]

    def linearised(self, q: Cx, feed: Waveguide) -> Linearised:
        """dT = (I - diag(q) S)⁻¹ diag(dq) (Q + S T). One inverse serves every derivative."""
        coupled = Waveguide(Cx.of(self.interaction))
        loop = lax.stop_gradient(coupled.in_lanes * (q * -1.0)[:, None])
        inverse = invert_general(Cx(loop.re + eye(q.shape[0]), loop.im))

        def times(matrix: Cx, x: Cx) -> Cx:  # in a form that JAX can transpose
            lanes = "d" * (len(matrix.shape) - 2)
            return Cx.unstack(einsum(f"ab{lanes},bcd->acd", as_real(matrix), x.stack()))

        def solved(product: Callable[[Cx], Cx], turned: Cx, rhs: Cx) -> Cx:
            return lax.custom_linear_solve(
                lambda x: x - product(x),
                rhs,
                solve=lambda _, b: contract(turned, b),
                transpose_solve=lambda _, b: contract(turned.H, b),
            )

        def pull_back(in_transfer: Cx) -> Cx:
            turned = coupled.matrix.T
            back = solved(lambda x: times(turned, x * q[:, None]), inverse, in_transfer.conj())
            return (back * (coupled.spread(transfer) + feed.in_lanes)).sum(1).conj()

        sent = feed.in_lanes * q[:, None]
        transfer = solved(lambda x: times(coupled.matrix, x) * q[:, None], inverse.T, sent)
        return transfer, pull_back
