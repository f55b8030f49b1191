"""The screen: a search for `Joint`'s starting points on the closed form of `duality`.

A generation is a population of trials, each of which climbs for a few steps. The first is random,
and later ones vary the best trial so far. The floors are ignored at first, which is several times
cheaper; only if the winner then misses one do further generations price them.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import Cx, grand_total, map_where, match_varying_axes, select, total
from holojax.kernels.numerics import abs2, nonzero
from holojax.kernels.table import Table
from holojax.solvers.joint import population
from holojax.solvers.joint.climb import climb
from holojax.solvers.joint.duality import Powers
from holojax.solvers.joint.effort import Effort
from holojax.solvers.joint.gram import gram_function, precision
from holojax.solvers.joint.population import Space, Trials
from holojax.solvers.model.scaled import Scaled

_SNR_RANGE = (1e-2, 1e12)
"""The best user's mean SNR is moved into this range. Outside it float32 would fail, and the
ranking of the trials no longer changes."""


class Winner(NamedTuple):
    """The best trial, in lanes: its sum-rate in nats, ψ, Z, the floors' prices, and its uplink."""

    value: Array
    psi: Array
    z: Cx
    prices: Array
    powers: Powers


class Parent(NamedTuple):
    """What is known beforehand.

    Attributes:
        psi: `[D, N]`, amplitudes to hold or to start from.
        shares: `[D, K]`, each user's share of the power.
        bound: `[D]`, whether a floor binds there, so that a blind phase would lead away.
    """

    psi: Array
    shares: Array
    bound: Array


def _nobody(scaled: Scaled, parent: Parent | None) -> Winner:
    """What the first generation descends from."""
    draws, users, elements = scaled.rows.shape
    k, dtype = scaled.weights.shape[1], precision(scaled)

    def zero(*shape: int) -> Array:
        return jnp.zeros((*shape, draws), dtype)

    psi, shares = (x.T.astype(dtype) for x in parent[:2]) if parent else (zero(elements), zero(k))
    z = Cx(zero(users, k), zero(users, k))
    return Winner(zero(), psi, z, zero(users - k), Powers(shares, zero(users - k)))


def _climbed(scaled: Scaled, plan: Effort, space: Space, priced: bool, born: Trials) -> Array:
    """A generation after its climb, as the table of a `Winner` with a lane for each trial."""
    k, g = scaled.weights.shape[1], scaled.floors.shape[1]
    weights, floors = (
        jnp.repeat(x.T.astype(born.psi.dtype), plan.trials, -1)
        for x in (scaled.weights, scaled.floors[:, : g * priced])
    )
    steps = (plan.priced if priced else plan.blind).steps
    psi, end = climb(gram_function(scaled, k + len(floors)), weights, floors, born, steps, space)
    z, multipliers = jax.tree.map(
        lambda x: jnp.pad(x, [(0, g - len(floors))] + [(0, 0)] * (x.ndim - 1)),
        (end.z, end.powers.multipliers),
    )
    powers = Powers(end.powers.shares, multipliers)
    found = Winner(end.value, psi, z, multipliers * end.price, powers)
    return Table.of(found).pack(found)


def _misses_a_floor(scaled: Scaled, best: Winner) -> Array:
    y = gram_function(scaled, scaled.rows.shape[1])(best.psi)[0] @ best.z
    harvested = total(y[scaled.weights.shape[1] :].abs2(), 1)
    return (harvested < scaled.floors.T * nonzero(grand_total(best.z.inner(y)))).any(0)


