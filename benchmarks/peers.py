"""Our solvers against CVXPY, NumPy, two SLSQPs and IPOPT: the same draws, warm, one core each.

Every method runs in each of several rounds, and ours again after each of its peers, so a slow spell
of the machine slows them alike.
The peers get what we know too: no energy beams at G = 2, scaled data, and compiled models.
"""

import argparse
import functools
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import numpy as np

import holojax as hj
from benchmarks import common, ipopt, numpy_admm, slsqp, slsqp_in_jax
from holojax.plot import style

_BATCH = 1024
_FEW = 1
"""The draws of a round for slsqp-jax, which takes seconds for each."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--draws", type=int, default=16, help="per round, for the slow peers")
    args = parser.parse_args()
    common.one_thread()
    jax.config.update("jax_enable_x64", True)
    problem = hj.Scenario().sample(jax.random.key(0), _BATCH)
    draws, start = slsqp.unit_draws(problem), jax.device_get(hj.algorithms.feasible_start(problem))
    w = start.w[..., :2] / np.sqrt(float(problem.power))

    def ours(method: hj.Admm | hj.Joint, part: slice) -> np.ndarray:
        return np.asarray(hj.solve(problem, method).sum_rate)

    def numpy(part: slice) -> np.ndarray:
        blocks = [slice(i, i + 256) for i in range(0, _BATCH, 256)]
        return np.concatenate([numpy_admm.alternate(draws[b], w[b], start.psi[b]) for b in blocks])

    def starts(local: object, count: int, part: slice) -> np.ndarray:
        return np.array([slsqp.best_of(draw, count, 2, local) for draw in draws[part]])

    methods = {
        "Admm": functools.partial(ours, hj.Admm()),
        "ADMM in NumPy": numpy,
        "CVXPY (Socp)": lambda part: np.asarray(hj.solve(problem.select(part), hj.Socp()).sum_rate),
        "upper bound": lambda part: np.asarray(hj.upper_bound(problem.select(part))),
        "Joint": functools.partial(ours, hj.Joint()),
        "SLSQP, 8 starts": functools.partial(starts, slsqp.local_optimum, 8),
        "IPOPT, 8 starts": functools.partial(starts, ipopt.local_optimum, 8),
        "slsqp-jax, 8 starts": lambda part: slsqp_in_jax.best_of(draws[part][:_FEW], 8),
    }
    rivals = {name: "Admm" if number < 3 else "Joint" for number, name in enumerate(methods)}
    for run in methods.values():
        run(slice(args.draws))
    seconds, rates, same = ({name: [] for name in methods} for _ in range(3))
    with common.one_core():
        for i in range(args.rounds):
            part = slice(i * args.draws, (i + 1) * args.draws)
            for name, run in methods.items():
                took, found = common.timed(run, part)
                seconds[name].append(took / len(found))
                rates[name] += list(found[part] if len(found) == _BATCH else found)
                same[name] += range(_BATCH)[part][: len(found)]
                seconds[rivals[name]].append(common.timed(methods[rivals[name]], part)[0] / _BATCH)

    rows, (figure, (ax,)) = [], style.panels()
    for number, name in enumerate(methods):
        mean, rival = float(np.mean(seconds[name])), rivals[name]
        rows.append(
            {
                "method": name,
                "ms per draw": 1e3 * mean,
                "draws/s": 1 / mean,
                "sum-rate": float(np.nanmean(rates[name])),
                "its lead, same draws": float(
                    np.nanmean(np.array(rates[name]) - np.array(rates[rival])[same[name]])
                ),
                "feasible": f"{np.isfinite(rates[name]).sum()}/{len(rates[name])}",
                "against": rival,
                "time ratio": mean / float(np.mean(seconds[rival])),
            }
        )
        ax.plot(
            mean,
            rows[-1]["sum-rate"],
            label=name,
            **style.look(number) | {"linestyle": "", "markersize": 7},
        )
    ax.set(xscale="log", xlabel="Seconds per draw, one core", ylabel=style.SUM_RATE)
    style.legend(figure, ax)
    common.report("peers", rows, figure)


if __name__ == "__main__":
    main()
