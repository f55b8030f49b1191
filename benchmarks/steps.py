"""A solver step beside its flop count at this machine's peak, and the cost of a gradient."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj
from benchmarks import common
from holojax.kernels import lbfgs, sizes
from holojax.plot import style
from holojax.solvers.formulation import preparation
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import coordinates, lagrangian
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality.start import Duality

N, L, K, G = 25, 6, 2, 2
M, X = K + G, N + 2 * (K + G) * K
FLOPS = {
    # Two products with F in each subproblem, and the copies' updates.
    "Admm": 4 * 2 * K * K * N + 4 * 2 * K * 2 * L * K + (4 * G + 12) * (N + 2 * L * K),
    # H and its pull-back; Γ, its inverse and their adjoints; five passes over the pairs.
    "Joint": 16 * M * N * L
    + 6 * M * N
    + 8 * (2 * M * M * L + M**3 + 3 * M * M * K)
    + (10 * lbfgs.PAIRS + 15) * X,
}


def main() -> None:
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    key, draws, lanes = jax.random.key(0), 1024, sizes.lanes(sizes.Work(1024, N, M, L))
    problem, matrix = hj.Scenario().sample(key, draws), jnp.ones((1500, 1500))

    @jax.jit
    def rounds(problem: hj.Problem) -> jax.Array:
        batch = preparation.scale(preparation.clean(problem, (lanes,))[0])
        seeds, terms = jnp.zeros(lanes, jnp.uint32), Terms.of(batch)
        point, prices = Duality().find(batch, 1, seeds, None, Space.of(batch, True, None))
        start = lagrangian.begin(
            terms, coordinates.snapshot(terms, point), prices, 0, move_psi=True
        )
        return jax.lax.fori_loop(0, 200, lambda _, c: lagrangian.advance(batch, c, 1000), start).x

    few = problem.select(slice(lanes))
    gradient = jax.jit(jax.grad(lambda p: jnp.nansum(hj.solve(p).sum_rate)))
    runs = {
        "peak": lambda: (
            matrix @ matrix
            if jax.default_backend() != "cpu"
            else np.asarray(matrix) @ np.asarray(matrix)
        ),
        "20": lambda: hj.solve(problem, hj.Admm(inner_steps=20)),
        "60": lambda: hj.solve(problem, hj.Admm(inner_steps=60)),
        "rounds": lambda: rounds(few),
        "solve": lambda: hj.solve(problem),
        "gradient": lambda: gradient(problem),
    }
    jax.block_until_ready([run() for run in runs.values()])
    with common.one_core():
        table = [[common.timed(run)[0] for run in runs.values()] for _ in range(9)]
    best = dict(zip(runs, np.min(table, 0).tolist(), strict=True))
    peak = 2 * 1500**3 / best["peak"]
    step = {
        "Admm": (best["60"] - best["20"]) / (40 * 20 * draws),
        "Joint": best["rounds"] / (200 * (lagrangian.STEPS + 2) * lanes),
    }
    rows = [
        {
            "what": f"{name} step",
            "flop": FLOPS[name],
            "peak Gflop/s": peak / 1e9,
            "at peak, ns": 1e9 * FLOPS[name] / peak,
            "measured, ns": 1e9 * took,
            "ratio": took * peak / FLOPS[name],
        }
        for name, took in step.items()
    ]
    figure, (ax,) = style.panels()
    for number, column in enumerate(("measured, ns", "at peak, ns")):
        ax.bar(
            np.arange(2) + 0.4 * number - 0.2,
            [row[column] for row in rows],
            0.4,
            label=column,
            color=str(0.2 + 0.5 * number),
        )
    ax.set(xticks=[0, 1], xticklabels=list(step), ylabel="One step of one draw (ns)")
    style.legend(figure, ax)
    rows.append(
        {"what": "sum-rate's gradient over a solve", "ratio": best["gradient"] / best["solve"]}
    )
    common.report("steps", rows, figure)


if __name__ == "__main__":
    main()
