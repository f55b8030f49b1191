"""More searches for a draw whose constraints are hard: one that nearly met them, or only just did.

They run side by side, in the places of the draws that are done. So the search is compiled once, and
no draw's result depends on its batch.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.loops import match_varying_axes
from holojax.runtime import programs
from holojax.solvers.formulation.levels import Standing
from holojax.solvers.formulation.scaled import Design, Scaled
from holojax.solvers.joint.refine.refinement import Found

_MOST_RETRIES, _MISS_FOR_ONE = 15, 0.6
"""A draw that misses a limit by this share gets one, and by half as much two, and so on."""
_TERM_RATIO_FOR_ONE = 1.5
"""Where the radiated power is limited, the optima differ in gain, and constraints that cost much
magnify that. A feasible draw there gets one try in all for each so much of its `term_ratio`."""
_RETRIES_IF_STALLED = 2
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
    is_radiated = not scaled.budget.is_identity

    def one_pass(tries: _Tries) -> _Tries:
        return _with(tries, search(*_next(tries.waiting, scaled, parent)), is_radiated)

    first = np.zeros(len(scaled.live), np.int32)
    if not is_eager:
        shapes = jax.eval_shape(search, scaled, parent, first)
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        waiting = scaled.live[:, None] & (np.arange(_TRIES) == 0)[None]
        start = match_varying_axes(_Tries(blank.design, blank.standing.value, waiting), scaled)
        return lax.while_loop(lambda tries: tries.waiting.any(), one_pass, start).best
    found = search(scaled, parent, first)
    live, (standing, term_ratio, is_stalled) = jax.device_get((scaled.live, found[1:]))
    waiting = live[:, None] & _earned(standing, term_ratio, is_stalled, is_radiated)
    tries = _Tries(found.design, found.standing.rank if waiting.any() else standing.value, waiting)
    while np.any(tries.waiting):
        tries = one_pass(tries)
    return tries.best


def _earned(standing: Standing, term_ratio: Any, is_stalled: Any, is_radiated: bool) -> Any:
    """`[D, tries]`, from each draw's first search, in NumPy or in JAX."""
    feasible, miss = standing.feasible[:, None], standing.shortfall[:, None]
    numbers = np.arange(_TRIES, dtype=miss.dtype)[None]
    is_near = ~feasible & (miss > 0) & (numbers * miss <= _MISS_FOR_ONE)
    is_costly = is_radiated & ((numbers + 1) * _TERM_RATIO_FOR_ONE <= term_ratio[:, None])
    is_unfinished = is_stalled[:, None] & (numbers <= _RETRIES_IF_STALLED)
    return (numbers > 0) & (is_near | (feasible & (is_costly | is_unfinished)))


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


@functools.partial(programs.light, static_argnums=2)
def _with(tries: _Tries, found: Found, is_radiated: bool) -> _Tries:
    (best, rank, waiting), places = tries, jnp.arange(len(tries.rank))
    place = jnp.full(waiting.size, -1).at[_tasks(waiting)].set(places, mode="drop")
    place = place.reshape(waiting.shape)
    ranks = jnp.where(place >= 0, found.standing.rank[place], -jnp.inf)
    winner, is_first = place[places, ranks.argmax(1)], waiting[:, 0]
    better = is_first | (ranks.max(1) > rank)
    best = jax.tree.map(lambda x: x[winner], found.design).where(better, best)
    standing, term_ratio, is_stalled = jax.tree.map(lambda x: x[winner], found[1:])
    earned = is_first[:, None] & _earned(standing, term_ratio, is_stalled, is_radiated)
    waiting = (waiting & (place < 0)) | earned
    return _Tries(best, jnp.where(better, ranks.max(1), rank), waiting)
