"""A budget on the power that leaves the elements."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, add_diagonal, diagonal, grand_total, total
from holojax.kernels.numerics import by_precision, nonzero
from holojax.model.budgets.feed import Budget, Slope
from holojax.model.waveguide import Waveguide

_GUARD = (1e-7, 1e-5)
"""In float64 and float32. More gives up some rate; less makes B worse conditioned."""
_HEADROOM = (0.0, 2e-3)
"""Under a guard, W is large where its terms cancel, so float32 gets a power wrong by up to 1e-3."""
_LEAST_LOADING = (1e-13, 1e-6)
"""Of an unguarded B, relative to its trace: just enough that rounding leaves it invertible."""
_PACE, _LEAST_REST = 0.85, 0.03
"""The share of Newton's step that is taken, as all elements move at once; and the least 1 - h."""
_BENDING, _MOST_FACTOR = 0.2, 3
"""Past this leverage, a step changes an amplitude by at most this factor."""
_BRIGHT, _JUMP, _LOSS = 0.5, 25, 0.25
"""An element of less leverage may jump to so many times the ψ at which it would have this much. It
is charged this share of what the beams would lose by it, since they will adapt."""
_LEAST_GUIDED = 0.1
"""Of an element's fair share of the guided power. It keeps a dark element's unit finite."""


@dataclasses.dataclass(frozen=True)
class RadiatedBudget(Budget):
    """‖ΨQW‖² + guard · ‖ψ‖² ‖W‖² ≤ 1: B = QᴴΨ²Q, and a little more.

    Without a guard there is no optimum: the rate creeps up as most amplitudes go to 0 and ‖W‖ to
    infinity. Charging the budget a trace of the guided power gives it one.
    """

    is_identity: ClassVar[bool] = False
    scale_free: ClassVar[bool] = True
    guard: float = 0.0

    def watts(self, fed: Array, radiated: Array) -> Array:
        return radiated

    def beam_unit(self, amplitude: Array, feed_gain: Array) -> Array:
        return amplitude / feed_gain

    def attained(self, like: Array) -> Budget:
        return RadiatedBudget(by_precision(like, *_GUARD))

    def condition(self, like: Array) -> float:
        return by_precision(like, 1e5, 200) if self.guard else super().condition(like)

    def least_margin(self, like: Array) -> float:
        return by_precision(like, 1e-10, 2e-5) if self.guard else super().least_margin(like)

    def headroom(self, like: Array) -> float:
        return by_precision(like, *_HEADROOM) if self.guard else 0.0

    def matrix(self, feed: Waveguide, psi: Array) -> Cx:
        loading = self.guard or by_precision(psi, *_LEAST_LOADING)
        return add_diagonal(feed.gram(psi**2), loading * nonzero(total(psi**2)))

    def factor(self, feed: np.ndarray, psi: np.ndarray) -> np.ndarray:
        return psi[:, None] * feed

    def spent(self, feed: Waveguide, w: Cx, psi: Array) -> Array:
        return total(self._per_element(feed.spread(w), w) * psi**2)

    def half_gradients(self, feed: Waveguide, w: Cx, psi: Array) -> tuple[Cx, Array]:
        guided = feed.spread(w)
        in_w = feed.collect(guided.conj() * (psi**2)[:, None]).conj()
        return in_w + w * (self.guard * total(psi**2)), psi * self._per_element(guided, w)

    def pull_back(self, feed: Waveguide, psi: Array, steer: Cx, in_h: Cx) -> Array:
        in_b = steer @ in_h
        return -psi * (feed.quadratic(in_b) + self.guard * total(diagonal(in_b.re)))

    def newton_step(self, feed: Waveguide, psi: Array, slope: Slope) -> Array:
        """At fixed beams the best ψ_n is its pull over the power that reaches element n.

        An element with the leverage h bends the beams around itself, so it moves 1/(1 - h) as far.
        A bright one, with h near 1, is as good as an antenna with its own feed. No slope leads
        there from 0, so the element with the most to gain jumps.
        """
        beams = slope.w @ slope.w.H
        reaching = feed.quadratic(beams) + self.guard * total(diagonal(beams.re))
        freedom = nonzero(feed.quadratic(slope.metric))
        leverage = psi**2 * freedom
        step = (
            _PACE * (slope.pull / nonzero(reaching) - psi) / jnp.maximum(1 - leverage, _LEAST_REST)
        )
        held = jnp.clip(step, psi * (1 / _MOST_FACTOR - 1), psi * (_MOST_FACTOR - 1))
        gain = jnp.where(leverage < _BRIGHT, slope.appeal - _LOSS * reaching / freedom, 0)
        gain = lax.optimization_barrier(gain)  # so that it is computed once, and equals its maximum
        jumps = (gain > 0) & (gain == gain.max(0))
        step = jnp.where(leverage > _BENDING, held, step)
        return jnp.where(jumps, _JUMP * lax.rsqrt(freedom), step)

    def ellipsoid(self, guided: Cx) -> Array:
        return total(guided.abs2(), 1)

    def amplitude_unit(self, feed: Waveguide, w: Cx, psi: Array) -> Array:
        """The change in each ψ_n that would radiate the whole budget."""
        least = _LEAST_GUIDED / nonzero(total(psi**2))
        return lax.rsqrt(nonzero(self.ellipsoid(feed.spread(w)) + least))

    def stationarity_scales(self, feed: Waveguide, w: Cx, psi: Array) -> tuple:
        in_w = self.half_gradients(feed, w, psi)[0]
        return 1 / nonzero(grand_total(in_w.abs2())), self.amplitude_unit(feed, w, psi)

    def _per_element(self, guided: Cx, w: Cx) -> Array:
        return self.ellipsoid(guided) + self.guard * grand_total(w.abs2())
