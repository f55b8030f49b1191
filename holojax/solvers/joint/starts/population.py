"""The settings of a search's candidates: random ones, and variations on the best so far."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import select
from holojax.solvers.formulation.grid import on_grid
from holojax.solvers.joint.starts.base import Space

_FRESH = 0.25
"""The share of a later generation that ignores its parent. These find the narrow optima."""
_REDRAWN = (0.15, 0.7)
"""The range of the share of its amplitudes that a child draws anew. Few fall back to the parent."""
_FIRST_PEAKS, _NEW_PEAKS, _DIMMED = 1.6, 0.6, 0.4
"""From so many bright elements to twice that, on average, in a random candidate and anew in a
child; and the chance that a child dims an element."""
_FAINT = (0.05, 2)
"""The range of the norm of all faint elements together. Most candidates keep near its low end."""
_PEAKED = 0.7
"""The share of the candidates with complex weights that vary their bright elements in that way."""
_LEVEL = 0.5
"""Above a faint element, and below a bright one."""
_NEIGHBOURS, _MOST_MOVED = 0.5, 4
"""On a grid: the share of children that only move a few elements by a level, and how many."""


class Settings(NamedTuple):
    """A candidate's ψ `[N, lanes]`, whether it climbs, and how it will be rounded.

    Its first weights are those of `psi`, times `attenuation`. A `fresh` candidate has no parent.
    """

    psi: Array
    climbs: Array
    dither: Array
    attenuation: Any
    fresh: Array


def rounded(psi: Array, dither: Array, top: float) -> Array:
    top = float(top)
    return jnp.minimum(jnp.floor(psi * top + dither), top) / top


def exact(psi: Array, space: Space) -> Array:
    """The nearest settings on the grid."""
    assert space.top is not None
    levels = jnp.round(psi * float(space.top))
    top = float(space.top)
    return on_grid(levels % top if space.periodic else jnp.minimum(levels, top), space.top)


def _with_new_peaks(psi: Array, lot: Array, value: Array, amount: Array, fresh: Array) -> Array:
    """Under the radiated limit an optimum has a few bright elements, up to L, among faint ones."""
    faint = value * (_FAINT[0] + amount**4 * _FAINT[1])[None] / len(psi) ** 0.5
    dimmed = jnp.where(1 - lot < _DIMMED, jnp.minimum(psi, faint), psi)
    bright = lot * len(psi) < (jnp.where(fresh, _FIRST_PEAKS, _NEW_PEAKS) * (1 + amount))[None]
    return jnp.where(bright, 1, jnp.where(fresh[None], faint, dimmed))


def varied(psi: Array, seed: Array, space: Space, *, orphan: Array, elite: Array) -> Settings:
    """A candidate in each lane, from that lane's parent and seed.

    Args:
        orphan: whether there is no parent yet.
        elite: the lanes that repeat their parent, so that no generation loses it.
    """
    kind, amount = hashing.uniform_pair(seed)
    fresh, elite = orphan | (kind < _FRESH), elite & ~orphan
    lot, value = hashing.uniform_pair(hashing.mix(seed, jnp.arange(1, len(psi) + 1)[:, None]))
    share = jnp.where(fresh, 1, _REDRAWN[0] + amount * (_REDRAWN[1] - _REDRAWN[0]))
    child, climbs = psi if space.held else jnp.where(lot < share[None], value, psi), ~elite
    if space.scale_free:
        child = _with_new_peaks(psi, lot, value, amount, fresh)
    attenuation: Any = 1.0
    if space.has_peaks:
        # On a level parent the pattern says which elements are new (1), dimmed, or left alone.
        peaks = _with_new_peaks(jnp.full_like(psi, _LEVEL), lot, value, amount, fresh)
        peaked = (hashing.uniform_pair(hashing.mix(seed, len(psi) + 1))[0] < _PEAKED) & ~elite
        child = jnp.where(peaked[None], jnp.where(fresh[None] | (peaks == 1), value, psi), child)
        attenuation = jnp.where(peaked[None] & (peaks < _LEVEL), peaks, 1)
    if space.top is not None:
        climbs &= kind < 1 - _NEIGHBOURS
        up = value < 0.5 if space.periodic else (psi == 0) | ((value < 0.5) & (psi < 1))
        moved = psi + jnp.where(up, 1, -1).astype(psi.dtype) / float(space.top)
        moved = moved % 1 if space.periodic else jnp.clip(moved, 0, 1)
        near = jnp.where(lot < (amount * _MOST_MOVED / len(psi))[None], moved, psi)
        child = jnp.where(climbs[None], child, near)
    return Settings(select(elite, psi, child), climbs, value, attenuation, fresh)
