"""The screen: a search for `Joint`'s starting points on a closed form.

A generation is a population of candidates, each of which climbs for a few steps. The first is
random, and later ones vary the best candidate so far. The harvesting users are ignored at first,
which is several times cheaper; they are priced only in the draws whose winner misses a floor.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import Tree, grand_total, select, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero
from holojax.kernels.table import Table, update_rows
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Parent, Space
from holojax.solvers.joint.starts.codebook import Codebook
from holojax.solvers.joint.starts.duality.climb import Candidates, climb
from holojax.solvers.joint.starts.duality.effort import Effort, blind_generations
from holojax.solvers.joint.starts.duality.gram import blended, gram_function, is_summed
from holojax.solvers.joint.starts.duality.inner import InnerSolver, Iterate
from holojax.solvers.joint.starts.duality.targets import Targets

_EXTRA_GAIN = 0.02
"""The relative change of the best score in a generation that earns another."""


class Winner(NamedTuple):
    """The best candidate, in lanes, with its `Candidates.price_ratio`."""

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
    search: Screen,
    scaled: Scaled,
    codebook: Codebook,
    targets: Targets,
    priced: bool,
    born: Candidates,
) -> Array:
    """A generation after its climb, as the table of a `Winner` with a lane for each candidate."""
    inner, space, plan = search
    seen = (
        targets
        if priced
        else targets._replace(harvest=targets.harvest[:0], worth=targets.worth[:0])
    )
    born = born._replace(state=_resized(born.state, inner.blank(seen, seen.weights).state))
    users, stage = len(seen.weights) + len(seen.harvest), plan.priced if priced else plan.blind
    gram = gram_function(scaled, users, targets.weights.dtype, is_real=space.is_real)
    psi, price_ratio, end = climb(inner, gram, codebook, seen, born, stage, space)
    found = Winner(_resized(end, inner.blank(targets, targets.weights)), psi, price_ratio)
    return Table.of(found).pack(found)


def _misses_a_floor(scaled: Scaled, targets: Targets, best: Winner) -> Array:
    psi, z, spent, price_ratio = jax.tree.map(
        lambda x: x.astype(scaled.weights.dtype),
        (best.psi, best.iterate.z, best.iterate.spent, best.price_ratio),
    )
    model = scaled.model().at(psi)
    h = model.channel(psi)
    w = h.H @ z
    if not scaled.budget.is_identity:
        w = blended(model, model.element_powers(psi), price_ratio) @ w
    y = h @ w
    harvested, power = targets.states.mean(
        (total(y[len(targets.weights) :].abs2(), 1), grand_total(z.inner(y)))
    )
    harvested *= 1 if spent is None else spent[None]
    return (harvested < targets.harvest * nonzero(power)[None]).any(0)


class _Searches(NamedTuple):
    """What each search reads. `draws` `[searches]` says whose it is."""

    scaled: Scaled
    codebook: Codebook
    targets: Targets
    draws: Array
    seeds: Array

    def take(self, index: Any) -> "_Searches":
        """Some of them, each with its own copy of its draw."""
        draws = self.draws[index]
        targets = jax.tree.map(lambda x: x[..., draws], self.targets)
        own = (self.scaled.take(draws), self.codebook.take(draws), targets)
        return _Searches(*own, jnp.arange(len(draws)), self.seeds[index])


def _generation(
    search: Screen, some: _Searches, best: Winner, number: Array, priced: bool
) -> Array:
    """The best children of some winners, as a table with a row for each."""
    (inner, space, plan), count = search, len(some.seeds)
    candidate = jnp.arange(count * plan.candidates) % plan.candidates
    targets, seeds, best = jax.tree.map(
        functools.partial(jnp.repeat, repeats=plan.candidates, axis=-1),
        (some.targets, some.seeds, best),
    )
    seed = hashing.mix(hashing.mix(seeds, candidate), number)
    orphan = (number == 0) & (space.top is None)
    settings = population.varied(best.psi, seed, space, orphan=orphan, elite=candidate == 0)
    old = best.iterate.state
    new = inner.vary(old, targets, hashing.mix(seed, 0), settings.fresh, space)
    born = Candidates(settings, select((candidate == 0) & ~orphan, old, new), best.price_ratio)
    codebook = some.codebook.for_candidates(count, plan.candidates)
    found = _climbed(search, some.scaled, codebook, targets, priced, born)
    found = found.reshape(-1, count, plan.candidates)
    winner = jnp.where(jnp.isnan(found[0]), -jnp.inf, found[0]).argmax(1)
    return jnp.take_along_axis(found, winner[None, :, None], 2, mode="clip")[..., 0].T


def _phase(
    search: Screen, searches: _Searches, best: Winner, quota: Array, *, priced: bool
) -> Winner:
    """The winners after each search's `quota` of generations, or more while they gain much.

    The searches that want a generation are packed into chunks, so that the others cost nothing.
    """
    (_, space, plan), (scaled, codebook, targets, draws, _) = search, searches
    layout, users = Table.of(best), len(targets.weights) + len(targets.harvest) * priced
    work = scaled.replace(element=codebook.element).work._replace(draws=len(draws))
    is_light = is_summed(scaled, users, targets.weights.dtype, is_real=space.is_real)
    width = sizes.searches(work, plan.candidates, is_light=is_light)

    def one_generation(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, before, wanted = state
        number = i + plan.blind.generations * priced

        def evolved(rows: Array, index: Array) -> Array:
            return _generation(search, searches.take(index), layout.from_rows(rows), number, priced)

        table, goes_on = update_rows(evolved, before, wanted, width), i + 1 < quota
        if priced and plan.extra_generations:
            gained = jnp.abs(table[:, 0] - before[:, 0]) > _EXTRA_GAIN * jnp.abs(table[:, 0])
            goes_on |= gained & (i + 1 < quota + plan.extra_generations)
        return i + 1, table, wanted & goes_on

    state = match_varying_axes((jnp.int32(0), layout.to_rows(best), quota > 0), searches)
    return layout.from_rows(lax.while_loop(lambda s: s[2].any(), one_generation, state)[1])


def screen(
    search: Screen,
    scaled: Scaled,
    targets: Targets,
    starts: int,
    seeds: Array,
    parent: Parent | None,
) -> Winner:
    """The winners of `starts` independent searches for each draw: `D · starts` lanes.

    `seeds` `[D]` decide the random candidates. The screen works in the precision of `targets`.
    """
    element, (_, space, plan) = scaled.element, search
    if space.top is not None and not space.is_real:
        element = element.on_grid(space.top, jnp.zeros(scaled.settings, scaled.weights.dtype))
    draws, start = jnp.divmod(jnp.arange(len(scaled.rows) * starts), starts)
    codebook = Codebook.of(element, targets.weights.dtype)
    searches = _Searches(scaled, codebook, targets, draws, hashing.mix(seeds[draws], start))
    each = searches if starts == 1 else searches.take(slice(None))
    parent, live = jax.tree.map(lambda x: x[draws], parent), each.scaled.live
    best = _nobody(search, scaled, each.targets, parent)
    missed = jnp.zeros_like(live) if parent is None or parent.bound is None else parent.bound
    if plan.blind.generations:
        quota = blind_generations(each.scaled, plan) * (live & ~missed)
        best = _phase(search, searches, best, quota, priced=False)
    if plan.priced.generations and (len(targets.harvest) or not plan.blind.generations):
        missed |= not plan.blind.generations or _misses_a_floor(each.scaled, each.targets, best)
        best = _phase(
            search, searches, best, plan.priced.generations * (live & missed), priced=True
        )
    return jax.tree.map(lambda x: x.astype(scaled.weights.dtype), best)
