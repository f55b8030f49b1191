"""The default scenario beside the peers, on the same draws and one core each.

The peers get what we know too: no energy beams at G = 2, scaled data, and compiled models. They
take turns with our solvers for several rounds, so a slow spell of the machine slows them alike.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import holojax as hj
from benchmarks import machine
from benchmarks.machine import Row
from benchmarks.measures import waiting
from benchmarks.peers import numpy_admm, slsqp

_BATCH, _ROUNDS, _PEER_DRAWS = 1024, 4, 16
_NUMPY_BLOCK = 256
"""The draws that NumPy's ADMM is fastest with."""


def from_starts(draws: list[slsqp.Draw], count: int, local: Any = slsqp.local_optimum) -> Any:
    return np.array([slsqp.best_of(draw, count, 2, local) for draw in draws])


def _parts() -> list[slice]:
    return [slice(i * _PEER_DRAWS, (i + 1) * _PEER_DRAWS) for i in range(_ROUNDS)]


def jobs(name: str, problem_fields: dict[str, Any]) -> list[Row]:
    """What a user waits for, beside SLSQP from 8 starts and from one."""
    problem = hj.Scenario(**problem_fields).sample(0, _BATCH)
    draws, turns = slsqp.unit_draws(problem), []
    hj.solve(problem)
    for part in _parts():
        alone = [problem.select(i) for i in range(_BATCH)[part]]
        with machine.one_core():
            peers = [machine.timed(from_starts, draws[part], count)[0] for count in (8, 1)]
        one_by_one = np.mean([machine.typically(hj.solve, each)[0] for each in alone[:4]])
        batch = machine.typically(hj.solve, problem)[0] / _BATCH
        turns.append([*np.divide(peers, _PEER_DRAWS), batch, one_by_one])
    eight, one, batch, one_by_one = np.mean(turns, 0)
    with machine.one_core():
        cold = waiting.processes(waiting.script(problem_fields), turns=1)[0].seconds
    ours = {
        f"a warm batch of {_BATCH:,} draws": batch,
        "one warm draw": one_by_one,
        f"{waiting.DRAWS:,} draws from a cold start": cold / waiting.DRAWS,
    }
    return [
        {"job": job, "ms a draw": 1e3 * took}
        | {"times as fast as 8 starts": eight / took, "as one start": one / took}
        for job, took in ours.items()
    ]


def _methods(problem: hj.Problem) -> dict[str, tuple[str, Callable[[slice], Any]]]:
    """Each with the solver of ours that it is compared with. A batched one solves every draw."""
    from benchmarks.peers import ipopt, slsqp_in_jax  # which need the extra `bench`

    draws, start = slsqp.unit_draws(problem), jax.device_get(hj.algorithms.feasible_start(problem))
    w = start.w[..., :2] / np.sqrt(float(problem.power))

    def in_numpy(part: slice) -> np.ndarray:
        blocks = [slice(i, i + _NUMPY_BLOCK) for i in range(0, _BATCH, _NUMPY_BLOCK)]
        return np.concatenate([numpy_admm.alternate(draws[b], w[b], start.psi[b]) for b in blocks])

    return {
        "Admm": ("Admm", lambda part: hj.solve(problem, "admm").sum_rate),
        "ADMM in NumPy": ("Admm", in_numpy),
        "CVXPY (Socp)": ("Admm", lambda part: hj.solve(problem.select(part), "socp").sum_rate),
        "Joint": ("Joint", lambda part: hj.solve(problem).sum_rate),
        "the upper bound": ("Joint", lambda part: hj.upper_bound(problem.select(slice(64)))),
        "SLSQP, one start": ("Joint", lambda part: from_starts(draws[part], 1)),
        "SLSQP, 8 starts": ("Joint", lambda part: from_starts(draws[part], 8)),
        "IPOPT, 8 starts": ("Joint", lambda part: from_starts(draws[part], 8, ipopt.local_optimum)),
        "slsqp-jax, 8 starts": ("Joint", lambda part: slsqp_in_jax.best_of(draws[part][:1], 8)),
    }


def peers(name: str, problem_fields: dict[str, Any]) -> list[Row]:
    methods = _methods(hj.Scenario(**problem_fields).sample(0, _BATCH))
    for _, run in methods.values():
        run(slice(1))
    seconds: dict[str, list[float]] = {method: [] for method in methods}
    rates = {method: np.full(_ROUNDS * _PEER_DRAWS, np.nan) for method in methods}
    with machine.one_core():
        for part in _parts():
            for method, (rival, run) in methods.items():
                took, found = machine.timed(functools.partial(run, part))
                seconds[method].append(took / len(found))
                found = np.asarray(found)[part if len(found) > _PEER_DRAWS else slice(None)]
                rates[method][part][: len(found)] = found
                seconds[rival].append(machine.timed(methods[rival][1], part)[0] / _BATCH)
    return [
        {
            "method": method,
            "ms a draw": 1e3 * np.mean(seconds[method]),
            "beside": rival,
            "times as slow": np.mean(seconds[method]) / np.mean(seconds[rival]),
            "sum-rate": f"{np.nanmean(rates[method]):.2f}"
            if method == rival
            else f"{round(np.nanmean(rates[method] - rates[rival]), 2) + 0.0:+.2f}",
        }
        for method, (rival, _) in methods.items()
    ]
