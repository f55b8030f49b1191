"""Several surfaces, each of which lights the next."""

import warnings
from typing import Any, ClassVar

import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import einsum
from holojax.model.surfaces import passivity
from holojax.model.surfaces.base import Linearised, SurfacePart
from holojax.model.waveguide import Waveguide
from holojax.runtime import checks


class Stack(SurfacePart):
    r"""Layers of N elements each. The first is fed, and the last faces the users.

    .. math::
        T = \mathrm{diag}(q_{\text{last}}) \, B_{\text{last}} \cdots B_0 \,
        \mathrm{diag}(q_{\text{first}}) \, Q

    It has layers · N settings, the fed layer first. `solve` warns if a B amplifies.

    Attributes:
        between: `[..., layers - 1, N, N]`, B, from each layer to the next. Leading axes broadcast
            with the problem's batch.
    """

    between: Any
    batched: ClassVar[dict[str, int]] = {"between": 3}

    def __post_init__(self) -> None:
        matrices = checks.numeric("between", self.between, real=False)
        if matrices.ndim < 3 or matrices.shape[-2] != matrices.shape[-1]:
            raise ValueError(
                f"between must have shape [..., layers - 1, N, N], got {matrices.shape}; for two "
                "layers pass between[None]"
            )
        self.settle(between=matrices + 0j)

    def settings(self, feed: Array) -> int:
        """layers · N."""
        return (self.between.shape[-3] + 1) * feed.shape[-2]

    def transfer(self, q: Array, feed: Array) -> Array:
        """T `[N, L]`."""

        def layer(x: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
            return each[0][:, None] * einsum("nm,ml->nl", each[1], x), None

        q = q.reshape(-1, len(feed))
        first = match_varying_axes(q[0][:, None] * feed, self)
        return lax.scan(layer, first, (q[1:], self.between.astype(first.dtype)))[0]

    def is_diagonal(self) -> bool:
        return self.between.shape[:-2] == (0,)

    def check(self, feed: Array) -> None:
        if self.between.shape[-1] != len(feed):
            raise ValueError(
                f"surface: between must have shape [..., layers - 1, N, N] with N = {len(feed)} "
                f"as in feed, got {self.between.shape}"
            )

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        if passivity.exceeds(gain := passivity.largest_gain(self.between)):
            warnings.warn(
                f"surface: between, of this Stack, creates power: a wave can gain {gain**2:.3g} "
                "times from one layer to the next. In a Scenario, lower pitch or raise layer_gap",
                stacklevel=2,
            )

    def lane_numbers(self, elements: int, feeds: int) -> int:
        return 2 * (self.between.shape[-3] + 1) * elements * feeds

    def in_lanes(self, q: Cx, feed: Waveguide) -> Cx:
        return self.linearised(q, feed)[0]

    def linearised(self, q: Cx, feed: Waveguide) -> Linearised:
        """A layer's slope is what lights it, times what the later layers make of that."""
        q, between = q.map(lambda x: x.reshape(-1, feed.shape[0], x.shape[-1])), Cx.of(self.between)

        def onward(sent: Cx, layer: tuple[Cx, Cx]) -> tuple[Cx, Cx]:
            lit = Waveguide(layer[1]).spread(sent)
            return lit * layer[0][:, None], lit

        def back(heard: Cx, layer: tuple[Cx, Cx, Cx]) -> tuple[Cx, Cx]:
            before = Waveguide(layer[1]).spread(heard * layer[0][:, None])
            return before, (heard * layer[2]).sum(1)

        def pull_back(in_transfer: Cx) -> Cx:
            layers = (q[1:], between.map(lambda x: x.swapaxes(1, 2)), lit)
            last = match_varying_axes(in_transfer.conj(), layers)
            heard, later = lax.scan(back, last, layers, reverse=True)
            slopes = Cx.join([(heard * feed.in_lanes).sum(1)[None], later])
            return slopes.conj().map(lambda x: x.reshape(-1, x.shape[-1]))

        first = match_varying_axes(feed.in_lanes * q[0][:, None], self)
        transfer, lit = lax.scan(onward, first, (q[1:], between))
        return transfer, pull_back
