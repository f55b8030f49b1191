"""Which of a preset's layouts an array has, and so which role each of its axes has."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from holojax.io.readers.containers.catalogue import Variable
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import Layout
from holojax.runtime import checks


class Evidence(NamedTuple):
    """What tells layouts apart, besides the array itself.

    Attributes:
        names: those of all the file's arrays.
        antennas: how long the surface's axis may be, the likeliest first, if that is known.
        transmitter: the one that the user chose.
    """

    names: Collection[str]
    antennas: tuple[int, ...]
    transmitter: int | None


def _own(layout: Layout) -> list[str]:
    return layout.axes.split(",")


def choose(
    layouts: Sequence[Layout],
    name: str,
    variable: Variable,
    array: np.ndarray,
    evidence: Evidence,
    notes: Notes,
) -> Layout:
    """The layout that fits. If none does, it is the usual one, whose axes then show why not."""
    shape = array.shape[len(variable.cells) :]

    def elements(layout: Layout) -> int:
        return math.prod(shape[(axis := _own(layout).index("element")) : axis + 1])

    def fits(layout: Layout) -> bool:
        if (layout.within and not variable.from_matlab) or (
            "complex" in layout.axes and (np.iscomplexobj(array) or shape[:1] != (2,))
        ):
            return False
        dropped = len(_own(layout)) - len(shape)  # MATLAB drops trailing axes of length 1
        may_drop = variable.from_matlab and bool(layout.within or layout is layouts[0])
        return dropped == 0 or (dropped > 0 and may_drop)

    signs: list[Callable[[Layout], object]] = [
        lambda x: "complex" in x.axes,
        lambda x: not x.refusal,
        lambda x: x.within and (x.within in variable.cells or f"{x.within}{{" in name),
        lambda x: x.within or not variable.cells or len(_own(x)) == len(shape),
        lambda x: math.prod(shape[:1]) % x.slot == 0,
        lambda x: f"{name.rpartition('.')[0]}.{x.lacks}" not in evidence.names,
        lambda x: elements(x) in evidence.antennas[:1],
        lambda x: elements(x) in evidence.antennas,
        lambda x: elements(x) > 1,
        lambda x: evidence.transmitter is not None and "transmitter" in x.axes,
    ]
    left = [*filter(fits, layouts)] or [layouts[0]]
    for sign in signs:  # the strongest first
        left = [*filter(sign, left)] or left
    first, *others = left
    if first.refusal:
        raise ValueError(f"{name} {array.shape} {first.refusal}")
    if len(set(map(elements, left))) > 1:
        counts = ", or ".join(f"{elements(x)} elements if it is from {x.title}" for x in left)
        raise ValueError(f"{name} {array.shape} has {counts}; say which with --elements")
    read = f"the layout of {first.title}, with the axes {','.join(roles(first, variable))}"
    if others:
        choices = "; ".join(f"{x.option} if it is from {x.title}" for x in others)
        notes.assume(f"{read} (assumed; {choices})")
    else:
        notes.state(read)
    return first


def roles(layout: Layout, variable: Variable) -> list[str]:
    """The role of each axis, with those of any cells or struct arrays in front."""
    depth = len(variable.cells)
    cells = layout.cells[:depth][-1].split(",") if depth and layout.cells else []
    return ["draw"] * (depth - len(cells)) + cells + _own(layout)


def pick_transmitter(
    layout: Layout, name: str, shape: tuple[int, ...], roles: list[str], chosen: int | None
) -> list[str]:
    """The roles with an index for each axis over transmitters."""
    axes = [i for i, role in enumerate(roles) if role == "transmitter"]
    sizes = [shape[i] if i < len(shape) else 1 for i in axes]
    count = math.prod(sizes)
    if chosen is None and count > 1:
        reverse = f". If the surface is at the link's other end, give --preset {layout.reverse}"
        raise ValueError(
            f"{name} {shape} holds {count} transmitters, and a surface is one; choose it with "
            f"--transmitter 0, or name the axes yourself with --axes"
            + reverse
            * bool(layout.reverse)
        )
    number = checks.count("transmitter (counted from 0)", chosen or 0, 0, count - 1)
    picks = dict(zip(axes, np.unravel_index(number, sizes) if axes else (), strict=True))
    return [str(picks[i]) if i in picks else role for i, role in enumerate(roles)]
