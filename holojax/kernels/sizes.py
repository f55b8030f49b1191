"""How much work goes side by side.

A CPU wants what fits its cache. Its sizes ignore the batch, so that no draw's result depends on
it. An accelerator wants the whole batch at once, as far as its memory goes.
"""

from typing import NamedTuple

from holojax.runtime import devices, limits

_CPU_LANES = ((64, 32), (512, 16), (1024, 8), (8192, 4))
"""The lanes up to each N. More fill the vector units better, until the cache overflows."""
_CPU_PRODUCTS = 2**17
"""The most multiplications in one product of the users' matrices, over all lanes."""
_LEAST_RACES = 4
"""A block fills its lanes at least so many times, so that few of them wait for a slow draw."""
_HELD_STARTS = 8
"""A CPU's race holds so many starts for each draw of a block. More pack its lanes better."""
_STATE_LANES = 2
"""With states, all of them fill so many times those lanes, since a draw's own arrays have fewer."""
_CPU_TRIALS = 64
"""The lanes of the screen, which are float32 and hold no history."""
_MOST_DRAWS = 65_536
"""Of an accelerator's block."""
_MEMORY_SHARE, _USUAL_MEMORY = 1 / 8, 16 * 10**9
"""Of an accelerator for one call, and its memory if it does not tell."""
_NUMBER_BYTES = 8
_GRID_SOLVE_NUMBERS = 96
"""For each element: the vectors of the iteration, and transforms of four times the size."""
_WRITTEN_OUT = 8
"""On an accelerator, sums and loops up to this length are written out. More would compile long."""
_TAIL_LANES = 1024
"""On an accelerator a kernel of so many lanes takes about as long as its launch."""


class Work(NamedTuple):
    """The size of a batch.

    Attributes:
        users: K + G.
        more_per_draw: the real numbers that a draw holds beyond those of the paper's problem.
        more_per_trial: likewise, for a trial of the screen.
    """

    draws: int
    elements: int
    users: int
    feeds: int
    states: int = 1
    more_per_draw: int = 0
    more_per_trial: int = 0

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


def branches_freely() -> bool:
    """Whether a branch is cheap. An accelerator waits for the host at each."""
    return devices.on_cpu()


def lanes(work: Work) -> int:
    """The lanes of one kernel call."""
    if not devices.on_cpu():
        return _evenly(work.draws, _room_for_draws(work))
    most = next((n for elements, n in _CPU_LANES if work.elements <= elements), 1)
    products = work.users**2 * max(work.users, work.feeds)
    most = min(most, _power_of_two(_CPU_PRODUCTS / products))
    return min(most, _power_of_two(_STATE_LANES * most / work.states))


def race_widths(work: Work) -> tuple[int, ...]:
    """The lanes of a race, and fewer for its last slow starts if that saves time."""
    width = lanes(work)
    return (width, _TAIL_LANES) if width > _TAIL_LANES else (width,)


def searches(work: Work, trials: int) -> int:
    """How many of the screen's searches run side by side."""
    if devices.on_cpu():
        return max(1, min(_CPU_TRIALS, 2 * lanes(work)) // trials)
    more = _NUMBER_BYTES * trials * work.more_per_trial
    return _evenly(work.draws, _room(limits.search_bytes(*work.shape, trials=trials) + more))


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
