"""A stored quantity's means in a sweep's figure.

Where a limit tightens, the hard draws drop out, and a mean of the rest would seem to improve. And
two schemes that are averaged over different draws can change places. So all points of a figure
share their draws: those that are feasible at every one of them.
"""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from holojax.text.statistics import mean

if TYPE_CHECKING:
    import xarray

FEW_DRAWS = 0.5
"""A point with a smaller share of feasible draws is left out of its curve, and stands alone."""
_FEWEST_SHARED = 0.25
"""So are the next hardest, until at least this share of the draws is common to the others."""


class Means(NamedTuple):
    """Each array has the sweep's axes.

    Attributes:
        is_apart: the points that are not of the shared draws.
        leaves_out: whether any mean lacks some feasible draws.
    """

    value: np.ndarray
    half_width: np.ndarray
    is_apart: np.ndarray
    leaves_out: bool


def in_figure(data: "xarray.Dataset", name: str, reference: tuple[int, int] | None) -> Means:
    """In the mean over any users. `reference` is as `summary.reference_of` gives it."""
    flags = data["feasible"].values
    feasible, failed = flags == 1, flags == 0  # a draw that is not finished is neither
    is_apart, shape = _apart(feasible, failed), flags.shape[:-1]
    dropped = failed[~is_apart].any(0)

    def draws_at(place: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(data[name][place].values, float).reshape(flags.shape[-1], -1)
        return np.where(
            feasible[place], np.ma.masked_invalid(values).mean(-1).filled(np.nan), np.nan
        )

    value, half_width = np.full((2, *shape), np.nan)
    leaves_out = bool((feasible[~is_apart] & dropped[None]).any())
    for point in np.ndindex(shape[:-2]):
        each = {rest: draws_at(point + rest) for rest in np.ndindex(shape[-2:])}
        for rest, values in each.items():
            kept = values if is_apart[point + rest] else values[~dropped]
            value[point + rest], half_width[point + rest], _ = mean(kept)
        for anchor, others in _compared(shape[-2:], reference):
            if _contradicts({rest: each[rest] for rest in (anchor, *others)}, value[point]):
                for rest in others:
                    lead = mean(each[rest] - each[anchor])
                    if lead.draws:
                        value[point + rest] = value[point + anchor] + lead.value
                        is_apart[point + rest] = True
    return Means(value, half_width, is_apart & np.isfinite(value), leaves_out)


def _apart(feasible: np.ndarray, failed: np.ndarray) -> np.ndarray:
    known = (feasible | failed).sum(-1)
    shares = feasible.sum(-1) / np.maximum(known, 1)
    is_apart, dropped = np.ones(shares.shape, bool), np.zeros(failed.shape[-1], bool)
    for flat in np.argsort(-shares, None, kind="stable"):
        place = np.unravel_index(flat, shares.shape)
        more = dropped | failed[place]
        if shares[place] >= FEW_DRAWS and 1 - more.mean() >= _FEWEST_SHARED:
            is_apart[place], dropped = False, more
    return is_apart


def _compared(shape: tuple[int, ...], reference: tuple[int, int] | None) -> list[tuple]:
    """Of the schemes and methods: each reference, with those that the table compares with it."""
    groups: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    for rest in np.ndindex(shape) if reference else ():
        anchor = list(rest)
        anchor[reference[0]] = reference[1]  # type: ignore[index]
        groups.setdefault(tuple(anchor), []).extend([rest] * (tuple(anchor) != rest))
    return list(groups.items())


def _contradicts(each: dict[tuple[int, ...], np.ndarray], drawn: np.ndarray) -> bool:
    """Whether any two are drawn in another order than that of their paired difference."""
    pairs = itertools.combinations(each, 2)
    return any((drawn[a] - drawn[b]) * mean(each[a] - each[b]).value < 0 for a, b in pairs)
