"""One compiled program for any number of draws.

Outside `jit`, a batch is cut into blocks of a fixed size, and the last is filled up with draws
that are marked as not live. NumPy does the cutting and the joining, since JAX would compile them
anew for every batch. Only arrays that carry a derivative have to go through JAX.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.runtime import checks, devices
from holojax.runtime.progress import Progress, reporting

_MOST_DRAWS, _NUMBERS = 256, 2**21
"""A block of light work: its draws, and their multiplications. One draw costs a whole block."""
_LEAST_SHARE = 8
"""A worker gets at least this fraction of a block, as a block has a cost however few are live."""
_ACCELERATOR_FACTOR = 32
"""How much larger such a block is off the CPU."""


class PerDraw(NamedTuple):
    """An array that broadcasts to the batch followed by `shape`."""

    array: Any
    shape: tuple[int, ...]


_constant = jax.jit(lambda: 0)


def value_of(tree: Any) -> Any:
    """The values without their derivatives; None for an array that has no value yet."""
    return jax.tree.map(
        lambda x: x.to_concrete_value() if isinstance(x, jax.core.Tracer) else x, tree
    )


def is_eager(tree: Any) -> bool:
    """Whether the call runs at once: outside `jit` and `vmap`, though perhaps inside `grad`."""
    values = [value_of(x) for x in jax.tree.leaves(tree)]
    known = all(x is not None and getattr(x, "is_fully_addressable", True) for x in values)
    return known and not checks.is_traced(_constant())


def pick(x: Any, shape: tuple[int, ...], index: Any) -> Array:
    """`x`, broadcast to a shape, at a NumPy-style index."""
    if checks.is_traced((x, index)) or not is_eager(x):
        return jnp.broadcast_to(x, shape)[index]
    index = jax.tree.map(lambda i: np.asarray(i) if isinstance(i, Array) else i, index)
    return jax.device_put(np.broadcast_to(x, shape)[index], devices.holder(x))


def light_block(numbers: int) -> int:
    """The block for work that takes about so many multiplications a draw."""
    factor = 1 if devices.on_cpu() else _ACCELERATOR_FACTOR
    return max(1, min(_MOST_DRAWS * factor, _NUMBERS * factor // numbers))


@functools.partial(jax.jit, static_argnums=2)
def _traced_rows(x: Array, index: Array, shape: tuple[int, ...]) -> Array:
    return _rows(jnp, x, index, shape)


def _rows(xp: Any, x: Any, index: Any, shape: tuple[int, ...]) -> Any:
    lead = x.shape[: max(x.ndim - len(shape), 0)]
    own = (1,) * (len(shape) - x.ndim) + x.shape[len(lead) :]
    return xp.broadcast_to(x.reshape(math.prod(lead), *own)[index], (len(index), *shape))


def _cutter(item: PerDraw, batch: tuple[int, ...]) -> Callable[[np.ndarray], Any]:
    """From the numbers of some draws to those draws' rows."""
    traced = checks.is_traced(item.array)
    x = item.array if traced else np.asarray(item.array, order="C")
    lead = x.shape[: max(x.ndim - len(item.shape), 0)]
    rows = np.broadcast_to(np.arange(math.prod(lead)).reshape(lead), batch).ravel()
    take = _traced_rows if traced else functools.partial(_rows, np)
    return lambda draws: take(x, rows[draws], item.shape)


@functools.partial(jax.jit, static_argnums=1)
def _traced_join(columns: list[list[Array]], batch: tuple[int, ...]) -> list[Array]:
    whole = (jnp.concatenate(parts)[: math.prod(batch)] for parts in columns)
    return [x.reshape(batch + x.shape[1:]) for x in whole]


def _join(parts: list[Any], step: int, batch: tuple[int, ...], device: Any) -> Any:
    """The first `step` draws of each part, end to end, in the batch's shape."""
    columns = [list(column) for column in zip(*map(jax.tree.leaves, parts), strict=True)]
    traced = [column for column in columns if checks.is_traced(column)]
    joined = iter(_traced_join(traced, batch) if traced else ())

    def whole(column: list[Any]) -> Any:
        if checks.is_traced(column):
            return next(joined)
        x = np.concatenate([np.asarray(part)[:step] for part in column])[: math.prod(batch)]
        return jax.device_put(x.reshape(batch + x.shape[1:]), device)

    return jax.tree.unflatten(jax.tree.structure(parts[0]), map(whole, columns))


def run(
    f: Callable[[Any, dict[str, Any], np.ndarray], Any],
    shared: Any,
    own: dict[str, PerDraw],
    batch: tuple[int, ...],
    size: Callable[[], int],
    *,
    share: bool = False,
    threads: bool = True,
    progress: Progress = None,
) -> Any:
    """`f(shared, rows of own, live)` on each block, joined into one result for the batch.

    Args:
        size: gives the draws in a block, for the device that holds the data.
        share: whether `f` skips the draws that are not live, so that workers can share a block.
        threads: whether calls of `f` may overlap.
    """
    arrays = (shared, [item.array for item in own.values()])
    home, traced = devices.holder(value_of(arrays)), checks.is_traced(arrays)
    cutters, draws = {name: _cutter(item, batch) for name, item in own.items()}, math.prod(batch)
    with jax.default_device(home or devices.chosen()), reporting(progress, draws) as report:
        threads = threads and not traced
        step = width = size()
        if share and threads and devices.on_cpu():
            unit = max(1, width // _LEAST_SHARE)
            step = min(width, unit * -(-draws // (unit * len(devices.workers()))))

        def block(first: int) -> Any:
            numbers = np.arange(first, first + width)
            rows = {name: cut(np.minimum(numbers, draws - 1)) for name, cut in cutters.items()}
            return f(shared, rows, numbers < min(first + step, draws))

        firsts, parts = range(0, draws, step), []
        for part in (devices.overlapped if threads and len(firsts) > 1 else map)(block, firsts):
            parts.append(part)
            report(min(step * len(parts), draws), draws)
        return _join(parts, step, batch, home)
