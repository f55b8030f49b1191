"""`Joint` at its default settings against the best design known, and against the upper bound.

The best known is the best of `Joint` with many starts, `Joint` on every subset of up to four users,
and on the first draws SLSQP from 8 starts, or WMMSE from 40 where ψ is held. Nothing is timed.
"""

import argparse
import itertools
import multiprocessing
import os
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import numpy as np

import holojax as hj
from benchmarks import common, scenarios, slsqp, wmmse
from benchmarks.scenarios import Case

_MOST_SUBSET_USERS, _MOST_PEER_ELEMENTS = 4, 64


def best_known(case: Case, keys: int, peer_draws: int, pool: Any) -> np.ndarray:
    """Other keys give independent searches with no new compile."""
    problem, psi = case
    k, _, elements, _ = problem.sizes.values()
    found = [hj.solve(problem, fixed_psi=psi, key=key).sum_rate for key in range(1, keys + 1)]
    subsets = itertools.product([0, 1], repeat=k) if k <= _MOST_SUBSET_USERS else ()
    for served in (np.array(s) for s in subsets if 0 < sum(s) < k):
        some = hj.solve(problem.replace(weights=problem.weights * served), fixed_psi=psi)
        found.append(np.where(some.feasible, hj.evaluate(problem, some).sum_rate, np.nan))
    best = np.fmax.reduce(np.array(found))
    if psi is not None:
        channels = np.asarray(problem.h_id[:peer_draws]).conj() * float(problem.power) ** 0.5
        peer = pool.starmap(wmmse.best_of, [(h, np.ones(k)) for h in channels])
    else:
        draws = slsqp.unit_draws(problem)[: peer_draws * (elements <= _MOST_PEER_ELEMENTS)]
        peer = pool.map(slsqp.best_of, draws, 1)
    best[: len(peer)] = np.fmax(best[: len(peer)], peer)
    return best


def judge(name: str, case: Case, args: argparse.Namespace, pool: Any) -> dict[str, Any]:
    joint = jax.device_get(hj.solve(case.problem, fixed_psi=case.fixed_psi))
    best = np.fmax(best_known(case, args.keys, args.peer_draws, pool), joint.sum_rate)
    ok = joint.feasible
    row = {
        "scenario": name,
        "Joint": float(joint.sum_rate[ok].mean()),
        "below the best %": 100 * float(1 - joint.sum_rate[ok].mean() / best[ok].mean()),
        "worst draw": float((joint.sum_rate / best)[ok].min()),
        "lost": int((np.isfinite(best) & ~ok).sum()),
        "converged %": 100 * float((joint.status[ok] == hj.Status.CONVERGED).mean()),
    }
    if case.fixed_psi is None:
        bound = np.asarray(hj.upper_bound(case.problem))
        assert not (bound < best).any()
        row["below the bound"] = float((bound - joint.sum_rate)[ok].mean())
    print(row, flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=128, help="a quarter in the largest problems")
    parser.add_argument("--keys", type=int, default=8, help="more searches for each draw")
    parser.add_argument("--peer-draws", type=int, default=4, help="for SLSQP and WMMSE")
    parser.add_argument("--seed", type=int, default=3)
    args, rows = parser.parse_args(), []
    jax.config.update("jax_enable_x64", True)
    with multiprocessing.get_context("spawn").Pool(len(common.CORES)) as pool:
        for name in scenarios.NAMES:
            large = name in scenarios.ARRAYS or name in ("N = 1024", "K = G = 4, 3 µW")
            case = scenarios.named(name, args.draws // (4 if large else 1), args.seed)
            rows.append(judge(name, case, args, pool))
        for users, limit in ((2, "feed"), (4, "feed"), (2, "radiated")):
            case = scenarios.random_cases(users, limit, args.draws, args.seed)
            rows.append(judge(f"random scenarios, K = {users}, {limit}", case, args, pool))
    names, gaps = [row["scenario"] for row in rows], [row["below the best %"] for row in rows]
    figure = common.bars(names, gaps, "Mean shortfall from the best known (%)")
    figure.set_size_inches(6, 6)
    common.report("quality", rows, figure)


if __name__ == "__main__":
    main()
