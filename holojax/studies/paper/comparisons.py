"""The figures on the whole method: its convergence, and the schemes against power and feeds."""

import functools
from typing import Any

import numpy as np

from holojax.model.evaluate import evaluate
from holojax.model.evaluation import Evaluation
from holojax.model.problem import Problem
from holojax.physics.scenario import Scenario
from holojax.plot import style
from holojax.plot.chart import Chart, Panel, Row, interval
from holojax.plot.curves import NOTABLE_OUTAGE
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.alternating.socp import Socp
from holojax.solvers.bound.upper import upper_bound
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import Method
from holojax.solvers.solve import solve
from holojax.studies import schemes
from holojax.studies.paper.lab import Lab, has_cvxpy, side_by_side
from holojax.text.units import dbm

_NAMES = {
    "optimised": "RHS opt.",
    "1bit": "RHS dis. 1-bit",
    "fixed": "RHS fix.",
    "conventional": "Tra. BS",
    "hdma": "HDMA",
}
_METHODS: dict[str, Method] = {"Admm": Admm(history=True), "Joint": Joint()}
_SOCP_DRAWS = 50
_ANTENNA = {"response": "lorentzian", "waveguide": "strips", "feeds": 5, "strip_share": 0.3}
_IGNORING = "ignoring"
"""In place of a scheme: designed as if no element drove another, and judged as they do."""
_COUNTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "RHS, fed power (the paper)": ("optimised", {}),
    "RHS, radiated power": ("optimised", {"power_limit": "radiated"}),
    "RHS, both powers": ("optimised", {"power_limit": "both"}),
    "RHS, leakage of 1": ("optimised", {"leakage": 1.0}),
    "Self-consistent antenna": ("optimised", _ANTENNA),
    "The antenna, interaction ignored": (_IGNORING, _ANTENNA),
    "Conventional array": ("conventional", {}),
    "Phased array": ("phased", {}),
}
"""The ways of counting power and the arrays beside them: a scheme, and the scenario's fields."""

Curve = tuple[Row, list[Scenario]]
"""The columns that name it, and its scenario at each point."""


def convergence(lab: Lab) -> Chart:
    rows: list[Row] = []
    for side, feeds in lab.pick(((4, 4), (5, 4), (5, 6), (6, 6), (6, 8)), ((5, 4), (5, 6))):
        problem = lab.sample(
            Scenario(elements=(side, side), feeds=feeds), min(lab.draws, _SOCP_DRAWS)
        )
        methods = _METHODS | ({"Socp": Socp(history=True)} if has_cvxpy() else {})
        solved = side_by_side(functools.partial(lab.solve, problem, "optimised"), methods.values())
        common = np.all([s.feasible for s in solved], 0)
        for name, s in zip(methods, solved, strict=True):
            steps = (
                {0: s.sum_rate, 20: s.sum_rate}
                if s.history is None
                else dict(enumerate(s.history.T))
            )
            fixed = {
                "size": f"N = {side**2}, L = {feeds}",
                "method": name,
                "outage": 1 - float(s.feasible.mean()),
            }
            rows += [
                fixed | {"iteration": i} | interval("sum_rate", np.asarray(r)[common])
                for i, r in steps.items()
            ]
    for row in rows:
        row["panel"] = "Joint" if row["method"] == "Joint" else "paper"
    panels = [
        Panel("sum_rate", style.SUM_RATE, title=t, only=("panel", p))
        for t, p in (("Algorithm 3", "paper"), ("Joint's optimum", "Joint"))
    ]
    return Chart(
        rows,
        "iteration",
        "Iteration",
        panels,
        "size",
        "method",
        note=f"Means of {len(common)} draws, 95% intervals",
    )


def _thinned(lab: Lab, curves: list[Curve]) -> list[Curve]:
    """A quick run shows `Joint` for RHS opt. alone."""
    few = [c for c in curves if c[0]["method"] == "Admm" or c[0]["scheme"] == "optimised"]
    return lab.pick(curves, few)


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else np.nan


def _ignoring(problem: Problem, method: Method) -> Evaluation:
    """It keeps its sum-rate where it misses a floor, so that no other curve loses that draw."""
    return evaluate(problem, solve(problem.replace(surface=None), method))


def _compare(lab: Lab, curves: list[Curve], x: str, values: Any, bounds: Any = None) -> list[Row]:
    """Each curve's mean over the draws that are feasible for every curve at that point."""

    def solved(curve: Curve) -> list[Any]:
        scheme, method = curve[0]["scheme"], _METHODS[curve[0]["method"]]
        problems = (lab.sample(schemes.transmitter(s, scheme)) for s in curve[1])
        each = (
            _ignoring(p, method) if scheme == _IGNORING else lab.solve(p, scheme, method)
            for p in problems
        )
        return [(s.sum_rate, s.feed_power, s.radiated_power, s.feasible) for s in each]

    found, fed, radiated, served = np.moveaxis(np.array(side_by_side(solved, curves)), 2, 0)
    common = np.isfinite(found).all(0)
    top = {"scheme": "bound", "method": "Joint", "name": style.BOUND_WORDS}
    limits = [
        top | {x: value, "common_draws": int(kept.sum())} | interval("sum_rate", bound[kept])
        for value, bound, kept in zip(
            values, () if bounds is None else bounds, common, strict=False
        )
    ]
    rows = [
        names
        | {"name": names.get("name") or _NAMES[names["scheme"]]}
        | {x: value, "common_draws": int(common[i].sum())}
        | interval("sum_rate", curve[i][common[i]])
        | interval("outage", 1 - served[c, i])
        | {"median_feed_power_W": _median(fed[c, i, common[i]])}
        | {"median_radiated_power_W": _median(radiated[c, i, common[i]])}
        for c, ((names, _), curve) in enumerate(zip(curves, found, strict=True))
        for i, value in enumerate(values)
    ]
    return rows + limits


