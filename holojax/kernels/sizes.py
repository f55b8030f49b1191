"""How much work goes side by side.

A CPU wants what fits its cache. Its sizes ignore the batch, so that no draw's result depends on
it. An accelerator wants the whole batch at once, as far as its memory goes.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from holojax.runtime import devices, limits

_CPU_LANES = ((64, 32), (512, 16), (1024, 8), (8192, 4))
"""The lanes up to each N. More fill the vector units better, until the cache overflows."""
_SMALL_SURFACE = 32
_CPU_PRODUCTS = 2**17
"""The most multiplications in one product of the users' matrices, over all lanes."""
_LEAST_RACES = 4
"""A block fills its lanes at least so many times, so that few of them wait for a slow draw."""
_HELD_STARTS = 8
"""A CPU's race holds so many starts for each draw of a block. More pack its lanes better."""
_STATE_LANES = 2
"""With states, all of them fill so many times those lanes, since a draw's own arrays have fewer."""
_CPU_CANDIDATES = 64
"""The lanes of the screen, which are float32 and hold no history."""
_PLAIN_ROWS, _PLAIN_COLUMNS = 24, 50
"""Past these, and in float64, plain sums of products are up to twice as slow as XLA's kernel."""
_OUTLINES_LOOPS = jax.__version_info__ >= (0, 12)
"""From there on XLA compiles a loop without such a kernel as one function, in which the plain sums
of several groups, or of more columns than a small surface has, are up to seven times as slow."""
_MOST_DRAWS = 65_536
"""Of an accelerator's block."""
_MEMORY_SHARE, _USUAL_MEMORY = 1 / 8, 16 * 10**9
"""Of an accelerator for one call, and its memory if it does not tell."""
_NUMBER_BYTES = 8
_GRID_SOLVE_NUMBERS = 96
"""For each element: the vectors of the iteration, and transforms of four times the size."""
_WRITTEN_OUT = 8
"""On an accelerator, sums and loops up to this length are written out. More would compile long."""
_BUSY_WEIGHTS = 2**21
"""A chunk of the screen with so many weights keeps an accelerator busy, if no candidate counts for
less than a small surface. A wider one would only fill up with draws that need no search."""
_TAIL_LANES = 1024
"""On an accelerator a kernel of so many lanes takes about as long as its launch."""


class Work(NamedTuple):
    """The size of a batch.

    Attributes:
        users: K + G.
        more_per_draw: the real numbers that a draw holds beyond those of the paper's problem.
        more_per_candidate: likewise, for a candidate of the screen.
    """

    draws: int
    elements: int
    users: int
    feeds: int
    states: int = 1
    more_per_draw: int = 0
    more_per_candidate: int = 0

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Of one draw."""
        return self.elements, self.users, self.feeds, self.states


def call_bytes() -> float:
    """The memory that one call on an accelerator is meant to keep to."""
    return _MEMORY_SHARE * (devices.current().memory_stats() or {}).get(
        "bytes_limit", _USUAL_MEMORY
    )


def _room(n_bytes: float) -> int:
    """How many things of that size an accelerator's call may hold, as a power of two."""
    return _power_of_two(call_bytes() / n_bytes)


def _room_for_draws(work: Work) -> int:
    return _room(limits.draw_bytes(*work.shape) + _NUMBER_BYTES * work.more_per_draw)


def _evenly(count: int, most: int) -> int:
    """The size of the fewest equal turns that take so many, up to `most` at a time."""
    return -(-count // -(-count // most))


def _power_of_two(most: float) -> int:
    return 2 ** (max(int(most), 1).bit_length() - 1)


def writes_out(length: int) -> bool:
    """Whether to write a sum or a loop out, which fuses it into fewer launches but slows a CPU."""
    return 0 < length <= _WRITTEN_OUT and not devices.on_cpu()


def sums_plainly(groups: int, rows: int, columns: int, dtype: Any) -> bool:
    """Whether matrices that many lanes share are too small to repay a call of XLA's own kernel."""
    if _OUTLINES_LOOPS and devices.on_cpu() and (groups > 1 or columns > _SMALL_SURFACE):
        return False
    return rows <= _PLAIN_ROWS and columns <= _PLAIN_COLUMNS and dtype == np.float32


def fuses_product(rows: int, columns: int) -> bool:
    """Likewise for a complex matrix, which an accelerator then fuses with what it multiplies."""
    return writes_out(columns) and rows <= _PLAIN_COLUMNS


def counts_launches() -> bool:
    """Whether a launch or a branch takes longer than a small kernel, as on an accelerator."""
    return not devices.on_cpu()


def lanes(work: Work) -> int:
    """The lanes of one kernel call."""
    if not devices.on_cpu():
        return _evenly(work.draws, _room_for_draws(work))
    most = next((n for elements, n in _CPU_LANES if work.elements <= elements), 1)
    products = work.users**2 * max(work.users, work.feeds)
    most = min(most, _power_of_two(_CPU_PRODUCTS / products))
    return min(most, _power_of_two(_STATE_LANES * most / work.states))


def light_lanes(work: Work) -> int:
    """Likewise for a method that holds no pairs of L-BFGS, and so leaves a CPU's cache room."""
    is_small = work.elements <= _SMALL_SURFACE and lanes(work) == _CPU_LANES[0][1]
    return lanes(work) * (2 if is_small and devices.on_cpu() else 1)


def race_widths(work: Work) -> tuple[int, ...]:
    """The lanes of a race, and fewer for its last slow starts if that saves time."""
    width = lanes(work)
    return (width, _TAIL_LANES) if width > _TAIL_LANES else (width,)


def searches(work: Work, candidates: int, *, is_light: bool) -> int:
    """How many of the screen's searches run side by side. Those that `sums_plainly` are light."""
    if devices.on_cpu():
        return max(1, min(_CPU_CANDIDATES, 2 * lanes(work)) * (2 if is_light else 1) // candidates)
    more = _NUMBER_BYTES * candidates * work.more_per_candidate
    room = _room(limits.search_bytes(*work.shape, candidates=candidates) + more)
    enough = _BUSY_WEIGHTS / (candidates * work.states * max(work.elements, _SMALL_SURFACE))
    return _evenly(work.draws, min(room, _power_of_two(enough)))


def grid_solves(elements: int) -> int | None:
    """How many solves with a grid's coupling run side by side; None for one after another."""
    return None if devices.on_cpu() else _room(_GRID_SOLVE_NUMBERS * _NUMBER_BYTES * elements)


def block(work: Work) -> int:
    """The most draws that a solver's program holds. Those that are not live cost little."""
    if devices.on_cpu():
        return lanes(work) * max(lanes(work) // 4, _LEAST_RACES if work.states == 1 else 1)
    return min(_MOST_DRAWS, _room_for_draws(work))


def draws_per_race(work: Work, starts: int) -> int:
    """On an accelerator each start takes the room of a draw, since all begin at once."""
    if devices.on_cpu():
        return max(block(work) * _HELD_STARTS // starts, 1)
    return _evenly(work.draws, max(_room_for_draws(work) // starts, 1))
