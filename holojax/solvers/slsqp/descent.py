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
_ASTRAY, _BACK_OFF = 100.0, 100.0
"""With power to spare, a pass may step onto beams of 0, or far out. If it gains nothing on a
feasible design while the beams' norm changes by more than the first factor, the next pass begins at
that design again, with its power divided by the second."""
_MISS_PRICE, _LARGEST_MISS = 10.0, 1e-6
"""A feasible design may miss a limit within the tolerance, and gain by that. So it pays the first
for each unit of its scaled miss. The second caps that miss, since a nearly flat row inflates it."""
_UNDEFINED = -1e10
"""Stands for a scaled row that is not finite, so that the line search steps back."""


class Candidate(NamedTuple):
    """A program's x. `rank` puts feasible ones by their value above the nearest others."""

    x: np.ndarray
    rank: tuple[bool, float]
    steps: int = 0
    penalty: float = 0.0

    def merit(self) -> tuple[bool, float]:
        """Its rank, less the penalty for a miss within the tolerance."""
        return self.rank[0], self.rank[1] - self.penalty


class _Pass:
    """The scaled program. The least of several terms is one more unknown, below each of them."""

    def __init__(self, program: Program, x: np.ndarray) -> None:
        self._program, self._whole, self._free = program, x, program.moves
        self._is_share = self._free & ~program.is_beam
        self._unit = np.where(program.is_beam, np.linalg.norm(x[program.is_beam]) or 1, 1)[
            self._free
        ]
        rows, slopes = map(_finite, program.rows(x))
        terms, lengths = program.terms, np.linalg.norm(slopes[:, self._free] * self._unit, axis=1)
        least = rows[:terms].argmin()
        lengths[:terms] = max(lengths[least], _LEAST_SLOPE * abs(rows[least]))
        self._scale = np.where(lengths > 0, lengths, 1)
        excess = np.where(program.equalities, -abs(rows), rows) / self._scale
        self.scale, self.miss = self._scale[0], -excess[terms:].min(initial=0)
        # Held beams may spend the budget but for rounding, and no step could mend that.
        self._offset = np.where(
            (lengths == 0) & (rows > -(program.eps**_SAME_VALUE)), rows.clip(None, 0), 0
        )
        self.start = x[self._free] / self._unit
        self.equalities = program.equalities
        if program.is_least:
            self.start = np.append(self.start, rows[least] / self.scale)
            self.equalities = np.append(False, self.equalities)
        self._known: tuple[bytes, Any] = (b"", None)

    def bounds(self) -> scipy.optimize.Bounds:
        low, high = np.full((2, len(self.start)), [[-np.inf], [np.inf]])
        bounded = np.flatnonzero((self._is_share & ~self._program.is_periodic)[self._free])
        low[bounded], high[bounded] = 0, 1
        return scipy.optimize.Bounds(low, high)

    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        whole = self._whole.copy()
        whole[self._free] = x[: len(self._unit)] * self._unit
        inside = np.where(self._program.is_periodic, whole % 1, whole.clip(0, 1))
        return np.where(self._is_share, inside, whole)

    def design(self, x: np.ndarray) -> np.ndarray:
        whole = self._unscaled(x)
        is_at_end = abs(whole - whole.round()) < self._program.eps**_AT_AN_END
        return np.where(is_at_end & self._is_share, whole.round(), whole)

    def rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is maximised and then the constraints, with their gradients."""
        if (name := x.tobytes()) != self._known[0]:
            self._known = name, self._computed(x)
        return self._known[1]

    def _computed(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, slopes = self._program.rows(self._unscaled(x))
        rows = np.where(np.isfinite(rows), (rows - self._offset) / self._scale, _UNDEFINED)
        slopes = _finite(slopes[:, self._free]) * self._unit / self._scale[:, None]
        if not self._program.is_least:
            return rows, slopes
        terms, padded = self._program.terms, np.zeros((len(rows) + 1, len(x)))
        rows[:terms] -= x[-1]
        padded[1:, :-1], padded[0, -1], padded[1 : 1 + terms, -1] = slopes, 1, -1
        return np.append(x[-1], rows), padded


def _finite(x: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(x), x, 0)


def _minimised(scaled: _Pass, steps: int, accuracy: float) -> Any:
    def constraint(kind: str, rows: np.ndarray) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: scaled.rows(x)[0][rows],
            "jac": lambda x: scaled.rows(x)[1][rows],
        }

    kinds = {
        "eq": np.flatnonzero(scaled.equalities),
        "ineq": np.flatnonzero(~scaled.equalities)[1:],
    }
    return scipy.optimize.minimize(
        lambda x: -scaled.rows(x)[0][0],
        scaled.start,
        jac=lambda x: -scaled.rows(x)[1][0],
        bounds=scaled.bounds(),
        constraints=[constraint(kind, rows) for kind, rows in kinds.items() if len(rows)],
        method="SLSQP",
        options={"maxiter": steps, "ftol": accuracy},
    )


def with_less_power(program: Program, x: np.ndarray, factor: float) -> np.ndarray:
    """By that factor, unless the beams are held."""
    return np.where(program.is_beam & program.moves, x / np.sqrt(factor), x)


def descend(program: Program, x: np.ndarray, max_steps: int) -> Candidate:
    """The best of the given design and the ends of the passes that follow from it."""

    def ranked(x: np.ndarray) -> tuple[Candidate, _Pass]:
        feasible, utility, spent = program.judged(x)
        if not feasible and 1 < spent < np.inf:
            x = with_less_power(program, x, spent)
            feasible, utility, _ = program.judged(x)
        scaled, feasible = _Pass(program, x), feasible and not np.isnan(utility)
        if not feasible:
            return Candidate(x, (False, -scaled.miss)), scaled
        penalty = _MISS_PRICE * scaled.scale * min(scaled.miss, _LARGEST_MISS)
        return Candidate(x, (True, utility), penalty=penalty), scaled

    (best, scaled), steps = ranked(x), 0
    last = best
    for most in _PASS_STEPS if program.moves.any() else ():
        found = _minimised(scaled, min(most, max_steps - steps), program.eps**_ACCURACY)
        steps += found.nit
        if not np.isfinite(found.x).all():
            break
        end = scaled.design(found.x)
        now, scaled = ranked(end)
        noise = program.eps**_SAME_VALUE * (scaled.scale if now.rank[0] else 1)
        is_same = now.rank[0] == last.rank[0] and abs(now.rank[1] - last.rank[1]) <= noise
        low, high = sorted(np.linalg.norm(each[program.is_beam]) for each in (last.x, end))
        if last.rank[0] and (is_same or now.rank < last.rank) and high > _ASTRAY * low:
            (now, scaled), is_same = ranked(with_less_power(program, last.x, _BACK_OFF)), False
        best, last = max(now, best, key=Candidate.merit), now
        if is_same or steps >= max_steps:
            break
    return best._replace(steps=steps)
