"""A problem's parts, put together as functions of a design's `Levels`.

The *rows* are the objective's utility, which is maximised, and then the constraints and the
objective's own conditions, each of which must be at least 0.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, select, to_lanes, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero, root, times
from holojax.model import feasibility
from holojax.model.constraints.base import ConstraintPart
from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import AMPLITUDES, LOSSES, OF_SETTINGS, Delivered, both_powers, delivered
from holojax.solvers.formulation.channel_error import ChannelError
from holojax.solvers.formulation.levels import Levels, Slopes, Standing
from holojax.solvers.formulation.scaled import Scaled, Units
from holojax.solvers.formulation.signal import SignalModel, energy_beams

_SAME_SIZE = 30.0
"""Two measures of a row's size may differ by this factor for no fault of either."""
MOST_MISS = 1e6
"""A relative miss is capped here, and NaN counts as this much."""


class Terms(NamedTuple):
    """Some draws of a scaled problem, one per lane, with all its parts."""

    model: SignalModel
    objective: ObjectivePart
    constraints: tuple[ConstraintPart, ...]
    units: Units
    error: ChannelError | None
    beams: int

    @staticmethod
    def of(scaled: Scaled) -> "Terms":
        parts = (scaled.objective, scaled.constraints)
        by_state = {"noise": scaled.units.noise, "signal": scaled.units.signal}
        units = to_lanes(scaled.units)._replace(**jax.tree.map(scaled.states.to_lanes, by_state))
        return Terms(scaled.model(), *parts, units, scaled.error, scaled.beams)

    @property
    def _parts(self) -> tuple[ObjectivePart | ConstraintPart, ...]:
        return (self.objective, *self.constraints)

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(part.reads for part in self._parts))

    @property
    def reads_beams(self) -> bool:
        """Whether a part reads more than the receivers hear."""
        return bool(self.reads - {"signals"})

    @property
    def reads_amplitudes(self) -> bool:
        """If so, nothing is known of the best beams: their number, order and phases can matter."""
        return bool(self.reads & AMPLITUDES)

    @property
    def keeps_every_beam(self) -> bool:
        """Whether the beams cannot stand in for each other, so that each begins with some power."""
        return self.reads_amplitudes or not self.model.structure.is_free

    @property
    def is_wide(self) -> bool:
        """Whether the part of W that no user hears can matter."""
        return self.reads_beams or self.error is not None or not self.model.structure.is_free

    @property
    def energy_beams(self) -> int:
        """How many beams past the K users' an optimum may need.

        A channel error adds conditions as a limit does. With no information user, there is no
        information beam to take its part.
        """
        if self.keeps_every_beam:
            return self.beams - self.model.k
        limits, harvesters = sum(part.beam_limits for part in self._parts), len(self.model.floors)
        if self.error is not None:
            limits += (self.error.snr is not None) + harvesters * (self.error.margin is not None)
        return min(energy_beams(harvesters, limits) + (not self.model.k), self.beams - self.model.k)

    @property
    def wants_less_power(self) -> bool:
        return self.model.structure.is_held or any(part.wants_less_power for part in self._parts)

    @property
    def may_be_flat(self) -> bool:
        return any(part.may_be_flat for part in self._parts)

    @property
    def scale_free(self) -> bool:
        """Whether only the shape of ψ counts."""
        return self.model.scale_free and not self.reads_beams

    @property
    def relative(self) -> np.ndarray:
        """`[multipliers, 1]`: which rows are relative misses already."""
        each = [c.is_relative for c in self.constraints for _ in range(c.count)]
        return np.array(each + [False] * self.objective.count(self.model.k), bool)[:, None]

    @property
    def equalities(self) -> np.ndarray | None:
        """`[multipliers, 1]`: which rows must be 0, and so have multipliers of either sign."""
        each = [flag for c in self.constraints for flag in c.equalities]
        each += [False] * self.objective.count(self.model.k)
        return np.array(each)[:, None] if any(each) else None

    def excess(self, slack: Array) -> Array:
        """Of the first multipliers' rows, `[rows, lanes]`: below 0 by as much as each is missed."""
        equalities = self.equalities
        return (
            slack if equalities is None else jnp.where(equalities[: len(slack)], -abs(slack), slack)
        )

    def least_multipliers(self, like: Array) -> Any:
        equalities = self.equalities
        return 0 if equalities is None else np.where(equalities, -np.inf, 0).astype(like.dtype)

    def split(self, x: Array) -> list[Array]:
        """`[multipliers, ...]` by constraint, without the objective's conditions."""
        ends = [0, *itertools.accumulate(c.count for c in self.constraints)]
        return [x[a:b] for a, b in itertools.pairwise(ends)]

    def levels(self, y: Cx, w: Any, psi: Any, power: Array, spent: Array | None) -> Levels:
        """Of beams of this `power`, which deliver `y`, when scaled to the share `spent`.

        `w` and `psi` are read only if the problem `is_wide`.
        """
        model, reads, states = self.model, self.reads, self.model.states
        received, spread, emitted = y.abs2(), None, w
        if self.error is not None or reads & {"emitted", "radiated_power", *LOSSES}:
            emitted = model.emitted(w, psi)
        feeds = total(w.abs2(), 1) if "feed_powers" in reads else None
        radiated = losses = None
        if reads & {"radiated_power", *LOSSES}:
            powers = model.powers(w, psi, emitted)
            radiated, losses = powers[0], powers[1:] if reads & {*LOSSES} else None
        if self.error is not None:
            received, spread = self.error.apply(model.k, y, emitted)
        factor = (1 if spent is None else spent) / power
        means = states.mean((feeds, radiated, spread, losses))
        means = jax.tree.map(lambda x: times(x, factor), means)
        found = Levels(received * states.each(factor)[None, None], spent, *means)
        if self.reads_amplitudes:
            each, size = {"signals": y, "w": w, "emitted": emitted}, states.each(jnp.sqrt(factor))
            found = found._replace(amplitudes={n: x * size for n, x in each.items() if n in reads})
        return found._replace(psi=psi) if reads & OF_SETTINGS else found

    def levels_of(self, w: Cx, psi: Array, spent: Array | None) -> Levels:
        y = self.model.channel(psi) @ w
        return self.levels(y, w, psi, nonzero(self.model.power(w, psi)), spent)

    def delivered(self, levels: Levels) -> Delivered:
        model, units, states = self.model, self.units, self.model.states
        fields = {} if levels.psi is None else self._of_settings(levels.psi)
        for name, x in (levels.amplitudes or {}).items():
            if name == "signals":
                x = x * jnp.asarray(units.signal)[:, None]
            else:
                x *= states.each(units.beam if name == "w" else root(units.radiated))
            fields[name] = self._states_first(x)
        spent = 1.0 if levels.spent is None else levels.spent
        losses = () if levels.losses is None else levels.losses * units.radiated[None]
        got = delivered(
            states.split(levels.received[: model.k]),
            states.split(units.noise),
            model.harvested(levels.received) * units.harvest,
            None if levels.spread is None else levels.spread * units.harvest,
            model.floors * units.harvest,
            weights=model.weights,
            spent=spent * units.budget,
            unaimed=self._unaimed(spent),
            draw_values=units.draw_values,
            feed_powers=None if levels.feeds is None else levels.feeds * (units.beam**2)[None],
            radiated_power=None if levels.radiated is None else levels.radiated * units.radiated,
            **fields,
            **dict(zip(LOSSES, losses, strict=False)),
        )
        if model.budget.caps:
            got = got._replace(spent=model.budget.watts(*both_powers(got)))
        first = 0
        for constraint in self.constraints:
            if (count := constraint.auxiliaries) and levels.auxiliary is not None:
                got, first = got._replace(auxiliary=levels.auxiliary[first:][:count]), first + count
            got = constraint.applied(got, searching=True)
        return got

    def _states_first(self, x: Cx) -> Array:
        states = self.model.states
        return jnp.moveaxis(states.split(x).complex(), -2, 0) if states else x.complex()

    def _of_settings(self, psi: Array) -> dict[str, Array]:
        model, units, reads, settings = self.model, self.units, self.reads, psi
        found = {}
        if model.own is not None:
            settings, found["variables"] = (x.T for x in model.own.parts(psi.T))
        found["psi"] = (
            settings - jnp.floor(settings) if model.element.response.periodic else settings
        )
        if "q" in reads:
            q, peak = model.element_weights(psi), model.element.peak
            q = q if isinstance(q, Cx) else Cx(q, jnp.zeros_like(q))
            found["q"] = self._states_first(
                q if peak is None else q * model.states.each(peak * jnp.ones_like(units.beam))
            )
        if "transfer" in reads:
            gain = model.states.each(root(units.radiated) / nonzero(units.beam))
            found["transfer"] = self._states_first(model.transfer(psi) * gain)
        return found

    def _unaimed(self, spent: Array | float) -> dict[str, Array]:
        model, units = self.model, self.units
        each_element = spent / (1 if model.budget.is_identity else model.rows.shape[0])
        found = {"harvested": times(units.harvest, each_element)}
        if units.signal is not None:
            gains = model.states.mean(root(total(model.rows.abs2())) * units.signal)
            found["signals"] = times(gains, each_element**0.5)
        if model.own is not None:
            found["variables"] = model.own.variables.least_size[:, None] + 0 * units.beam[None]
        return found

    def with_auxiliary(self, levels: Levels) -> Levels:
        """With the constraints' own variables, as they stand at that design."""
        got = self._replace(constraints=()).delivered(levels)
        found = [c.first_auxiliary(got) for c in self.constraints if c.auxiliaries]
        return levels._replace(auxiliary=jnp.concatenate(found) if found else None)

    def after_search(self, multipliers: Array) -> Array:
        """The multipliers without those variables."""
        pairs = zip(self.constraints, self.split(multipliers), strict=True)
        parts = [c.after_search(own) for c, own in pairs]
        return jnp.concatenate([*parts, multipliers[sum(map(len, parts)) :]])

    def least(self, levels: Levels) -> Array | None:
        """The best t for these levels, if the objective has one."""
        return self.objective.utility(self.delivered(levels)) if self.objective.is_least else None

    def rows_of(self, got: Delivered, t: Array | None, *, searching: bool = False) -> Array:
        """`[1 + multipliers, lanes]`."""
        found = [c.pressure(got) if searching else c.slack(got) for c in self.constraints]
        if t is None:
            return jnp.concatenate([self.objective.utility(got)[None], *found])
        return jnp.concatenate([t[None], *found, self.objective.terms(got) - t[None]])

    def slopes(self, levels: Levels, t: Array | None, *, searching: bool = False) -> Slopes:
        def rows(levels: Levels, t: Array | None) -> Array:
            return self.rows_of(self.delivered(levels), t, searching=searching)

        values, pull_back = jax.vjp(rows, levels, t)
        each: Any = np.eye(len(values), dtype=values.dtype)[..., None]
        each = match_varying_axes(jnp.broadcast_to(each, (len(each), *values.shape)), values)
        in_levels, in_t = jax.vmap(pull_back)(each)
        moves = jax.tree.map(times, levels.growth, in_levels)
        overall = self.per_row((moves.powers, moves.amplitudes))
        gross = [jax.tree.map(jnp.abs, moves.powers)]
        if levels.psi is not None:
            gross.append(times(jnp.abs(in_levels.psi), self.model.magnitudes(levels.psi)))
        for name, x in (levels.amplitudes or {}).items():
            gross.append(root(x.abs2())[None] * root(in_levels.amplitudes[name].abs2()) / 2)
        # The larger of the terms that raise a row and those that lower it.
        sizes = (self.per_row(gross) + jnp.abs(overall)) / 2
        sizes, units = self._with_own_scales(sizes, levels)
        return Slopes(values, in_levels, in_t, sizes, overall, units)

    def _with_own_scales(self, sizes: Array, levels: Levels) -> tuple[Array, Array | None]:
        """The rows' sizes, within those that a user's functions give; and the units of misses."""
        got, parts = self.delivered(levels), self.split(sizes[1:])
        first, last = sizes[:1], sizes[1 + sum(map(len, parts)) :]
        if (own := self.objective.scales(got)) is not None:
            first, last = (
                (first, _near(last, own.objective_size))
                if self.objective.is_least
                else (_near(first, own.objective_size), last)
            )
        units = [jnp.ones_like(x) for x in parts]
        for i, constraint in enumerate(self.constraints):
            if (own := constraint.scales(got)) is not None:
                parts[i] = _near(parts[i], own.constraint_size)
                units[i] = nonzero(own.allowance / feasibility.tolerance(sizes))
        sizes = jnp.concatenate([first, *parts, last])
        return sizes, None if self.relative.all() else jnp.concatenate([*units, nonzero(last)])

    def standing(self, rows: Array, units: Array | None, slack: float) -> Standing:
        hard = sum(c.count for c in self.constraints)
        excess = self.excess((rows[1:] if units is None else rows[1:] / units)[:hard])
        strict = np.array([not c.has_tolerance for c in self.constraints for _ in range(c.count)])
        excess = jnp.where(strict[:, None], excess - slack, excess) if strict.any() else excess
        miss = -excess.min(0, initial=0)
        value = rows[0] + rows[1 + hard :].min(0) if self.objective.is_least else rows[0]
        miss = jnp.where(jnp.isfinite(miss + value), jnp.minimum(miss, MOST_MISS), MOST_MISS)
        return Standing(miss <= slack, jnp.where(miss < MOST_MISS, value, 0), miss)

    def per_row(self, tree: Any) -> Array:
        """`[rows, lanes]`: the sum over all else, states too, of leaves `[rows, ..., lanes]`."""
        lanes = self.model.weights.shape[-1]
        flat = [x.reshape(len(x), -1, lanes) for x in jax.tree.leaves(tree) if x.size]
        return total(jnp.concatenate(flat, 1), 1)


def _near(size: Array, other: Array) -> Array:
    """`size`, unless it is far from the other. They count in powers and in amplitudes."""
    return jnp.where(other > 0, jnp.clip(size, other / _SAME_SIZE, other * _SAME_SIZE), size)


def with_objective(multipliers: Array) -> Array:
    """Each row's weight in the Lagrangian."""
    return jnp.pad(multipliers, ((1, 0), (0, 0)), constant_values=1)


def moving_where(feasible: Array, got: Delivered) -> Delivered:
    """Other draws pass no derivative on, as a user's function may give them NaN."""
    return select(feasible, got, jax.lax.stop_gradient(got))
