"""A batch of problems in the solvers' units: unit power, unit noise, one batch axis."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, Tree, in_chunks, to_lanes
from holojax.kernels.numerics import abs2, nonzero, root
from holojax.kernels.sizes import Work
from holojax.model.metrics import fold_coupling
from holojax.model.problem import CORE_AXES, HARDWARE, PER_USER, RULES, Problem, batch_shape
from holojax.runtime import checks, programs
from holojax.runtime.pytree import Record, static
from holojax.solvers.model.budget import BUDGETS, Budget
from holojax.solvers.model.extras import Extras
from holojax.solvers.model.goal import Goal
from holojax.solvers.model.signal import SignalModel
from holojax.solvers.model.waveguide import Waveguide


class Scaled(Record):
    """D draws with the coupling folded into the channels and every unit divided out.

    Attributes:
        rows: `[D, K+G, N]`; the users hear rows · Ψ Q W. Harvesting rows have unit norm.
        feed: `[N, L]` if shared, else `[D, N, L]`, with unit mean power.
        weights: `[D, K]`.
        floors: `[D, G]`.
        live: `[D]`; the other draws are invalid or only fill a block, and may be skipped.
        extras: None for the paper's problem.
    """

    rows: Array
    feed: Array
    weights: Array
    floors: Array
    live: Array
    budget: Budget = static()
    extras: Extras | None = None

    @property
    def work(self) -> Work:
        draws, users, elements = self.rows.shape
        return Work(draws, elements, users, self.feed.shape[-1])

    def take(self, index: Any) -> "Scaled":
        feed = self.feed if self.feed.ndim == 2 else self.feed[index]
        picked = {
            name: getattr(self, name)[index] for name in ("rows", "weights", "floors", "live")
        }
        return self.replace(feed=feed, extras=self.extras and self.extras.take(index), **picked)

    def tightened(self, factor: float) -> "Scaled":
        """With every floor, of power or of rate, raised by a factor."""
        extras = self.extras
        if extras is not None and (rates := extras.lists.rate_floor) is not None:
            extras = extras.replace(lists=extras.lists.replace(rate_floor=rates * factor))
        return self.replace(floors=self.floors * factor, extras=extras)

    def model(self) -> SignalModel:
        """The same draws in lanes."""
        return SignalModel(
            rows=Cx.of(self.rows.transpose(2, 1, 0)),
            feed=Waveguide(Cx.of(self.feed if self.feed.ndim == 2 else to_lanes(self.feed))),
            weights=self.weights.T,
            floors=self.floors.T,
            budget=self.budget,
        )

    def in_chunks(self, f: Callable[..., Tree], size: int, *per_draw: Any) -> Tree:
        """`f(scaled, *per_draw)`, run on `size` draws at a time."""
        batch = (jnp.arange(len(self.rows)), per_draw)
        return in_chunks(lambda part: f(self.take(part[0]), *part[1]), batch, size, self.live)


class Design(Record):
    """A solver's answer to a `Scaled` batch.

    Attributes:
        w: `[D, L, K+G]`.
        psi: `[D, N]`.
        prices: `[D, G]`, the floors' multipliers, in nats per unit of `Scaled.floors`.
        iterations: `[D]`.
        history: `[D, iterations + 1]` in nats, or None.
    """

    w: Array
    psi: Array
    prices: Array
    iterations: Array
    history: Array | None = None


class Units(Record):
    """What one scaled unit is worth, per draw: `beam` `[D]` in √W and `floor` `[D, G]` in W."""

    beam: Array
    floor: Array


class Optimum(NamedTuple):
    """A scaled design and its multipliers, `[D, ...]` each."""

    w: Array
    psi: Array
    prices: Array
    power_price: Array


class Prepared(NamedTuple):
    """A request with one batch axis: cleaned, scaled, and with its valid draws marked.

    `w` and `psi` are the design that was given, scaled, or None.
    """

    problem: Problem
    scaled: Scaled
    units: Units
    valid: Array
    w: Array | None
    psi: Array | None


def flatten(x: Array, core: int, batch: tuple[int, ...]) -> Array:
    """Broadcast the axes before the last `core` to the batch, and merge them into one."""
    tail = x.shape[x.ndim - core :]
    return jnp.broadcast_to(x, batch + tail).reshape(math.prod(batch), *tail)


def sanitise(
    x: Array, core: int, wrong: Callable[[Array], Array] | None = None, spare: float = 1
) -> tuple[Array, Array]:
    """x with a spare value for its unusable entries, and which draws had none."""
    good = jnp.isfinite(x) if wrong is None else jnp.isfinite(x) & ~wrong(x)
    return jnp.where(good, x, spare), good.all(tuple(range(-min(core, x.ndim), 0)))


def clean(problem: Problem, batch: tuple[int, ...]) -> tuple[Problem, Array]:
    """The problem with one batch axis and no NaN, and which draws are valid.

    The coupling is folded into the channels, unless a channel error must pass through it.
    """
    valid, fields = jnp.ones(batch, bool), {}
    for name, core in CORE_AXES.items():
        if getattr(problem, name) is not None:
            wrong = RULES[name][0][0] if name in RULES else None
            x = getattr(problem, name)
            x = jnp.minimum(x, jnp.finfo(x.dtype).max) if name == "feed_limit" else x
            fields[name], good = sanitise(x, core, wrong, 0.5 if name == "outage" else 1)
            valid &= good
    problem = problem.replace(**fields)
    if problem.id_error is None and problem.eh_error is None:
        problem = fold_coupling(problem)
    users = {n: problem.sizes[axis] for n, axis in PER_USER.items() if n in fields}
    fields = {
        name: flatten(getattr(problem, name), CORE_AXES[name], batch)
        for name in ("h_id", "h_eh", "power")
    }
    for name, size in users.items():
        fields[name] = flatten(jnp.broadcast_to(getattr(problem, name), (*batch, size)), 1, batch)
    for name in HARDWARE:
        if (x := getattr(problem, name)) is not None and x.ndim > 2:
            fields[name] = flatten(x, 2, batch)
    return problem.replace(**fields), valid.ravel()


def _norm(x: Array) -> Array:
    return root(abs2(x).sum(-1))


def scale(problem: Problem, goal: Goal | None = None) -> tuple[Scaled, Units]:
    """Divide the units out of a cleaned problem."""
    whole, problem = problem, fold_coupling(problem)
    budget, goal = BUDGETS[problem.power_limit], goal or Goal()
    entries = math.prod(problem.feed.shape[-2:])
    gain = nonzero(_norm(problem.feed.reshape(*problem.feed.shape[:-2], entries))) / entries**0.5
    beam = budget.beam_unit(root(problem.power), gain)
    amplitude = (beam * gain)[:, None]

    at_id = problem.h_id * (amplitude / jnp.sqrt(problem.noise))[..., None]
    reach = _norm(problem.h_eh)
    at_eh = problem.h_eh / nonzero(reach)[..., None] * (amplitude > 0)[..., None]
    unit = problem.efficiency * (amplitude * reach) ** 2
    # Any positive floor is out of reach without power or channel; so is one past the cap.
    floors = jnp.where(unit > 0, problem.harvest_floor / nonzero(unit), problem.harvest_floor > 0)
    scaled = Scaled(
        rows=jnp.concatenate([at_id, at_eh], 1).conj(),
        feed=problem.feed / gain[..., None, None],
        weights=problem.weights,
        floors=jnp.minimum(floors, 4.0 * entries),
        live=jnp.ones(len(floors), bool),
        budget=budget,
    )
    if not goal.is_papers or set(problem.additions) - {"objective"}:
        scaled = scaled.replace(extras=Extras.of(whole, goal, beam, amplitude, reach))
    return scaled, Units(beam=beam, floor=nonzero(unit))


@programs.light
def prepare(
    problem: Problem,
    w: Array | None,
    psi: Array | None,
    live: Array | None = None,
    goal: Goal | None = None,
) -> Prepared:
    batch = batch_shape(problem, w, psi)
    problem, valid = clean(problem, batch)
    valid = valid if live is None else valid & live
    scaled, units = scale(problem, goal)
    # An SNR so large that its square overflows is as unusable as inf.
    valid &= jnp.isfinite(abs2(lax.stop_gradient(scaled.rows)).sum((1, 2)) ** 2)
    scaled = scaled.replace(
        rows=jnp.where(valid[:, None, None], scaled.rows, 0),
        floors=jnp.where(valid[:, None], scaled.floors, 0),
    )
    if w is not None:
        w, good = sanitise(flatten(w, 2, batch), 2)
        w, valid = w / nonzero(units.beam)[:, None, None], valid & good
    if psi is not None:
        psi, good = sanitise(flatten(psi, 1, batch), 1, checks.AMPLITUDE[0])
        valid &= good
    return Prepared(problem, scaled.replace(live=valid), units, valid, w, psi)
