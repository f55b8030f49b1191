"""Projected L-BFGS in lanes, with one function evaluation per step and no inner line search.

L-BFGS is the method of Nocedal (Math. Comp. 35, 1980).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.inverses import whiten
from holojax.kernels.lanes import diagonal, eye, select, sums, total
from holojax.kernels.loops import computed_once
from holojax.kernels.numerics import nonzero

PAIRS = 6
"""The curvature pairs kept. More take fewer steps, and each step costs in proportion."""
_FIRST_SCALE = 0.1
"""The inverse curvature assumed at first. Too large wastes steps on backtracking."""
_ARMIJO = 1e-4
"""The share of the decrease that the slope promises which a step must deliver."""
_WOLFE = 1.9
"""Among equal values, a step passes if s·y ≤ this · |g·s|: for a parabola, 2 is no decrease."""
_VALUE_OFFSET = 10
"""Added to |value| to size its rounding error, since its terms may cancel."""
_LEAST_COSINE, _LEAST_CURVATURE = 1e-10, 1e-30
"""A pair is kept if s·y passes these, relative to y·y and absolutely; less would be noise."""
_SCALE_GROWTH, _MOST_SCALE = 3, 1e4
"""How fast, and how far, steps lengthen where the curvature is not positive."""
_RECOVERY, _BACKTRACK = 4, 0.3
"""The step length's factors after a success and after a failure."""
_BOOST_PER_FREE, _BOOST_OFFSET = 2, 16
"""Boxed variables move n / (2 · free + 16) times as far. A smaller divisor overshoots."""


class Box(NamedTuple):
    """Bounds on x. `boxed` marks the many like variables that mostly end at a bound."""

    low: Any
    high: Any
    boxed: Any


class Memory(NamedTuple):
    """What L-BFGS knows of the curvature, in the compact form of Byrd, Nocedal and Schnabel.

    Attributes:
        rings: `[PAIRS, 1, n, lanes]` each, the steps s and the changes of gradient y. On an
            accelerator they share one ring, so that one kernel writes both.
        inverse: `[PAIRS, PAIRS, lanes]`, the inverse of the matrix of s_i·y_j for i no newer
            than j, whose diagonal is 1 / s·y. An empty slot has a zero row and column.
        scale: the inverse curvature assumed in unexplored directions.
        length: the share of the full step to try next.
    """

    rings: tuple[Array, ...]
    inverse: Array
    scale: Array
    length: Array

    @property
    def pairs(self) -> list[Array]:
        """S and Y, `[PAIRS, n, lanes]`."""
        return [ring[:, i] for ring in self.rings for i in range(ring.shape[1])]


class Descent(NamedTuple):
    """Where `descend` ended, the value it had reached halfway, and the merit's extra result."""

    x: Array
    value: Array
    gradient: Array
    memory: Memory
    halfway: Array
    extra: Any


class _Pair(NamedTuple):
    """A trial step s and its change of gradient y, with s·y, g·s, y·y and the boxed boost."""

    move: Array
    change: Array
    dot: Array
    directional_derivative: Array
    size: Array
    boost: Array

    @property
    def curved(self) -> Array:
        positive = (self.dot > _LEAST_COSINE * self.size) & (self.dot > _LEAST_CURVATURE)
        return positive & jnp.isfinite(self.size)


