"""One compiled program for any number of draws.

Outside `jit`, a batch is cut into blocks of one size, which are filled up with draws
that are marked as not live. On a CPU, NumPy does the cutting and the joining, since JAX would
compile them anew for every batch. Arrays that carry a derivative go through JAX, and so do those on
an accelerator, which would else travel to the host and back.
"""

import functools
import math
import re
import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.runtime import checks, devices, tiling
from holojax.runtime.progress import Progress, reporting

_MOST_DRAWS, _NUMBERS = 256, 2**21
"""A block of light work: its draws, and their multiplications. One draw costs a whole block."""
_ACCELERATOR_FACTOR = 32
"""How much larger such a block is off the CPU."""
_OUT_OF_MEMORY = re.compile(
    "RESOURCE_EXHAUSTED|out.of.memory|plan with scratch allocator", re.IGNORECASE
)
"""XLA's status, CUDA's words, and those for a cuFFT plan. The error has no class of its own."""
_SHRINKAGE = 4
"""A block that does not fit is made so many times smaller. Each try compiles."""
_fitting: dict[Hashable, int] = {}
"""For each kind of work that has run out of memory, the most draws in its blocks from then on."""


class Rows(NamedTuple):
    """An array that broadcasts to the batch followed by `shape`."""

    array: Any
    shape: tuple[int, ...]


class _Part(NamedTuple):
    """A block's results, of which the first `draws` count."""

    found: Any
    draws: int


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


def without_derivatives(tree: Any) -> Any:
    return (value_of if is_eager(tree) else jax.lax.stop_gradient)(tree)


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
def _rows_in_jax(arrays: tuple, indices: tuple, shapes: tuple) -> list[Array]:
    return [_rows(jnp, *each) for each in zip(arrays, indices, shapes, strict=True)]


def _rows(xp: Any, x: Any, index: Any, shape: tuple[int, ...]) -> Any:
    lead = x.shape[: max(x.ndim - len(shape), 0)]
    own = (1,) * (len(shape) - x.ndim) + x.shape[len(lead) :]
    return xp.broadcast_to(x.reshape(math.prod(lead), *own)[index], (len(index), *shape))


def _stays_in_jax(x: Any, home: Any) -> bool:
    if checks.is_traced(x):
        return True
    is_here = isinstance(x, Array) and (not x.committed or x.devices() == {home})
    return is_here and not devices.on_cpu()


def _cutter(own: dict[str, Rows], batch: tuple[int, ...], home: Any) -> Callable[[Any], dict]:
    """From the numbers of some draws to those draws' rows."""
    in_jax = [name for name, item in own.items() if _stays_in_jax(item.array, home)]
    arrays = {n: x if n in in_jax else np.asarray(x, order="C") for n, (x, _) in own.items()}
    rows, source = {}, devices.chosen()
    for name, x in arrays.items():
        lead = x.shape[: max(x.ndim - len(own[name].shape), 0)]
        rows[name] = np.broadcast_to(np.arange(math.prod(lead)).reshape(lead), batch).ravel()

    def cut(draws: np.ndarray) -> dict[str, Any]:
        found = {
            n: _rows(np, x, rows[n][draws], own[n].shape)
            for n, x in arrays.items()
            if n not in in_jax
        }
        if in_jax:
            each = [(arrays[n], rows[n][draws], own[n].shape) for n in in_jax]
            with jax.default_device(source):  # or each worker's device would fetch the whole batch
                found |= zip(in_jax, _rows_in_jax(*zip(*each, strict=True)), strict=True)
        return {name: found[name] for name in own}

    return cut


@functools.partial(jax.jit, static_argnums=(1, 2))
def _traced_join(
    columns: list[list[Array]], counts: tuple[int, ...], batch: tuple[int, ...]
) -> list[Array]:
    return [_end_to_end(jnp, column, counts, batch) for column in columns]


def _end_to_end(xp: Any, column: list[Any], counts: tuple[int, ...], batch: tuple[int, ...]) -> Any:
    x = xp.concatenate([xp.asarray(part)[:n] for part, n in zip(column, counts, strict=True)])
    return x.reshape(batch + x.shape[1:])


@functools.partial(jax.jit, static_argnums=4, donate_argnums=0)
def _placed(
    whole: list[Array] | None, part: list[Array], first: int, count: int, batch: tuple[int, ...]
) -> list[Array]:
    """The whole batch's arrays, at first zeros, with so many draws of a part in their place."""
    draws, found = math.prod(batch), []
    for i, x in enumerate(part):
        index = jnp.arange(len(x))
        flat = jnp.zeros_like(x, shape=(draws, *x.shape[1:]))
        flat = flat if whole is None else whole[i].reshape(flat.shape)
        flat = flat.at[jnp.where(index < count, first + index, draws)].set(x, mode="drop")
        found.append(flat.reshape(batch + x.shape[1:]))
    return found


