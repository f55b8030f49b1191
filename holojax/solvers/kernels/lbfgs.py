"""Projected L-BFGS in lanes, with one function evaluation per step and no inner line search."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.solvers.kernels.lanes import select, sum_pair, total

PAIRS = 6


class Memory(NamedTuple):
    """What L-BFGS knows of the curvature, in the compact form of Byrd, Nocedal and Schnabel.

    Attributes:
        moves: `[PAIRS, n, lanes]`, the steps s, in a ring.
        changes: `[PAIRS, n, lanes]`, the changes of gradient y.
        dots: `[PAIRS, lanes]`, s·y.
        inverse: `[PAIRS, PAIRS, lanes]`, the inverse of the matrix of s_i·y_j for i no newer
            than j. An empty slot has a zero row and column.
        scale: the inverse curvature assumed in unexplored directions.
        length: the share of the full step to try next.
    """

    moves: Array
    changes: Array
    dots: Array
    inverse: Array
    scale: Array
    length: Array


class Descent(NamedTuple):
    """Where `descend` ended, and the value it had reached halfway."""

    x: Array
    value: Array
    gradient: Array
    memory: Memory
    halfway: Array


def empty_memory(x: Array) -> Memory:
    def zeros(*shape: int) -> Array:
        return jnp.zeros((*shape, x.shape[-1]), x.dtype)

    pairs = zeros(PAIRS, len(x))
    return Memory(pairs, pairs, zeros(PAIRS), zeros(PAIRS, PAIRS), zeros() + 0.1, zeros() + 1)


def free_gradient(x: Array, gradient: Array, box: tuple[Array, Array]) -> Array:
    """The gradient without the entries that push against a bound."""
    blocked = ((x <= box[0]) & (gradient > 0)) | ((x >= box[1]) & (gradient < 0))
    return jnp.where(blocked, 0, gradient)


def descend(
    merit: Callable[[Array], tuple[Array, Array]],
    x: Array,
    memory: Memory,
    box: tuple[Array, Array],
    steps: int,
    rounding: float,
) -> Descent:
    """Evaluate at x, then take `steps` steps, which must be a multiple of `PAIRS`.

    A trial point that is no better is dropped, but the curvature it showed is kept. Values
    within `rounding`, relatively, count as equal.
    """

    boxed = jnp.isfinite(box[1])

    def step(i: Array, state: tuple[Descent, Array]) -> tuple[Descent, Array]:
        (x, value, gradient, memory, halfway), trial = state
        new_value, new_gradient = merit(trial)
        move = trial - x
        change = jnp.where(move != 0, new_gradient - gradient, 0)
        dot, slope = sum_pair(move * change, gradient * move, 0)
        # The fewer boxed variables are still free, the less curvature they add up to.
        size, count = sum_pair(change**2 * ~boxed, (boxed & (move != 0)).astype(x.dtype), 0)
        boost = jnp.maximum(boxed.sum(dtype=x.dtype) / (2 * count + 16), 1)
        size += boost * total(change**2 * boxed)
        # Near the optimum the values agree to rounding, and the slopes must decide.
        level = new_value <= value + rounding * (10 + jnp.abs(value))
        better = (new_value <= value + 1e-4 * slope) | (level & (dot <= -1.9 * slope))
        accept = (i == 0) | (better & jnp.isfinite(size))
        curved = (dot > 1e-10 * size) & (dot > 1e-30) & jnp.isfinite(size)
        x, value, gradient = select(accept, (trial, new_value, new_gradient), (x, value, gradient))
        free = free_gradient(x, gradient, box)

        # Step 0 has no pair. It empties the slot that step 1 will fill.
        slot = jnp.maximum(i - 1, 0) % PAIRS
        here = (jnp.arange(PAIRS) == slot)[:, None]
        moves, changes = (
            lax.dynamic_update_index_in_dim(ring, jnp.where(curved, new, 0), slot, 0)
            for ring, new in ((memory.moves, move), (memory.changes, change))
        )
        with_change, with_free = sum_pair(moves * change, moves * free, 1)
        inverse = jnp.where(here[:, None] | here[None], 0, memory.inverse)
        column = jnp.where(curved, (here - total(inverse * with_change, 1)) * (1 / dot), 0)
        inverse = jnp.where(here[None], column[:, None], inverse)
        dots = jnp.where(here & curved, dot, memory.dots)
        # Without positive curvature, reach further.
        scale = jnp.where(accept & (i > 0), jnp.minimum(3 * memory.scale, 1e4), memory.scale)
        scale = jnp.where(curved, dot / size, scale)
        length = jnp.where(accept, jnp.minimum(4 * memory.length, 1), 0.3 * memory.length)
        length = jnp.where(i == 0, memory.length, length)

        shares = total(inverse * with_free, 1)
        rest = jnp.where(boxed, scale * boost, scale) * (free - total(changes * shares[:, None]))
        shares = total(inverse * (dots * shares - total(changes * rest, 1))[:, None])
        direction = jnp.where(free != 0, rest + total(moves * shares[:, None]), 0)
        trial = x - length * jnp.minimum(1, lax.rsqrt(total(direction**2))) * direction
        memory = Memory(moves, changes, dots, inverse, scale, length)
        halfway = jnp.where(i <= steps // 2, value, halfway)
        return Descent(x, value, gradient, memory, halfway), jnp.clip(trial, *box)

    start = Descent(x, memory.scale, x, memory, memory.scale)
    return lax.fori_loop(0, steps + 1, step, (start, x))[0]
