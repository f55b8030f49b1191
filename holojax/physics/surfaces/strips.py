"""Resonant elements on strips, which take power from the guided wave and send some back along it.

It is coupled-mode theory. An element loses the share γ of its energy to its strip and κ as heat,
and radiates ρ = 1 - γ - κ. If the waves f and b reach it from the left and the right, it sends
x = (q/u) √(2γρ) (f + b), where u is its weight at resonance, and adds -√(γ/2ρ) x to each of them.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, grand_total, total
from holojax.kernels.loops import match_varying_axes
from holojax.model.surfaces import passivity
from holojax.model.surfaces.base import SurfacePart
from holojax.model.surfaces.network import Network
from holojax.model.waveguide import Waveguide
from holojax.runtime.pytree import static


def _one_less(x: Cx) -> Cx:
    return Cx(1 - x.re, -x.im)


def _reciprocal(x: Cx) -> Cx:
    return x.conj() * (1 / x.abs2())


class Strips(SurfacePart):
    """Elements that drive each other only along their strips, at O(N) a step.

    Attributes:
        strip_share: γ.
        heat_share: κ.
        resonance: u.
        step: `[...]`, what the guided wave is multiplied by over one pitch.
        rows: how many strips there are.
    """

    strip_share: Any
    heat_share: Any
    resonance: Any
    step: Any
    rows: int = static()
    batched: ClassVar[dict[str, int]] = {"step": 0}
    has_losses: ClassVar[bool] = True

    @property
    def air_share(self) -> Array:
        """ρ."""
        return 1 - self.strip_share - self.heat_share

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        passivity.require_resonators(weights, response, self.resonance)

    def _by_column(self, x: Cx) -> Cx:
        """`[N, ...]` to `[columns, rows, ...]`."""
        return x.map(lambda a: a.reshape(self.rows, -1, *a.shape[1:]).swapaxes(0, 1))

    @staticmethod
    def _by_element(x: Cx) -> Cx:
        return x.map(lambda a: a.swapaxes(0, 1).reshape(-1, *a.shape[2:]))

    def transfer(self, q: Array, feed: Array) -> Array:
        return self.in_lanes(Cx.of(q[:, None]), Waveguide(Cx.of(feed))).complex()[..., 0]

    def in_lanes(self, q: Cx, feed: Waveguide) -> Cx:
        """From the far end, what the rest of a strip reflects; then from the feed, its wave."""
        own = self._by_column(q) * Cx.of(self.resonance).conj() * -self.strip_share
        round_trip = Cx.of(self.step**2)

        def reflected(beyond: Cx, r: Cx) -> tuple[Cx, tuple[Cx, Cx]]:
            passed = Cx(1 + r.re, r.im)
            onward = (passed * _reciprocal(_one_less(r * beyond))).stored()
            return (r + passed * onward * beyond) * round_trip, (onward, onward * beyond)

        def driven(wave: Cx, each: tuple[Cx, Cx]) -> tuple[Cx, Cx]:
            return wave * each[0], wave * Cx(1 + each[1].re, each[1].im)

        none = match_varying_axes(own[0] * 0.0, self)
        shares = lax.scan(reflected, none, own, reverse=True)[1]
        drive = lax.scan(driven, _one_less(none), shares)[1]  # over the wave of an empty strip
        return feed.in_lanes * (self._by_element(drive) * q)[:, None]

    def _waves(self, incident: Cx, emitted: Cx) -> tuple[Cx, Array, Array, Array]:
        """f + b at each element; and the power that is reflected, left, and lost in the guide."""
        step, loss = Cx.of(self.step), 1 - abs(self.step) ** 2
        coupling = jnp.sqrt(2 * self.strip_share * self.air_share)
        first = self._by_column(incident)[0] * Cx.of(self.resonance) * (1 / coupling)
        taken = self._by_column(emitted) * (self.strip_share / coupling)

        def past(arriving: Cx, less: Cx) -> tuple[Cx, Any]:
            leaving = arriving - less
            return leaving * step, (arriving, grand_total(leaving.abs2()))

        first, none = match_varying_axes((first, first * 0.0), taken, step)
        _, (forward, onward) = lax.scan(past, first, taken)
        _, (backward, back) = lax.scan(past, none, taken, reverse=True)
        fed = grand_total(first.abs2()) / (1 - loss)
        in_guide = loss * (fed + total(onward) - onward[-1] + total(back))
        return self._by_element(forward + backward), back[0] * (1 - loss), onward[-1], in_guide

    def _radiated(self, emitted: Cx) -> Array:
        return grand_total(emitted.abs2())

    def _drive(self, incident: Cx, emitted: Cx, guided: Cx) -> Cx:
        """What each element turns into x by the factor q/u."""
        return guided * jnp.sqrt(2 * self.strip_share * self.air_share)

    def powers(self, q: Cx, feed: Waveguide, w: Cx, emitted: Cx) -> Array:
        """An element absorbs what its drive gives it, less what it passes to the air and strip."""
        incident = feed.spread(w)
        guided, reflected, residual, in_guide = self._waves(incident, emitted)
        given = grand_total(emitted.inner(self._drive(incident, emitted, guided)))
        absorbed = (given - (1 - self.heat_share) * grand_total(emitted.abs2())) / self.air_share
        return jnp.stack([self._radiated(emitted), reflected, residual, absorbed + in_guide])


class Antenna(Network, Strips):
    """Elements that drive each other through the air as well.

    Attributes:
        resistance: `[..., N, N]`, R = Re Z / Re Z_nn. The radiated power is xᴴ R x.
    """

    resistance: Any
    batched: ClassVar[dict[str, int]] = Network.batched | Strips.batched | {"resistance": 2}

    def is_diagonal(self) -> bool:
        return False

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        Strips.check_passive(self, weights, response)

    def _radiated(self, emitted: Cx) -> Array:
        return grand_total(emitted.inner(Waveguide(Cx.of(self.resistance)).spread(emitted)))

    def _drive(self, incident: Cx, emitted: Cx, guided: Cx) -> Cx:
        others = Waveguide(Cx.of(self.interaction)).spread(emitted)
        return (incident + others) * Cx.of(self.resonance)
