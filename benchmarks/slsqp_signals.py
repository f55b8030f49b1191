"""Goals of the signals by SciPy's SLSQP on (W, ψ, t), with exact derivatives in plain NumPy.

The least of a goal's terms is maximised. The gradient in a complex array is ∂/∂Re + j ∂/∂Im.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import holojax as hj
from benchmarks.slsqp_general import maximised, once_at_each_point

_TOLERANCE, _LOG2 = 1e-6, np.log(2)
IDLE = 0.5
"""What the transmitter consumes at rest, over its budget."""
APERTURE = 2.0
"""‖ḃ‖² / ‖b‖² of the array that hears the echo."""


class Draw(NamedTuple):
    """One draw at unit power, where every receiver has unit noise and hears rows · Ψ Q W."""

    rows: np.ndarray
    feed: np.ndarray
    users: int
    beams: int
    harvest_floors: np.ndarray
    rate_floor: float


class Term(NamedTuple):
    """A value, and its gradients in the signals and in the fed power."""

    value: float
    in_signals: np.ndarray
    in_power: float = 0.0

    def plus(self, other: "Term", factor: float = 1) -> "Term":
        return Term(*(a + factor * b for a, b in zip(self, other, strict=True)))


Terms = Callable[[np.ndarray, float], list[Term]]


def unit_draws(problem: hj.Problem) -> list[Draw]:
    """Of a batch with one axis of draws, one noise and one feed."""
    p, (k, g) = problem, (problem.sizes[n] for n in "KG")
    h = np.concatenate([x for x in (p.h_id, p.h_eh, p.h_probe) if x is not None], -2)
    rows = h.conj() @ np.asarray(p.coupling) * float(p.power / p.noise) ** 0.5
    floors, least = np.full(g, float(p.harvest_floor / p.efficiency / p.noise)), p.rate_floor
    least = 0.0 if least is None else float(least)
    floors = floors[floors > 0]
    return [Draw(r, np.asarray(p.feed), k, p.beams, floors, least) for r in rows]


def rate(s: np.ndarray, row: int, beam: int) -> Term:
    """At which a receiver with one antenna decodes a beam."""
    heard, slope = abs(s[row]) ** 2, np.zeros_like(s)
    everything = 1 + heard.sum()
    rest = 1 + heard[:beam].sum() + heard[beam + 1 :].sum()
    slope[row] = 2 * s[row] * (1 / everything - (np.arange(len(heard)) != beam) / rest) / _LOG2
    return Term(np.log2(everything / rest), slope)


def secrecy(s: np.ndarray, power: float) -> list[Term]:
    own = [rate(s, k, k) for k in (0, 1)]
    return [own[k].plus(rate(s, g, k), -1) for k in (0, 1) for g in (2, 3)]


def sensing(s: np.ndarray, power: float, aperture: float = APERTURE) -> list[Term]:
    """The logarithm of the Fisher information on a target's angle. The probes are a and ȧ."""
    a, da, slope = s[-2], s[-1], np.zeros_like(s)
    share = np.vdot(a, da) / np.vdot(a, a).real
    rest = da - share * a
    fisher = aperture * np.vdot(a, a).real + np.vdot(rest, rest).real
    slope[-2:] = 2 * np.stack([aperture * a - share.conj() * rest, rest]) / fisher
    return [Term(np.log(fisher), slope)]


def efficiency(s: np.ndarray, power: float) -> list[Term]:
    both = rate(s, 0, 0).plus(rate(s, 1, 1))
    value = np.log(both.value / (power + IDLE))
    return [Term(value, both.in_signals / both.value, -1 / (power + IDLE))]


def two_antennas(s: np.ndarray, power: float) -> list[Term]:
    """The sum-rate with two more receivers, each with two probes and two of the last four beams."""
    found = rate(s, 0, 0).plus(rate(s, 1, 1))
    for first in (0, 2):
        rows, others = slice(4 + first, 6 + first), (np.arange(6) - first) // 2 != 1
        for sign, heard in ((1, s[rows]), (-1, s[rows] * others)):
            covariance, slope = np.eye(2) + heard @ heard.conj().T, np.zeros_like(s)
            slope[rows] = 2 * np.linalg.solve(covariance, heard) / _LOG2
            found = found.plus(Term(np.linalg.slogdet(covariance)[1] / _LOG2, slope), sign)
    return [found]


