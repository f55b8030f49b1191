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
from holojax.kernels.lanes import Tree, grand_total, map_where, match_varying_axes, total
from holojax.kernels.numerics import nonzero
from holojax.kernels.table import Table
from holojax.model.parts import Aims
from holojax.solvers.joint import moves, population
from holojax.solvers.joint.climb import climb
from holojax.solvers.joint.effort import Effort, blind_generations
from holojax.solvers.joint.form import Form, Reading, Space
from holojax.solvers.joint.gram import gram_function
from holojax.solvers.joint.palette import Palette
from holojax.solvers.joint.population import Trials
from holojax.solvers.model.scaled import Scaled

_THOROUGH = 2
"""Of rival searches, one in so many goes on to its end."""
_ENCORE_GAIN = 0.02
"""The relative change of the best score in a generation that earns another."""


class Winner(NamedTuple):
    """The best trial, in lanes, with its `Trials.odds`."""

    reading: Reading
    psi: Array
    odds: Array | None = None


class Parent(NamedTuple):
    """What is known beforehand.

    Attributes:
        psi: `[D, N]`, amplitudes to hold or to start from.
        shares: `[D, K]`, each user's share of the power.
        bound: `[D]`, whether a harvest floor binds there, so that a blind phase would lead away.
    """

    psi: Array
    shares: Array
    bound: Array


class Search(NamedTuple):
    """How the screen searches. All of it is static."""

    form: Form
    space: Space
    plan: Effort


def _nobody(search: Search, scaled: Scaled, aims: Aims, parent: Parent | None) -> Winner:
    """What the first generation descends from."""
    like = aims.weights
    odds = None if scaled.budget.caps is None else jnp.ones_like(like[0])
    if parent is None:
        psi = jnp.zeros_like(like, shape=(scaled.rows.shape[-1], like.shape[-1]))
        return Winner(search.form.blank(aims, jnp.zeros_like(like)), psi, odds)
    psi, shares = (x.T.astype(like.dtype) for x in parent[:2])
    return Winner(search.form.blank(aims, shares), psi, odds)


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
    search: Search, scaled: Scaled, palette: Palette, aims: Aims, priced: bool, born: Trials
) -> Array:
    """A generation after its climb, as the table of a `Winner` with a lane for each trial."""
    form, space, plan = search
    seen = aims if priced else aims._replace(harvest=aims.harvest[:0], worth=aims.worth[:0])
    born = born._replace(state=_resized(born.state, form.blank(seen, seen.weights).state))
    users, steps = (
        len(seen.weights) + len(seen.harvest),
        (plan.priced if priced else plan.blind).steps,
    )
    gram = gram_function(scaled, users, aims.weights.dtype, is_real=space.is_real)
    psi, odds, end = climb(form, gram, palette, seen, born, steps, space)
    found = Winner(_resized(end, form.blank(aims, aims.weights)), psi, odds)
    return Table.of(found).pack(found)


def _misses_a_floor(scaled: Scaled, aims: Aims, best: Winner, space: Space) -> Array:
    z, spent = best.reading.z, best.reading.spent
    gram = gram_function(scaled, scaled.rows.shape[-2], best.psi.dtype, is_real=space.is_real)
    y = gram(moves.begin(Palette(scaled.element, None), best.psi, space).q, best.odds)[0] @ z
    harvested, power = aims.states.mean(
        (total(y[len(aims.weights) :].abs2(), 1), grand_total(z.inner(y)))
    )
    return (harvested * (1 if spent is None else spent) < aims.harvest * nonzero(power)).any(0)