def _bounds(lab: Lab, scenarios: list[Scenario]) -> Any:
    return np.array([upper_bound(lab.sample(s)) for s in scenarios])


def _panels(rows: list[Row], column: str, titles: dict[str, str]) -> list[Panel]:
    """The sum-rate, above the outage if there is any to speak of, for each value of a column."""
    shown = [("sum_rate", style.SUM_RATE), ("outage", "Outage (share of draws)")]
    notable = max(row.get("outage", 0) for row in rows) >= NOTABLE_OUTAGE
    return [
        Panel(y, label, title=title, only=(column, value))
        for y, label in shown[: 1 + notable]
        for value, title in titles.items()
    ]


def _note(lab: Lab, rows: list[Row]) -> str:
    counts = sorted({row["common_draws"] for row in rows})
    span = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    return f"Means of the {span} of {lab.draws} draws that every curve serves, 95% intervals"


def power(limit: str, lab: Lab) -> Chart:
    levels = lab.pick(range(6, 21, 2), range(6, 21, 2)[::2])
    scenarios = [Scenario(power=dbm(level), power_limit=limit) for level in levels]
    curves = [
        ({"scheme": scheme, "method": method}, scenarios)
        for scheme in _NAMES
        for method in _METHODS
    ]
    rows = _compare(lab, _thinned(lab, curves), "power_dBm", levels, _bounds(lab, scenarios))
    panels = _panels(rows, "method", {"Admm": "Admm (Algorithm 3)", "Joint": "Joint"})
    label = "Radiated power limit (dBm)" if limit == "radiated" else "Feed power limit $P_t$ (dBm)"
    return Chart(rows, "power_dBm", label, panels, "name", note=_note(lab, rows))


def power_limits(lab: Lab) -> Chart:
    """What the surface gains over two arrays, under each way of counting its power."""
    levels = lab.pick(range(6, 21, 2), range(10, 21, 5))
    curves = [
        (
            {"name": name, "scheme": scheme, "method": "Joint"},
            [Scenario(power=dbm(level), **fields) for level in levels],
        )
        for name, (scheme, fields) in _COUNTINGS.items()
    ]
    rows = _compare(lab, curves, "power_dBm", levels)
    panels = _panels(rows, "method", {"Joint": ""})
    return Chart(
        rows, "power_dBm", "Power budget $P_t$ (dBm)", panels, "name", note=_note(lab, rows)
    )


def optimality(lab: Lab) -> Chart:
    """The paper's method and `Joint`, beneath the bound."""
    levels = range(0, 31, 5)
    scenarios = [Scenario(power=dbm(level)) for level in levels]
    curves = [({"scheme": "optimised", "method": method}, scenarios) for method in _METHODS]
    rows = _compare(lab, curves, "power_dBm", levels, _bounds(lab, scenarios))
    top = {row["power_dBm"]: row["sum_rate"] for row in rows if row["scheme"] == "bound"}
    for row in rows:
        row["gap"] = top[row["power_dBm"]] - row["sum_rate"]
        if row["name"] != style.BOUND_WORDS:
            row["name"] = {"Admm": "The paper's method"}.get(row["method"], "Joint")
    panels = [Panel("sum_rate", style.SUM_RATE), Panel("gap", "Below the bound (bit/s/Hz)")]
    return Chart(
        rows, "power_dBm", "Power budget $P_t$ (dBm)", panels, "name", note=_note(lab, rows)
    )


def feeds(lab: Lab) -> Chart:
    counts = lab.pick((2, 4, 6, 8, 10), (2, 4, 6))
    grids = {
        "λ/4, 5×5": (5, 0.25),
        "λ/2, 3×3 (equal aperture)": (3, 0.5),
        "λ/2, 5×5 (equal N)": (5, 0.5),
    }
    curves = [
        (
            {"grid": grid, "scheme": scheme, "method": method},
            [Scenario(elements=(side, side), pitch=pitch, feeds=n) for n in counts],
        )
        for grid, (side, pitch) in grids.items()
        for scheme in ("optimised", "fixed")
        for method in _METHODS
    ]
    rows = _compare(lab, _thinned(lab, curves), "feeds", counts)
    panels = _panels(rows, "scheme", {scheme: _NAMES[scheme] for scheme in ("optimised", "fixed")})
    return Chart(rows, "feeds", "RF chains L", panels, "grid", "method", note=_note(lab, rows))
