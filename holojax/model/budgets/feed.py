"""The paper's budget, on the power that is fed. Every other budget overrides parts of it."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, grand_total
from holojax.kernels.numerics import by_precision
from holojax.model.waveguide import Waveguide


class Slope(NamedTuple):
    """What the screen knows of tr(Z Zᴴ Γ) at some amplitudes.

    Attributes:
        pull: `[N]`, half its gradient at a fixed B.
        appeal: `[N]`, what each element would add as an antenna of its own; 0 if it may not jump.
        w: B⁻¹Hᴴ Z.
        metric: B⁻¹.
    """

    pull: Array
    appeal: Array
    w: Cx
    metric: Cx


@dataclasses.dataclass(frozen=True)
class Budget:
    """‖W‖² ≤ 1, as in the paper: B = I.

    Attributes:
        is_identity: whether B = I, so that Γ = HHᴴ is quadratic in ψ.
        scale_free: whether only the shape of ψ counts, since W can make up for its size.
    """

    is_identity: ClassVar[bool] = True
    scale_free: ClassVar[bool] = False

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

    def newton_step(self, feed: Waveguide, psi: Array, slope: Slope) -> Array:
        """For the screen, where B is not the identity: a step in ψ up tr(Z Zᴴ Γ)."""
        return slope.pull

    def ellipsoid(self, guided: Cx) -> Array | None:
        """e `[N, lanes]` such that the budget is Σ e_n ψ_n² ≤ 1 for Q W = `guided`, if any."""
        return None

    def amplitude_unit(self, feed: Waveguide, w: Cx, psi: Array) -> Array:
        """`[N, lanes]`, the natural size of a change in each ψ_n."""
        return jnp.ones_like(psi)

    def stationarity_scales(self, feed: Waveguide, w: Cx, psi: Array) -> tuple:
        """The factors that take the units out of ‖∇_W L‖² and of ∇_ψ L."""
        return 1.0, len(psi) ** 0.5