def _evolve(
    search: Search,
    scaled: Scaled,
    palette: Palette,
    aims: Aims,
    seeds: Array,
    parent: Parent | None,
    hasty: Array | None,
) -> Any:
    """The winner of each of a few draws, as a table with a column per draw.

    A `hasty` search ends after one blind generation.
    """
    (form, space, plan), draws = search, len(seeds)
    first, trial = (
        _nobody(search, scaled, aims, parent),
        jnp.arange(draws * plan.trials) % plan.trials,
    )
    table, each = Table.of(first), functools.partial(jnp.repeat, repeats=plan.trials, axis=-1)
    spread, seeds = jax.tree.map(each, aims), hashing.mix(each(seeds), trial)
    floors, quota = len(aims.harvest) * plan.priced.generations > 0, blind_generations(scaled, plan)
    quota = quota if hasty is None else jnp.where(hasty, jnp.minimum(quota, 1), quota)
    blind, has_blind = quota.max(), plan.blind.generations > 0
    bound = (parent.bound if parent else jnp.zeros(draws, bool)) | (not has_blind)
    palette = palette.for_trials(draws, plan.trials)
    phases = [
        functools.partial(_climbed, search, scaled, palette, spread, p) for p in (True, False)
    ]

    def generation(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, packed, missed = state
        best, priced = table.unpack(each(packed)), i >= blind
        born = population.breed(
            form,
            best.psi,
            best.odds,
            best.reading.state,
            spread,
            hashing.mix(seeds, jnp.where(priced, i - blind + plan.blind.generations, i)),
            space,
            orphan=(i == 0) & (space.top is None),
            elite=trial == 0,
        )
        found = lax.cond(priced, *phases, born) if floors and has_blind else phases[has_blind](born)
        found = found.reshape(-1, draws, plan.trials)
        winner = jnp.where(jnp.isnan(found[0]), -jnp.inf, found[0]).argmax(1)
        found = jnp.take_along_axis(found, winner[None, :, None], 2, mode="clip")[..., 0]
        gained = jnp.abs(found[0] - packed[0]) > _ENCORE_GAIN * jnp.abs(found[0])
        packed = jnp.where(jnp.where(priced, missed, ~bound & (i < quota)), found, packed)
        if plan.encores:
            missed &= gained | (i + 1 < blind + plan.priced.generations)
        if floors and has_blind:
            now = _misses_a_floor(scaled, aims, table.unpack(packed), space)
            missed = jnp.where(priced | bound, missed, now if hasty is None else now & ~hasty)
        return i + 1, packed, missed

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        i, _, missed = state
        return i < blind + (plan.priced.generations + plan.encores) * missed.any()

    start = (jnp.int32(blind) * bound.all(), table.pack(first), bound)
    return lax.while_loop(unfinished, generation, match_varying_axes(start, scaled, aims, seeds))[1]


def screen(
    search: Search, scaled: Scaled, aims: Aims, starts: int, seeds: Array, parent: Parent | None
) -> Winner:
    """The winners of `starts` independent searches for each draw: `D · starts` lanes.

    `seeds` `[D]` decide the random trials. The screen works in the precision of `aims`.
    """
    element, top = scaled.element, search.space.top
    if top is not None and not search.space.is_real:
        element = element.on_grid(top, scaled.rows.real.T)
    palette = Palette.of(element, aims.weights.dtype)
    searches = len(scaled.rows) * starts
    work = scaled.replace(element=element).work
    width = sizes.searches(work._replace(draws=searches), search.plan.trials)

    def run(first: Array) -> Array:
        number = jnp.minimum(first + jnp.arange(width), searches - 1)
        draw, lots = number // starts, hashing.mix(seeds[number // starts], number % starts)
        hasty = number % starts >= (starts + 1) // _THOROUGH if search.plan.rivals else None
        own = jax.tree.map(lambda x: x[..., draw], aims)
        known = jax.tree.map(lambda x: x[draw], parent)
        return _evolve(search, scaled.take(draw), palette.take(draw), own, lots, known, hasty)

    firsts = jnp.arange(0, searches, width)
    live = jnp.pad(jnp.repeat(scaled.live, starts), (0, -searches % width)).reshape(-1, width)
    packed = map_where(run, firsts, live.any(1)).swapaxes(0, 1)
    table = Table.of(_nobody(search, scaled, aims, None))
    found = table.unpack(packed.reshape(len(packed), -1)[:, :searches])
    return jax.tree.map(lambda x: x.astype(scaled.weights.dtype), found)
