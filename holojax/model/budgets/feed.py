"""The paper's budget, on the power that is fed. Every other budget overrides parts of it."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, grand_total
from holojax.kernels.numerics import by_precision
from holojax.model.constraints.both_powers import BothPowers
from holojax.model.waveguide import Waveguide


@dataclasses.dataclass(frozen=True)
class Budget:
    """‖W‖² ≤ 1, as in the paper: B = I.

    Attributes:
        is_identity: whether B = I, so that Γ = HHᴴ is quadratic in q.
        scale_free: whether only the shape of q counts, since W can make up for its size.
        caps: the constraint that holds its limits, if B alone does not.
        allowance: what a unit of `spent` stands for, over P_t.
    """

    is_identity: ClassVar[bool] = True
    scale_free: ClassVar[bool] = False
    caps: ClassVar[type[BothPowers] | None] = None
    allowance: ClassVar[float] = 1.0

    def watts(self, fed: Array, radiated: Array) -> Array:
        """Of a design's two powers, what the budget limits."""
        return fed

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

    def matrix(self, feed: Waveguide, powers: Array) -> Cx | None:
        """B `[L, L, lanes]`, or None for the identity."""
        return None

    def factor(self, feed: np.ndarray, psi: np.ndarray) -> np.ndarray | None:
        """For one draw's amplitudes on the host: E with EᴴE = B, or None for the identity."""
        return None

    def spent(self, feed: Waveguide, w: Cx, powers: Array) -> Array:
        """The share of the budget that a design spends, in each state."""
        return grand_total(w.abs2())

    def gradients(self, feed: Waveguide, w: Cx, powers: Array) -> tuple[Cx, Array | None]:
        """Half the gradient of `spent` in W, and its gradient in the powers if it has one."""
        return w, None

    def pull_back(self, feed: Waveguide, in_b: Cx) -> Array | None:
        """The gradient in the powers of Re tr(`in_b` B), if it has one."""
        return None

    def ellipsoid(self, guided: Cx) -> Array | None:
        """e `[N, lanes]` such that the budget is Σ e_n ψ_n² ≤ 1 for Q W = `guided`, if any."""
        return None

    def amplitude_unit(self, feed: Waveguide, w: Cx, powers: Array) -> Array:
        """`[N, lanes]`, the natural size of a change in each q_n."""
        return jnp.ones_like(feed.states.mean(powers))

    def stationarity_scales(self, feed: Waveguide, w: Cx, powers: Array) -> tuple:
        """The factors that take the units out of ‖∇_W L‖² and of ∇_q L."""
        return 1.0, len(powers) ** 0.5
