"""A batch of problems in the solvers' units: unit power, unit noise, one batch axis."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, Tree, in_chunks, to_lanes
from holojax.kernels.numerics import abs2, nonzero, over_any_batch, root
from holojax.kernels.sizes import Work
from holojax.kernels.states import States
from holojax.model.batches import draws_shape, state_axis
from holojax.model.budgets import BUDGETS
from holojax.model.budgets.feed import Budget
from holojax.model.constraints.base import Cap, ConstraintPart
from holojax.model.goal import Goal
from holojax.model.metrics import element_weights, fold_coupling
from holojax.model.objectives.base import ObjectivePart
from holojax.model.objectives.sum_rate import SumRate
from holojax.model.problem import Problem, constraints_of, first_state, given, total_noise
from holojax.model.responses import response_of
from holojax.model.waveguide import Waveguide
from holojax.runtime import checks, programs
from holojax.runtime.pytree import Record, static
from holojax.solvers.formulation.channel_error import ChannelError
from holojax.solvers.formulation.element import Element, is_finite
from holojax.solvers.formulation.footprint import with_extras
from holojax.solvers.formulation.signal import SignalModel

_SPARE = 0.5
"""Stands for an unusable entry. Every field's rule allows it."""
_LOOSEST_CAP = 1e30
"""Stands for a cap of inf, whose derivatives would be NaN."""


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
        columns: of a design's W, or None for one for each row.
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

    @property
    def beams(self) -> int:
        return self.columns or self.rows.shape[-2]

    @property
    def work(self) -> Work:
        users, elements = max(self.rows.shape[-2], self.beams), self.rows.shape[-1]
        coupling = None if self.error is None else self.error.coupling
        return with_extras(
            Work(len(self.rows), elements, users, self.feed.shape[-1], self.states.size),
            has_table=self.element.table is not None,
            has_frequency=self.element.frequency is not None,
            has_couplings=coupling is not None and coupling.ndim > 2,
            has_matrix=not self.budget.is_identity,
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

    @property
    def most_floor(self) -> float:
        """More than a row of unit norm can receive."""
        return _most_floor(self.feed, self.states)

    def take(self, index: Any) -> "Scaled":
        names = ("rows", "weights", "floors", "live", "units", "fed")
        return self.replace(
            feed=self.feed if self.feed.ndim == 2 else self.feed[index],
            constraints=tuple(
                c if c.limit is None else jax.tree.map(lambda x: x[:, index], c)
                for c in self.constraints
            ),
            error=self.error and self.error.take(index),
            element=self.element.take(index),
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
        return SignalModel(
            rows=Cx.of(states.to_lanes(self.rows.mT)),
            feed=Waveguide(Cx.of(feed), states.each(self.fed), states),
            weights=self.weights.T,
            floors=self.floors.T,
            budget=self.budget,
            element=self.element,
        )

    def in_chunks(self, f: Callable[..., Tree], size: int, *arrays: Any) -> Tree:
        """`f(scaled, *arrays)`, run on `size` draws at a time."""
        batch = (jnp.arange(len(self.rows)), arrays)
        return in_chunks(lambda part: f(self.take(part[0]), *part[1]), batch, size, self.live)


class Design(Record):
    """A solver's answer to a `Scaled` batch.

    Attributes:
        w: `[D, L, beams]`.
        psi: `[D, N]`.
        multipliers: `[D, ...]`, of the rows of `Terms`: utility for each unit of slack.
        iterations: `[D]`.
        history: `[D, iterations + 1]` in nats, or None.
    """

    w: Array
    psi: Array
    multipliers: Array
    iterations: Array
    history: Array | None = None

    def where(self, chosen: Array, other: "Design") -> "Design":
        """This one in the draws `[D]` that are chosen, and the other in the rest."""
        return jax.tree.map(lambda a, b: jnp.where(per_draw(chosen, a), a, b), self, other)


class Optimum(NamedTuple):
    """A scaled design and its multipliers, `[D, ...]` each."""

    w: Array
    psi: Array
    multipliers: Array
    power_price: Array


class Prepared(NamedTuple):
    """A request with one batch axis: cleaned, scaled, and with its valid draws marked.

    `w` and `psi` are the design that was given, scaled, or None.
    """

    problem: Problem
    scaled: Scaled
    valid: Array
    w: Array | None
    psi: Array | None


def per_draw(x: Array, like: Array) -> Array:
    """`[D]` as it broadcasts with an array `[D, ...]`."""
    return x.reshape(-1, *[1] * (like.ndim - 1))


def design_lanes(states: States, w: Array, *rest: Array) -> Any:
    """Beams, and more arrays `[D, ...]` that have no states, in lanes."""
    return (Cx.of(states.to_lanes(w)), *to_lanes(rest))


def flatten(x: Array, core: int, batch: tuple[int, ...]) -> Array:
    """Broadcast the axes before the last `core` to the batch, and merge them into one."""
    tail = x.shape[x.ndim - core :]
    return jnp.broadcast_to(x, batch + tail).reshape(math.prod(batch), *tail)


def sanitise(
    x: Array, core: int, wrong: Callable[[Array], Array] | None = None
) -> tuple[Array, Array]:
    """x with a spare value for its unusable entries, and which draws had none."""
    good = jnp.isfinite(x) if wrong is None else jnp.isfinite(x) & ~wrong(x)
    return jnp.where(good, x, _SPARE), good.all(tuple(range(-min(core, x.ndim), 0)))


@over_any_batch
def clean(problem: Problem, batch: tuple[int, ...]) -> tuple[Problem, Array]:
    """The problem with one batch axis and no NaN, and which draws are valid.

    The coupling is folded into the channels, unless a channel error must pass through it.
    """
    states = state_axis(problem)
    valid, fields = jnp.ones(batch + states, bool), {}
    for name, field, x in given(problem):
        if field.kind and issubclass(field.kind, Cap):
            x = jnp.minimum(x, _LOOSEST_CAP)
        if states and not field.by_state:
            x = jnp.where(x == field.first_state(x, keep=True), x, jnp.nan)
        fields[name], good = sanitise(x, field.core, field.rule[0] if field.rule else None)
        valid &= good
    problem = problem.replace(**fields)
    if problem.id_error is None and problem.eh_error is None:
        problem = fold_coupling(problem)
    fields = {}
    for name, field, x in given(problem):
        if not field.is_hardware or x.ndim > field.core:
            shape = states + field.shape(problem.sizes)
            fields[name] = flatten(jnp.broadcast_to(x, batch + shape), len(shape), batch)
    return problem.replace(**fields), (valid.all(-1) if states else valid).ravel()


def _most_floor(feed: Array, states: States) -> float:
    """One state may hold all of a row's norm, of the power and of Q's."""
    return 4.0 * math.prod(feed.shape[-2:]) * states.size**2


def _settings_like(problem: Problem) -> Array:
    return jnp.zeros_like(problem.power, shape=problem.feed.shape[-2:-1])


def scale(problem: Problem, goal: Goal | None = None) -> Scaled:
    """Divide the units out of a cleaned problem."""
    whole, problem = problem, fold_coupling(problem)
    budget, goal = BUDGETS[problem.power_limit], goal or Goal(SumRate())
    states, limits, feed = States(*state_axis(problem)), first_state(problem), problem.feed
    entries = math.prod(feed.shape[-2:])
    size = abs2(feed.reshape(*feed.shape[:-2], entries)).sum(-1)
    gain = nonzero(root(states.averaged(size) if size.ndim else size)) / entries**0.5
    element = Element.of(
        response_of(problem.response), problem.relative_frequency, _settings_like(problem)
    )
    whole_gain = gain if element.peak is None else gain * element.peak
    beam = budget.beam_unit(root(budget.allowance * limits.power), whole_gain)
    amplitude, noise = (beam * whole_gain)[:, None], total_noise(problem)

    at_id = problem.h_id * (states.across(amplitude) / jnp.sqrt(noise))[..., None]
    others, g = problem.h_eh, problem.sizes["G"]
    if problem.h_probe is not None and ("signals" in goal.reads or not problem.sizes["K"] + g):
        others = jnp.concatenate([others, problem.h_probe], -2)
    norms = root(states.averaged(abs2(others).sum(-1)))
    others, reach = others / states.across(nonzero(norms))[..., None], norms[:, :g]
    others *= per_draw(amplitude > 0, others)
    unit = limits.efficiency * (amplitude * reach) ** 2
    # Any positive floor is out of reach without power or channel; so is one past the cap.
    floors = jnp.where(unit > 0, limits.harvest_floor / nonzero(unit), limits.harvest_floor > 0)
    units = Units(beam, unit, amplitude[:, 0] ** 2, limits.power, noise, None, limits.draw_values)
    if "signals" in goal.reads:
        heard = jnp.broadcast_to(states.across(amplitude * norms), others.shape[:-1])
        units = units._replace(signal=jnp.concatenate([jnp.sqrt(noise), heard], -1))
    return Scaled(
        rows=jnp.concatenate([at_id, others], -2).conj(),
        feed=feed / (per_draw(gain, feed) if gain.ndim else gain),
        weights=limits.weights,
        floors=jnp.minimum(floors, _most_floor(feed, states)),
        live=jnp.ones(len(floors), bool),
        budget=budget,
        units=units,
        objective=goal.objective,
        constraints=constraints_of(problem, beam.shape) + goal.constraints,
        error=ChannelError.of(whole, states, units.radiated, reach),
        element=element,
        fed=None if budget.caps is None else jnp.ones_like(beam) / whole_gain**2,
        states=states,
        columns=problem.beams,
    )


def _without_nan_weights(
    problem: Problem, psi: Array | None, valid: Array
) -> tuple[Problem, Array | None, Array]:
    """A draw is invalid if its response is NaN at `psi`, or with no `psi` at any setting.

    It then borrows a sound draw's arguments, or NaN would reach the gradient in the response.
    """
    frequency = problem.relative_frequency
    if psi is None:
        sound = is_finite(response_of(problem.response), frequency, _settings_like(problem))
    else:
        sound = jnp.isfinite(element_weights(problem, psi)).reshape(len(psi), -1).all(1)
    valid &= sound
    donor = jnp.where(valid, jnp.arange(len(valid)), valid.argmax())
    frequency, psi = jax.tree.map(lambda x: x[donor], (frequency, psi))
    return problem.replace(relative_frequency=frequency), psi, valid


@programs.light
def prepare(
    problem: Problem,
    w: Array | None,
    psi: Array | None,
    live: Array | None = None,
    goal: Goal | None = None,
) -> Prepared:
    batch, states = draws_shape(problem, w, psi), state_axis(problem)
    problem, valid = clean(problem, batch)
    valid = valid if live is None else valid & live
    if psi is not None:
        psi, good = sanitise(flatten(psi, 1, batch), 1, checks.AMPLITUDE[0])
        valid &= good
    if not isinstance(problem.response, str):
        problem, psi, valid = _without_nan_weights(problem, psi, valid)
    scaled = scale(problem, goal)
    # An SNR so large that its square overflows is as unusable as inf.
    valid &= jnp.isfinite(lax.stop_gradient(scaled.gains).sum(1) ** 2)
    scaled = scaled.replace(
        rows=jnp.where(per_draw(valid, scaled.rows), scaled.rows, 0),
        floors=jnp.where(valid[:, None], scaled.floors, 0),
    )
    if w is not None:
        w, core = jnp.broadcast_to(w, batch + states + w.shape[-2:]), 2 + len(states)
        w, good = sanitise(flatten(w, core, batch), core)
        w, valid = w / per_draw(nonzero(scaled.units.beam), w), valid & good
    return Prepared(problem, scaled.replace(live=valid), valid, w, psi)
