"""The power budget tr(WᴴBW) ≤ 1, and all that the solvers need to know of its matrix B.

A budget is static: it is chosen while a program is traced, and costs nothing when it runs.
"""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, add_diagonal, diagonal, grand_total, total
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.model.waveguide import Waveguide

_GUARD = (1e-7, 1e-5)
"""In float64 and float32. More gives up some rate; less makes B worse conditioned."""
_HEADROOM = (0.0, 2e-3)
"""Under a guard, W is large where its terms cancel, so float32 gets a power wrong by up to 1e-3."""
_LEAST_LOADING = (1e-13, 1e-6)
"""Of an unguarded B, relative to its trace: just enough that rounding leaves it invertible."""
_LEAST_GUIDED = 0.1
"""Of an element's fair share of the guided power. It keeps a dark element's unit finite."""


@dataclasses.dataclass(frozen=True)
class FeedBudget:
    """‖W‖² ≤ 1, as in the paper: B = I.

    Attributes:
        is_identity: whether B = I, so that Γ = HHᴴ is quadratic in ψ.
        scale_free: whether only the shape of ψ counts, since W can make up for its size.
    """

    is_identity: ClassVar[bool] = True
    scale_free: ClassVar[bool] = False

    def beam_unit(self, amplitude: Array, feed_gain: Array) -> Array:
        """The ‖W‖ in √W that a scaled W of norm 1 stands for, given √P_t and Q's RMS entry."""
        return amplitude

    def attained(self, like: Array) -> "Budget":
        """The nearest budget under which an optimum over ψ exists."""
        return self

    def condition(self, like: Array) -> float:
        """By about how much the arithmetic of a step magnifies rounding."""
        return 100

    def least_margin(self, like: Array) -> float:
        """The smallest relative margin on a floor that outlasts that rounding."""
        return by_precision(like, 1e-11, 2e-5)

    def headroom(self, like: Array) -> float:
        """By how much floors are raised, so that they still hold when the design is evaluated."""
        return 0.0

    def matrix(self, feed: Waveguide, psi: Array) -> Cx | None:
        """B `[L, L, lanes]`, or None for the identity."""
        return None

    def factor(self, feed: np.ndarray, psi: np.ndarray) -> np.ndarray | None:
        """For one draw on the host: E with EᴴE = B, or None for the identity."""
        return None

    def spent(self, feed: Waveguide, w: Cx, psi: Array) -> Array:
        """The share of the budget that a design spends."""
        return grand_total(w.abs2())

    def half_gradients(self, feed: Waveguide, w: Cx, psi: Array) -> tuple[Cx, Array]:
        """Half the gradients of `spent` in W and in ψ."""
        return w, jnp.zeros_like(psi)

    def pull_back(self, feed: Waveguide, psi: Array, steer: Cx, in_h: Cx) -> Array | float:
        """What B's change adds to a gradient in ψ that reaches H through Γ = H B⁻¹Hᴴ as `in_h`."""
        return 0.0

    def ellipsoid(self, guided: Cx) -> Array | None:
        """e `[N, lanes]` such that the budget is Σ e_n ψ_n² ≤ 1 for Q W = `guided`, if any."""
        return None

    def amplitude_unit(self, feed: Waveguide, w: Cx, psi: Array) -> Array:
        """`[N, lanes]`, the natural size of a change in each ψ_n."""
        return jnp.ones_like(psi)

    def stationarity_scales(self, feed: Waveguide, w: Cx, psi: Array) -> tuple:
        """The factors that take the units out of ‖∇_W L‖² and of ∇_ψ L."""
        return 1.0, len(psi) ** 0.5


@dataclasses.dataclass(frozen=True)
class RadiatedBudget(FeedBudget):
    """‖ΨQW‖² + guard · ‖ψ‖² ‖W‖² ≤ 1: B = QᴴΨ²Q, and a little more.

    Without a guard there is no optimum: the rate creeps up as most amplitudes go to 0 and ‖W‖ to
    infinity. Charging the budget a trace of the guided power gives it one.
    """

    is_identity: ClassVar[bool] = False
    scale_free: ClassVar[bool] = True
    guard: float = 0.0

    def beam_unit(self, amplitude: Array, feed_gain: Array) -> Array:
        return amplitude / feed_gain

    def attained(self, like: Array) -> "Budget":
        return RadiatedBudget(by_precision(like, *_GUARD))

    def condition(self, like: Array) -> float:
        return by_precision(like, 1e5, 200) if self.guard else super().condition(like)

    def least_margin(self, like: Array) -> float:
        return by_precision(like, 1e-10, 2e-5) if self.guard else super().least_margin(like)

    def headroom(self, like: Array) -> float:
        return by_precision(like, *_HEADROOM) if self.guard else 0.0

    def matrix(self, feed: Waveguide, psi: Array) -> Cx:
        matrix = feed.collect(feed.in_lanes.conj() * (psi**2)[:, None]).T
        loading = self.guard or by_precision(psi, *_LEAST_LOADING)
        return add_diagonal(matrix, loading * nonzero(total(psi**2)))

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
        radiated = total(feed.spread(in_b).inner(feed.in_lanes), 1)
        return -psi * (radiated + self.guard * total(diagonal(in_b.re)))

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


Budget = FeedBudget | RadiatedBudget
BUDGETS: dict[str, Budget] = {"feed": FeedBudget(), "radiated": RadiatedBudget()}
"""By `Problem.power_limit`."""