def _evolve(
    scaled: Scaled, seeds: Array, parent: Parent | None, plan: Effort, space: Space
) -> Array:
    """The winner of each of a few draws, as a table with a column per draw."""
    draws, first = len(seeds), _nobody(scaled, parent)
    table, trial = Table.of(first), jnp.arange(draws * plan.trials) % plan.trials
    each = functools.partial(jnp.repeat, repeats=plan.trials, axis=-1)
    weights, seeds = each(scaled.weights.T.astype(first.psi.dtype)), hashing.mix(each(seeds), trial)
    floors, on_grid = scaled.floors.shape[1] > 0, space.top is not None
    blind = plan.blind.generations
    bound = parent.bound if parent else jnp.zeros(draws, bool)
    phases = [functools.partial(_climbed, scaled, plan, space, priced) for priced in (True, False)]

    def generation(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, packed, missed = state
        best, priced = table.unpack(each(packed)), i >= blind
        born = population.breed(
            best.psi,
            best.powers,
            weights,
            hashing.mix(seeds, i),
            space,
            orphan=(i == 0) & (not on_grid),
            elite=trial == 0,
        )
        found = lax.cond(priced, *phases, born) if floors else phases[1](born)
        found = found.reshape(-1, draws, plan.trials)
        winner = jnp.where(jnp.isnan(found[0]), -jnp.inf, found[0]).argmax(1)
        found = jnp.take_along_axis(found, winner[None, :, None], 2, mode="clip")[..., 0]
        packed = jnp.where(jnp.where(priced, missed, ~bound), found, packed)
        if floors:
            missed = jnp.where(
                priced | bound, missed, _misses_a_floor(scaled, table.unpack(packed))
            )
        return i + 1, packed, missed

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        i, _, missed = state
        return i < blind + plan.priced.generations * missed.any()

    start = (jnp.int32(blind) * bound.all(), table.pack(first), bound)
    return lax.while_loop(unfinished, generation, match_varying_axes(start, scaled, seeds))[1]


def _with_a_listener(scaled: Scaled) -> tuple[Scaled, Array]:
    """Where no rate can be had, the first harvesting user stands in for the first information user.

    Any design is then as good as another, but the search must still meet the floors.
    """
    k = scaled.weights.shape[1]
    mute = ~(scaled.weights * abs2(scaled.rows[:, :k]).sum(-1) > 0).any(1)
    if not scaled.floors.shape[1]:
        return scaled, jnp.zeros_like(mute)
    first = mute[:, None] & (jnp.arange(scaled.rows.shape[1]) == 0)
    rows = jnp.where(first[..., None], scaled.rows[:, k, None], scaled.rows)
    weights = jnp.where(mute[:, None], first[:, :k], scaled.weights)
    return scaled.replace(rows=rows, weights=weights), mute


def _in_range(scaled: Scaled) -> tuple[Scaled, Array]:
    """The draws with their SNR in range, and the factor `[D, K+G]` on each user's channel."""
    k = scaled.weights.shape[1]
    gains = jnp.where(scaled.weights > 0, abs2(scaled.rows[:, :k]).sum(-1), 0)
    snr = nonzero(gains.max(1, keepdims=True))
    factor = jnp.sqrt(jnp.clip(snr, *_SNR_RANGE) / snr)
    factor = jnp.where(jnp.arange(scaled.rows.shape[1]) < k, factor, 1)
    return scaled.replace(rows=scaled.rows * factor[..., None]), factor


def screen(
    scaled: Scaled,
    starts: int,
    key: Array,
    parent: Parent | None,
    space: Space,
    plan: Effort,
    salts: Array | None = None,
) -> Winner:
    """The winners of `starts` independent searches for each draw: `D · starts` lanes.

    Every draw gets the same random trials, unless `salts` `[D]` tell them apart.
    """
    seed, searches = hashing.seed_of(key), len(scaled.rows) * starts
    scaled, mute = _with_a_listener(scaled)
    scaled, factor = _in_range(scaled)
    width = sizes.searches(scaled.work._replace(draws=searches), plan.trials)

    def run(first: Array) -> Array:
        search = jnp.minimum(first + jnp.arange(width), searches - 1)
        draw, seeds = search // starts, hashing.mix(seed, search % starts)
        seeds = seeds if salts is None else hashing.mix(seeds, salts[draw])
        own = jax.tree.map(lambda x: x[draw], parent)
        return _evolve(scaled.take(draw), seeds, own, plan, space)

    firsts = jnp.arange(0, searches, width)
    live = jnp.pad(jnp.repeat(scaled.live, starts), (0, -searches % width)).reshape(-1, width)
    packed = map_where(run, firsts, live.any(1)).swapaxes(0, 1)
    found = Table.of(_nobody(scaled, None)).unpack(packed.reshape(len(packed), -1)[:, :searches])
    found = jax.tree.map(lambda x: x.astype(scaled.weights.dtype), found)
    z, mute = found.z * jnp.repeat(factor.T, starts, -1)[:, None], jnp.repeat(mute, starts)
    row = jnp.arange(z.shape[0])[:, None, None]
    moved = z + z[:1] * ((row == scaled.weights.shape[1]).astype(int) - (row == 0))
    return found._replace(z=select(mute, moved, z), prices=found.prices * ~mute)
