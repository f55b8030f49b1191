"""How `Joint`'s cost grows from N = 256 to 16,384 without coupling, warm, on one core.

Run it in an earlier checkout too, to compare the mean sum-rates.
"""

import argparse
from typing import Any

import jax
import numpy as np

import holojax as hj
from benchmarks import common

SIDES, SMALL_DRAWS = (16, 128), 256
LEAST_SECONDS = 20
"""The two sizes take turns for so long, so that a slow spell of the machine slows both."""
FLOOR = 8e-6
"""Watts at N = 25. It grows as N to the power 1.5, so that it binds in every draw."""
KINDS: dict[str, tuple[dict[str, Any], int]] = {
    "the default": ({}, 32),
    "binding floors": ({"harvest_floor": FLOOR}, 16),
    "Lorentzian elements": ({"response": "lorentzian"}, 16),
    "the radiated limit": ({"power_limit": "radiated"}, 8),
    "both limits": ({"power_limit": "both"}, 8),
}
"""The scenario's fields, and the draws of the larger surface."""


def compiled(fields: dict[str, Any], side: int, draws: int) -> hj.Problem:
    if "harvest_floor" in fields:
        fields = fields | {"harvest_floor": FLOOR * (side**2 / 25) ** 1.5}
    problem = hj.Scenario(elements=(side, side), coupling="none", **fields).sample(0, draws)
    hj.solve(problem.replace(h_id=problem.h_id * np.nan))  # which compiles, and solves nothing
    return problem


def measure(name: str) -> dict[str, Any]:
    fields, draws = KINDS[name]
    problems = [*map(compiled, [fields] * 2, SIDES, (SMALL_DRAWS, draws))]
    turns: list[tuple[float, float]] = []
    with common.one_core():
        while np.sum(turns) < LEAST_SECONDS:
            (first, _), (second, found) = (common.timed(hj.solve, each) for each in problems)
            turns.append((first, second))
    small, large = 1e3 * np.median(turns, 0) / (SMALL_DRAWS, draws)
    row = {
        "problem": name,
        "ms at 256": small,
        "ms at 16,384": large,
        "ratio": large / small,
        "converged": f"{(found.status == hj.Status.CONVERGED).sum()}/{draws}",
        "steps": float(found.iterations.mean()),
        "sum-rate": f"{np.nanmean(found.sum_rate):.4f}",
    }
    print(row, flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the rows whose names hold this text")
    only = parser.parse_args().only
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    rows = [measure(name) for name in KINDS if only in name]
    figure = common.bars(
        [row["problem"] for row in rows],
        [row["ratio"] for row in rows],
        "The cost of 64 times the elements",
    )
    common.report("growth", rows, figure)


if __name__ == "__main__":
    main()
