"""(P0) by SciPy's SLSQP with analytic gradients, in plain NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import holojax as hj


class Draw(NamedTuple):
    """One draw at unit power, unit noise and unit floors: the users hear rows · Ψ Q W."""

    rows: np.ndarray
    feed: np.ndarray
    weights: np.ndarray
    radiated: bool = False

    def emitted(self, w: np.ndarray, psi: np.ndarray) -> np.ndarray:
        """The array whose squared norm the budget limits."""
        return psi[:, None] * (self.feed @ w) if self.radiated else w

    def at_full_power(self, w: np.ndarray, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return w / np.linalg.norm(self.emitted(w, psi)), psi


def unit_draws(problem: hj.Problem) -> list[Draw]:
    """Scale a batch with one axis of draws, a feed that they share and positive floors."""
    p = problem
    h_id = np.asarray(p.h_id) * np.sqrt(np.asarray(p.power / p.noise))[..., None]
    gain = np.sqrt(np.asarray(p.power * p.efficiency / p.harvest_floor))[..., None]
    rows = np.concatenate([h_id, np.asarray(p.h_eh) * gain], -2).conj()
    if p.coupling is not None:
        rows = rows @ np.asarray(p.coupling)
    weights = np.broadcast_to(p.weights, (len(h_id), h_id.shape[-2]))
    radiated = p.power_limit == "radiated"
    return [Draw(r, np.asarray(p.feed), w, radiated) for r, w in zip(rows, weights, strict=True)]


def random_start(draw: Draw, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random amplitudes, regularised zero-forcing beams and weak energy beams."""
    k, (users, elements) = len(draw.weights), draw.rows.shape
    psi = rng.uniform(size=elements)
    h = (draw.rows * psi) @ draw.feed
    w = 0.1 * rng.normal(size=(h.shape[1], users, 2)) @ [1, 1j] / np.sqrt(2 * h.shape[1])
    beams = h[:k].conj().T @ np.linalg.inv(h[:k] @ h[:k].conj().T + k * np.eye(k))
    w[:, :k] = beams / np.linalg.norm(beams, axis=0)
    return draw.at_full_power(w, psi)


def score(draw: Draw, w: np.ndarray, psi: np.ndarray) -> float:
    """The sum-rate in bit/s/Hz, or NaN if a constraint is missed by more than 1e-6."""
    k = len(draw.weights)
    heard = abs((draw.rows * psi.clip(0, 1)) @ draw.feed @ w) ** 2
    if not (
        np.linalg.norm(draw.emitted(w, psi)) ** 2 <= 1 + 1e-6
        and (heard[k:].sum(1) >= 1 - 1e-6).all()
    ):
        return np.nan
    everything = 1 + heard[:k].sum(1)
    return draw.weights @ np.log2(everything / (everything - heard.diagonal()[:k]))


def local_optimum(draw: Draw, w: np.ndarray, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One run of SLSQP from (w, psi)."""
    rows, feed, weights, radiated = draw
    k, size, shape = len(weights), 2 * w.size, w.shape
    own = np.eye(k, shape[1])
    cache: dict = {}

    def model(x: np.ndarray) -> tuple:
        if cache.get("key") != x.tobytes():
            w = x[:size].copy().view(complex).reshape(shape)
            h = (rows * x[size:]) @ feed
            y = h @ w
            cache.update(key=x.tobytes(), value=(w, h, y, y.real**2 + y.imag**2))
        return cache["value"]

    def loss(x: np.ndarray) -> float:
        heard = model(x)[3][:k]
        everything = 1 + heard.sum(1)
        return -weights @ np.log(everything / (everything - heard.diagonal()))

    def loss_gradient(x: np.ndarray) -> np.ndarray:
        w, h, y, heard = model(x)
        everything = 1 + heard[:k].sum(1, keepdims=True)
        rest = everything - heard.diagonal()[:k, None]
        slope = -2 * weights[:, None] * (1 / everything - (1 - own) / rest) * y[:k]
        in_psi = (rows[:k] * (slope.conj() @ (feed @ w).T)).real.sum(0)
        return np.concatenate([(h[:k].conj().T @ slope).ravel().view(float), in_psi])

    def slack(x: np.ndarray) -> np.ndarray:
        w, _, _, heard = model(x)
        sent = draw.emitted(w, x[size:]).ravel()
        return np.append(np.log(heard[k:].sum(1) + 1e-300), 1 - np.vdot(sent, sent).real)

    def slack_jacobian(x: np.ndarray) -> np.ndarray:
        w, h, y, heard = model(x)
        slope = 2 * y[k:] / (heard[k:].sum(1, keepdims=True) + 1e-300)
        jacobian = np.zeros((len(slope) + 1, len(x)))
        in_w = h[k:, :, None].conj() * slope[:, None]
        jacobian[:-1, :size] = in_w.reshape(len(slope), w.size).view(float)
        jacobian[:-1, size:] = (rows[k:] * (slope.conj() @ (feed @ w).T)).real
        if radiated:
            guided, psi = feed @ w, x[size:]
            jacobian[-1, :size] = -2 * (feed.conj().T * psi**2 @ guided).ravel().view(float)
            jacobian[-1, size:] = -2 * psi * (abs(guided) ** 2).sum(1)
        else:
            jacobian[-1, :size] = -2 * x[:size]
        return jacobian

    x = minimize(
        loss,
        np.concatenate([w.ravel().view(float), psi]),
        jac=loss_gradient,
        bounds=[(None, None)] * size + [(0, 1)] * len(psi),
        constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
        method="SLSQP",
        options={"maxiter": 500, "ftol": 1e-8},
    ).x
    w = x[:size].copy().view(complex).reshape(shape)
    return draw.at_full_power(w, x[size:])


def best_of(
    draw: Draw, starts: int = 8, beams: int | None = None, local: Callable = local_optimum
) -> float:
    """The best feasible sum-rate from several random starts, or NaN; with `beams` beams alone."""
    rng = np.random.default_rng(0)
    points = [random_start(draw, rng) for _ in range(starts)]
    rates = [score(draw, *local(draw, w[:, :beams], psi)) for w, psi in points]
    return np.fmax.reduce(rates)
