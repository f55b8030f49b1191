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
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.table import Table, update_rows
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.refine.lagrangian import Run, advance

_SAME_OPTIMUM = 1e-5
"""Utilities this close, relative to the size of their terms, count as one optimum."""
_TURNS_PER_ROUND = 3
"""A race may last so many times one start's rounds, since starts take over from each other."""


def race(scaled: Scaled, pool: Run, starts: int, last_round: int, *, warm: bool) -> Run:
    """The best start of each draw, in lanes. `pool` has `D · starts` lanes, draw by draw."""
    draws = len(scaled.rows)
    size = draws * starts
    layout, live = Table.of(pool), jnp.repeat(scaled.live, starts)

    to_rows, from_rows = layout.to_rows, layout.from_rows  # so that moving a start is one copy

    def wanted(table: Array) -> Array:
        prospects = layout.unpack(table.T).prospects
        prospects = jax.tree.map(lambda x: x.reshape(draws, starts), prospects)
        lead = prospects.score.max(1, keepdims=True)
        return (
            (prospects.score + jnp.maximum(prospects.expected_gain, 0) >= lead) & ~prospects.done
        ).ravel() & live

    def one_round(width: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, active, turn = state

        def advanced(rows: Array, index: Array) -> Array:
            return to_rows(advance(scaled.take(index // starts), from_rows(rows), last_round, warm))

        table = update_rows(advanced, table, active, width)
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
