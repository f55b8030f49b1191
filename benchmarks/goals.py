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

BAR_INCHES = 0.22
FLOOR, POWER, PEER_STARTS = 1e-6, 1e-2, 8
GOALS = {
    "max-min": Goal("min_rate"),
    "harvest, 4 bit/s/Hz each": Goal("harvest", rate_floor=4.0),
    "power, 4 bit/s/Hz each": Goal("power", rate_floor=4.0),
    "feed limit, a fifth of the budget": Goal(feed_limit=0.2),
    "proportional fairness, cap 1.5 µW": Goal("fair", cap=1.5),
}


class Drifting(hj.Response):
    """An element whose phase turns as its amplitude rises."""

    drift: Any = slsqp_general.DRIFT

    def weight(self, psi: jax.Array, frequency: jax.Array) -> jax.Array:
        return psi * jnp.exp(1j * self.drift * frequency * psi)


def posed(problem: hj.Problem, goal: Goal) -> hj.Problem:
    """The problem with the goal's hardware and limits."""
    splits, noise = goal.split_floor is not None, float(problem.noise)
    return problem.replace(
        rate_floor=goal.rate_floor,
        feed_limit=None if goal.feed_limit is None else goal.feed_limit * POWER,
        response=Drifting() if goal.response == "drifting" else goal.response,
        power_limit=goal.power_limit,
        split_floor=goal.split_floor * noise if splits else None,
        circuit_noise=goal.circuit_noise * noise if splits else None,
    )


def ours(problem: hj.Problem, goal: Goal, **options: Any) -> tuple[hj.Solution, np.ndarray]:
    """The solution, and its objective in the peer's units."""
    floor = float(problem.harvest_floor)
    found = hj.solve(
        posed(problem, goal),
        objective=(lambda e: jnp.log(e.rates).sum(-1))
        if goal.objective == "fair"
        else goal.objective,
        constraints=goal.cap and (lambda e: 1 - e.harvested[..., :1] / (goal.cap * floor)),
        **options,
    )
    return found, np.asarray(found.objective) / {"harvest": floor, "power": POWER}.get(
        goal.objective, 1
    )


def compared(
    problem: hj.Problem, goal: Goal, peer_draws: int, starts: int = PEER_STARTS
) -> dict[str, Any]:
    """A row of the table. The peer's time is for `PEER_STARTS`, and its objective for `starts`."""
    draws = slsqp.unit_draws(problem)[:peer_draws]
    first, (found, values) = common.timed(ours, problem, goal)
    with common.one_core():
        before = common.timed(ours, problem, goal)[0]
        slow, peer = common.timed(
            lambda: np.array([slsqp_general.best_of(d, goal, starts) for d in draws])
        )
        fast = (before + common.timed(ours, problem, goal)[0]) / 2 / len(values)
    slow *= PEER_STARTS / starts / len(peer)
    mine, sign = values[: len(peer)], -1 if goal.objective == "power" else 1
    both = np.isfinite(mine + peer)
    lead = sign * (mine[both].mean() / peer[both].mean() - 1)
    return row(found, first, fast, slow, lead, mine, peer)


def row(
    found: hj.Solution, first: float, fast: float, slow: float, lead: float, mine: Any, peer: Any
) -> dict[str, Any]:
    """From the seconds of the first call and of a draw, and the objectives on the peer's draws."""
    return {
        "Joint, ms": 1e3 * fast,
        "SLSQP, ms": 1e3 * slow,
        "times as fast": slow / fast,
        "lead on SLSQP %": 100 * lead,
        "lost": int((np.isfinite(peer) & ~np.isfinite(mine)).sum()),
        "converged %": 100 * float((found.status[found.feasible] == 0).mean()),
        "first call s": first,
    }


def arguments(description: str | None, peer_draws: int) -> argparse.Namespace:
    """The command's, with JAX set up for one core and float64."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--draws", type=int, default=256)
    parser.add_argument("--peer-draws", type=int, default=peer_draws)
    parser.add_argument("--only", default="", help="the rows whose names hold this text")
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    return parser.parse_args()


def report(name: str, rows: list[dict[str, Any]]) -> None:
    ratios = {row["goal"]: row["times as fast"] for row in rows if "times as fast" in row}
    figure = common.bars(list(ratios), list(ratios.values()), "Draws per second, over SLSQP's")
    figure.set_figheight(max(figure.get_figheight(), BAR_INCHES * len(ratios)))
    common.report(name, rows, figure)


def main() -> None:
    args = arguments(__doc__, 24)
    problem = hj.Scenario(harvest_floor=FLOOR).sample(jax.random.key(2), args.draws)
    chosen = {name: goal for name, goal in GOALS.items() if args.only in name}
    rows = [{"goal": n} | compared(problem, goal, args.peer_draws) for n, goal in chosen.items()]
    report("goals", rows)


if __name__ == "__main__":
    main()