def _limits(draw: Draw, s: np.ndarray, power: float) -> list[Term]:
    found = [Term(1 - power, np.zeros_like(s), -1)]
    for row, floor in enumerate(draw.harvest_floors, draw.users):
        harvest, slope = np.vdot(s[row], s[row]).real + 1e-300, np.zeros_like(s)
        slope[row] = 2 * s[row] / harvest
        found.append(Term(np.log(harvest / floor), slope))
    least = Term(-1, np.zeros_like(s))
    floored = range(draw.users) if draw.rate_floor else ()
    return found + [least.plus(rate(s, k, k), 1 / draw.rate_floor) for k in floored]


def judged(draw: Draw, terms: Terms, w: np.ndarray, psi: np.ndarray) -> float:
    """The objective at a design whose budget is 1; NaN if it breaks a limit."""
    at = ((draw.rows * psi) @ draw.feed @ w, np.vdot(w, w).real)
    is_feasible = min(limit.value for limit in _limits(draw, *at)) >= -_TOLERANCE
    return min(term.value for term in terms(*at)) if is_feasible else np.nan


def _rows(draw: Draw, terms: Terms, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objective, then the constraints; and their Jacobian. One term needs no t."""
    size = 2 * draw.feed.shape[1] * draw.beams
    w, psi = x[:size].copy().view(complex).reshape(-1, draw.beams), x[size:-1]
    h, guided = (draw.rows * psi) @ draw.feed, draw.feed @ w
    at = (h @ w, np.vdot(w, w).real)
    own = terms(*at)
    values, in_s, in_power = map(np.array, zip(*own, *_limits(draw, *at), strict=True))
    in_w = (h.conj().T @ in_s + 2 * in_power[:, None, None] * w).reshape(len(values), -1)
    in_psi = (draw.rows * (in_s.conj() @ guided.T)).real.sum(1)
    is_term = np.arange(len(values)) < len(own) * (len(own) > 1)
    slopes = np.hstack([in_w.view(float), in_psi, -1.0 * is_term[:, None]])
    if len(own) == 1:
        return values, slopes
    return np.r_[x[-1], values - x[-1] * is_term], np.vstack(
        [np.arange(len(x)) == len(x) - 1, slopes]
    )


def local_optimum(draw: Draw, terms: Terms, w: np.ndarray, psi: np.ndarray) -> float:
    rows = once_at_each_point(lambda x: _rows(draw, terms, x))
    least = min(term.value for term in terms((draw.rows * psi) @ draw.feed @ w, 1.0))
    bounds = [(None, None)] * (2 * w.size) + [(0, 1)] * len(psi) + [(None, None)]
    x = maximised(rows, np.r_[w.ravel().view(float), psi, least], bounds)
    w = x[: 2 * w.size].copy().view(complex).reshape(w.shape)
    return judged(draw, terms, w / max(np.linalg.norm(w), 1), x[2 * w.size : -1])


def _random_start(draw: Draw, terms: Terms, rng: np.random.Generator) -> tuple:
    """Random settings, zero-forcing beams to those who decode, and weak random beams beside."""
    psi = rng.uniform(size=len(draw.feed))
    h = (draw.rows * psi) @ draw.feed
    h = h[[0, 1, 4, 5, 6, 7]] if terms is two_antennas else h[: draw.users]
    w = 0.1 * rng.normal(size=(h.shape[1], draw.beams, 2)) @ [1, 1j] / np.sqrt(2 * h.shape[1])
    aimed = h.conj().T @ np.linalg.inv(h @ h.conj().T + len(h) * np.eye(len(h)))
    w[:, : len(h)] = aimed / np.linalg.norm(aimed, axis=0)
    return w / np.linalg.norm(w), psi


def best_of(draw: Draw, terms: Terms, starts: int) -> float:
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        found = [
            local_optimum(draw, terms, *_random_start(draw, terms, rng)) for _ in range(starts)
        ]
    return np.fmax.reduce(found)
