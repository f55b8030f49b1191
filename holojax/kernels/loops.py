"""Loops and branches over lanes, in the form that suits each device."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.lanes import Tree, select


def match_varying_axes(tree: Tree, *others: Any) -> Tree:
    """Inside `shard_map`, mark the tree as differing between devices wherever any leaf does.

    A loop's state must have the same marks at its start as after a step.
    """

    def axes(x: Any) -> frozenset:
        return jax.typeof(x).manual_axis_type.varying

    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    union = frozenset().union(*map(axes, jax.tree.leaves((tree, others))))
    return (
        jax.tree.map(lambda x: lax.pcast(x, tuple(union - axes(x)), to="varying"), tree)
        if union
        else tree
    )


def short_loop(length: int, step: Callable[[Any, Tree], Tree], state: Tree) -> Tree:
    """`lax.fori_loop` from 0, for a small body whose turns could fuse."""
    if sizes.writes_out(length):
        return functools.reduce(lambda s, i: step(i, s), range(length), state)
    return lax.fori_loop(0, length, step, state)


def computed_once(tree: Tree) -> Tree:
    """An accelerator's compiler would else repeat the work in each kernel that reads it."""
    return lax.optimization_barrier(tree) if sizes.counts_launches() else tree


def only_if(condition: Array, f: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`f(tree)` or else the tree, for light work in an inner loop."""
    if sizes.counts_launches():
        return select(condition, f(tree), tree)
    return lax.cond(condition, f, lambda x: x, tree)


def map_where(f: Callable[[Any], Tree], items: Array, wanted: Array) -> Tree:
    """`lax.map`, with zeros in place of the results that are not wanted."""
    if len(items) == 1:
        return jax.tree.map(lambda x: x[None], f(items[0]))
    f = jax.jit(f)  # so that it is traced once
    blank = jax.eval_shape(f, items[0])

    def one(pair: tuple[Any, Array]) -> Tree:
        def zeros(item: Any) -> Tree:
            return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), blank)

        # Both branches must carry the same marks inside `shard_map`.
        branches = (lambda x, g=g: match_varying_axes(g(x), wanted) for g in (f, zeros))
        return lax.cond(pair[1], *branches, pair[0])

    return lax.map(one, (items, wanted))


def in_chunks(f: Callable[[Any], Tree], batch: Any, size: int, live: Array) -> Tree:
    """`f(batch)`, run on `size` draws at a time where any of them is live.

    The last draw pads the last chunk.
    """
    draws = len(live)
    if draws <= size:
        return f(batch)
    chunks = -(-draws // size)
    index = jnp.minimum(jnp.arange(chunks * size), draws - 1).reshape(chunks, size)
    results = map_where(lambda i: f(jax.tree.map(lambda x: x[i], batch)), index, live[index].any(1))
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:draws], results)
