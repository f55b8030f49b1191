"""The signal model in lanes, on a scaled problem: unit power, unit noise, no coupling."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, grand_total, total
from holojax.kernels.numerics import nonzero
from holojax.kernels.states import States
from holojax.model.budgets.feed import Budget
from holojax.model.parts import signal_and_interference
from holojax.model.waveguide import Waveguide
from holojax.runtime.pytree import Record, static
from holojax.solvers.formulation.element import Element
from holojax.solvers.formulation.structure import Structure


class SignalModel(Record):
    """Some draws of a scaled problem, one per lane.

    The rows, Q, W and all that follows from them have a lane for each state.

    Attributes:
        rows: `[N, receivers, lanes]`; receiver m receives Σ_n rows[n, m] q_n (Q w)_n.
        weights: `[K, lanes]`.
        floors: `[G, lanes]`, the power each harvesting user must receive.
        held_w: W, if its `structure` says that it is held.
        own: the user's variables, as `Own`, or None.
    """

    rows: Cx
    feed: Waveguide
    weights: Array
    floors: Array
    budget: Budget = static()
    element: Element = Element()
    structure: Structure = Structure()
    held_w: Any = None
    own: Any = None

    @property
    def k(self) -> int:
        return len(self.weights)

    @property
    def settings(self) -> int:
        """The length of ψ."""
        return self.rows.shape[0]

    @property
    def free_variables(self) -> int:
        """How many of its last entries are the user's variables."""
        return 0

    @property
    def periodic(self) -> Any:
        """Whether ψ = 1 is the same as ψ = 0: for all entries, or `[settings, 1]`."""
        return self.element.response.periodic

    def of_surface(self, psi: Array) -> tuple["SignalModel", Array]:
        """The model at the variables in ψ, and the settings that remain for it."""
        return self, psi

    def magnitudes(self, psi: Array) -> Array | float:
        """Of each entry, as a factor in a term of a function that reads it."""
        return 1.0

    @property
    def states(self) -> States:
        return self.feed.states

    @property
    def alike(self) -> States:
        """The states if they all have the same weights q, and else none."""
        return States() if self.element.states else self.states

    def element_weights(self, psi: Array) -> Any:
        """q in each state."""
        return self.alike.each(self.element.weights(psi))

    def element_powers(self, psi: Array) -> Array:
        return self.alike.each(self.element.powers(psi))

    def at(self, psi: Array) -> Self:
        """A model for this ψ alone, whose methods may share their work."""
        return self

    def radiating(self, psi: Array) -> tuple[Waveguide, Array]:
        """What a budget knows of the surface: Q, and |q|² in each state."""
        return self.feed, self.element_powers(psi)

    def transfer(self, psi: Array) -> Cx:
        """T, `[N, L, lanes]`."""
        return self.feed.in_lanes * self.element_weights(psi)[:, None]

    def emitted(self, w: Cx, psi: Array) -> Cx:
        """X, `[N, beams, lanes]`."""
        return self.feed.spread(w) * self.element_weights(psi)[:, None]

    def powers(self, w: Cx, psi: Array, emitted: Cx) -> Array:
        """`[1 or 4, lanes]`: the radiated power, and after it any `LOSSES` in the same unit."""
        return grand_total(emitted.abs2())[None]

    @property
    def scale_free(self) -> bool:
        """Whether the budget leaves the size of ψ open."""
        return self.budget.scale_free and self.element.is_amplitude

    @property
    def is_plain(self) -> bool:
        """Whether q = ψ and B = I, so that all settings have one unit."""
        return self.budget.is_identity and self.element.is_amplitude

    @property
    def unconnected(self) -> Array:
        """`[N, lanes]`: the elements that no feed reaches and nobody hears, so that ψ is idle."""
        links = total(self.rows.abs2(), 1) + total(self.feed.in_lanes.abs2(), 1)
        return self.states.total(links) == 0

    def channel(self, psi: Array) -> Cx:
        """H(ψ), `[K+G, L, lanes]`: the users receive H W."""
        return self.feed.collect(self.rows * self.element_weights(psi)[:, None]).T

    def pull_back(self, psi: Array, in_h: Cx) -> Array:
        """The gradient in ψ of Re⟨in_h, H(ψ)⟩."""
        if self.element.is_amplitude:
            return self.states.total(total(self.feed.spread(in_h.H).conj().inner(self.rows), 1))
        return self.element.states.total(self.in_weights(psi, in_h).inner(self.element.slopes(psi)))

    def in_weights(self, psi: Array, in_h: Cx) -> Cx:
        """Its gradient in complex weights q."""
        return self.alike.total((self.feed.spread(in_h.H) * self.rows).sum(1)).conj()

    def _through_powers(self, psi: Array, in_powers: Array) -> Array:
        """Half the gradient in ψ, from that in each state's |q|²."""
        slopes = self.element.half_power_slopes(psi)
        return self.element.states.total(slopes * self.alike.total(in_powers))

    def pull_back_metric(self, psi: Array, steer: Cx, in_h: Cx) -> Array | float:
        """What B's change adds to a gradient in ψ that reaches H through Γ = H B⁻¹Hᴴ as `in_h`."""
        if self.budget.is_identity:
            return 0.0
        in_powers: Any = self.budget.pull_back(self.feed, steer @ in_h)
        return -self._through_powers(psi, in_powers)

    def spending(self, w: Cx, psi: Array) -> tuple[Cx, Array | float]:
        """Half the gradients of `power` in W and in ψ."""
        in_w, in_powers = self.budget.gradients(self.feed, w, self.element_powers(psi))
        in_psi = 0.0 if in_powers is None else self._through_powers(psi, in_powers)
        return self.states.times((in_w, in_psi), -1)

    def weight_unit(self, w: Cx, psi: Array) -> Array:
        """`[N, lanes]`, the natural size of a change in each q_n."""
        return self.budget.amplitude_unit(self.feed, w, self.element_powers(psi))

    def stationarity_scales(self, w: Cx, psi: Array) -> tuple:
        """The factors that take the units out of ‖∇_W L‖² and of ∇_q L."""
        feed, powers = self.radiating(psi)
        return self.budget.stationarity_scales(feed, w, powers)

    def setting_unit(self, w: Cx, psi: Array) -> Array:
        """`[N, lanes]`, the natural size of a change in each ψ_n. No weight is larger than 1."""
        unit = self.weight_unit(w, psi)
        if self.element.is_amplitude:
            return unit
        return jnp.minimum(unit, len(psi) ** 0.5) / self.element.speeds(psi)

    def optimality_scales(self, w: Cx, psi: Array) -> tuple[Any, Array, Any]:
        """The factor on ‖∇_W L‖², each `setting_unit`, and the factor on ∇_ψ L."""
        w_scale, factor = self.stationarity_scales(w, psi)
        if not self.element.is_amplitude:
            factor = factor / self.element.speeds(psi)
        return w_scale, self.setting_unit(w, psi), factor

    def received_power(self, w: Cx, psi: Array) -> Array:
        """`[K+G, beams, lanes]`."""
        return (self.channel(psi) @ w).abs2()

    def signal_and_noise(self, received: Array) -> tuple[Array, Array]:
        """`[K, lanes]` each: the power of a user's own beam, and of the rest plus the noise."""
        signal, interference = signal_and_interference(received[: self.k])
        return signal, 1 + interference

    def harvested(self, received: Array) -> Array:
        return self.states.mean(total(received[self.k : self.k + len(self.floors)], 1))

    def gradients(
        self, w: Cx, psi: Array, h: Cx, in_y: Cx, in_w: Cx | None = None, in_psi: Any = 0.0
    ) -> tuple[Cx, Array]:
        """A function's gradients in W and ψ at a fixed power, from those in H W, W and ψ."""
        in_w = h.H @ in_y if in_w is None else h.H @ in_y + in_w
        in_psi += self.pull_back(psi, in_y @ w.H)
        slope = self.states.total(grand_total(in_w.inner(w))) / nonzero(self.power(w, psi))
        spend_w, spend_psi = self.spending(w, psi)
        return in_w - spend_w * self.states.each(slope), in_psi - slope[None] * spend_psi

    def matrix(self, psi: Array) -> Cx | None:
        """B, the budget's; None for the identity."""
        return self.budget.matrix(*self.radiating(psi))

    def metric(self, psi: Array) -> Cx | None:
        """B⁻¹, or None."""
        matrix = self.matrix(psi)
        return None if matrix is None else self.structure.inverse(matrix)

    def steering(self, psi: Array) -> tuple[Cx, Cx]:
        """B⁻¹Hᴴ, each user's best beam, and Γ = H B⁻¹Hᴴ."""
        model = self.at(psi)
        h = model.channel(psi)[: self.structure.followed]
        steer = self.structure.steering(h, model.metric(psi))
        return steer, h @ steer

    def power(self, w: Cx, psi: Array) -> Array:
        """The share of the budget that a design spends."""
        feed, powers = self.radiating(psi)
        return self.states.mean(self.budget.spent(feed, w, powers))

    def at_full_power(self, w: Cx, psi: Array) -> Cx:
        return w * self.states.each(lax.rsqrt(nonzero(self.power(w, psi))))


def energy_beams(harvesters: int, limits: int = 0) -> int:
    """How many energy beams an optimal design needs: ⌊√(G + 1 + limits)⌋ - 1, and at most G.

    At an optimum the energy beams reach no information user, or their power would serve better
    in that user's beam. They and one information beam then form a covariance under G + 1 linear
    conditions, and one more for each of the further `limits` on the beams. Such a covariance can
    be reduced to a rank r whose square is at most the number of its conditions.
    """
    return min(math.isqrt(harvesters + 1 + limits) - 1, harvesters)


def pad_beams(w: Any, beams: int) -> Any:
    """`[..., L, some]` with zeros for the energy beams that were left out."""
    xp = np if isinstance(w, np.ndarray) else jnp
    return xp.pad(w, [(0, 0)] * (w.ndim - 1) + [(0, beams - w.shape[-1])])
