"""Step 5: halve the cell of uplink powers with the highest bound, again and again."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.loops import match_varying_axes
from holojax.kernels.table import Table
from holojax.solvers.bound import regions
from holojax.solvers.bound.powers import PowerBox
from holojax.solvers.bound.relaxation import relax
from holojax.solvers.bound.tangent import Cut, Guess, bound_cell
from holojax.solvers.formulation.scaled import Scaled

_FIRST_STEPS, _STEPS = 80, 16
"""Of the relaxation, from a random V and from that of the cell which was halved."""
_CUTS_PER_USER, _MOST_CUTS = 12, 64
"""For each information user after the first. More tighten the bound where users are left out."""


class _Leaf(NamedTuple):
    value: Array
    cell: PowerBox
    guess: Guess
    cut: Cut


def _halves(parent: _Leaf) -> PowerBox:
    """Of a leaf in each pair of lanes: the lower half in the first, and the upper in the second."""
    (low, high), (user, power) = parent.cell, parent.cut
    here, upper = jnp.arange(len(low))[:, None] == user[None], jnp.arange(len(user)) % 2 == 1
    power = jnp.where(jnp.isnan(power)[None], low, jnp.clip(power[None], low, high))
    return PowerBox(
        jnp.where(here & upper[None], power, low), jnp.where(here & (~upper)[None], power, high)
    )


def highest(scaled: Scaled, region: regions.Region) -> Array:
    """`[D]`, the highest bound in nats over cells that cover every choice of the powers."""
    draws, k = scaled.weights.shape
    cuts = min(_CUTS_PER_USER * (k - 1), _MOST_CUTS)
    twice = jnp.arange(2 * draws) // 2
    relaxed = relax(scaled.take(twice).model(), regions.take(region, twice))
    weights, zero = relaxed.model.weights, jnp.zeros_like(relaxed.model.weights[0])
    # A user of weight 0 is best left out. The first cut, at 0, leaves the whole as its upper half.
    wanted = (weights > 0) | (weights == 0).all(0)[None]
    whole = PowerBox(jnp.zeros_like(weights), wanted.astype(weights.dtype)).tightened()
    guess = Guess(relaxed.start(), jnp.zeros_like(relaxed.model.floors))
    root = _Leaf(zero + jnp.inf, whole, guess, Cut(zero.astype(int), zero))
    table = Table.of(root)

    def halve(turn: Array, leaves: Array) -> Array:
        top = leaves[:, :, 0].argmax(1)
        parent = table.unpack(jnp.repeat(leaves[jnp.arange(draws), top], 2, 0).T)
        cell = _halves(parent).tightened()
        steps = jnp.where(turn == 0, _FIRST_STEPS, _STEPS)
        value, guess, cut = bound_cell(relaxed, cell, parent.guess, steps)
        halves = table.pack(_Leaf(jnp.fmin(value, parent.value), cell, guess, cut))
        places = jnp.stack([top, jnp.full_like(top, turn + 1)], 1)
        return leaves.at[jnp.arange(draws)[:, None], places].set(halves.T.reshape(draws, 2, -1))

    first = table.pack(root).T[::2, None]
    leaves = jnp.pad(first, ((0, 0), (0, cuts + 1), (0, 0)), constant_values=-jnp.inf)
    leaves = lax.fori_loop(0, cuts + 1, halve, match_varying_axes(leaves, scaled))
    return leaves[:, :, 0].max(1)
