"""A general problem by SciPy's SLSQP on (W, ψ, ρ, t), with exact derivatives in plain NumPy.

The objective and the constraints are functions of the rates and of some powers, whose gradients
are written out once. The shares ρ that are split off are variables only if there is such a floor.
With states, the variables are all their beams over √S, so that they keep a norm of 1.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.slsqp import Draw

_TOLERANCE = 1e-6


def _circle(centre: complex, radius: float) -> Callable:
    def response(psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turn = radius * np.exp(2j * np.pi * psi)
        return centre + turn, 2j * np.pi * turn

    return response


DRIFT = 2.0
"""The radians by which the drifting element's phase turns as its amplitude goes from 0 to 1."""


def _drifting(psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    turn = np.exp(1j * DRIFT * psi)
    return psi * turn, (1 + 1j * DRIFT * psi) * turn


RESPONSES: dict[str, Callable] = {
    "amplitude": lambda psi: (psi, 1.0),
    "lorentzian": _circle(0.5j, 0.5),
    "phase": _circle(0, 1),
    "drifting": _drifting,
}
"""From ψ to q and dq/dψ."""
_PERIODIC = ("lorentzian", "phase")


class Goal(NamedTuple):
    """At unit power, noise and floors.

    Attributes:
        objective: a name of ours, or "fair" for Σ log R.
        rate_floor: in bit/s/Hz.
        feed_limit: as a share of the budget.
        cap: the most that the first harvesting user may get, in floors.
        split_floor: in units of the noise, as is `circuit_noise`.
    """

    objective: str = "sum_rate"
    rate_floor: float | None = None
    feed_limit: float | None = None
    cap: float | None = None
    response: str = "amplitude"
    power_limit: str = "feed"
    split_floor: float | None = None
    circuit_noise: float = 0.0


def _quantities(draw: Draw, goal: Goal, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rates in bits, what each user harvests, each feed's power, and the radiated power.

    Each comes with its Jacobian, and is a mean over the draw's states if it has any.
    """
    k, (elements, feeds), states = len(draw.weights), draw.feed.shape[-2:], draw.rows.shape[:-2]
    count, splits = math.prod(states), goal.split_floor is not None
    size, mean = 2 * count * feeds * k, (lambda a: a.sum(0) / count) if states else (lambda a: a)
    settings, shares = slice(size, size + elements), slice(size + elements, -1)
    w = x[:size].copy().view(complex).reshape(*states, feeds, k) * count**0.5
    q, dq = RESPONSES[goal.response](x[settings])
    h, guided = (draw.rows * q) @ draw.feed, draw.feed @ w
    y = h @ w
    heard = y.real**2 + y.imag**2
    split, at_id = x[shares, None] if splits else 0.0, heard[..., :k, :]
    everything = 1 + at_id.sum(-1, keepdims=True) + goal.circuit_noise / (1 - split)
    rest = everything - at_id.diagonal(0, -2, -1)[..., None]
    slope = 2 * y
    slope[..., :k, :] *= (1 / everything - (1 - np.eye(k)) / rest) / np.log(2)
    rows, got = draw.rows, mean(heard[..., k:, :].sum(-1))
    if splits:
        own = mean(at_id.sum(-1)) / goal.split_floor
        rows, h = (np.concatenate([a, a[..., :k, :]], -2) for a in (rows, h))
        slope = np.concatenate([slope, 2 * y[..., :k, :] * split / goal.split_floor], -2)
        got = np.append(got, x[shares] * own)
    users = rows.shape[-2]
    jacobian = np.zeros((users + feeds + 1, len(x)))
    in_w = (h[..., None].conj() * slope[..., None, :] / count**0.5).swapaxes(0, len(states))
    jacobian[:users, :size] = np.ascontiguousarray(in_w.reshape(users, -1)).view(float)
    jacobian[:users, settings] = mean((rows * dq * (slope.conj() @ guided.swapaxes(-1, -2))).real)
    jacobian[users:-1, :size] = 2 * x[:size] * _on_feed(feeds, k, count)
    if splits:
        lost = mean(1 / everything - 1 / rest) * goal.circuit_noise / (1 - split) ** 2 / np.log(2)
        jacobian[:k, shares], jacobian[users - k : users, shares] = np.eye(k) * lost, np.diag(own)
    radiated = np.zeros(1)
    if goal.power_limit != "feed":
        reaching, powers = mean((abs(guided) ** 2).sum(-1)), abs(q) ** 2
        radiated += reaching @ powers
        back = draw.feed.conj().swapaxes(-1, -2) * powers @ guided
        jacobian[-1, :size] = 2 * back.ravel().view(float) / count**0.5
        jacobian[-1, settings] = 2 * reaching * (q.conj() * dq).real
    values = (mean(np.log2(everything / rest)[..., 0]), got, mean((abs(w) ** 2).sum(-1)), radiated)
    return list(zip(values, np.split(jacobian, [k, users, users + feeds]), strict=True))


@functools.cache
def _on_feed(feeds: int, k: int, states: int) -> np.ndarray:
    """Which of the beams' variables belong to each feed."""
    return np.tile(np.repeat(np.eye(feeds), 2 * k, 1), states)


def _limited(goal: Goal, feeds: np.ndarray, radiated: np.ndarray) -> np.ndarray:
    """The powers that the budget limits, or their Jacobian."""
    chosen = {"feed": slice(1), "radiated": slice(1, 2), "both": slice(2)}[goal.power_limit]
    return np.concatenate([feeds.sum(0, keepdims=True), radiated])[chosen]


def _rows(draw: Draw, goal: Goal, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objective to maximise, then the constraints; and their Jacobian."""
    (rates, d_rates), (got, d_got), (feeds, d_feeds), sent = _quantities(draw, goal, x)
    spent, d_spent = _limited(goal, feeds, sent[0]), _limited(goal, d_feeds, sent[1])
    got, d_t, g = got + 1e-300, np.arange(len(x)) == len(x) - 1, draw.rows.shape[-2] - len(rates)
    least = -np.log(spent), -d_spent / spent[:, None]
    objective = {
        "sum_rate": lambda: (draw.weights @ rates, draw.weights @ d_rates),
        "min_rate": lambda: (x[-1], d_t),
        "harvest": lambda: (np.log(got[:g].sum()), d_got[:g].sum(0) / got[:g].sum()),
        "power": lambda: least if len(spent) == 1 else (x[-1], d_t),
        "fair": lambda: (np.log(rates + 1e-300).sum(), (1 / (rates + 1e-300)) @ d_rates),
    }[goal.objective]()
    rows = [objective, (1 - spent, -d_spent), (np.log(got), d_got / got[:, None])]
    if goal.objective == "power" and len(spent) > 1:
        rows.append((least[0] - x[-1], least[1] - d_t))
    if goal.rate_floor is not None:
        rows.append((rates / goal.rate_floor - 1, d_rates / goal.rate_floor))
    if goal.feed_limit is not None:
        rows.append((1 - feeds / goal.feed_limit, -d_feeds / goal.feed_limit))
    if goal.cap is not None:
        rows.append((np.log(goal.cap / got[0]), -d_got[0] / got[0]))
    if goal.objective == "min_rate":
        rows.append((draw.weights * rates - x[-1], draw.weights[:, None] * d_rates - d_t))
    return np.hstack([value for value, _ in rows]), np.vstack([slope for _, slope in rows])


def maximised(rows: Callable, start: np.ndarray, bounds: list | None) -> np.ndarray:
    """The x with the largest first row and no negative one. `rows` gives their Jacobian too."""
    return minimize(
        lambda x: -rows(x)[0][0],
        start,
        jac=lambda x: -rows(x)[1][0],
        bounds=bounds,
        constraints={
            "type": "ineq",
            "fun": lambda x: rows(x)[0][1:],
            "jac": lambda x: rows(x)[1][1:],
        },
        method="SLSQP",
        options={"maxiter": 500, "ftol": 1e-8},
    ).x


def once_at_each_point(f: Callable) -> Callable:
    """SLSQP asks for the objective, the constraints and their slopes apart, at one point."""
    last: dict = {}

    def call(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if last.get("key") != x.tobytes():
            last.update(key=x.tobytes(), value=f(x))
        return last["value"]

    return call


def local_optimum(draw: Draw, goal: Goal, w: np.ndarray, psi: np.ndarray) -> float:
    """The objective that one run reaches, with powers not in logarithms; NaN if infeasible."""
    rows = once_at_each_point(lambda x: _rows(draw, goal, x))
    shares = [0.5] * len(draw.weights) * (goal.split_floor is not None)
    states = math.prod(draw.rows.shape[:-2])
    w = w / states**0.5
    start = np.concatenate([w.ravel().view(float), psi, shares, [0]])
    if goal.objective == "min_rate":
        start[-1] = (draw.weights * _quantities(draw, goal, start)[0][0]).min()
    free, walls = (None, None), (None, None) if goal.response in _PERIODIC else (0, 1)
    x = minimize(
        lambda x: -rows(x)[0][0],
        start,
        jac=lambda x: -rows(x)[1][0],
        bounds=[free] * (2 * w.size)
        + [walls] * len(psi)
        + [(1e-12, 1 - 1e-12)] * len(shares)
        + [free],
        constraints={
            "type": "ineq",
            "fun": lambda x: rows(x)[0][1:],
            "jac": lambda x: rows(x)[1][1:],
        },
        method="SLSQP",
        options={"maxiter": 500 * states, "ftol": 1e-8},
    ).x
    *_, (feeds, _), (radiated, _) = _quantities(draw, goal, x)
    x[: 2 * w.size] /= max(_limited(goal, feeds, radiated).max(), 1) ** 0.5  # if it stopped short
    value, *limits = _rows(draw, goal, x)[0]
    value = {"harvest": np.exp(value), "power": np.exp(-value)}.get(goal.objective, value)
    return value if min(limits) >= -_TOLERANCE else np.nan


def _random_start(draw: Draw, goal: Goal, rng: np.random.Generator) -> tuple:
    """Random settings, and regularised zero-forcing beams that spend the budget."""
    k, psi = len(draw.weights), rng.uniform(size=draw.rows.shape[-1])
    emitter = RESPONSES[goal.response](psi)[0][:, None] * draw.feed
    h = draw.rows[..., :k, :] @ emitter
    back = h.conj().swapaxes(-1, -2)
    w = back @ np.linalg.inv(h @ back + k * np.eye(k))
    w /= np.linalg.norm(w, axis=-2, keepdims=True)
    fed, radiated = (np.array([np.vdot(a, a).real]) for a in (w, emitter @ w))
    spent = _limited(goal, fed, radiated).max() / math.prod(h.shape[:-2])
    return np.ascontiguousarray(w / np.sqrt(spent)), psi


def best_of(draw: Draw, goal: Goal, starts: int = 8) -> float:
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        found = [local_optimum(draw, goal, *_random_start(draw, goal, rng)) for _ in range(starts)]
    return (np.fmin if goal.objective == "power" else np.fmax).reduce(found)
