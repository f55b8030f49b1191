"""A budget on the power that leaves the elements."""

import dataclasses
from typing import ClassVar

import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, add_diagonal, diagonal, grand_total, total
from holojax.kernels.numerics import by_precision, nonzero
from holojax.model.budgets.feed import Budget
from holojax.model.waveguide import Waveguide

_GUARD = (1e-7, 1e-5)
"""In float64 and float32. More gives up some rate; less makes B worse conditioned."""
_HEADROOM = (0.0, 2e-3)
"""Under a guard, W is large where its terms cancel, so float32 gets a power wrong by up to 1e-3."""
_LEAST_LOADING = (1e-13, 1e-6)
"""Of an unguarded B, relative to its trace: just enough that rounding leaves it invertible."""
_LEAST_GUIDED = 0.1
"""Of an element's fair share of the guided power. It keeps a dark element's unit finite."""


@dataclasses.dataclass(frozen=True)
class RadiatedBudget(Budget):
    """‖diag(q) Q W‖² + guard · ‖q‖² ‖W‖² ≤ 1: B = Qᴴ diag|q|² Q, and a little more.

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
        return dataclasses.replace(self, guard=by_precision(like, *_GUARD))

    def condition(self, like: Array) -> float:
        return by_precision(like, 1e5, 200) if self.guard else super().condition(like)

    def least_margin(self, like: Array) -> float:
        return by_precision(like, 1e-10, 2e-5) if self.guard else super().least_margin(like)

    def headroom(self, like: Array) -> float:
        return by_precision(like, *_HEADROOM) if self.guard else 0.0

    def matrix(self, feed: Waveguide, powers: Array) -> Cx:
        loading = (self.guard or by_precision(powers, *_LEAST_LOADING)) * nonzero(total(powers))
        return add_diagonal(feed.gram(powers), loading if feed.fed is None else loading + feed.fed)

    def factor(self, feed: np.ndarray, psi: np.ndarray) -> np.ndarray:
        return psi[:, None] * feed

    def spent(self, feed: Waveguide, w: Cx, powers: Array) -> Array:
        radiated = total(self._per_element(feed.spread(w), w) * powers)
        return radiated if feed.fed is None else radiated + feed.fed * grand_total(w.abs2())

    def gradients(self, feed: Waveguide, w: Cx, powers: Array) -> tuple[Cx, Array]:
        guided, loading = feed.spread(w), self.guard * total(powers)
        in_w = feed.collect(guided.conj() * powers[:, None]).conj()
        in_w += w * (loading if feed.fed is None else loading + feed.fed)
        return in_w, self._per_element(guided, w)

    def pull_back(self, feed: Waveguide, in_b: Cx) -> Array:
        return feed.quadratic(in_b) + (self.guard * total(diagonal(in_b.re)))[None]

    def ellipsoid(self, guided: Cx) -> Array:
        return total(guided.abs2(), 1)

    def amplitude_unit(self, feed: Waveguide, w: Cx, powers: Array) -> Array:
        """The change in each q_n that would radiate the whole budget."""
        least = _LEAST_GUIDED / nonzero(feed.states.mean(total(powers)))
        return lax.rsqrt(nonzero(feed.states.mean(self.ellipsoid(feed.spread(w))) + least[None]))

    def stationarity_scales(self, feed: Waveguide, w: Cx, powers: Array) -> tuple:
        size = feed.states.mean(grand_total(self.gradients(feed, w, powers)[0].abs2()))
        return 1 / nonzero(size), self.amplitude_unit(feed, w, powers)

    def _per_element(self, guided: Cx, w: Cx) -> Array:
        return self.ellipsoid(guided) + (self.guard * grand_total(w.abs2()))[None]
