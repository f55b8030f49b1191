"""`Admm` in plain NumPy, step for step, with the draws batched along the first axis."""

from collections.abc import Callable

import numpy as np

from benchmarks.peers.slsqp import Draw


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("dnc,dnc->d", a, b)


def _ball(x: np.ndarray) -> np.ndarray:
    return x / np.sqrt(np.maximum(_dot(x, x), 1))[:, None, None]


def _stack(a: np.ndarray, axis: int = 1) -> np.ndarray:
    return np.concatenate([a.real, a.imag], axis)


def _improve(
    f: np.ndarray,
    t: np.ndarray,
    slopes: np.ndarray,
    harvested: np.ndarray,
    x0: np.ndarray,
    stiffness: np.ndarray,
    project: Callable,
    warm: tuple,
    steps: int,
) -> tuple[np.ndarray, tuple]:
    """One subproblem: ADMM from warm duals with a margin, then the safe step."""
    dual, prices, margins = warm
    draws, copies = len(f), slopes.shape[1] + 1
    lengths = np.linalg.norm(slopes.reshape(draws, copies - 1, -1), axis=2)
    normals = slopes.reshape(draws, copies - 1, -1) / lengths[..., None]
    offsets, rho = (1 + harvested) / (2 * lengths), stiffness[:, None]

    def along(x: np.ndarray) -> np.ndarray:
        return (normals @ x.reshape(draws, -1, 1))[..., 0]

    gram = f @ f.swapaxes(1, 2) + (rho * copies / 2)[..., None] * np.eye(f.shape[1])
    back = np.linalg.solve(gram, f).swapaxes(1, 2)
    copy, shared, dual = x0, x0, dual / rho[..., None]
    pushes, shifts = 2 * prices * lengths / rho, 0 * prices
    for _ in range(steps):
        pull = ((shifts + pushes)[:, None] @ normals).reshape(x0.shape)
        mean = (copy - dual + (copies - 1) * shared + pull) / copies
        x = 1.75 * (mean + back @ (t - f @ mean))
        aim, shared = x - 0.75 * copy + dual, x - 0.75 * shared
        copy, carried = project(aim), -0.75 * shifts - pushes
        pushes = np.maximum(offsets + margins - along(shared) - carried, 0)
        dual, shifts = aim - copy, carried + pushes
    miss = offsets + margins - along(copy)
    margins = np.maximum(np.where(pushes > 0, abs(miss), miss), 0.55 * margins).clip(1e-12, 0.2)
    move = copy - x0
    slack, used = np.maximum(along(x0) - offsets, 0), -along(move)
    room = np.where(used > slack, slack / np.maximum(used, 1e-300), 1).min(1)
    change = f @ move
    gain, cost = _dot(change, t - f @ x0), _dot(change, change)
    best = np.where(gain > cost / 2, 1, np.maximum(gain, 0) / np.maximum(cost, 1e-300))
    warm = (dual * rho[..., None], rho * pushes / (2 * lengths), margins)
    return x0 + np.minimum(best, room)[:, None, None] * move, warm


def alternate(
    draws: list[Draw], w: np.ndarray, psi: np.ndarray, iterations: int = 20, steps: int = 16
) -> np.ndarray:
    """The sum-rates in bit/s/Hz after Algorithm 3 from feasible starts at unit power."""
    rows, (_, feed, weights, _) = np.stack([d.rows for d in draws]), draws[0]
    k, feeds, (count, elements) = len(weights), w.shape[1], psi.shape
    own, none = np.eye(k, w.shape[2]), np.zeros((count, rows.shape[1] - k))
    warm_w, warm_psi = ((0 * x, none, none + 0.03) for x in (_stack(w), psi[..., None]))
    for iteration in range(iterations + 1):
        h = ((rows * psi[:, None]).reshape(-1, elements) @ feed).reshape(count, -1, feeds)
        y = h @ w
        wanted, noise = (y[:, :k] * own).sum(2), 1 + (abs(y[:, :k]) ** 2 * (1 - own)).sum(2)
        omega = 1 + abs(wanted) ** 2 / noise
        if iteration == iterations:
            break
        level = np.sqrt(weights * omega)
        gain, target = (
            (level * wanted.conj() / (noise * omega))[..., None],
            _stack(level[..., None] * own),
        )
        size, harvested = (1 - 1 / omega) @ weights, (abs(y[:, k:]) ** 2).sum(2)

        f, slopes = gain * h[:, :k], _stack(h[:, k:, :, None].conj() * y[:, k:, None], 2)
        f = np.concatenate([_stack(f), _stack(1j * f)], 2)
        stiffness = 5 * (size + (warm_w[1] * (1 + harvested)).sum(1))
        x, warm_w = _improve(
            f, target, slopes, harvested, _stack(w), stiffness, _ball, warm_w, steps
        )
        w = x[:, :feeds] + 1j * x[:, feeds:]

        guided, y = (feed @ w).swapaxes(1, 2), h[:, k:] @ w
        f = _stack((gain * rows[:, :k])[:, :, None] * guided[:, None]).reshape(count, -1, elements)
        slopes, harvested = (rows[:, k:] * (y.conj() @ guided)).real, (abs(y) ** 2).sum(2)
        stiffness = 3.5 * size / elements + 5 * np.sqrt(_dot(warm_psi[0], warm_psi[0]) / elements)
        x, warm_psi = _improve(
            f,
            target.reshape(count, -1, 1),
            slopes,
            harvested,
            psi[..., None],
            stiffness,
            lambda x: x.clip(0, 1),
            warm_psi,
            steps,
        )
        psi = x[..., 0]
    return np.log2(omega) @ weights
