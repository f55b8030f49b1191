"""Draws per second against N, with and without coupling, and each peer as far as it goes.

Programs compile on every core and run on one. The peers solve the uncoupled draws, and each stops
before a size at which one draw would take minutes.
"""

import argparse
import functools
import os
from collections.abc import Callable
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import numpy as np

import holojax as hj
from benchmarks import common, ipopt, slsqp
from holojax.plot import style

DRAWS = {5: 1024, 16: 256, 32: 64, 64: 32, 128: 16, 256: 8}
"""By the side of the surface."""
PEER_SIDES, PEER_DRAWS, PEER_STARTS = (5, 8, 11, 16, 32, 64, 128, 256), 2, 8
LONGEST_DRAW = 3.0
"""Seconds. A peer that takes longer goes no further."""
OURS = {"Joint": hj.Joint(), "Admm": hj.Admm()}


def _starts(local: Callable[..., Any], problem: hj.Problem) -> np.ndarray:
    return np.array([slsqp.best_of(d, PEER_STARTS, 2, local) for d in slsqp.unit_draws(problem)])


PEERS: dict[str, Callable[[hj.Problem], Any]] = {
    "CVXPY (Socp)": lambda problem: hj.solve(problem, hj.Socp()).sum_rate,
    "SLSQP, 8 starts": functools.partial(_starts, slsqp.local_optimum),
    "IPOPT, 8 starts": functools.partial(_starts, ipopt.local_optimum),
}


def _row(name: str, side: int, seconds: float, rates: Any) -> dict[str, Any]:
    row = {"method": name, "N": side**2, "draws": len(rates), "draws/s": len(rates) / seconds}
    row |= {"ms per draw": 1e3 / row["draws/s"], "sum-rate": float(np.nanmean(rates))}
    print(row, flush=True)
    return row


def ours(name: str, side: int, coupling: str) -> dict[str, Any]:
    problem = hj.Scenario(elements=(side, side), coupling=coupling).sample(0, DRAWS[side])
    hj.solve(problem.select(slice(1)), OURS[name])
    with common.one_core():
        seconds, found = common.timed(hj.solve, problem, OURS[name])
    label = name + ", coupled" * (coupling != "none")
    converged = {"converged": int((found.status == hj.Status.CONVERGED).sum())}
    return _row(label, side, seconds, found.sum_rate) | converged


def peer(name: str) -> list[dict[str, Any]]:
    rows = []
    for side in PEER_SIDES:
        problem = hj.Scenario(elements=(side, side), coupling="none").sample(0, PEER_DRAWS)
        if "SLSQP" not in name:  # it builds its model once
            PEERS[name](problem.select(slice(1)))
        with common.one_core():
            rows.append(_row(name, side, *common.timed(PEERS[name], problem)))
        if rows[-1]["draws/s"] < 1 / LONGEST_DRAW:
            break
    return rows


def draw(rows: list[dict[str, Any]]) -> Any:
    figure, (ax,) = style.panels()
    figure.set_figheight(4.2)
    for number, name in enumerate([*OURS, *PEERS]):
        for dash, label in enumerate((name, f"{name}, coupled")):
            if own := [(row["N"], row["draws/s"]) for row in rows if row["method"] == label]:
                ax.loglog(*zip(*own, strict=True), label=label, **style.look(number, dash))
    sizes = [side**2 for side in DRAWS]
    ax.set(xlabel="Elements N", ylabel="Draws per second, one core")
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
    ax.set_xticks([], minor=True)
    style.legend(figure, ax, 3)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", nargs="+", type=int, default=list(DRAWS), choices=list(DRAWS))
    sides = parser.parse_args().sides
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    rows = [ours(n, side, c) for side in sides for n in OURS for c in ("none", "paper")]
    rows += [row for name in PEERS for row in peer(name)]
    common.report("throughput", rows, draw(rows))


if __name__ == "__main__":
    main()
