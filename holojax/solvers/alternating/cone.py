"""(P3) and (P10) on CVXPY and Clarabel, and Algorithm 3 around them, in NumPy."""

import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from holojax.kernels.lanes import Cx
from holojax.model.budgets.feed import Budget
from holojax.runtime import devices, programs
from holojax.solvers.alternating import surrogates
from holojax.solvers.alternating.standing import check
from holojax.solvers.formulation.scaled import Scaled

INSTALL_HINT = 'Socp needs CVXPY and Clarabel: pip install ".[socp]" in the holojax checkout'
_FEASIBLE_START = 1e-4
"""The miss of a floor up to which a start counts as feasible: it may come from float32."""
_SLACK = 5e-7
"""An iterate's allowed miss: above Clarabel's accuracy, and below `evaluate`'s tolerance."""


class Draw(NamedTuple):
    """One draw of a `Scaled` batch."""

    rows: np.ndarray
    feed: np.ndarray
    weights: np.ndarray
    floors: np.ndarray
    budget: Budget

    @staticmethod
    def of(scaled: Scaled, index: int) -> "Draw":
        one = scaled.take(index)
        return Draw(one.rows, one.feed, one.weights, one.floors, one.budget)  # type: ignore[arg-type]


class Receivers(NamedTuple):
    """Σ υ R̃ = constant - ‖gain · Y - target‖², with Y what the information users hear."""

    gain: np.ndarray
    target: np.ndarray
    constant: float


