"""The true amplitudes, where a tool divides them by the root of its number of subcarriers."""

import math

import numpy as np

from holojax.io.readers.containers.catalogue import Catalogue, stem
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import Layout
from holojax.runtime import checks


def grid_size(
    arrays: Catalogue, tool: Layout | None, given: int | None, notes: Notes
) -> int | None:
    """The size of the tool's grid as it is given, or else as the file's own parameters have it."""
    if given is not None or not (tool and tool.divided):
        return given
    found = {names: _numbers(arrays, names) for names in (tool.grid_names, tool.switch_names)}
    if found[tool.switch_names] == {0}:
        notes.state("the file's parameters say that it is in the time domain")
        return 1
    if len(sizes := found[tool.grid_names]) > 1:
        raise ValueError(f"the file has grids of {sorted(sizes)} subcarriers; give --subcarriers")
    for size in sizes:
        notes.state(f"the file's parameters give a grid of {size:g} subcarriers")
    return next((checks.count("the file's subcarriers", x, 1) for x in sizes), None)


def _numbers(arrays: Catalogue, names: tuple[str, ...]) -> set[float]:
    single = (v for name, v in arrays.items() if stem(name) in names and math.prod(v.shape) == 1)
    return {float(v.load().real.item()) for v in single if v.kind != "other"}


def restore(
    layout: Layout,
    name: str,
    array: np.ndarray,
    roles: list[str],
    subcarriers: int | None,
    notes: Notes,
) -> tuple[np.ndarray, list[str]]:
    """The true amplitudes, and the roles: that of the subcarriers is to sum if they are paths.

    Paths in the time domain are not divided.
    """
    if not layout.partial:
        return array, roles
    axis = roles.index("subcarrier")
    saved = array.shape[axis] if axis < array.ndim else 1
    total = None if subcarriers is None else checks.count("subcarriers", subcarriers, 1)
    if total and total < saved and not (total == 1 and layout.divided):
        paths = ", or 1 for paths in the time domain" * bool(layout.divided)
        raise ValueError(
            f"subcarriers is {total}, but {name} {array.shape} holds {saved}; give the number of "
            f"the whole grid{paths}"
        )
    if not layout.divided:
        return array, roles
    if total is None:
        if saved > 1 and _is_padded(array, roles.index("element"), axis):
            raise ValueError(
                f"{name} {array.shape} is padded with zeros, as paths in the time domain are; give "
                "--subcarriers 1 to sum them, or else the number of subcarriers of the grid"
            )
        total = saved if saved > 1 else layout.divided
        why = "the file holds them all" if saved > 1 else f"the default of {layout.title}"
        if 1 < saved < layout.divided:
            why += (
                f", but if they are part of the default {layout.divided} of {layout.title}, the "
                f"channels come out {10 * math.log10(layout.divided / saved):.0f} dB too weak"
            )
        notes.assume(
            f"amplitudes multiplied by the root of {total} subcarriers (assumed: {why}; "
            "--subcarriers sets it, and 1 sums the paths of time-domain output)"
        )
    elif total == 1:
        notes.state(f"time-domain output, whose {saved} paths are summed")
    else:
        notes.state(f"amplitudes multiplied by the root of {total} subcarriers")
    role = "sum" if total == 1 else "subcarrier"
    with np.errstate(invalid="ignore"):
        return array * total**0.5, [*roles[:axis], role, *roles[axis + 1 :]]


def _is_padded(array: np.ndarray, elements: int, paths: int) -> bool:
    """Whether some user has a first path but no last one. No subcarrier is ever exactly zero."""
    heard = (array != 0).any(elements, keepdims=True)
    return bool((heard.take(0, paths) & ~heard.take(-1, paths)).any())
