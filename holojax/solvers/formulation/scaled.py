"""A batch of problems in the solvers' units: unit power, unit noise, one batch axis."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, Tree, to_lanes
from holojax.kernels.loops import in_chunks
from holojax.kernels.numerics import abs2, nonzero
from holojax.kernels.sizes import Work
from holojax.kernels.states import States
from holojax.model.budgets.feed import Budget
from holojax.model.constraints.base import ConstraintPart
from holojax.model.objectives.base import ObjectivePart
from holojax.model.objectives.sum_rate import SumRate
from holojax.model.waveguide import Waveguide
from holojax.runtime import limits
from holojax.runtime.pytree import Record, static
from holojax.solvers.formulation.channel_error import ChannelError
from holojax.solvers.formulation.element import Element
from holojax.solvers.formulation.footprint import with_extras
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.formulation.structure import Structure
from holojax.solvers.formulation.transfer import Transfer, TransferModel
from holojax.solvers.formulation.variables import Own, VariableModel

_RESONANCE = 1e6
"""By so much a surface's ‖T‖² may pass that at the settings which gave its scale."""


class Units(NamedTuple):
    """What one scaled unit is worth in each draw: `beam` in √W, and the others in watts.

    Attributes:
        harvest: `[D, G]`, of a harvesting user's received power.
        radiated: of ‖ΨQW‖².
        budget: P_t.
        noise: `[D, K]` or `[D, S, K]`, of an information user's received power.
        signal: `[D, rows]` or `[D, S, rows]`, in √W, of what each receiver hears; None if unread.
        draw_values: `[D, V]`, the problem's, or None.
    """

    beam: Array
    harvest: Array
    radiated: Array
    budget: Array
    noise: Array
    signal: Array | None = None
    draw_values: Array | None = None


