"""`Joint` beside the best of 16 `Slsqp` starts, on any problem that both take."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import holojax as hj
from benchmarks import machine, pages
from benchmarks.machine import Row
from benchmarks.pages import percent

PEER_STARTS, _TIMED_STARTS = 16, 8
_DRAWS, _PEER_DRAWS = 256, 8
FAR_BELOW = 0.05
"""A draw that lies so far below the peer has failed. No lead counts for more either."""
NEAR = 0.005

Pose = Callable[[int], tuple[hj.Problem, dict[str, Any]]]
"""From a number of draws to a problem, and the other arguments of `solve`."""


def leads(ours: Any, peers: Any, objective: Any) -> np.ndarray:
    """Relative, for each draw: -1 if only the peer is feasible, and NaN if the peer is not."""
    ours, peers = np.asarray(ours), np.asarray(peers)
    is_minimised = objective == "power" or getattr(objective, "minimise", False)
    lead = (peers - ours) / ours if is_minimised else (ours - peers) / abs(peers)
    lead = np.where(np.isnan(ours), -1, lead.clip(-1, FAR_BELOW))
    return np.where(np.isnan(peers), np.nan, lead)


def lead_columns(lead: np.ndarray) -> Row:
    return {"mean lead": percent(np.nanmean(lead)), "worst draw": percent(np.nanmin(lead), 1)}


def converged(found: hj.Solution) -> str:
    """Of the feasible draws."""
    return percent(np.mean(found.status[found.feasible] == hj.Status.CONVERGED), 0)


def quality_and_speed(name: str, pose: Pose) -> list[Row]:
    problem, options = pose(_DRAWS)
    few = problem.select(slice(_PEER_DRAWS))
    first = machine.timed(hj.solve, few, **options)[0]
    hj.solve(few, hj.Slsqp(starts=1, max_steps=1), **options)
    ours, found = machine.typically(hj.solve, problem, **options)
    peers, check = machine.typically(hj.solve, few, hj.Slsqp(starts=PEER_STARTS), **options)
    ours, peers = ours / _DRAWS, peers / _PEER_DRAWS * _TIMED_STARTS / PEER_STARTS
    objective = options.get("objective", problem.objective)
    lead = leads(found.objective[:_PEER_DRAWS], check.objective, objective)
    speed = {"ms a draw": 1e3 * ours, "times as fast": peers / ours, "first wait, s": first}
    return [{"problem": name} | lead_columns(lead) | {"converged": converged(found)} | speed]


class Drawn(NamedTuple):
    """A family of random problems, and the row of the table that it counts in."""

    family: Any
    draws: int
    group: str


def family_leads(name: str, case: Drawn) -> list[Row]:
    problem, options = case.family.sample(case.draws)
    found, check = (
        hj.solve(problem, m, **options) for m in ("joint", hj.Slsqp(starts=PEER_STARTS))
    )
    values = (case.family.judged(problem, each) for each in (found, check))
    lead = leads(*values, options.get("objective", problem.objective))
    is_converged = np.asarray(found.status) == hj.Status.CONVERGED
    return [
        {"name": name, "group": case.group, "lead": lead.tolist(), "converged": is_converged.sum()}
    ]


def groups_and_misses(families: list[Row]) -> str:
    """A row for each group, and then for each family that is low in the mean or in a draw."""

    def row(title: str, some: list[Row]) -> Row:
        lead = np.concatenate([family["lead"] for family in some])
        counts = {"draws": len(lead), "converged": sum(family["converged"] for family in some)}
        far = {"over 5% below": int((lead < -FAR_BELOW).sum())}
        return {"families": title} | counts | lead_columns(lead) | far

    ordered = sorted(families, key=lambda family: family["group"])
    rows = [row(g, list(some)) for g, some in itertools.groupby(ordered, lambda f: f["group"])]
    misses = [
        row(f"of those, {family['name']}", [family])
        for family in families
        if np.nanmean(family["lead"]) < -NEAR or np.nanmin(family["lead"]) < -FAR_BELOW
    ]
    return pages.markdown(rows + misses)