def _plain_join(columns: list[list[Any]], counts: tuple[int, ...], batch: tuple[int, ...]) -> Any:
    if devices.on_cpu():
        return [_end_to_end(np, column, counts, batch) for column in columns]
    whole, first = None, 0
    for count, *part in zip(counts, *columns, strict=True):
        whole, first = _placed(whole, part, first, count, batch), first + count
    return whole


def _join(parts: list[_Part], batch: tuple[int, ...], device: Any) -> Any:
    """The parts' draws, end to end, in the batch's shape."""
    found, counts = zip(*parts, strict=True)
    columns = [list(column) for column in zip(*map(jax.tree.leaves, found), strict=True)]
    is_traced = [checks.is_traced(column) for column in columns]
    traced, plain = ([c for c, t in zip(columns, is_traced, strict=True) if t == x] for x in (1, 0))
    joined = (
        iter(jax.device_put(_plain_join(plain, counts, batch), device)),
        iter(_traced_join(traced, counts, batch) if traced else ()),
    )
    return jax.tree.unflatten(jax.tree.structure(found[0]), [next(joined[t]) for t in is_traced])


def _within_memory(
    block: Callable[[range, int], Any], kind: Hashable, draws: range, width: int
) -> list[_Part]:
    """`block(draws, width)`; or on an accelerator that cannot hold it, several narrower blocks."""
    if devices.on_cpu():
        return [_Part(block(draws, width), len(draws))]
    if width <= _fitting.get(kind, width):
        try:
            found = block(draws, width)
            jax.block_until_ready(value_of(found))  # or the error would come later
            return [_Part(found, len(draws))]
        except (RuntimeError, ValueError) as error:
            if not _OUT_OF_MEMORY.search(str(error)):
                raise
            found = None
            _shrink(kind, width, error)
    step, width = tiling.of_batch(len(draws), _fitting[kind], 1)
    pieces = (draws[i : i + step] for i in range(0, len(draws), step))
    return [part for piece in pieces for part in _within_memory(block, kind, piece, width)]


def _shrink(kind: Hashable, width: int, error: Exception) -> None:
    name = devices.current().device_kind
    if width == 1:
        raise ValueError(
            f"the device ({name}) runs out of memory for a single draw; free its memory, use fewer "
            "elements, users or states, or run on the CPU with JAX_PLATFORMS=cpu"
        ) from error
    if (most := -(-width // _SHRINKAGE)) < _fitting.get(kind, width):  # another thread may be first
        _fitting[kind] = most
        warnings.warn(
            f"the device ({name}) ran out of memory for a block of {width:,} draws; going on with "
            f"at most {most:,}",
            stacklevel=2,
        )


def run(
    f: Callable[[Any, dict[str, Any], np.ndarray], Any],
    shared: Any,
    own: dict[str, Rows],
    batch: tuple[int, ...],
    size: Callable[[], int],
    *,
    share: bool = False,
    threads: bool = True,
    progress: Progress = None,
) -> Any:
    """`f(shared, rows of own, live)` on each block, joined into one result for the batch.

    Args:
        size: gives the most draws in a block, for the device that holds the data.
        share: whether `f` skips the draws that are not live, so that workers can share a block.
        threads: whether calls of `f` may overlap.
    """
    arrays = (shared, [item.array for item in own.values()])
    home, traced = devices.holder(value_of(arrays)), checks.is_traced(arrays)
    draws = math.prod(batch)
    with jax.default_device(home or devices.chosen()), reporting(progress, draws) as report:
        threads, most, cut = threads and not traced, size(), _cutter(own, batch, home)
        step, width = tiling.of_batch(draws, most, devices.sharers() if share and threads else 1)
        kind = (jax.tree.structure(shared), most, *((name, x.shape) for name, x in own.items()))

        def block(live: range, width: int) -> Any:
            numbers = np.arange(live.start, live.start + width)
            return f(shared, cut(np.minimum(numbers, draws - 1)), numbers < live.stop)

        spans = [range(first, min(first + step, draws)) for first in range(0, draws, step)]
        each: Any = map
        if threads and len(spans) > 1:
            each = functools.partial(devices.overlapped, fetch=jax.block_until_ready)
        results = each(lambda span: _within_memory(block, kind, span, width), spans)
        parts: list[_Part] = []
        for span, found in zip(spans, results, strict=True):
            parts += found
            report(span.stop, draws)
        return _join(parts, batch, home)