class Scaled(Record):
    """D draws with the coupling folded into the channels and every unit divided out.

    With `states`, `rows`, a `feed` that is not shared and every W have the axis S after D. Norms
    and powers are then means over the states.

    Attributes:
        rows: `[D, K+G+M, N]`; the receivers hear rows · Ψ Q W. All but the first K have unit norm.
            The probes are left out unless the goal reads `signals`.
        feed: `[N, L]` if shared, else `[D, N, L]`, with unit mean power.
        weights: `[D, K]`.
        floors: `[D, G]`.
        live: `[D]`; the other draws are invalid or only fill a block, and may be skipped.
        units: its `Units`.
        constraints: all of them, in users' units. The paper's method reads `floors` alone.
        fed: `[D]`, as in `Waveguide`.
        surface: if it is not the paper's. `feed` then keeps its own scale, and T has unit mean
            power at some typical settings.
        columns: of a design's W, or None for one for each row.
        held_w: `[D, L, beams]` in √W, if its `structure` holds the beams.
        own: the user's variables. `rows` and `surface` are then those at some typical values.
    """

    rows: Array
    feed: Array
    weights: Array
    floors: Array
    live: Array
    budget: Budget = static()
    units: Any = None
    objective: ObjectivePart = SumRate()
    constraints: tuple[ConstraintPart, ...] = ()
    error: ChannelError | None = None
    element: Element = Element()
    fed: Array | None = None
    states: States = States()
    columns: int | None = static(default=None)
    surface: Transfer | None = None
    structure: Structure = Structure()
    held_w: Array | None = None
    own: Own | None = None

    @property
    def free_variables(self) -> int:
        return 0 if self.own is None else self.own.count

    @property
    def moved_settings(self) -> int:
        """Those of the surface that are in a solver's ψ."""
        if self.own is not None and self.own.psi is not None:
            return 0
        return self.rows.shape[-1] if self.surface is None else self.surface.settings

    @property
    def settings(self) -> int:
        """The length of a solver's ψ."""
        return self.moved_settings + self.free_variables

    @property
    def beams(self) -> int:
        return self.columns or self.rows.shape[-2]

    @property
    def work(self) -> Work:
        (rows, elements), k = self.rows.shape[-2:], self.weights.shape[1] + self.floors.shape[1]
        users = max(limits.count_followed(k, max(rows - k, 0)), self.beams)
        coupling = None if self.error is None else self.error.coupling
        return with_extras(
            Work(len(self.rows), elements, users, self.feed.shape[-1], self.states.size),
            has_table=self.element.table is not None,
            has_frequency=self.element.frequency is not None,
            has_couplings=coupling is not None and coupling.ndim > 2,
            has_matrix=not self.budget.is_identity,
            surface=None if self.surface is None else self.surface.part,
            receivers=rows,
            variables=self.free_variables,
            has_own_matrices=self.structure.has_own_matrices,
        )

    @property
    def gains(self) -> Array:
        """`[D, K+G]`, each row's squared norm."""
        return self.states.averaged(abs2(self.rows).sum(-1))

    def amplified(self, factors: Array) -> Array:
        """The first rows, times `factors` `[D, users]`."""
        return self.rows[..., : factors.shape[1], :] * self.states.across(factors)[..., None]

    def beams_in_watts(self, w: Array) -> Array:
        return w * per_draw(self.units.beam, w)

    def scaled_beams(self, w: Array) -> Array:
        return w / per_draw(nonzero(self.units.beam), w)

    @property
    def most_floor(self) -> float:
        """More than a row of unit norm can receive."""
        # One state may hold all of a row's norm, of the power and of Q's.
        most = 4.0 * math.prod(self.feed.shape[-2:]) * self.states.size**2
        return most if self.surface is None and not self.free_variables else most * _RESONANCE

    def take(self, index: Any) -> "Scaled":
        names = ("rows", "weights", "floors", "live", "units", "fed", "held_w")
        return self.replace(
            feed=self.feed if self.feed.ndim == 2 else self.feed[index],
            constraints=tuple(
                c if c.limit is None else jax.tree.map(lambda x: x[:, index], c)
                for c in self.constraints
            ),
            error=self.error and self.error.take(index),
            element=self.element.take(index),
            surface=self.surface and self.surface.map(lambda x: x[index]),
            own=self.own and self.own.take(index),
            **jax.tree.map(lambda x: x[index], {name: getattr(self, name) for name in names}),
        )

    def tightened(self, factor: float) -> "Scaled":
        """With every floor raised by a factor."""
        constraints = tuple(c.tightened(factor) for c in self.constraints)
        return self.replace(floors=self.floors * factor, constraints=constraints)

    def for_search(self) -> "Scaled":
        """With the variables that its constraints want where a rate has a floor."""
        floored = [self.weights.T > 0] * self.objective.floors_rates
        floored += [rates for c in self.constraints if (rates := c.floored_rates) is not None]
        if not floored:
            return self
        constraints = tuple(c.for_search(floored[0] | floored[-1]) for c in self.constraints)
        return self.replace(constraints=constraints)

    def model(self) -> SignalModel:
        """The same draws in lanes."""
        states = self.states
        feed = self.feed if self.feed.ndim == 2 else states.to_lanes(self.feed)
        model = SignalModel(
            rows=Cx.of(states.to_lanes(self.rows.mT)),
            feed=Waveguide(Cx.of(feed), states.each(self.fed), states),
            weights=self.weights.T,
            floors=self.floors.T,
            budget=self.budget,
            element=self.element,
            structure=self.structure,
            held_w=None
            if self.held_w is None
            else Cx.of(states.to_lanes(self.scaled_beams(self.held_w))),
            own=self.own and self.own.in_lanes(states),
        )
        fields = vars(model)
        if self.surface is not None:
            model = TransferModel(**fields, surface=self.surface.map(states.to_lanes, states.each))
        return VariableModel(**fields, inner=model) if self.free_variables else model

    def parts(self, psi: Array) -> tuple[Array, Array | None]:
        """From a solver's ψ `[D, ...]`: the surface's settings, and any variables' values."""
        return (psi, None) if self.own is None else self.own.parts(psi)

    def in_chunks(self, f: Callable[..., Tree], size: int, *arrays: Any) -> Tree:
        """`f(scaled, *arrays)`, run on `size` draws at a time."""
        batch = (jnp.arange(len(self.rows)), arrays)
        return in_chunks(lambda part: f(self.take(part[0]), *part[1]), batch, size, self.live)


class Task(Record):
    """A scaled batch, and where to begin.

    Attributes:
        w: `[D, L, beams]`, the beams to start from, or None.
        psi: `[D, N]`, the settings to start from, or None.
        move_psi: False holds the settings at `psi`.
        problem: the same draws in users' units, for a method on the host and for the report.
    """

    scaled: Scaled
    key: Any = None
    w: Array | None = None
    psi: Array | None = None
    move_psi: bool = True
    problem: Any = None


class Design(Record):
    """A solver's answer to a `Scaled` batch.

    Attributes:
        w: `[D, L, beams]`.
        psi: `[D, N]`.
        multipliers: `[D, ...]`, of the rows of `Terms`: utility for each unit of slack.
        iterations: `[D]`.
        history: `[D, iterations + 1]`, the utility, with NaN for the design's own; or None.
        power_price: `[D]`, the utility for each neper of the budget, once it has been assessed.
    """

    w: Array
    psi: Array
    multipliers: Array
    iterations: Any = None
    history: Array | None = None
    power_price: Any = None

    def where(self, chosen: Array, other: "Design") -> "Design":
        """This one in the draws `[D]` that are chosen, and the other in the rest."""
        return jax.tree.map(lambda a, b: jnp.where(per_draw(chosen, a), a, b), self, other)


def per_draw(x: Array, like: Array) -> Array:
    """`[D]` as it broadcasts with an array `[D, ...]`."""
    return x.reshape(-1, *[1] * (like.ndim - 1))


def design_lanes(states: States, w: Array, *rest: Array) -> Any:
    """Beams, and more arrays `[D, ...]` that have no states, in lanes."""
    return (Cx.of(states.to_lanes(w)), *to_lanes(rest))
