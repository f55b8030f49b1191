"""The screen's trials: random ones, and variations on the best so far."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import select, total
from holojax.kernels.numerics import nonzero
from holojax.solvers.joint.duality import Powers

_FRESH = 0.25
"""The share of a later generation that ignores its parent. These find the narrow optima."""
_REDRAWN = (0.15, 0.7)
"""The range of the share of its amplitudes that a child draws anew. Few fall back to the parent."""
_EVERYONE = 0.5
"""The share of the random trials that serve as many users as there are feeds."""
_TOGGLE, _TOGGLE_HELD = 0.3, 2 / 3
"""The chance that a child drops a user, and that it adds one. With ψ held it does at least one."""
_SERVED = 1e-2
"""A user with less than this of its fair share of the power counts as left out."""
_NEIGHBOURS, _MOST_MOVED = 0.5, 4
"""On a grid: the share of children that only move a few elements by a level, and how many."""


class Space(NamedTuple):
    """What a trial may choose.

    Attributes:
        feeds: L, the most users that a random trial serves.
        held: whether ψ is given, so that only the users are chosen.
        top: the highest level of the amplitudes, if they lie on a grid.
        scale_free: whether only the shape of ψ counts, so that it moves by factors.
    """

    feeds: int
    held: bool
    top: int | None
    scale_free: bool


class Trials(NamedTuple):
    """Amplitudes `[N, lanes]` and uplink powers; whether ψ climbs; and how it will be rounded."""

    psi: Array
    powers: Powers
    climbs: Array
    dither: Array


def is_served(weights: Array, shares: Array) -> Array:
    return shares * total(weights) > _SERVED * weights


def _served(weights: Array, shares: Array, seed: Array, fresh: Array, space: Space) -> Array:
    """`[K, lanes]`: a random subset of the users, or the parent's with one dropped or added."""
    k, wanted = len(weights), weights > 0
    lots = jnp.where(wanted, hashing.uniform_pair(hashing.mix(seed, jnp.arange(k)[:, None]))[0], 2)
    a, b = hashing.uniform_pair(seed)
    size = jnp.where(a < _EVERYONE, min(k, space.feeds), jnp.ceil(b * min(k - 1, space.feeds)))
    was = is_served(weights, shares)
    # A child ranks the served users and the others apart, and toggles the first of each.
    ahead = (lots[:, None] > lots) & (fresh | (was[:, None] == was))
    rank = total(ahead.astype(lots.dtype), 1)
    drop, add = (a < _TOGGLE, b < _TOGGLE)
    if space.held:
        drop, add = a < _TOGGLE_HELD, 1 - a < _TOGGLE_HELD
    toggled = was ^ ((rank == 0) & jnp.where(was, drop, add))
    return wanted & jnp.where(fresh, rank < jnp.maximum(size, 1), toggled)


def breed(
    psi: Array,
    powers: Powers,
    weights: Array,
    seed: Array,
    space: Space,
    *,
    orphan: Array,
    elite: Array,
) -> Trials:
    """A trial in each lane, from that lane's parent and seed.

    Args:
        orphan: whether there is no parent yet.
        elite: the lanes that repeat their parent, so that no generation loses it.
    """
    kind, amount = hashing.uniform_pair(seed)
    fresh, elite = orphan | (kind < _FRESH), elite & ~orphan
    lot, value = hashing.uniform_pair(hashing.mix(seed, jnp.arange(1, len(psi) + 1)[:, None]))
    share = jnp.where(fresh, 1, _REDRAWN[0] + amount * (_REDRAWN[1] - _REDRAWN[0]))
    child, climbs = psi if space.held else jnp.where(lot < share, value, psi), ~elite
    if space.top is not None:
        climbs &= kind < 1 - _NEIGHBOURS
        up = (psi == 0) | ((value < 0.5) & (psi < 1))
        moved = jnp.clip(psi + jnp.where(up, 1, -1).astype(psi.dtype) / float(space.top), 0, 1)
        near = jnp.where(lot < amount * _MOST_MOVED / len(psi), moved, psi)
        child = jnp.where(climbs, child, near)
    served = weights * _served(weights, powers.shares, hashing.mix(seed, 0), fresh, space)
    born = Powers(served / nonzero(total(served)), jnp.where(fresh, 0, powers.multipliers))
    return Trials(*select(elite, (psi, powers), (child, born)), climbs, value)
