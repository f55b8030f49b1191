"""Under the radiated limit, `Joint` against far longer searches of its own, at random sizes.

Every draw comes from a scenario with its own weights and scales. Nothing is timed.
"""

import argparse

import jax
import numpy as np

import holojax as hj
from benchmarks import common, scenarios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, default=6)
    parser.add_argument("--draws", type=int, default=32, help="of each size")
    parser.add_argument("--keys", type=int, default=32, help="more searches for each draw")
    parser.add_argument("--seed", type=int, default=0)
    args, rows, pairs = parser.parse_args(), [], {}
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(args.seed)
    for number in range(args.sizes):
        users, sizes = scenarios.random_sizes(rng)
        problem = scenarios.random_cases(users, "radiated", args.draws, number, **sizes).problem
        found = np.array([hj.solve(problem, key=key).sum_rate for key in range(args.keys + 1)])
        name = ", ".join(f"{axis} = {problem.sizes[axis]}" for axis in "NLK")
        pairs[name] = np.stack([found[0], np.fmax.reduce(found)])
    pairs["all"] = np.concatenate(list(pairs.values()), 1)
    for name, (joint, best) in pairs.items():
        ok = np.isfinite(joint)
        rows.append(
            {
                "sizes": name,
                "below the best %": 100 * float(1 - joint[ok].mean() / best[ok].mean()),
                "mean of the ratios": float((joint / best)[ok].mean()),
                "worst draw": float((joint / best)[ok].min()),
                "lost": int((np.isfinite(best) & ~ok).sum()),
            }
        )
    figure = common.bars(
        list(pairs),
        [row["below the best %"] for row in rows],
        "Mean shortfall from the best known (%)",
    )
    common.report("radiated", rows, figure)


if __name__ == "__main__":
    main()
