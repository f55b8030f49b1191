"""Piecewise cubic interpolation on knots that are known while tracing."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def spline_slopes(knots: np.ndarray) -> np.ndarray:
    """The matrix from values to their not-a-knot spline's slopes, both at the knots."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)))(knots, 1)


def monotone_slopes(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Those of Fritsch and Butland, with which the curve never turns between two knots."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(knots, values)(knots, 1)


def hermite(knots: np.ndarray, values: Any, slopes: Any, x: Array) -> Array:
    """`[*x.shape, ...]`, from the values and slopes `[knots, ...]`."""
    ticks = jnp.asarray(knots, x.dtype)
    i = jnp.searchsorted(ticks[1:-1], x, side="right", method="compare_all")
    width = ticks[i + 1] - ticks[i]
    shape = x.shape + (1,) * (np.ndim(values) - 1)
    t, width = ((x - ticks[i]) / width).reshape(shape), width.reshape(shape)
    low, high, left, right = values[i], values[i + 1], slopes[i] * width, slopes[i + 1] * width
    bend = (1 - t) * (left + low - high) + t * (high - low - right)
    return (1 - t) * low + t * high + t * (1 - t) * bend
