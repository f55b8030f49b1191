"""The candidates of the general start: random ones, and the best so far, in part drawn anew."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import select
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine.blocks import apart
from holojax.solvers.joint.refine.coordinates import Point
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.random_beams import random_beams

_FRESH, _NEW_BEAMS = 0.1, 0.4
"""The shares of the later candidates that ignore their parent, and that redraw some beams."""
_SAME_SETTINGS, _FURTHER_BEAMS = 0.5, 0.2
"""The share of the latter that keep its settings, and the chance of each beam beyond the first."""
_AT_ENDS = 0.4
"""The share of the random candidates whose settings all begin at 0 or 1."""

_MOST_MOVED = 0.5
"""The largest share of the variables' entries that a child moves, beyond the one that all do."""


class Lineage(NamedTuple):
    """Where each lane's candidate comes from.

    Attributes:
        is_first: whether this is the first round, in which there are no beams yet.
        is_kept: whether it goes on from its parent unchanged.
        has_settings: whether the first round has settings to vary.
    """

    seed: Array
    is_first: Array
    is_kept: Array
    has_settings: bool


class Child(NamedTuple):
    """A design, the settings that its beams first follow, and whether it ignores its parent."""

    point: Point
    psi: Array
    is_fresh: Array


def child_of(terms: Terms, parent: Point, lineage: Lineage, space: Space) -> Child:
    """The parent's beams must be of unit power, as the new ones are."""
    seed, is_first, is_kept, has_settings = lineage
    kind, lot = hashing.uniform_pair(hashing.mix(~seed, 0))
    is_fresh = is_first | (~is_kept & (kind < _FRESH))
    has_new_beams = ~is_kept & (space.held | (kind > 1 - _NEW_BEAMS))

    orphan = is_fresh & ~(is_first & has_settings)
    psi, shares = apart(terms.model, parent.psi)
    if len(psi):
        psi = population.varied(psi, seed, space, orphan=orphan, elite=is_kept).psi
        psi = psi.astype(parent.psi.dtype)
    if not (space.held or space.periodic):
        psi = select(is_fresh & ~is_kept & (lot < _AT_ENDS), psi.round(), psi)
    if shares is not None:
        varied = _varied_shares(terms, shares, hashing.mix(seed, len(parent.psi) + 2), is_fresh)
        psi = jnp.concatenate([psi, select(is_kept, shares, varied)])
    psi = select(has_new_beams & ~is_fresh & (lot < _SAME_SETTINGS), parent.psi, psi)
    here = select(is_fresh, psi if space.top is None else population.exact(psi, space), parent.psi)

    new, beams = random_beams(terms, here, hashing.mix(seed, 0)), jnp.arange(parent.z.shape[1])
    lots = hashing.uniform_pair(hashing.mix(~seed, 1 + beams[:, None]))[0]
    is_drawn = (lots == lots.min(0)[None]) | (lots < _FURTHER_BEAMS)
    is_drawn = terms.model.states.each(is_fresh[None] | (has_new_beams[None] & is_drawn))[None]
    z, v = jax.tree.map(
        functools.partial(jnp.where, is_drawn), (new.z, new.v), (parent.z, parent.v)
    )
    point = Point(here, z, v, select(is_fresh, new.log_power, parent.log_power))
    return Child(point, psi, is_fresh)


def _varied_shares(terms: Terms, shares: Array, seed: Array, is_fresh: Array) -> Array:
    """Random variables, or the parent's with some moved.

    A move has any length from the whole range down to that which changes the channels, as the
    optima of a position lie a wavelength apart, on slopes of every width.
    """
    own, entries = terms.model.own, jnp.arange(len(shares))[:, None]
    lot, value = (x.astype(shares.dtype) for x in hashing.uniform_pair(hashing.mix(seed, entries)))
    amount, reach = (x.astype(shares.dtype) for x in hashing.uniform_pair(~seed))
    shortest = jnp.minimum(own.unit.T * jnp.pi / own.sizes**0.5, 1)
    moved = shares + (2 * value - 1) * shortest ** reach[None]
    moved = jnp.where(own.is_periodic, moved % 1, 1 - abs(1 - abs(moved)))
    is_moved = (lot == lot.min(0)[None]) | (lot < _MOST_MOVED * amount[None])
    return jnp.where(is_fresh[None], value, jnp.where(is_moved, moved, shares))
