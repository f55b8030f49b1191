"""Race several starts per draw, and spend steps only on those that can still win.

Each round advances a draw's leader, and every start whose score plus expected gain passes the
leader's. The starts that need work are packed into full chunks of lanes, so a finished draw costs
nothing while its neighbours go on. A start left behind comes back if the leader falls, as it does
when it cannot meet the floors.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.lanes import match_varying_axes
from holojax.kernels.table import Table
from holojax.solvers.joint.lagrangian import Start, advance
from holojax.solvers.model.scaled import Scaled

_SAME_OPTIMUM = 1e-5
"""Utilities this close, relative to the size of their terms, count as one optimum."""
_TURNS_PER_ROUND = 3
"""A race may last so many times one start's rounds, since starts take over from each other."""


def race(scaled: Scaled, pool: Start, starts: int, last_round: int, *, warm: bool) -> Start:
    """The best start of each draw, in lanes. `pool` has `D · starts` lanes, draw by draw."""
    draws = len(scaled.rows)
    size = draws * starts
    layout, live = Table.of(pool), jnp.repeat(scaled.live, starts)

    # The pool is one table with a row per start, so that moving a start is one copy.
    def to_rows(s: Start) -> Array:
        return lax.optimization_barrier(layout.pack(s)).T

    def from_rows(table: Array) -> Start:
        return layout.unpack(table.T)

    def wanted(table: Array) -> Array:
        prospects = jax.tree.map(lambda x: x.reshape(draws, starts), from_rows(table).prospects)
        lead = prospects.score.max(1, keepdims=True)
        return (
            (prospects.score + jnp.maximum(prospects.expected_gain, 0) >= lead) & ~prospects.done
        ).ravel() & live

    def one_round(width: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, active, turn = state
        if size == width:  # every start has a lane of its own, so nothing needs to move
            moved = to_rows(
                advance(scaled.take(jnp.arange(size) // starts), from_rows(table), last_round, warm)
            )
            table = jnp.where(active[:, None], moved, table)
            return table, wanted(table), turn + 1
        order = jnp.sort(
            jnp.pad(jnp.where(active, jnp.arange(size), size), (0, width), constant_values=size)
        )

        def chunk(i: Array, table: Array) -> Array:
            index = lax.dynamic_slice_in_dim(order, i * width, width)
            source = jnp.where(index < size, index, index[0])
            part = advance(
                scaled.take(source // starts), from_rows(table[source]), last_round, warm
            )
            return table.at[index].set(to_rows(part), mode="drop")

        table = lax.fori_loop(0, -(-active.sum() // width), chunk, table)
        return table, wanted(table), turn + 1

    state = match_varying_axes((to_rows(pool), live, jnp.zeros((), jnp.int32)))
    widths = sizes.race_widths(scaled.work._replace(draws=size))
    for width, narrower in zip(widths, (*widths[1:], 0), strict=True):
        state = lax.while_loop(
            lambda s, few=narrower: (s[1].sum() > few) & (s[2] < _TURNS_PER_ROUND * last_round),  # type: ignore[misc]
            functools.partial(one_round, width),
            state,
        )
    table = state[0]
    everyone = from_rows(table)
    if starts == 1:
        return everyone
    # Among starts that found the same optimum, prefer one that finished.
    standing = everyone.incumbent.standing
    finished = everyone.prospects.done & standing.feasible
    rank = standing.rank + jnp.where(finished, _SAME_OPTIMUM * everyone.basis.objective_scale, 0)
    return from_rows(table[rank.reshape(draws, starts).argmax(1) + starts * jnp.arange(draws)])
