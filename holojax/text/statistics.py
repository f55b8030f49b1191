"""Monte-Carlo means with their intervals."""

from typing import Any, NamedTuple

import numpy as np


class Mean(NamedTuple):
    """A mean and the half-width of its 95% interval; NaN where there are too few values."""

    value: float
    half_width: float
    draws: int


def mean(values: np.ndarray) -> Mean:
    """The mean of the finite values, with Student's interval."""
    from scipy.special import stdtrit

    kept = np.asarray(values, float)[np.isfinite(values)]
    n = len(kept)
    half_width = stdtrit(n - 1, 0.975) * kept.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    return Mean(float(kept.mean()) if n else np.nan, float(half_width), n)


def describe(values: Any, unit: str) -> str:
    """A mean in words."""
    value, half_width, draws = mean(np.asarray(values))
    if draws < 2:
        return f"{value:.5g} {unit}".strip() if draws else "none, as no draw is feasible"
    return (
        f"{value:.5g} ± {half_width:.2g} {unit}".strip() + " (mean of the feasible, 95% interval)"
    )
