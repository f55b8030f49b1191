"""A stored quantity's means along a sweep's curves.

Where a limit tightens, the hard draws drop out, and a mean of the rest would seem to improve. So
the points of one curve share their draws: those that are feasible at all of them.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from holojax.text.statistics import mean

if TYPE_CHECKING:
    import xarray

FEW_DRAWS = 0.5
"""A point with a smaller share of feasible draws is left out of its curve, and stands alone."""


class Means(NamedTuple):
    """`[points, curves]` each. `leaves_out` says whether any mean lacks some feasible draws."""

    value: np.ndarray
    half_width: np.ndarray
    leaves_out: bool


def along(data: "xarray.Dataset", name: str, axis: int, *, is_curve: bool) -> Means:
    """Along one axis, for each combination of the others, and in the mean over any users."""
    shape = data["status"].shape[:-1]
    value, half_width = np.full((2, shape[axis], np.prod(shape) // shape[axis]), np.nan)
    leaves_out = False
    for curve, rest in enumerate(np.ndindex(shape[:axis] + shape[axis + 1 :])):
        place = (*rest[:axis], slice(None), *rest[axis:])
        flags, values = (np.asarray(data[n][place].values, float) for n in ("feasible", name))
        values = np.ma.masked_invalid(values.reshape(*flags.shape, -1)).mean(-1).filled(np.nan)
        feasible, failed = flags == 1, flags == 0  # a draw that is not finished is neither
        is_on_curve = is_curve & (feasible.sum(1) >= FEW_DRAWS * (feasible | failed).sum(1))
        dropped = is_on_curve[:, None] & failed[is_on_curve].any(0)
        leaves_out |= bool((feasible & dropped).any())
        for point, kept in enumerate(feasible & ~dropped):
            value[point, curve], half_width[point, curve], _ = mean(values[point, kept])
    return Means(value, half_width, leaves_out)
