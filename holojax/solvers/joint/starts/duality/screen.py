"""The screen: a search for `Joint`'s starting points on a closed form.

A generation is a population of trials, each of which climbs for a few steps. The first is random,
and later ones vary the best trial so far. The harvesting users are ignored at first, which is
several times cheaper; only if the winner then misses a floor do further generations price them.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import Tree, grand_total, map_where, match_varying_axes, select, total
from holojax.kernels.numerics import nonzero
from holojax.kernels.table import Table
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Parent, Space
from holojax.solvers.joint.starts.codebook import Codebook
from holojax.solvers.joint.starts.duality import moves
from holojax.solvers.joint.starts.duality.climb import Trials, climb
from holojax.solvers.joint.starts.duality.effort import Effort, blind_generations
from holojax.solvers.joint.starts.duality.gram import gram_function
from holojax.solvers.joint.starts.duality.inner import InnerSolver, Iterate
from holojax.solvers.joint.starts.duality.targets import Targets

_EXTRA_GAIN = 0.02
"""The relative change of the best score in a generation that earns another."""


class Winner(NamedTuple):
    """The best trial, in lanes, with its `Trials.price_ratio`."""

    iterate: Iterate
    psi: Array
    price_ratio: Array | None = None


class Screen(NamedTuple):
    """How the screen searches. All of it is static."""

    inner: InnerSolver
    space: Space
    plan: Effort


def _nobody(search: Screen, scaled: Scaled, targets: Targets, parent: Parent | None) -> Winner:
    """What the first generation descends from."""
    like = targets.weights
    price_ratio = None if scaled.budget.caps is None else jnp.ones_like(like[0])
    if parent is None:
        psi = jnp.zeros_like(like, shape=(scaled.settings, like.shape[-1]))
        return Winner(search.inner.blank(targets, jnp.zeros_like(like)), psi, price_ratio)
    shares = jnp.zeros_like(like) if parent.shares is None else parent.shares.T.astype(like.dtype)
    return Winner(search.inner.blank(targets, shares), parent.psi.T.astype(like.dtype), price_ratio)


def _resized(tree: Tree, like: Tree) -> Tree:
    """Each leaf cut, or padded with zeros, to the other's number of users."""

    def resized(x: Array, other: Array) -> Array:
        rest = [(0, 0)] * (x.ndim - 1)
        return (
            x[: len(other)]
            if len(x) >= len(other)
            else jnp.pad(x, [(0, len(other) - len(x)), *rest])
        )

    return jax.tree.map(resized, tree, like)


def _climbed(
    search: Screen, scaled: Scaled, codebook: Codebook, targets: Targets, priced: bool, born: Trials
) -> Array:
    """A generation after its climb, as the table of a `Winner` with a lane for each trial."""
    inner, space, plan = search
    seen = (
        targets
        if priced
        else targets._replace(harvest=targets.harvest[:0], worth=targets.worth[:0])
    )
    born = born._replace(state=_resized(born.state, inner.blank(seen, seen.weights).state))
    users, steps = (
        len(seen.weights) + len(seen.harvest),
        (plan.priced if priced else plan.blind).steps,
    )
    gram = gram_function(scaled, users, targets.weights.dtype, is_real=space.is_real)
    psi, price_ratio, end = climb(inner, gram, codebook, seen, born, steps, space)
    found = Winner(_resized(end, inner.blank(targets, targets.weights)), psi, price_ratio)
    return Table.of(found).pack(found)


def _misses_a_floor(scaled: Scaled, targets: Targets, best: Winner, space: Space) -> Array:
    z, spent = best.iterate.z, best.iterate.spent
    gram = gram_function(scaled, scaled.rows.shape[-2], best.psi.dtype, is_real=space.is_real)
    y = (
        gram(moves.begin(Codebook(scaled.element, None), best.psi, space).q, best.price_ratio)[0]
        @ z
    )
    harvested, power = targets.states.mean(
        (total(y[len(targets.weights) :].abs2(), 1), grand_total(z.inner(y)))
    )
    return (
        harvested * (1 if spent is None else spent[None]) < targets.harvest * nonzero(power)[None]
    ).any(0)


