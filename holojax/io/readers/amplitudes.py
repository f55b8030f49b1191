"""The true amplitudes, where a tool divides them by the root of its number of subcarriers."""

import numpy as np

from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import Layout
from holojax.runtime import checks


def restore(
    layout: Layout,
    name: str,
    array: np.ndarray,
    roles: list[str],
    subcarriers: int | None,
    notes: Notes,
) -> tuple[np.ndarray, list[str]]:
    """The true amplitudes, and the roles: that of the subcarriers is to sum if they are paths.

    The files do not record the size of the grid. Paths in the time domain are not divided.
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
