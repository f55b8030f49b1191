"""More searches for a draw that nearly met its constraints, before it is called infeasible.

They run side by side, in the places of the draws that are done. So the search is compiled once, and
no draw's result depends on its batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import match_varying_axes
from holojax.solvers.model.scaled import Design, Scaled
from holojax.solvers.model.terms import Standing

_MOST_RETRIES, _MISS_FOR_ONE = 15, 0.6
"""A draw that misses a limit by this share gets one, and by half as much two, and so on."""


class Found(NamedTuple):
    design: Design
    standing: Standing


def with_retries(
    search: Callable[[Scaled, Any, Array], Found], scaled: Scaled, parent: Any
) -> Design:
    """Each draw's best of `search(scaled, parent, retries)`, where `retries` `[D]` count from 0."""
    draws, numbers = len(scaled.live), jnp.arange(1 + _MOST_RETRIES)
    size, search = draws * len(numbers), jax.jit(search)  # so that it is traced once
    places = jnp.arange(draws)

    def one_pass(state: tuple[Design, Array, Array]) -> tuple[Design, Array, Array]:
        best, rank, waiting = state
        tasks = jnp.sort(jnp.where(waiting.ravel(), jnp.arange(size), size))[:draws]
        draw = jnp.minimum(tasks // len(numbers), draws - 1)
        some = scaled.take(draw).replace(live=tasks < size)
        found = search(some, jax.tree.map(lambda x: x[draw], parent), tasks % len(numbers))

        place = jnp.full(size, -1).at[tasks].set(places, mode="drop").reshape(waiting.shape)
        ranks = jnp.where(place >= 0, found.standing.rank[place], -jnp.inf)
        winner, is_first = place[places, ranks.argmax(1)], waiting[:, 0]
        better = is_first | (ranks.max(1) > rank)
        best = jax.tree.map(lambda x: x[winner], found.design).where(better, best)
        feasible, _, miss = (x[winner, None] for x in found.standing)
        earned = is_first[:, None] & ~feasible & (numbers * miss <= _MISS_FOR_ONE)
        return best, jnp.where(better, ranks.max(1), rank), (waiting | earned) & (place < 0)

    shapes = jax.eval_shape(search, scaled, parent, places)
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    start = (blank.design, blank.standing.value, scaled.live[:, None] & (numbers == 0))
    return lax.while_loop(lambda s: s[2].any(), one_pass, match_varying_axes(start, scaled))[0]
