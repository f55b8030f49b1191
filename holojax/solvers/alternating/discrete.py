"""Amplitudes on a grid of 2ᴮ levels, by local search with the beams re-optimised at every move."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, to_lanes
from holojax.kernels.loops import match_varying_axes
from holojax.runtime import programs
from holojax.solvers.alternating.standing import check
from holojax.solvers.formulation.grid import on_grid, top_level
from holojax.solvers.formulation.kkt import gradients
from holojax.solvers.formulation.scaled import Design, Scaled, Task
from holojax.solvers.formulation.terms import Terms, with_objective
from holojax.solvers.method import Solver

_CANDIDATES, _ROUNDS = 16, 8
"""Their product is the number of solves for each draw. More find slightly better amplitudes."""
_GROUPS = (2, 4, 16, 64)
"""How many of the most promising elements a candidate moves at once; the others move one."""
_HANDFUL, _POOL, _LEAST_POOL = (2, 6), 24, 10
"""A random handful is so many elements on average, from among so many of the most promising."""
_LEAST_GAIN = 1e-6
"""In nats. A smaller gain counts as a failure, and turns the search to random handfuls."""


def _score(scaled: Scaled, design: Design) -> Array:
    return check(scaled.model(), *to_lanes((Cx.of(design.w), design.psi))).rank


def _neighbours(scaled: Scaled, best: Design, top: int, stalled: Array, key: Array) -> Array:
    """`[D, candidates, N]` levels near the best design's.

    Elements are ranked by what the gradient promises for a move of one level. After a success
    the candidates move the best few, singly and in groups; after a failure, random handfuls.
    """
    level = jnp.round(best.psi * top)
    in_psi = gradients(Terms.of(scaled), *to_lanes((Cx.of(best.w), best.psi))).in_psi
    slope = (in_psi * with_objective(best.multipliers.T)[:, None]).sum(0).T
    move = jnp.where((level == 0) | ((slope > 0) & (level < top)), 1, -1)
    rank = jnp.argsort(jnp.argsort(-slope * move, -1), -1)[:, None]
    singles = rank == jnp.arange(_CANDIDATES - len(_GROUPS))[None, :, None]
    groups = rank < jnp.asarray(_GROUPS)[None, :, None]
    reach = min(level.shape[1], _POOL)
    chance = jnp.linspace(*_HANDFUL, _CANDIDATES, dtype=jnp.float32)[:, None] / max(
        reach, _LEAST_POOL
    )
    picks = jax.random.uniform(key, (_CANDIDATES, reach), jnp.float32) < chance
    handfuls = picks[:, jnp.minimum(rank[:, 0], reach - 1)].swapaxes(0, 1) & (rank < reach)
    chosen = jnp.where(stalled[:, None, None], handfuls, jnp.concatenate([singles, groups], 1))
    return level[:, None] + chosen * move[:, None]


def quantise(method: Solver, scout: Solver, task: Task, free: Design, count: int) -> Design:
    """The method's beams at the best amplitudes on the grid, as `scout` scores them."""
    psi = _search(task.scaled, task.key, free, scout, count).psi
    return method.search(task.replace(w=None, psi=psi, move_psi=False))


@functools.partial(programs.compiled, static_argnums=4)
def _search(scaled: Scaled, key: Array, free: Design, scout: Solver, count: int) -> Design:
    """The best design found with ψ on the grid, starting from roundings of the design `free`."""
    scaled, free, scout = lax.stop_gradient((scaled, free, scout))
    top = top_level(count, free.psi)
    draws, elements = free.psi.shape
    draw = jnp.arange(draws * _CANDIDATES) // _CANDIDATES
    many = scaled.take(draw)
    offsets = jnp.arange(_CANDIDATES, dtype=free.psi.dtype)[:, None] / _CANDIDATES
    roundings = jnp.floor(free.psi[:, None] * top + offsets[None]).clip(0, top)

    def one_round(i: Array, state: tuple) -> tuple:
        best, score, stalled = state
        near = _neighbours(scaled, best, top, stalled, jax.random.fold_in(key, i))
        levels = jnp.where(i == 0, roundings, near).reshape(-1, elements)
        psi = on_grid(levels, top)
        found = scout.search(Task(scaled=many, key=key, psi=psi, move_psi=False))
        scores = _score(many, found)
        winner = scores.reshape(draws, -1).argmax(1) + _CANDIDATES * jnp.arange(draws)
        better = scores[winner] > score + _LEAST_GAIN

        def keep(new: Array, old: Array) -> Array:
            return jnp.where(better.reshape(-1, *[1] * (old.ndim - 1)), new[winner], old)

        return jax.tree.map(keep, found, best), keep(scores, score), ~better

    start = (
        free.replace(history=None),
        jnp.full_like(free.psi[:, 0], -jnp.inf),
        jnp.zeros(draws, bool),
    )
    return lax.fori_loop(0, _ROUNDS, one_round, match_varying_axes(start))[0]
