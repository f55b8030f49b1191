"""One run of SciPy's SLSQP (Kraft, DFVLR-FB 88-28, 1988), from one design.

SLSQP begins with the identity as its Hessian, and its tolerances are absolute. So the beams are
measured by their own norm, and each row by the length of its gradient. Both can change by decades
on the way, so a run is several passes, each of which is scaled where it begins.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from holojax.solvers.slsqp.program import Program

_PASS_STEPS = (60, 500, 500, 500, 500, 500)
"""The most steps of each pass. The first only finds the scales."""
_AT_AN_END = 0.6
"""A setting that ends within eps to this power of 0 or 1 is put there."""
_ACCURACY = 0.8
"""A pass ends when the objective moves by less than eps to this power."""
_SAME_VALUE = 0.5
"""A run ends when a pass has gained less than eps to this power."""
_LEAST_SLOPE = 0.01
"""Of the objective's value. At an optimum with no active limit its gradient gives no scale."""
_UNDEFINED = -1e10
"""Stands for a scaled row that is not finite, so that the line search steps back."""


class Candidate(NamedTuple):
    """A design on the host. `rank` puts feasible ones by their value above the nearest others."""

    w: np.ndarray
    psi: np.ndarray
    rank: tuple[bool, float]
    steps: int = 0


class _Pass:
    """The scaled program. The least of several terms is one more unknown, below each of them."""

    def __init__(self, program: Program, w: np.ndarray, psi: np.ndarray, move_psi: bool) -> None:
        self._program, self._beams = program, 2 * w.size
        self._whole = np.concatenate([w.real.ravel(), w.imag.ravel(), psi])
        self._free = self._beams + len(psi) * move_psi
        self._unit = np.where(np.arange(self._free) < self._beams, np.linalg.norm(w) or 1, 1)
        rows, slopes = map(_finite, program.rows(self._whole))
        terms, lengths = program.terms, np.linalg.norm(slopes[:, : self._free] * self._unit, axis=1)
        least = rows[:terms].argmin()
        lengths[:terms] = max(lengths[least], _LEAST_SLOPE * abs(rows[least]))
        self._scale = np.where(lengths > 0, lengths, 1)
        self.scale, self.miss = self._scale[0], -(rows / self._scale)[terms:].min(initial=0)
        self.start = self._whole[: self._free] / self._unit
        if program.is_least:
            self.start = np.append(self.start, rows[least] / self.scale)
        self._known: tuple[bytes, Any] = (b"", None)

    def bounds(self) -> scipy.optimize.Bounds:
        low, high = np.full((2, len(self.start)), [[-np.inf], [np.inf]])
        if not self._program.is_periodic:
            low[self._beams : self._free], high[self._beams : self._free] = 0, 1
        return scipy.optimize.Bounds(low, high)

    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        whole = np.concatenate([x[: self._free] * self._unit, self._whole[self._free :]])
        psi = whole[self._beams :]
        if self._free > self._beams:
            psi[:] = psi % 1 if self._program.is_periodic else psi.clip(0, 1)
        return whole

    def design(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = self._unscaled(x)
        real, imaginary = whole[: self._beams].reshape(2, *self._program.beam_shape)
        psi = whole[self._beams :]
        is_at_end = abs(psi - psi.round()) < self._program.eps**_AT_AN_END
        is_at_end &= self._free > self._beams
        return real + 1j * imaginary, np.where(is_at_end, psi.round(), psi)

    def rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is maximised and then the constraints, with their gradients."""
        if (name := x.tobytes()) != self._known[0]:
            self._known = name, self._computed(x)
        return self._known[1]

    def _computed(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, slopes = self._program.rows(self._unscaled(x))
        rows = np.where(np.isfinite(rows), rows / self._scale, _UNDEFINED)
        slopes = _finite(slopes[:, : self._free]) * self._unit / self._scale[:, None]
        if not self._program.is_least:
            return rows, slopes
        terms, padded = self._program.terms, np.zeros((len(rows) + 1, len(x)))
        rows[:terms] -= x[-1]
        padded[1:, :-1], padded[0, -1], padded[1 : 1 + terms, -1] = slopes, 1, -1
        return np.append(x[-1], rows), padded


def _finite(x: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(x), x, 0)


def _minimised(scaled: _Pass, steps: int, accuracy: float) -> Any:
    return scipy.optimize.minimize(
        lambda x: -scaled.rows(x)[0][0],
        scaled.start,
        jac=lambda x: -scaled.rows(x)[1][0],
        bounds=scaled.bounds(),
        constraints={
            "type": "ineq",
            "fun": lambda x: scaled.rows(x)[0][1:],
            "jac": lambda x: scaled.rows(x)[1][1:],
        },
        method="SLSQP",
        options={"maxiter": steps, "ftol": accuracy},
    )


def descend(
    program: Program, w: np.ndarray, psi: np.ndarray, max_steps: int, *, move_psi: bool
) -> Candidate:
    """The best of the given design and the ends of the passes that follow from it."""

    def ranked(w: np.ndarray, psi: np.ndarray) -> tuple[Candidate, _Pass]:
        feasible, utility, spent = program.judged(w, psi)
        if not feasible and 1 < spent < np.inf:
            w = w / np.sqrt(spent)
            feasible, utility, _ = program.judged(w, psi)
        scaled, feasible = _Pass(program, w, psi, move_psi), feasible and not np.isnan(utility)
        return Candidate(w, psi, (feasible, utility if feasible else -scaled.miss)), scaled

    (best, scaled), steps = ranked(w, psi), 0
    last = best
    for most in _PASS_STEPS:
        found = _minimised(scaled, min(most, max_steps - steps), program.eps**_ACCURACY)
        steps += found.nit
        if not np.isfinite(found.x).all():
            break
        now, scaled = ranked(*scaled.design(found.x))
        noise = program.eps**_SAME_VALUE * (scaled.scale if now.rank[0] else 1)
        is_same = now.rank[0] == last.rank[0] and abs(now.rank[1] - last.rank[1]) <= noise
        best, last = max(now, best, key=lambda each: each.rank), now
        if is_same or steps >= max_steps:
            break
    return best._replace(steps=steps)
