"""More searches for a draw that nearly met its constraints, before it is called infeasible.

They run side by side, in the places of the draws that are done. So the search is compiled once, and
no draw's result depends on its batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import match_varying_axes
from holojax.runtime import programs
from holojax.solvers.formulation.scaled import Design, Scaled
from holojax.solvers.joint.refine.refinement import Found

_MOST_RETRIES, _MISS_FOR_ONE = 15, 0.6
"""A draw that misses a limit by this share gets one, and by half as much two, and so on."""
_TRIES = 1 + _MOST_RETRIES


class _Tries(NamedTuple):
    """Each draw's best design so far and its rank, and `[D, tries]` the searches still to make."""

    best: Design
    rank: Array
    waiting: Array


def with_retries(
    search: Callable[[Scaled, Any, Any], Found], scaled: Scaled, parent: Any, *, is_eager: bool
) -> Design:
    """Each draw's best of `search(scaled, parent, retries)`, where `retries` `[D]` count from 0.

    Outside `jit` the host runs the loop, so that the search can be several programs.
    """

    def one_pass(tries: _Tries) -> _Tries:
        return _with(tries, search(*_next(tries.waiting, scaled, parent)))

    first = np.zeros(len(scaled.live), np.int32)
    if not is_eager:
        shapes = jax.eval_shape(search, scaled, parent, first)
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        waiting = scaled.live[:, None] & (np.arange(_TRIES) == 0)[None]
        start = match_varying_axes(_Tries(blank.design, blank.standing.value, waiting), scaled)
        return lax.while_loop(lambda tries: tries.waiting.any(), one_pass, start).best
    found = search(scaled, parent, first)
    live, (feasible, value, miss) = jax.device_get((scaled.live, found.standing))
    waiting = _earned(feasible | ~live | (miss == 0), miss)
    tries = _Tries(found.design, found.standing.rank if waiting.any() else value, waiting)
    while np.any(tries.waiting):
        tries = one_pass(tries)
    return tries.best


def _earned(is_done: Any, miss: Any) -> Any:
    numbers = np.arange(_TRIES, dtype=miss.dtype)[None]
    return ~is_done[:, None] & (numbers > 0) & (numbers * miss[:, None] <= _MISS_FOR_ONE)


def _tasks(waiting: Array) -> Array:
    """`[D]`, the first of those that wait, as places in that array; then its size."""
    places = jnp.arange(waiting.size, dtype=jnp.int32)
    return jnp.sort(jnp.where(waiting.ravel(), places, waiting.size))[: len(waiting)]


@programs.light
def _next(waiting: Array, scaled: Scaled, parent: Any) -> tuple[Scaled, Any, Array]:
    tasks = _tasks(waiting)
    draw = jnp.minimum(tasks // _TRIES, len(waiting) - 1)
    some = scaled.take(draw).replace(live=tasks < waiting.size)
    return some, jax.tree.map(lambda x: x[draw], parent), tasks % _TRIES


@programs.light
def _with(tries: _Tries, found: Found) -> _Tries:
    (best, rank, waiting), places = tries, jnp.arange(len(tries.rank))
    place = jnp.full(waiting.size, -1).at[_tasks(waiting)].set(places, mode="drop")
    place = place.reshape(waiting.shape)
    ranks = jnp.where(place >= 0, found.standing.rank[place], -jnp.inf)
    winner, is_first = place[places, ranks.argmax(1)], waiting[:, 0]
    better = is_first | (ranks.max(1) > rank)
    best = jax.tree.map(lambda x: x[winner], found.design).where(better, best)
    feasible, _, miss = (x[winner] for x in found.standing)
    waiting = (waiting & (place < 0)) | _earned(feasible | ~is_first, miss)
    return _Tries(best, jnp.where(better, ranks.max(1), rank), waiting)