def _evolve(
    search: Screen,
    scaled: Scaled,
    codebook: Codebook,
    targets: Targets,
    seeds: Array,
    parent: Parent | None,
) -> Any:
    """The winner of each of a few draws, as a table with a column per draw."""
    (inner, space, plan), draws = search, len(seeds)
    first, trial = (
        _nobody(search, scaled, targets, parent),
        jnp.arange(draws * plan.trials) % plan.trials,
    )
    table, each = Table.of(first), functools.partial(jnp.repeat, repeats=plan.trials, axis=-1)
    spread, seeds = jax.tree.map(each, targets), hashing.mix(each(seeds), trial)
    floors, quota = (
        len(targets.harvest) * plan.priced.generations > 0,
        blind_generations(scaled, plan),
    )
    blind, has_blind = quota.max(), plan.blind.generations > 0
    bound = jnp.zeros(draws, bool) if parent is None or parent.bound is None else parent.bound
    bound |= not has_blind
    codebook = codebook.for_trials(draws, plan.trials)
    phases = [
        functools.partial(_climbed, search, scaled, codebook, spread, p) for p in (True, False)
    ]

    def generation(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, packed, missed = state
        best, priced = table.unpack(each(packed)), i >= blind
        seed = hashing.mix(seeds, jnp.where(priced, i - blind + plan.blind.generations, i))
        orphan = (i == 0) & (space.top is None)
        settings = population.varied(best.psi, seed, space, orphan=orphan, elite=trial == 0)
        old = best.iterate.state
        new = inner.vary(old, spread, hashing.mix(seed, 0), settings.fresh, space)
        born = Trials(settings, select((trial == 0) & ~orphan, old, new), best.price_ratio)
        found = lax.cond(priced, *phases, born) if floors and has_blind else phases[has_blind](born)
        found = found.reshape(-1, draws, plan.trials)
        winner = jnp.where(jnp.isnan(found[0]), -jnp.inf, found[0]).argmax(1)
        found = jnp.take_along_axis(found, winner[None, :, None], 2, mode="clip")[..., 0]
        gained = jnp.abs(found[0] - packed[0]) > _EXTRA_GAIN * jnp.abs(found[0])
        packed = jnp.where(jnp.where(priced, missed, ~bound & (i < quota))[None], found, packed)
        if plan.extra_generations:
            missed &= gained | (i + 1 < blind + plan.priced.generations)
        if floors and has_blind:
            now = _misses_a_floor(scaled, targets, table.unpack(packed), space)
            missed = jnp.where(priced | bound, missed, now)
        return i + 1, packed, missed

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        i, _, missed = state
        return i < blind + (plan.priced.generations + plan.extra_generations) * missed.any()

    start = (jnp.int32(blind) * bound.all(), table.pack(first), bound)
    return lax.while_loop(
        unfinished, generation, match_varying_axes(start, scaled, targets, seeds)
    )[1]


def screen(
    search: Screen,
    scaled: Scaled,
    targets: Targets,
    starts: int,
    seeds: Array,
    parent: Parent | None,
) -> Winner:
    """The winners of `starts` independent searches for each draw: `D · starts` lanes.

    `seeds` `[D]` decide the random trials. The screen works in the precision of `targets`.
    """
    element, top = scaled.element, search.space.top
    if top is not None and not search.space.is_real:
        element = element.on_grid(top, jnp.zeros(scaled.settings, scaled.weights.dtype))
    codebook = Codebook.of(element, targets.weights.dtype)
    searches = len(scaled.rows) * starts
    work = scaled.replace(element=element).work
    width = sizes.searches(work._replace(draws=searches), search.plan.trials)

    def run(first: Array) -> Array:
        number = jnp.minimum(first + jnp.arange(width), searches - 1)
        draw, lots = number // starts, hashing.mix(seeds[number // starts], number % starts)
        own = jax.tree.map(lambda x: x[..., draw], targets)
        known = jax.tree.map(lambda x: x[draw], parent)
        return _evolve(search, scaled.take(draw), codebook.take(draw), own, lots, known)

    firsts = jnp.arange(0, searches, width)
    live = jnp.pad(jnp.repeat(scaled.live, starts), (0, -searches % width)).reshape(-1, width)
    packed = map_where(run, firsts, live.any(1)).swapaxes(0, 1)
    table = Table.of(_nobody(search, scaled, targets, None))
    found = table.unpack(packed.reshape(len(packed), -1)[:, :searches])
    return jax.tree.map(lambda x: x.astype(scaled.weights.dtype), found)