def empty_memory(x: Array) -> Memory:
    def zeros(*shape: int) -> Array:
        return jnp.zeros((*shape, x.shape[-1]), x.dtype)

    count = 1 if sizes.counts_launches() else 2
    return Memory(
        (zeros(PAIRS, 2 // count, len(x)),) * count,
        zeros(PAIRS, PAIRS),
        zeros() + _FIRST_SCALE,
        zeros() + 1,
    )


def free_gradient(x: Array, gradient: Array, box: Box) -> Array:
    """The gradient without the entries that push against a bound."""
    blocked = ((x <= box.low) & (gradient > 0)) | ((x >= box.high) & (gradient < 0))
    return jnp.where(blocked, 0, gradient)


def _boost(boxed: Array, free: Array) -> Array:
    return jnp.maximum(boxed.sum(0, dtype=free.dtype) / (_BOOST_PER_FREE * free + _BOOST_OFFSET), 1)


def _low_rank(stiff: Array, x: Array, box: Box) -> tuple[Array, Array]:
    """The boost, and U with D - UᵀU = (D⁻¹ + SᵀS)⁻¹ for the boosts D and S = `stiff`."""
    free = (x > box.low) & (x < box.high)
    boost = _boost(box.boxed, total((free & box.boxed).astype(x.dtype)))
    reach = stiff * jnp.where(box.boxed, boost[None], 1)[None] * free[None]
    return boost, whiten(total(reach[:, None] * stiff[None], 2) + eye(len(stiff)), reach, 1.0)


def _measure_pair(move: Array, gradient: Array, new_gradient: Array, boxed: Array) -> _Pair:
    change = jnp.where(move != 0, new_gradient - gradient, 0)
    squares, is_free = (change**2 * ~boxed, change**2 * boxed), boxed & (move != 0)
    dot, derivative, size, boxed_size, free = sums(
        (move * change, gradient * move, *squares, is_free.astype(move.dtype)), 0
    )
    # The fewer boxed variables are still free, the less curvature they add up to.
    boost = _boost(boxed, free)
    return _Pair(move, change, dot, derivative, size + boost * boxed_size, boost)


def _sufficient_decrease(
    value: Array, new_value: Array, pair: _Pair, rounding: Array | float
) -> Array:
    """Armijo's test. Near the optimum the values agree to rounding, and the slopes decide."""
    armijo = new_value <= value + _ARMIJO * pair.directional_derivative
    level = new_value <= value + rounding * (_VALUE_OFFSET + jnp.abs(value))
    wolfe = pair.dot <= -_WOLFE * pair.directional_derivative
    return (armijo | (level & wolfe)) & jnp.isfinite(pair.size)


def _remember(memory: Memory, pair: _Pair, slot: Array, free: Array) -> tuple[Memory, Array]:
    """The memory with the pair in its slot, and Sᵀ`free`, which the same pass over S gives."""
    here, curved = (jnp.arange(PAIRS) == slot)[:, None], pair.curved
    parts = [jnp.where(curved[None], x, 0)[None] for x in (pair.move, pair.change)]
    parts = parts if len(memory.rings) == 2 else [jnp.concatenate(parts)]
    rings = zip(memory.rings, parts, strict=True)
    memory = memory._replace(
        rings=tuple(lax.dynamic_update_index_in_dim(ring, new, slot, 0) for ring, new in rings)
    )
    moves = memory.pairs[0]
    with_change, with_free = sums((moves * pair.change[None], moves * free[None]), 1)
    inverse = jnp.where(here[:, None] | here[None], 0, memory.inverse)
    column = jnp.where(
        curved[None], (here - total(inverse * with_change[None], 1)) * (1 / pair.dot)[None], 0
    )
    inverse = jnp.where(here[None], column[:, None], inverse)
    return memory._replace(inverse=inverse), with_free


def _adapt_step(memory: Memory, pair: _Pair, accept: Array, idle: Array) -> Memory:
    longer = jnp.minimum(_SCALE_GROWTH * memory.scale, _MOST_SCALE)
    scale = jnp.where(accept & ~idle, longer, memory.scale)
    length = jnp.where(
        accept, jnp.minimum(_RECOVERY * memory.length, 1), _BACKTRACK * memory.length
    )
    return memory._replace(
        scale=jnp.where(pair.curved, pair.dot / pair.size, scale),
        length=jnp.where(idle, memory.length, length),
    )


def _direction(
    memory: Memory, free: Array, with_free: Array, initial: Array, low_rank: Array | None
) -> Array:
    """The inverse Hessian, built on the diagonal `initial` less UᵀU, times the gradient."""
    moves, changes = memory.pairs
    shares = total(memory.inverse * with_free[None], 1)
    shares, known = computed_once((shares, shares / nonzero(diagonal(memory.inverse))))
    left = free - total(changes * shares[:, None])
    rest = initial * left
    if low_rank is not None:
        rest -= memory.scale[None] * total(low_rank * total(low_rank * left[None], 1)[:, None])
    shares = known - total(changes * rest[None], 1)
    shares = total(memory.inverse * shares[:, None])
    return jnp.where(free != 0, rest + total(moves * shares[:, None]), 0)


def descend(
    merit: Callable[[Array], tuple[Array, Array, Any]],
    x: Array,
    extra: Any,
    memory: Memory,
    box: Box,
    steps: int,
    rounding: Array | float,
    stiff: Array | None = None,
) -> Descent:
    """Evaluate at x, take `steps` steps, a multiple of `PAIRS`, and evaluate where they end.

    `merit` gives a value, its gradient and a tree like `extra`. Evaluating at both ends inside
    the loop compiles it only once.

    A trial point that is no better is dropped, but the curvature it showed is kept. Values
    within `rounding`, relatively, count as equal. No step is longer than 1.

    `stiff` `[rows, n, lanes]` is S, if the Hessian is known to hold SᵀS beside terms of about 1.
    """
    boxed = box.boxed
    boost, low_rank = (None, None) if stiff is None else _low_rank(stiff, x, box)

    def step(i: Array, state: tuple[Descent, Array]) -> tuple[Descent, Array]:
        (x, value, gradient, memory, halfway, _), trial = state
        new_value, new_gradient, extra = merit(trial)
        new_gradient = computed_once(new_gradient)
        idle = (i == 0) | (i > steps)
        pair = _measure_pair(trial - x, gradient, new_gradient, boxed)
        if boost is not None and low_rank is not None:
            size = total(pair.change**2 * jnp.where(boxed, boost[None], 1))
            size -= total(total(low_rank * pair.change[None], 1) ** 2)
            pair = pair._replace(size=jnp.abs(size), boost=boost)
        accept = idle | _sufficient_decrease(value, new_value, pair, rounding)
        x, value, gradient = select(accept, (trial, new_value, new_gradient), (x, value, gradient))

        free = free_gradient(x, gradient, box)
        # An idle step has no pair. It empties the slot that the next step 1 will fill.
        memory, with_free = _remember(memory, pair, lax.rem(jnp.maximum(i - 1, 0), PAIRS), free)
        memory = _adapt_step(memory, pair, accept, idle)
        initial = jnp.where(boxed, (memory.scale * pair.boost)[None], memory.scale[None])
        direction = _direction(memory, free, with_free, initial, low_rank)
        trial = (
            x - (memory.length * jnp.minimum(1, lax.rsqrt(total(direction**2))))[None] * direction
        )
        halfway = jnp.where(i <= steps // 2, value, halfway)
        trial = jnp.where(i < steps, jnp.clip(trial, box.low, box.high), x)
        return Descent(x, value, gradient, memory, halfway, extra), trial

    start = Descent(x, memory.scale, x, memory, memory.scale, extra)
    return lax.fori_loop(0, steps + 2, step, (start, x))[0]
