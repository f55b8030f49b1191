"""Other objectives and constraints: `Joint` against the best of 8 SLSQP starts, one core each."""

import argparse
import os
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj
from benchmarks import common, slsqp, slsqp_general
from benchmarks.slsqp_general import Goal
from holojax.plot import style

FLOOR, POWER = 1e-6, 1e-2
GOALS = {
    "max-min": Goal("min_rate"),
    "harvest, 4 bit/s/Hz each": Goal("harvest", rate_floor=4.0),
    "power, 4 bit/s/Hz each": Goal("power", rate_floor=4.0),
    "feed limit, a fifth of the budget": Goal(feed_limit=0.2),
    "proportional fairness, cap 1.5 µW": Goal("fair", cap=1.5),
}


def ours(problem: hj.Problem, goal: Goal, **options: Any) -> tuple[hj.Solution, np.ndarray]:
    """The solution, and its objective in the peer's units."""
    limit = None if goal.feed_limit is None else goal.feed_limit * POWER
    floor = float(problem.harvest_floor)
    found = hj.solve(
        problem.replace(rate_floor=goal.rate_floor, feed_limit=limit),
        objective=(lambda e: jnp.log(e.rates).sum(-1))
        if goal.objective == "fair"
        else goal.objective,
        constraints=goal.cap and (lambda e: 1 - e.harvested[..., :1] / (goal.cap * floor)),
        **options,
    )
    return found, np.asarray(found.objective) / {"harvest": floor, "power": POWER}.get(
        goal.objective, 1
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=256)
    parser.add_argument("--peer-draws", type=int, default=24)
    args = parser.parse_args()
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    problem, rows = hj.Scenario(harvest_floor=FLOOR).sample(jax.random.key(2), args.draws), []
    draws = slsqp.unit_draws(problem)[: args.peer_draws]
    for name, goal in GOALS.items():
        first, (found, values) = common.timed(ours, problem, goal)
        with common.one_core():
            before = common.timed(ours, problem, goal)[0]
            slow, peer = common.timed(
                lambda g=goal: np.array([slsqp_general.best_of(d, g) for d in draws])
            )
            fast = (before + common.timed(ours, problem, goal)[0]) / 2 / args.draws
        mine, sign = values[: len(peer)], -1 if goal.objective == "power" else 1
        both = np.isfinite(mine + peer)
        rows.append(
            {
                "goal": name,
                "Joint, ms": 1e3 * fast,
                "SLSQP, ms": 1e3 * slow / len(peer),
                "times as fast": slow / len(peer) / fast,
                "lead on SLSQP %": 100 * sign * (mine[both].mean() / peer[both].mean() - 1),
                "lost": int((np.isfinite(peer) & ~both).sum()),
                "converged %": 100 * float((found.status[found.feasible] == 0).mean()),
                "first call s": first,
            }
        )
    figure, (ax,) = style.panels()
    ax.barh(list(GOALS), [row["times as fast"] for row in rows], color="0.4")
    ax.set(xlabel="Draws per second, over SLSQP's")
    common.report("goals", rows, figure)


if __name__ == "__main__":
    main()
