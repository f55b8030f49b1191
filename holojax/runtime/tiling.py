"""How a batch is cut into blocks, so that every core or accelerator gets its share."""

from typing import NamedTuple

from holojax.runtime import devices

_LEAST_SHARE = 8
"""A core gets at least this fraction of a block, as a block has a cost however few are live."""
_SMALL_WIDTHS, _SMALL_SHARE = (16, 128), 1 / 8
"""An accelerator's blocks for few draws. They serve while they are at most this share of the
largest block, since padding then costs less than compiling another width."""
_WIDTH_BITS = 3
"""Other widths have so many significant bits, so that padding adds less than a quarter."""


class Tiling(NamedTuple):
    """Each block takes the next `step` draws, and is filled up to `width`, which is compiled."""

    step: int
    width: int


def of_batch(draws: int, most: int, ways: int) -> Tiling:
    """For so many `devices.sharers`, in blocks no wider than `most`.

    A CPU keeps to that width, so that no draw's result depends on its batch. Accelerators get
    equally many blocks, which are equally full.
    """
    if devices.on_cpu():
        unit = max(1, most // _LEAST_SHARE)
        return Tiling(min(most, unit * -(-draws // (unit * ways))), most)
    step = -(-draws // (ways * -(-draws // (ways * most))))
    for width in _SMALL_WIDTHS:
        if step <= width <= most * _SMALL_SHARE:
            return Tiling(max(step, _SMALL_WIDTHS[0]), width)  # each device compiles for itself
    unit = 2 ** max(step.bit_length() - _WIDTH_BITS, 0)
    return Tiling(step, min(most, unit * -(-step // unit)))
