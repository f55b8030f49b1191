"""A general problem by SciPy's SLSQP on (W, ψ, t), with exact derivatives in plain NumPy.

The objective and the constraints are functions of the rates, the harvested powers and the feeds'
powers, whose gradients are written out once.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks import slsqp
from benchmarks.slsqp import Draw

_TOLERANCE = 1e-6


class Goal(NamedTuple):
    """At unit power, noise and floors.

    Attributes:
        objective: a name of ours, or "fair" for Σ log R.
        rate_floor: in bit/s/Hz.
        feed_limit: as a share of the budget.
        cap: the most that the first harvesting user may get, in floors.
    """

    objective: str = "sum_rate"
    rate_floor: float | None = None
    feed_limit: float | None = None
    cap: float | None = None


def _quantities(draw: Draw, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rates in bits, the harvested powers and the feeds' powers, each with its Jacobian."""
    k, (elements, feeds) = len(draw.weights), draw.feed.shape
    size = 2 * feeds * k
    w = x[:size].copy().view(complex).reshape(feeds, k)
    h = (draw.rows * x[size : size + elements]) @ draw.feed
    y = h @ w
    heard = y.real**2 + y.imag**2
    everything = 1 + heard[:k].sum(1, keepdims=True)
    rest = everything - heard.diagonal()[:k, None]
    slope = 2 * y
    slope[:k] *= (1 / everything - (1 - np.eye(k)) / rest) / np.log(2)
    jacobian = np.zeros((len(y) + feeds, len(x)))
    jacobian[: len(y), :size] = (
        (h[:, :, None].conj() * slope[:, None]).reshape(len(y), -1).view(float)
    )
    jacobian[: len(y), size : size + elements] = (
        draw.rows * (slope.conj() @ (draw.feed @ w).T)
    ).real
    jacobian[len(y) :, :size] = 2 * x[:size] * np.repeat(np.eye(feeds), 2 * k, 1)
    values = (np.log2(everything / rest)[:, 0], heard[k:].sum(1), (abs(w) ** 2).sum(1))
    return list(zip(values, np.split(jacobian, [k, len(y)]), strict=True))


def _rows(draw: Draw, goal: Goal, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objective to maximise, then the constraints; and their Jacobian."""
    (rates, d_rates), (got, d_got), (feeds, d_feeds) = _quantities(draw, x)
    got, spent, d_spent, d_t = (
        got + 1e-300,
        feeds.sum(),
        d_feeds.sum(0),
        np.arange(len(x)) == len(x) - 1,
    )
    objective = {
        "sum_rate": lambda: (draw.weights @ rates, draw.weights @ d_rates),
        "min_rate": lambda: (x[-1], d_t),
        "harvest": lambda: (np.log(got.sum()), d_got.sum(0) / got.sum()),
        "power": lambda: (-np.log(spent), -d_spent / spent),
        "fair": lambda: (np.log(rates + 1e-300).sum(), (1 / (rates + 1e-300)) @ d_rates),
    }[goal.objective]()
    rows = [objective, (1 - spent, -d_spent), (np.log(got), d_got / got[:, None])]
    if goal.rate_floor is not None:
        rows.append((rates / goal.rate_floor - 1, d_rates / goal.rate_floor))
    if goal.feed_limit is not None:
        rows.append((1 - feeds / goal.feed_limit, -d_feeds / goal.feed_limit))
    if goal.cap is not None:
        rows.append((np.log(goal.cap / got[0]), -d_got[0] / got[0]))
    if goal.objective == "min_rate":
        rows.append((draw.weights * rates - x[-1], draw.weights[:, None] * d_rates - d_t))
    return np.hstack([value for value, _ in rows]), np.vstack([slope for _, slope in rows])


def local_optimum(draw: Draw, goal: Goal, w: np.ndarray, psi: np.ndarray) -> float:
    """The objective that one run reaches, with powers not in logarithms; NaN if infeasible."""
    cache: dict = {}

    def rows(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if cache.get("key") != x.tobytes():
            cache.update(key=x.tobytes(), value=_rows(draw, goal, x))
        return cache["value"]

    start = np.concatenate([w.ravel().view(float), psi, [0]])
    start[-1] = (draw.weights * _quantities(draw, start)[0][0]).min()
    x = minimize(
        lambda x: -rows(x)[0][0],
        start,
        jac=lambda x: -rows(x)[1][0],
        bounds=[(None, None)] * (2 * w.size) + [(0, 1)] * len(psi) + [(None, None)],
        constraints={
            "type": "ineq",
            "fun": lambda x: rows(x)[0][1:],
            "jac": lambda x: rows(x)[1][1:],
        },
        method="SLSQP",
        options={"maxiter": 500, "ftol": 1e-8},
    ).x
    value, *limits = _rows(draw, goal, x)[0]
    value = {"harvest": np.exp(value), "power": np.exp(-value)}.get(goal.objective, value)
    return value if min(limits) >= -_TOLERANCE else np.nan


def best_of(draw: Draw, goal: Goal, starts: int = 8) -> float:
    rng, k = np.random.default_rng(0), len(draw.weights)
    points = [slsqp.random_start(draw, rng) for _ in range(starts)]
    with np.errstate(all="ignore"):
        found = [
            local_optimum(draw, goal, np.ascontiguousarray(w[:, :k]), psi) for w, psi in points
        ]
    return (np.fmin if goal.objective == "power" else np.fmax).reduce(found)
