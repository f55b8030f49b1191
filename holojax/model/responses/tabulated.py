"""An element as it was measured."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.numerics import einsum
from holojax.kernels.splines import hermite, spline_slopes
from holojax.model.responses.base import Response
from holojax.model.surfaces import passivity
from holojax.runtime import checks
from holojax.runtime.pytree import static

MOST_KNOTS = 1024
"""Along each axis. The spline's matrix is a constant of the compiled program."""
_ROUNDING = 1e-6
"""A frequency may lie outside the table by this share."""


class Tabulated(Response):
    """A response from a table, with a cubic spline through its complex weights.

    ψ runs from 0 at the least of the settings to 1 at the largest. The optimum is differentiable in
    the weights. A draw whose frequency lies outside the table is `INVALID`. To read a table from
    a file, give its path as a `Scenario`'s `response`.

    Attributes:
        settings: `[n]`, at least two, in any unit and order, such as the bias voltages.
        weights: `[n]`, or `[F, n]` with `frequencies`.
        frequencies: `[F]`, each over the carrier's. Without them the weights hold at any.

    Example:
        >>> import numpy as np
        >>> import holojax as hj
        >>> volts = np.linspace(0, 10, 21)
        >>> element = hj.Tabulated(settings=volts, weights=0.9j / (0.8 * (volts - 5) + 1j))
        >>> best = hj.solve(hj.Scenario(response=element).sample(0, 8))
        >>> print(best.feasible.all())
        True
    """

    settings: Any = static()
    weights: Any
    frequencies: Any = static(default=None)

    def __post_init__(self) -> None:
        axes = ["settings"] if self.frequencies is None else ["frequencies", "settings"]
        knots = [_knots(name, getattr(self, name)) for name in axes]
        table = checks.numeric("weights", self.weights, real=False)
        if table.shape != (shape := tuple(map(len, knots))):
            raise ValueError(
                f"weights must have shape [{', '.join(axes)}] = {shape}, got {table.shape}"
            )
        if not checks.is_traced(table) and not np.isfinite(table).all():
            raise ValueError("weights must be finite; leave out the rows that were not measured")
        if not checks.is_traced(table) and passivity.exceeds(gain := abs(table).max()):
            warnings.warn(
                f"response: this table amplifies, by up to {gain:.3g} times in amplitude, which no "
                "passive element does. Is it a loss in positive dB, in per cent, or an impedance?",
                stacklevel=2,
            )
        ordered = {name: tuple(np.sort(x).tolist()) for name, x in zip(axes, knots, strict=True)}
        self.settle(weights=table[np.ix_(*map(np.argsort, knots))] + 0j, **ordered)

    def weight(self, psi: Array, frequency: Array) -> Array:
        knots = (np.array(self.settings) - self.settings[0]) / np.ptp(self.settings)
        table = jnp.asarray(self.weights, jnp.result_type(psi, jnp.complex64))
        slopes = einsum("ij,...j->...i", spline_slopes(knots).astype(psi.dtype), table)
        if self.frequencies is None:
            return hermite(knots, table, slopes, psi)
        band, both = np.array(self.frequencies), jnp.stack([table, slopes], 1)
        across = einsum("fg,g...->f...", spline_slopes(band).astype(psi.dtype), both)
        table, slopes = hermite(band, both, across, frequency)
        low, high = self.frequencies[0] * (1 - _ROUNDING), self.frequencies[-1] * (1 + _ROUNDING)
        q = hermite(knots, table, slopes, psi)
        return jnp.where((frequency >= low) & (frequency <= high), q, jnp.nan)


def _knots(name: str, given: Any) -> np.ndarray:
    if checks.is_traced(given):
        raise TypeError(f"{name} of a table cannot be traced; only its weights can")
    knots = np.asarray(checks.require(name, given, checks.ANY, finite=True), float)
    if knots.ndim != 1 or not 2 <= len(knots) <= MOST_KNOTS or len(set(knots)) < len(knots):
        raise ValueError(
            f"{name} must be a list of 2 to {MOST_KNOTS} different numbers, got "
            f"{len(np.unique(knots))} in the shape {knots.shape}"
        )
    return knots
