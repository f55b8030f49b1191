"""The sum-rate on other surfaces by SciPy's SLSQP, with exact derivatives in plain NumPy.

A surface gives H and two factors with dH = Ã diag(dq) Q̃. A periodic setting is searched in radians.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

import holojax as hj
from benchmarks.slsqp_general import maximised, once_at_each_point

_TOLERANCE = 1e-6
Linearised = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From the users' rows and q to H, Ã and Q̃."""


def network(feed: np.ndarray, interaction: np.ndarray) -> Linearised:
    identity = np.eye(len(feed))

    def at(rows: np.ndarray, q: np.ndarray) -> tuple:
        factors = lu_factor(identity - q[:, None] * interaction, check_finite=False)
        transfer = lu_solve(factors, q[:, None] * feed, check_finite=False)
        after = lu_solve(factors, rows.T, trans=1, check_finite=False).T
        return rows @ transfer, after, feed + interaction @ transfer

    return at


def stack(feed: np.ndarray, between: np.ndarray) -> Linearised:
    def at(rows: np.ndarray, q: np.ndarray) -> tuple:
        layers, before, after = q.reshape(-1, len(feed)), [feed], [rows]
        for weights, gap in zip(layers[:-1], between, strict=True):
            before.append(gap @ (weights[:, None] * before[-1]))
        for weights, gap in zip(layers[:0:-1], between[::-1], strict=True):
            after.append((after[-1] * weights) @ gap)
        return (rows * layers[-1]) @ before[-1], np.hstack(after[::-1]), np.vstack(before)

    return at


def reflecting(feed: np.ndarray) -> Linearised:
    """The last L rows of the feed are a direct path."""
    n = len(feed) - feed.shape[1]

    def at(rows: np.ndarray, q: np.ndarray) -> tuple:
        return (rows[:, :n] * q) @ feed[:n] + rows[:, n:] @ feed[n:], rows[:, :n], feed[:n]

    return at


class Draw(NamedTuple):
    """One draw at unit power, noise and floors. The first `users` rows decode."""

    rows: np.ndarray
    users: int
    surface: Linearised
    response: str
    settings: int

    def weights(self, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """q, and its slope in what is searched."""
        if self.response == "amplitude":
            return psi, 1.0
        turn = np.exp(2j * np.pi * psi)
        return (turn, 1j * turn) if self.response == "phase" else ((1j + turn) / 2, 0.5j * turn)


def unit_draws(problem: hj.Problem, surface: Linearised) -> list[Draw]:
    p = problem
    gains = (float(p.power / p.noise) ** 0.5, float(p.power / p.harvest_floor) ** 0.5)
    rows = np.concatenate([np.asarray(p.h_id) * gains[0], np.asarray(p.h_eh) * gains[1]], 1).conj()
    rows = rows if p.coupling is None else rows @ np.asarray(p.coupling)
    return [Draw(r, p.sizes["K"], surface, str(p.response), p.settings) for r in rows]


def judged(draw: Draw, w: np.ndarray, psi: np.ndarray) -> float:
    """The sum-rate of a design whose budget is 1; NaN if it breaks a limit."""
    heard, k = abs(draw.surface(draw.rows, draw.weights(psi)[0])[0] @ w) ** 2, draw.users
    if not (np.vdot(w, w).real <= 1 + _TOLERANCE and (heard[k:].sum(1) >= 1 - _TOLERANCE).all()):
        return np.nan
    everything = 1 + heard[:k].sum(1)
    return np.log2(everything / (everything - heard.diagonal()[:k])).sum()


def local_optimum(draw: Draw, w: np.ndarray, psi: np.ndarray) -> float:
    size, k, is_periodic = 2 * w.size, draw.users, draw.response != "amplitude"
    own, unit = np.eye(k, w.shape[1]), 2 * np.pi if is_periodic else 1

    def design(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x[:size].copy().view(complex).reshape(w.shape), x[size:] / unit

    @once_at_each_point
    def rows(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum-rate, the floors and the budget, with their Jacobian."""
        beams, settings = design(x)
        q, turning = draw.weights(settings)
        h, after, before = draw.surface(draw.rows, q)
        y = h @ beams
        heard = y.real**2 + y.imag**2
        sums = heard.sum(1, keepdims=True) + (np.arange(len(y)) < k)[:, None] + 1e-300
        rest = sums[:k] - heard.diagonal()[:k, None]
        in_y = 2 * y / sums
        in_y[:k] -= 2 * y[:k] * (1 - own) / rest
        in_w = (h[:, :, None].conj() * in_y[:, None]).reshape(len(y), -1).view(float)
        each = np.hstack([in_w, (after * (in_y.conj() @ (before @ beams).T) * turning).real])
        values = np.r_[np.log(sums[:k] / rest).sum(), np.log(sums[k:, 0]), 1 - x[:size] @ x[:size]]
        return values, np.vstack([each[:k].sum(0), each[k:], np.r_[-2 * x[:size], 0 * psi]])

    bounds = None if is_periodic else [(None, None)] * size + [(0, 1)] * len(psi)
    beams, settings = design(maximised(rows, np.r_[w.ravel().view(float), psi * unit], bounds))
    return judged(draw, beams / np.linalg.norm(beams), settings)


def best_of(draw: Draw, starts: int) -> float:
    """From random settings and regularised zero-forcing. Two harvesters need no energy beam."""
    rng, k, found = np.random.default_rng(0), draw.users, []
    for _ in range(starts):
        psi = rng.uniform(size=draw.settings)
        h = draw.surface(draw.rows, draw.weights(psi)[0])[0][:k]
        w = h.conj().T @ np.linalg.inv(h @ h.conj().T + k * np.eye(k))
        with np.errstate(all="ignore"):
            found.append(local_optimum(draw, w / np.linalg.norm(w, axis=0) / k**0.5, psi))
    return np.fmax.reduce(found)
