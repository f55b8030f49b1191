"""Other surfaces: `Joint` against SLSQP, and how the cost grows. One core each; NumPy judges both.

The peer's time is that of 8 starts, and its sum-rate that of 16.
"""

import os
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj
from benchmarks import common, goals
from benchmarks import slsqp_surfaces as peer

PEER_STARTS, GROWTH_DRAWS = 16, 64
ANTENNA: dict[str, Any] = {"waveguide": "strips", "feeds": 5, "strip_share": 0.3, "heat_share": 0.1}
STACK: dict[str, Any] = {"response": "phase", "pitch": 0.5, "coupling": "none", "leakage": 1.0}
GROWTH = {f"{n} layers": STACK | {"layers": n} for n in (2, 4, 8, 16)} | {
    f"strips alone, N = {5 * n}": ANTENNA
    | {"elements": (5, n), "coupling": "none", "response": "lorentzian", "strip_share": 1.5 / n}
    for n in (5, 20, 80, 320)
}


class Reflecting(hj.Surface):
    """The last L rows of the feed are a direct path, beside a reflecting surface."""

    def settings(self, feed: jax.Array) -> int:
        return feed.shape[-2] - feed.shape[-1]

    def transfer(self, q: jax.Array, feed: jax.Array) -> jax.Array:
        return jnp.concatenate([q[:, None] * feed[: len(q)], feed[len(q) :]])


def beside_a_direct_path(draws: int, seed: int) -> hj.Problem:
    """25 phases, lit by 6 antennas over a Rayleigh channel. Both paths are about as strong."""
    drawn = hj.Scenario(elements=(1, 31), coupling="none", response="phase").sample(seed, draws)
    lit = np.random.default_rng(seed).normal(size=(25, 6, 2)) @ [0.1, 0.1j]
    return drawn.replace(feed=np.vstack([lit, np.eye(6)]), surface=Reflecting())


def cases(draws: int, seed: int = 2) -> dict[str, tuple[hj.Problem, list[peer.Draw]]]:
    found = {}
    for response in ("lorentzian", "amplitude"):
        p = hj.Scenario(**ANTENNA, response=response).sample(seed, draws)
        found[f"antenna, {response}"] = (
            p,
            peer.network(*map(np.asarray, (p.feed, p.surface.interaction))),
        )
    p = hj.Scenario(**STACK, layers=3).sample(seed, draws)
    found["three layers of phases"] = p, peer.stack(*map(np.asarray, (p.feed, p.surface.between)))
    p = beside_a_direct_path(draws, seed)
    found["phases beside a direct path"] = p, peer.reflecting(np.asarray(p.feed))
    return {name: (p, peer.unit_draws(p, surface)) for name, (p, surface) in found.items()}


def judged(problem: hj.Problem, draws: list[peer.Draw], found: hj.Solution) -> np.ndarray:
    w, psi = np.asarray(found.w) / float(problem.power) ** 0.5, np.asarray(found.psi)
    return np.array([peer.judged(*each) for each in zip(draws, w, psi, strict=False)])


def best_known(draws: list[peer.Draw]) -> np.ndarray:
    return np.array([peer.best_of(draw, PEER_STARTS) for draw in draws])


def lead(mine: np.ndarray, theirs: np.ndarray) -> float:
    both = np.isfinite(mine + theirs)
    return mine[both].mean() / theirs[both].mean() - 1


def compared(problem: hj.Problem, draws: list[peer.Draw]) -> dict[str, Any]:
    first, found = common.timed(hj.solve, problem)
    with common.one_core():
        before = common.timed(hj.solve, problem)[0]
        slow, theirs = common.timed(best_known, draws)
        fast = (before + common.timed(hj.solve, problem)[0]) / 2 / len(found.status)
    slow *= goals.PEER_STARTS / PEER_STARTS / len(theirs)
    mine = judged(problem, draws, found)
    return goals.row(found, first, fast, slow, lead(mine, theirs), mine, theirs)


def cost(fields: dict[str, Any]) -> dict[str, Any]:
    problem = hj.Scenario(**fields).sample(2, GROWTH_DRAWS)
    first, found = common.timed(hj.solve, problem)
    with common.one_core():
        seconds = common.timed(hj.solve, problem)[0]
    return {
        "Joint, ms": 1e3 * seconds / GROWTH_DRAWS,
        "converged %": 100 * float((found.status[found.feasible] == 0).mean()),
        "first call s": first,
        "steps": float(found.iterations.mean()),
    }


def main() -> None:
    args = goals.arguments(__doc__, 32)
    chosen = {name: case for name, case in cases(args.draws).items() if args.only in name}
    rows = [{"goal": n} | compared(p, d[: args.peer_draws]) for n, (p, d) in chosen.items()]
    rows += [{"goal": name} | cost(fields) for name, fields in GROWTH.items() if args.only in name]
    goals.report("surfaces", rows)


if __name__ == "__main__":
    main()
