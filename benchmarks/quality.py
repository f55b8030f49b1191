"""`Joint` at its default settings against SLSQP on the whole of (P0), and against 64 starts.

Nothing is timed, so SLSQP runs on every core.
"""

import argparse
import multiprocessing
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import numpy as np

import holojax as hj
from benchmarks import common, slsqp
from holojax.studies import style

SCENARIOS = {
    "default": {},
    "floor 2 µW": {"harvest_floor": 2e-6},
    "floor 8 µW": {"harvest_floor": 8e-6},
    "30 dBm": {"power": 1.0},
    "noise -45 dBm": {"noise": hj.dbm(-45)},
    "K = G = 4, 3 µW": {"id_users": 4, "eh_users": 4, "harvest_floor": 3e-6},
    "K = 4, L = 2": {"id_users": 4, "feeds": 2},
    "K = 1, G = 6, 3 µW": {"id_users": 1, "eh_users": 6, "harvest_floor": 3e-6},
    "N = 100": {"elements": (10, 10)},
    "N = 1024": {"elements": (32, 32)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=400, help="for our solvers; an eighth at N = 1024"
    )
    parser.add_argument("--peer-draws", type=int, default=32, help="for SLSQP; half at N = 100")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rows = []
    with multiprocessing.get_context("spawn").Pool(len(common.CORES)) as pool:
        for name, fields in SCENARIOS.items():
            large = name == "N = 1024"
            problem = hj.Scenario(**fields).sample(
                jax.random.key(args.seed), args.draws // (8 if large else 1)
            )
            count = 0 if large else args.peer_draws // (2 if name == "N = 100" else 1)
            waiting = pool.map_async(slsqp.best_of, slsqp.unit_draws(problem)[:count], 1)
            joint, admm = (jax.device_get(hj.solve(problem, m)) for m in (hj.Joint(), hj.Admm()))
            row = {
                "scenario": name,
                "Joint": float(np.nanmean(joint.sum_rate)),
                "Admm": float(np.nanmean(admm.sum_rate)),
                "feasible %": 100 * float(joint.feasible.mean()),
                "converged %": 100
                * float((joint.status[joint.feasible] == hj.Status.CONVERGED).mean()),
            }
            if not large:
                wide, peer = (
                    hj.solve(problem, hj.Joint(starts=64)).sum_rate,
                    np.array(waiting.get()),
                )
                lead = joint.sum_rate[:count] - peer
                row |= {
                    "below 64 starts %": 100
                    * float(np.nanmean(wide - joint.sum_rate) / np.nanmean(wide)),
                    "lead on SLSQP": float(np.nanmean(lead)),
                    "its standard error": float(
                        np.nanstd(lead, ddof=1) / np.isfinite(lead).sum() ** 0.5
                    ),
                    "lost by Joint": int((np.isfinite(peer) & ~joint.feasible[:count]).sum()),
                    "lost by the start": int((np.isfinite(peer) & ~admm.feasible[:count]).sum()),
                }
            print(row, flush=True)
            rows.append(row)
    figure, (ax,) = style.panels()
    for number, name in enumerate(("Joint", "Admm")):
        ax.plot(
            [row[name] for row in rows],
            list(SCENARIOS),
            label=name,
            **style.look(number) | {"linestyle": ""},
        )
    ax.set(xlabel=style.SUM_RATE)
    style.legend(figure, ax)
    common.report("quality", rows, figure)


if __name__ == "__main__":
    main()
