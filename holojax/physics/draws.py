"""Numbered draws of a scenario: each has its own key, and they are computed in blocks."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.physics import band, replaced
from holojax.physics.names import ours
from holojax.physics.parameters import Parameters
from holojax.runtime import blocks, checks, limits

_NUMBERS_PER_ENTRY = 8
"""What a channel's entry counts for in a block's size. More repeats `correlated`'s O(N³)."""


def request(s: Parameters, key: Any, draws: int | None, first: Any) -> tuple[Array, Any]:
    """The key, and the numbers of the draws."""
    replaced.notice_edits(s)
    key, xp = checks.random_key(key), jnp if checks.is_traced(first) else np
    first = xp.asarray(checks.require("first", first, checks.NON_NEGATIVE), np.uint32)
    if draws is None:
        return key, first
    draws = checks.count("draws", draws, 1)
    needed = 16 * ours(s).subcarriers * math.prod(s.elements) * ours(s).receivers
    most, remedy = limits.ARRAY_BYTES // needed, "sample in parts with first=, or use a sweep"
    remedy = "use fewer subcarriers, " * ours(s).shared_psi + remedy
    limits.refuse_past("draws", draws, most, needed * draws, remedy)
    limits.require_memory(f"draws: {draws:,} at once", 2 * needed * draws, remedy)
    return key, first + xp.arange(draws, dtype=np.uint32)


def each_draw(f: Callable[[Array], Any], key: Array, index: Array) -> Any:
    """`f` of the key of each draw in `index`, which has one axis or none."""

    def one(i: Array) -> Any:
        return f(jax.random.fold_in(key, i))

    return jax.vmap(one)(index) if index.ndim else one(index)


def for_draws(
    f: Callable[..., Any], s: Parameters, key: Array, index: Any, *arrays: Any, fadings: int = 1
) -> Any:
    """`f(s, key, index, *arrays)`; outside `jit`, in blocks. The arrays are channels."""
    if not blocks.is_eager((s, key, index, arrays)):
        return f(s, key, index, *arrays)
    own = {"index": blocks.Rows(index, ())}
    own |= {
        str(i): blocks.Rows(x, band.state_axis_of(s) + x.shape[-2:]) for i, x in enumerate(arrays)
    }
    numbers = _NUMBERS_PER_ENTRY * math.prod(s.elements) * ours(s).receivers
    numbers *= fadings * (ours(s).subcarriers + band.PATHS * ours(s).shared_psi)
    size = functools.partial(blocks.light_block, numbers)
    return blocks.run(lambda a, rows, _: f(*a, *rows.values()), (s, key), own, index.shape, size)
