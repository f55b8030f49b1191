"""The frequency of each of a file's subcarriers, where they share one setting of the surface."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from holojax.io.readers.containers.dimensions import Dimension
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import Layout
from holojax.physics.from_text import LIGHT
from holojax.physics.scenario import Scenario
from holojax.runtime import checks
from holojax.text import summaries

_WIDEST_RATIO = 2.0
"""Frequencies further from the carrier than this factor belong to another carrier."""


class Band(NamedTuple):
    """What is known of the subcarriers, besides their number.

    Attributes:
        axis: as the file describes it.
        layout: the tool's, with a preset.
        grid: the size of the tool's whole grid, if the user gave it.
    """

    axis: Dimension = Dimension()
    layout: Layout | None = None
    grid: int | None = None


def relative_frequencies(
    band: Band,
    s: Scenario,
    states: int,
    stored: np.ndarray | None,
    given: Collection[str],
    notes: Notes,
) -> np.ndarray | None:
    """Over the carrier's: from a bandwidth that they span, or else from the file."""
    carrier, listed = LIGHT / float(s.wavelength), stored is not None and stored.size > 0
    if "bandwidth" in given:
        places, source = _places(band, states, notes)
        found = carrier + float(s.bandwidth) * places
        if listed or band.axis.hertz:
            notes.assume("--bandwidth overrides the file's own frequencies; drop it to use them")
        if found.min() <= 0:
            raise ValueError(
                f"bandwidth of {s.bandwidth:.4g} Hz reaches down to 0 Hz from the carrier at "
                f"{carrier:.4g} Hz; narrow it, or raise frequency"
            )
    elif stored is not None and listed:
        return _listed(stored, states, notes)
    elif band.axis.hertz and band.axis.ticks is not None:
        chosen = "frequency" in given or "wavelength" in given
        found = _measured(band.axis.ticks * band.axis.hertz, carrier, chosen)
        source = f"from the file's {band.axis.name}"
    else:
        if band.axis.word.startswith("freq"):
            notes.assume(f"the file's {band.axis.name} is left unused, since it has no unit")
        notes.assume(
            "the modelled feed and the response are the carrier's on every subcarrier (assumed; "
            "--bandwidth and --frequency make them follow the band)"
        )
        return None
    gaps = np.diff(np.sort(found))
    apart = f", {gaps.min() / 1e6:.6g} MHz apart" if gaps.size else ""
    apart += " or more" * bool(gaps.size and not np.allclose(gaps, gaps.min()))
    notes.state(
        f"the subcarriers lie at {_span(found)}{apart}, with the carrier at {_span(carrier)} "
        f"({source})"
    )
    return found / carrier


def _span(hertz: np.ndarray | float) -> str:
    ends = dict.fromkeys(f"{end / 1e9:.9g}" for end in (np.min(hertz), np.max(hertz)))
    return f"{' to '.join(ends)} GHz"


def _places(band: Band, states: int, notes: Notes) -> tuple[np.ndarray, str]:
    """Each subcarrier's distance from the carrier, in bandwidths, and what says so."""
    axis, layout, grid = band
    numbers = np.arange(states) if axis.ticks is None else axis.ticks
    if not np.isfinite(numbers).all() or len(set(numbers)) < states:
        raise ValueError(f"the file's {axis.name} must have another value for each subcarrier")
    low, high = numbers.min(), numbers.max()
    step = np.diff(np.sort(numbers)).min() if states > 1 else 1
    if low < 0 or (low == 0 and axis.hertz):
        zero, source = 0, f"the file's {axis.name} counts from the carrier"
    elif layout:
        below = math.floor((grid or states) * layout.below_carrier)
        zero, source = low + below * step, f"the grid of {layout.title}"
        if layout.partial and (grid or 0) > states:
            notes.assume(
                f"the file holds the first {states} of {grid} subcarriers, and --bandwidth is the "
                "band of those alone (assumed; store relative_frequency for any others)"
            )
        elif layout.partial and below and not grid:
            notes.assume("the file holds the whole grid of subcarriers (assumed; --subcarriers)")
    else:
        zero, source = (low + high) / 2, "centred on it; relative_frequency in the file sets others"
    return (numbers - zero) / (high - low + step), source


def _measured(hertz: np.ndarray, carrier: float, chosen: bool) -> np.ndarray:
    """The file's frequencies. If they reach down to 0 Hz, they count from the carrier."""
    found = hertz + carrier * (hertz.min() <= 0)
    near = (carrier / _WIDEST_RATIO <= found) & (found <= carrier * _WIDEST_RATIO)
    inside = found.min() <= carrier <= found.max()
    if not (np.isfinite(found).all() and found.min() > 0 and (inside or (chosen and near.all()))):
        raise ValueError(
            f"the file's subcarriers lie at {_span(hertz)}, but the carrier is {_span(carrier)}; "
            "set it with --frequency, or override the file's with --bandwidth"
        )
    return found


def _listed(stored: np.ndarray, states: int, notes: Notes) -> np.ndarray:
    if stored.size not in (1, states) or stored.size != max(stored.shape, default=1):
        raise ValueError(
            f"relative_frequency in the file has shape {stored.shape}, but with shared_psi needs "
            f"one value for each of the {states} subcarriers; give --bandwidth to override it"
        )
    listed = np.broadcast_to(np.real_if_close(stored).ravel(), states)
    found = checks.require("relative_frequency in the file", listed, checks.POSITIVE, finite=True)
    notes.state(f"relative_frequency {summaries.values(found)} (from the file)")
    return np.asarray(found, float)
