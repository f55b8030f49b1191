"""What an error in the channels does to the powers that a design delivers."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, total
from holojax.kernels.numerics import nonzero, root
from holojax.kernels.states import States
from holojax.model.derived import total_noise
from holojax.model.metrics import error_margin
from holojax.model.problem import Problem
from holojax.model.waveguide import Waveguide
from holojax.runtime.pytree import Record


class ChannelError(Record):
    """In the solvers' units. Each list is None if those users' channels are exact.

    The lists have a lane for each state.

    Attributes:
        snr: `[K, D]`, what the error adds to each beam's SNR for a unit of emitted power.
        margin: `[G, D]`, z √(error/2) in each harvesting user's own scale.
        coupling: C_M, `[N, N]` or `[D, N, N]`, which the error passes through; or None.
    """

    snr: Array | None
    margin: Array | None
    coupling: Array | None
    states: States

    @staticmethod
    def of(p: Problem, states: States, radiated_unit: Array, reach: Array) -> "ChannelError | None":
        """From a cleaned problem, the watts in a unit of ‖ΨQW‖², and the norms of the h_g."""
        if p.id_error is None and p.eh_error is None:
            return None
        snr = margin = None
        if p.id_error is not None:
            snr = states.to_lanes(p.id_error / total_noise(p)) * states.each(radiated_unit)[None]
        if p.eh_error is not None:
            margin = states.to_lanes(error_margin(p) / states.across(nonzero(reach)))
        return ChannelError(snr=snr, margin=margin, coupling=p.coupling, states=states)

    def take(self, index: Any) -> "ChannelError":
        (snr, margin), c = self.states.take((self.snr, self.margin), index), self.coupling
        return self.replace(
            snr=snr, margin=margin, coupling=c if c is None or c.ndim == 2 else c[index]
        )

    def apply(self, k: int, y: Cx, emitted: Cx) -> tuple[Array, Array | None]:
        """The mean received powers, and z √(error/2) ‖X yᴴ‖ `[G]` with X = C_M ΨQW."""
        received, c = y.abs2(), self.coupling
        if c is not None:
            emitted = Waveguide(Cx.of(c if c.ndim == 2 else self.states.to_lanes(c))).spread(
                emitted
            )
        if self.snr is not None:
            added = self.snr[:, None] * total(emitted.abs2())[None]
            received = jnp.concatenate([received[:k] + added, received[k:]])
        if self.margin is None:
            return received, None
        along = emitted @ y[k : k + len(self.margin)].H
        return received, self.margin * root(total(along.abs2()))
