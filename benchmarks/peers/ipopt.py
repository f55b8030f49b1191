"""(P0) by IPOPT through CasADi, with exact second derivatives. The graph is built once."""

import functools

import casadi as ca
import numpy as np

from benchmarks.peers.slsqp import Draw


@functools.cache
def _solver(users: int, k: int, elements: int, feeds: int, beams: int) -> ca.Function:
    def pair(name: str, *shape: int) -> tuple[ca.SX, ca.SX]:
        return ca.SX.sym(name + "_re", *shape), ca.SX.sym(name + "_im", *shape)

    # paths[(l, m), n] = rows[m, n] · Q[n, l], so that H is linear in ψ with known coefficients.
    paths, w = pair("paths", feeds * users, elements), pair("w", feeds, beams)
    psi, weights = ca.SX.sym("psi", elements), ca.SX.sym("weights", k)
    h = [ca.reshape(part @ psi, users, feeds) for part in paths]
    heard = (h[0] @ w[0] - h[1] @ w[1]) ** 2 + (h[0] @ w[1] + h[1] @ w[0]) ** 2
    rates = [
        ca.log(1 + heard[i, i] / (1 + sum(heard[i, j] for j in range(beams) if j != i)))
        for i in range(k)
    ]
    problem = {
        "x": ca.veccat(*w, psi),
        "p": ca.veccat(*paths, weights),
        "f": -ca.dot(weights, ca.vertcat(*rates)),
        "g": ca.vertcat(ca.log(ca.sum2(heard[k:, :])), 1 - ca.sumsqr(w[0]) - ca.sumsqr(w[1])),
    }
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-6,
        "max_iter": 300,
        "mu_strategy": "adaptive",
    }
    return ca.nlpsol("p0", "ipopt", problem, {"ipopt": options, "print_time": False})


def local_optimum(draw: Draw, w: np.ndarray, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    solver = _solver(len(draw.rows), len(draw.weights), len(psi), *w.shape)
    paths, size = np.einsum("mn,nl->nlm", draw.rows, draw.feed).ravel(), w.size
    x = (
        solver(
            x0=np.concatenate([w.real.ravel("F"), w.imag.ravel("F"), psi]),
            p=np.concatenate([paths.real, paths.imag, draw.weights]),
            lbx=[-np.inf] * 2 * size + [0] * len(psi),
            ubx=[np.inf] * 2 * size + [1] * len(psi),
            lbg=0,
            ubg=np.inf,
        )["x"]
        .full()
        .ravel()
    )
    w = (x[:size] + 1j * x[size : 2 * size]).reshape(w.shape, order="F")
    return w / np.linalg.norm(w), x[2 * size :]
