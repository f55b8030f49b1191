"""A rectifier as it was measured: its DC power against the RF power that reaches it."""

import dataclasses
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.numerics import nonzero
from holojax.kernels.splines import hermite, monotone_slopes
from holojax.runtime import checks

_HOW = "give a pair of arrays, the RF and the DC watts, and convert dBm with holojax.dbm"
_NOTABLE_FALL = 0.01
"""The share by which the output may fall below an earlier one, as noise, without a warning."""
_ROUNDING = 1e-9
_DECADES_BELOW, _HALVINGS = 30, 64
"""The inverse is sought so far below the first point, by so many bisections."""


@dataclasses.dataclass(frozen=True)
class Rectifier:
    """Its points in watts, through which a monotone cubic runs on logarithmic axes.

    Below the first point the output falls as a power of the input, and at least in proportion to
    it. Past the last point it stays as it is.
    """

    rf: tuple[float, ...]
    dc: tuple[float, ...]

    @staticmethod
    def of(pair: Any) -> "Rectifier":
        if checks.is_traced(pair):
            raise TypeError("harvester: a measured curve cannot be traced")
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise TypeError(f"harvester must be a name, a file or a curve; {_HOW}")
        rf, dc = (
            np.asarray(
                checks.require("harvester", x, checks.NON_NEGATIVE, f"; {_HOW}", finite=True)
            )
            for x in pair
        )
        if rf.ndim != 1 or rf.shape != dc.shape:
            raise ValueError(
                f"harvester has arrays of the shapes {rf.shape} and {dc.shape}; {_HOW}"
            )
        if (dc > rf * (1 + _ROUNDING)).any():
            raise ValueError(
                "harvester gives more DC power than it gets RF power; check the order and the "
                "units of the two, and that an efficiency in per cent has % in its title"
            )
        rf, dc = (x[np.argsort(rf)[(rf == 0).sum() :]].astype(float) for x in (rf, dc))
        if len(rf) < 2 or not dc.any() or not np.diff(rf).all():
            raise ValueError("harvester needs some output, and two or more RF powers, each once")
        best = np.maximum.accumulate(dc)
        if (falls := dc < (1 - _NOTABLE_FALL) * best).any():
            warnings.warn(
                f"harvester: its output falls at {rf[falls][0]:.3g} W of RF power. It is taken to "
                "keep its best so far, as it would behind a limiter",
                stacklevel=2,
            )
        return Rectifier(tuple(rf.tolist()), tuple(best.tolist()))

    @property
    def _offset(self) -> float:
        """What is added to the output, so that one of 0 has a logarithm."""
        return 0.0 if self.dc[0] else min(x for x in self.dc if x)

    def _logarithm(self, log_rf: Array) -> Array:
        knots, values = np.log(self.rf), np.log(np.add(self.dc, self._offset))
        slopes = monotone_slopes(knots, values)
        below = max(slopes[0], 1) if self.dc[0] else 0
        inside = jnp.where(log_rf < knots[0], knots[0], jnp.minimum(log_rf, knots[-1]))
        table = (jnp.asarray(x, log_rf.dtype) for x in (values, slopes))
        return hermite(knots, next(table), next(table), inside) + float(below) * jnp.where(
            log_rf < knots[0], log_rf - inside, 0
        )

    def output(self, rf: Array) -> Array:
        last_idle = max((x for x, y in zip(self.rf, self.dc, strict=True) if not y), default=0)
        dc = jnp.exp(self._logarithm(jnp.log(nonzero(rf)))) - self._offset
        return jnp.where(rf > last_idle, jnp.clip(dc, 0, self.dc[-1]), 0 * rf)

    def input(self, dc: Array) -> Array:
        """The least RF power that gives `dc`."""
        wanted = jnp.log(nonzero(dc) + self._offset)

        def halved(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_enough = self._logarithm(middle) >= lax.stop_gradient(wanted)
            return jnp.where(is_enough, ends[0], middle), jnp.where(is_enough, middle, ends[1])

        low, high = np.log([self.rf[0] / 10.0**_DECADES_BELOW, self.rf[-1]])
        ends = (jnp.full_like(wanted, low), jnp.full_like(wanted, high))
        log_rf = lax.fori_loop(0, _HALVINGS, halved, ends)[1]
        slope = jax.jvp(self._logarithm, (log_rf,), (jnp.ones_like(log_rf),))[1]
        change = (wanted - lax.stop_gradient(wanted)) / nonzero(slope)  # 0, with the derivative
        return jnp.where(dc > 0, jnp.exp(log_rf + change), 0)
