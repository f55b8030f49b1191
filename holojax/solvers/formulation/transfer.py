"""The signal model of any `Surface`: the users receive rows · T(q) W.

To a budget, T is the feed matrix of a diagonal surface whose weights are all 1.
"""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, contract
from holojax.model.surfaces.base import SurfacePart
from holojax.model.waveguide import Waveguide
from holojax.runtime.pytree import Record
from holojax.solvers.formulation.signal import SignalModel


class Transfer(Record):
    """A surface in the solvers' units. It need not be linear in q or Q, so it sees their own.

    Attributes:
        peak: the weight that a scaled weight of 1 stands for, in each draw or lane.
        gain: likewise, for an entry of T.
    """

    part: SurfacePart
    peak: Array
    gain: Array
    settings: int

    def map(self, of_fields: Any, of_scales: Any = None) -> Self:
        """With a function of each array that has a batch, or another of `peak` and `gain`."""
        peak, gain = map(of_scales or of_fields, (self.peak, self.gain))
        return self.replace(part=self.part.with_batched(of_fields), peak=peak, gain=gain)

    def unscaled(self, q: Cx | Array) -> Cx:
        return (q if isinstance(q, Cx) else Cx(q, jnp.zeros_like(q))) * self.peak

    def matrix(self, q: Cx | Array, feed: Waveguide) -> Cx:
        """The scaled T `[N, L, lanes]`."""
        return self.part.in_lanes(self.unscaled(q), feed) * (1 / self.gain)

    def linearised(self, q: Cx | Array, feed: Waveguide) -> tuple[Cx, Callable[[Cx], Any]]:
        """The same, and the map from a gradient in it to that in q, which is real if q is."""
        transfer, back = self.part.linearised(self.unscaled(q), feed)

        def pull_back(in_transfer: Cx) -> Any:
            in_q = back(in_transfer) * (self.peak / self.gain)
            return in_q if isinstance(q, Cx) else in_q.re

        return transfer * (1 / self.gain), pull_back


class TransferModel(SignalModel):
    """`linearised` holds T and the map from a gradient in T to that in q, after `at`."""

    surface: Transfer
    linearised: Any = None

    @property
    def settings(self) -> int:
        return self.surface.settings

    @property
    def scale_free(self) -> bool:
        return False

    @property
    def unconnected(self) -> Array:
        return jnp.zeros((self.settings, self.weights.shape[-1]), bool)

    def at(self, psi: Array) -> Self:
        if self.linearised is not None:
            return self
        q = self.element_weights(psi)
        return self.replace(linearised=self.surface.linearised(q, self.feed))

    def transfer(self, psi: Array) -> Cx:
        if self.linearised is not None:
            return self.linearised[0]
        return self.surface.matrix(self.element_weights(psi), self.feed)

    def _through_transfer(self, psi: Array, in_transfer: Cx) -> Array:
        """The gradient in ψ, from that in each state's T."""
        in_q = self.alike.total(self.at(psi).linearised[1](in_transfer))
        if self.element.is_amplitude:
            return in_q
        return self.element.states.total(in_q.inner(self.element.slopes(psi)))

    def radiating(self, psi: Array) -> tuple[Waveguide, Array]:
        transfer = self.transfer(psi)
        return self.feed._replace(matrix=transfer), jnp.ones_like(transfer.re[:, 0])

    def channel(self, psi: Array) -> Cx:
        return contract(self.rows, self.transfer(psi))

    def emitted(self, w: Cx, psi: Array) -> Cx:
        return self.transfer(psi) @ w

    def powers(self, w: Cx, psi: Array, emitted: Cx) -> Array:
        surface = self.surface
        q = surface.unscaled(self.element_weights(psi))
        return surface.part.powers(q, self.feed, w * (1 / surface.gain), emitted)

    def pull_back(self, psi: Array, in_h: Cx) -> Array:
        return self._through_transfer(psi, self.rows.conj() @ in_h)

    def in_weights(self, psi: Array, in_h: Cx) -> Cx:
        return self.alike.total(self.at(psi).linearised[1](self.rows.conj() @ in_h))

    def pull_back_metric(self, psi: Array, steer: Cx, in_h: Cx) -> Array | float:
        if self.budget.is_identity:
            return 0.0
        in_b = steer @ in_h
        return self._through_transfer(psi, self.transfer(psi) @ ((in_b + in_b.H) * -0.5))

    def spending(self, w: Cx, psi: Array) -> tuple[Cx, Array | float]:
        if self.budget.is_identity:
            return self.states.times((w, 0.0), -1)
        feed, ones = self.radiating(psi)
        in_psi = self._through_transfer(psi, feed.spread(w) @ w.H)
        return self.states.times((self.budget.gradients(feed, w, ones)[0], in_psi), -1)

    def weight_unit(self, w: Cx, psi: Array) -> Array:
        return jnp.ones_like(psi)

    def stationarity_scales(self, w: Cx, psi: Array) -> tuple:
        return super().stationarity_scales(w, psi)[0], self.settings**0.5
