"""`Joint` beside the best design known, the upper bound, and exact answers. Nothing is timed."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import holojax as hj
from benchmarks.machine import Row
from benchmarks.measures.beside_slsqp import NEAR, lead_columns, leads
from benchmarks.pages import percent
from benchmarks.peers import slsqp, wmmse
from benchmarks.problems.exact import Known
from benchmarks.problems.scenarios import Case

_MORE_SEARCHES, _MOST_SUBSET_USERS = 8, 4


def _independent(case: Case) -> np.ndarray:
    """Every draw's sum-rate by SLSQP from 8 starts, or where ψ is held by WMMSE from 40."""
    problem = case.problem
    if case.fixed_psi is None:
        return np.array([slsqp.best_of(draw) for draw in slsqp.unit_draws(problem)])
    channels = np.asarray(problem.h_id).conj() * float(problem.power) ** 0.5
    return np.array([wmmse.best_of(h, np.ones(len(h))) for h in channels])


def _more_searches(case: Case) -> list[Any]:
    """With other keys, and with each subset of the users. None compiles anything new."""
    problem, psi = case
    users, keys = problem.sizes["K"], range(1, _MORE_SEARCHES + 1)
    found = [hj.solve(problem, fixed_psi=psi, key=key).sum_rate for key in keys]
    subsets = itertools.product([0, 1], repeat=users) if users <= _MOST_SUBSET_USERS else ()
    for served in (np.array(s) for s in subsets if 0 < sum(s) < users):
        some = hj.solve(problem.replace(weights=problem.weights * served), fixed_psi=psi)
        found.append(np.where(some.feasible, hj.evaluate(problem, some).sum_rate, np.nan))
    return found


def below_the_best(name: str, pose: Callable[[], Case]) -> list[Row]:
    """A draw that another solver serves and `Joint` does not counts as a sum-rate of 0."""
    case = pose()
    joint = jax.device_get(hj.solve(case.problem, fixed_psi=case.fixed_psi))
    peer, ours = _independent(case), np.nan_to_num(joint.sum_rate)
    best = np.fmax.reduce([peer, joint.sum_rate, *_more_searches(case)])
    counted = np.isfinite(best)
    row = {
        "scenario": name,
        "draws": counted.sum(),
        "sum-rate": f"{ours[counted].mean():.2f}",
        "lead on the peer": percent(ours[np.isfinite(peer)].mean() / np.nanmean(peer) - 1),
        "below the best known": percent(1 - ours[counted].mean() / best[counted].mean()),
        "worst draw": percent(1 - np.nanmin(ours / best), 1),
    }
    if case.fixed_psi is None:
        bound = np.asarray(hj.upper_bound(case.problem))
        assert not (bound < best).any()
        row["below the bound"] = percent(1 - ours[counted].mean() / bound[counted].mean(), 1)
    return [row]


def below_the_exact(name: str, pose: Callable[[], Known]) -> list[Row]:
    problem, exact, calls = pose()
    rows = []
    for remark, options in calls.items():
        found = hj.solve(problem, **options).objective
        lead = leads(found, exact, options.get("objective", problem.objective))
        far = {"over 0.5% below": (lead < -NEAR).sum()}
        rows.append({"case": name + remark} | lead_columns(lead) | far)
    return rows