class Program:
    """min ‖F x - t‖² with ⟨n_g, x⟩ ≥ d_g, compiled once per shape so that a solve only loads data.

    x is `[n, columns]`. It lies in the box [0, 1] if `box` is set, and otherwise in the unit ball;
    with `metric`, ‖M x‖ ≤ 1 joins the box (M diagonal) or replaces the ball.
    """

    def __init__(
        self, rank: int, n: int, columns: int, planes: int, box: bool, metric: bool
    ) -> None:
        try:
            import cvxpy as cp
        except ImportError:
            raise ImportError(INSTALL_HINT) from None
        self._cp, self._x = cp, cp.Variable((n, columns))
        shapes: dict[str, tuple[int, ...]] = {"factor": (rank, n), "target": (rank, columns)}
        if planes:
            shapes |= {"normals": (planes, n * columns), "offsets": (planes,)}
        if metric:
            shapes["metric"] = (n, 1) if box else (n, n)
        p = self._data = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        x = self._x
        self._planes = [p["normals"] @ cp.vec(x, order="C") >= p["offsets"]] if planes else []
        limits = [x >= 0, x <= 1] if box else []
        if metric:
            limits.append(
                cp.norm(cp.multiply(p["metric"], x) if box else p["metric"] @ x, "fro") <= 1
            )
        elif not box:
            limits.append(cp.norm(x, "fro") <= 1)
        cost = cp.sum_squares(p["factor"] @ x - p["target"])
        self._problem = cp.Problem(cp.Minimize(cost), self._planes + limits)

    def solve(self, **data: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """x and the half-spaces' multipliers, or None if the solver fails."""
        for name, parameter in self._data.items():
            parameter.value = np.reshape(data[name], parameter.shape)
        try:
            # A warm start would reuse the last solve's scaling, and so depend on earlier draws.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an inaccurate answer is judged by the caller
                self._problem.solve(solver=self._cp.CLARABEL, warm_start=False)
        except self._cp.SolverError:
            return None
        if self._x.value is None or not np.isfinite(self._x.value).all():
            return None
        multipliers = self._planes[0].dual_value if self._planes else np.zeros(0)
        return np.asarray(self._x.value), np.asarray(multipliers)


_program = functools.lru_cache(maxsize=16)(Program)


def _real(a: np.ndarray) -> np.ndarray:
    return np.block([[a.real, -a.imag], [a.imag, a.real]])


def _stack(a: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.concatenate([a.real, a.imag], axis)


def _planes(draw: Draw, y: np.ndarray, slopes: np.ndarray) -> tuple[dict, np.ndarray]:
    """The linearised floors at unit length, and what turns their multipliers into prices."""
    lengths = np.sqrt((slopes**2).sum((1, 2)))
    usable = (lengths > 0) & (draw.floors > 0)
    scale = usable / np.where(usable, lengths, 1)
    offsets = (draw.floors + (abs(y) ** 2).sum(1)) * scale / 2
    return {
        "normals": slopes * scale[:, None, None],
        "offsets": np.where(usable, offsets, -1),
    }, scale / 2


@functools.partial(programs.compiled, static_argnums=3)
def _measure_in_lanes(arrays: tuple, w: Any, psi: Any, budget: Budget) -> jax.Array:
    rows, feed, weights, floors = arrays
    one = Scaled(
        rows=rows[None],
        feed=feed,
        weights=weights[None],
        floors=floors[None],
        live=jnp.ones(1, bool),
        budget=budget,
    )
    model, beams = one.model(), Cx.of(w[..., None])
    y = model.channel(psi[:, None]) @ beams
    _, rate, shortfall = check(model, beams, psi[:, None])
    r = surrogates.receivers(model, y)
    gain, target, _ = surrogates.least_squares(model, r, w.shape[1])
    numbers = [rate, shortfall, surrogates.wmmse_offset(model, r)]
    return jnp.concatenate([x.ravel() for x in (*numbers, gain.re, gain.im, target.re)])


def measure(draw: Draw, w: np.ndarray, psi: np.ndarray) -> tuple[float, float, Receivers]:
    """The sum-rate in nats, the worst relative miss of a floor, and the WMMSE update."""
    with jax.enable_x64(True), jax.default_device(devices.cpu()):
        packed = np.asarray(_measure_in_lanes(tuple(draw[:4]), w, psi, draw.budget))
    (rate, shortfall, constant), re, im, target = np.split(
        packed, 3 + len(draw.weights) * np.arange(3)
    )
    return (
        rate,
        shortfall,
        Receivers((re + 1j * im)[:, None], target.reshape(len(re), -1), constant),
    )


def objective(draw: Draw, w: np.ndarray, psi: np.ndarray, r: Receivers) -> float:
    """Σ υ R̃, in nats."""
    y = (draw.rows[: len(r.gain)] * psi) @ draw.feed @ w
    return r.constant - (abs(r.gain * y - r.target) ** 2).sum()


def digital_step(draw: Draw, w: np.ndarray, psi: np.ndarray, r: Receivers) -> tuple | None:
    """(P3): the new w, ψ and the floors' prices, or None if the solver fails."""
    k, (feeds, beams) = len(draw.weights), w.shape
    h = (draw.rows * psi) @ draw.feed
    y = h[k:] @ w
    data, to_price = _planes(draw, y, _stack(h[k:, :, None].conj() * y[:, None], 1))
    if (emitter := draw.budget.factor(draw.feed, psi)) is not None:
        triangle = np.linalg.qr(emitter, mode="r")
        data["metric"] = _real(np.pad(triangle, ((0, feeds - len(triangle)), (0, 0))))
    cone = _program(2 * k, 2 * feeds, beams, len(y), False, emitter is not None)
    answer = cone.solve(factor=_real(r.gain * h[:k]), target=_stack(r.target), **data)
    return answer and (answer[0][:feeds] + 1j * answer[0][feeds:], psi, answer[1] * to_price)


def holographic_step(draw: Draw, w: np.ndarray, psi: np.ndarray, r: Receivers) -> tuple | None:
    """(P10): w and the new ψ, or None if the solver fails."""
    k, guided = len(draw.weights), draw.feed @ w
    y = (draw.rows[k:] * psi) @ guided
    paths = _stack((r.gain * draw.rows[:k])[:, None] * guided.T).reshape(-1, len(psi))
    data, _ = _planes(draw, y, (draw.rows[k:] * (y.conj() @ guided.T)).real[..., None])
    limits_psi = draw.budget.factor(draw.feed, psi) is not None
    cone = _program(len(paths), len(psi), 1, len(y), True, limits_psi)
    answer = cone.solve(
        factor=paths, target=_stack(r.target), metric=np.linalg.norm(guided, axis=1), **data
    )
    return answer and (w, answer[0][:, 0].clip(0, 1))


def _iterate(
    draw: Draw, w: np.ndarray, psi: np.ndarray, r: Receivers, move_psi: bool
) -> tuple | None:
    if (first := digital_step(draw, w, psi, r)) is None:
        return None
    if (second := holographic_step(draw, first[0], psi, r) if move_psi else first) is None:
        return None
    w, psi = second[:2]
    emitter = draw.budget.factor(draw.feed, psi)
    spent = np.linalg.norm(w if emitter is None else emitter @ w)
    return w / max(spent, 1), psi, first[2]


def alternate(
    draw: Draw, w: np.ndarray, psi: np.ndarray, iterations: int, *, move_psi: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, np.ndarray]:
    """Algorithm 3 from a feasible start: w, ψ, prices, iterations made, and the sum-rates.

    A failed solve, or an answer that misses a floor or lowers the sum-rate, ends the run at the
    last good iterate. An infeasible start is returned as it is.
    """
    rate, allowed, r = measure(draw, w, psi)
    prices, rates = np.zeros(len(draw.floors)), [rate]
    for _ in range(iterations if allowed <= _FEASIBLE_START else 0):
        if (new := _iterate(draw, w, psi, r, move_psi)) is None:
            break
        rate, miss, r = measure(draw, *new[:2])
        if not (rate >= rates[-1] and miss <= max(allowed, _SLACK)):
            break
        w, psi, prices = new
        rates.append(rate)
    return w, psi, prices, len(rates) - 1, np.pad(rates, (0, iterations + 1 - len(rates)), "edge")
