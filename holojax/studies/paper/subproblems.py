"""The six figures on Algorithms 1 and 2, at the first iteration of Algorithm 3."""

import functools
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from holojax import algorithms
from holojax.model.problem import Problem
from holojax.physics.scenario import Scenario
from holojax.plot.chart import Chart, Panel, Row, interval
from holojax.runtime import compiler, programs
from holojax.solvers.alternating import cone
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.formulation.preparation import clean, scale
from holojax.studies.paper.lab import Lab, has_cvxpy, side_by_side

_STEPS = 100
_PENALTIES = {1: (0.6, 1.4, 10.0, 100.0), 2: (0.4, 1.2, 10.0, 100.0)}
_SYMBOLS = {1: ("ρ", "w", "f"), 2: ("η", "ψ", "φ")}
_PAPERS_SETTINGS = {1: (1.0, 40), 2: (0.8, 50)}  # the middle of its penalties, and its steps
_TIMED_TOLERANCE = 1e-4
_GAP = Panel("gap_nats", "Gap to CVXPY (nats)", True)


class Cases(NamedTuple):
    """Feasible draws, each at the design where its subproblem is posed."""

    problem: Problem
    first_w: Any
    w: Any
    psi: Any

    def take(self, index: Any) -> "Cases":
        p = self.problem
        part = p.replace(h_id=p.h_id[index], h_eh=p.h_eh[index])
        return Cases(part, self.first_w[index], self.w[index], self.psi[index])


def _cases(lab: Lab, number: int, scenario: Scenario) -> Cases:
    problem = lab.sample(scenario)
    start = lab.solve(problem, "optimised", Admm(max_iterations=0))
    # Algorithm 2 comes after the beams' update, with the receivers of the start.
    after = start if number == 1 else lab.solve(problem, "fixed", Admm(max_iterations=1))
    everyone = Cases(jax.device_get(problem), start.w, after.w, start.psi)
    return everyone.take(np.flatnonzero(start.feasible)[:50])


# This program is timed, so it gets the compiler's whole effort.
@functools.partial(
    programs.compiled,
    static_argnums=(0, 4, 5),
    compiler_options=compiler.effort(quick=False),
)
def _admm(
    number: int, cases: Cases, penalty: Any, tolerance: float, steps: int, trace: bool
) -> Any:
    def one(i: Any, first_w: Any, w: Any, psi: Any) -> Any:
        problem = cases.problem.select(i)
        receivers = algorithms.wmmse_update(problem, first_w, psi)
        settings: dict[str, Any] = {"max_steps": steps, "tolerance": tolerance, "trace": trace}
        if number == 1:
            return algorithms.algorithm1(problem, w, psi, receivers, rho=penalty, **settings)
        return algorithms.algorithm2(problem, w, psi, receivers, eta=penalty, **settings)

    return jax.vmap(one)(np.arange(len(cases.psi)), *cases[1:])


_scaled = programs.light(lambda problem: scale(clean(problem, problem.batch_shape)[0]))


def _cvxpy(number: int, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """Each subproblem's optimal Σ υ R̃, and the seconds it took once CVXPY had compiled it."""
    scaled = jax.device_get(_scaled(cases.problem))
    units = scaled.units
    step = cone.digital_step if number == 1 else cone.holographic_step
    values, seconds = [], []
    for i in [0, *range(len(cases.psi))]:
        draw, psi = cone.Draw.of(scaled, i), cases.psi[i]
        first_w, w = cases.first_w[i] / units.beam[i], cases.w[i] / units.beam[i]
        begun = time.perf_counter()
        mmse = cone.measure(draw, first_w, psi)[2]
        answer = step(draw, w, psi, mmse)
        seconds.append(time.perf_counter() - begun)
        values.append(
            np.nan if answer is None else cone.objective(draw, answer[0], answer[1], mmse)
        )
    return np.array(values[1:]), np.array(seconds[1:])


@functools.lru_cache(maxsize=2)
def _traces(lab: Lab, number: int) -> tuple[Cases, dict[str, dict[str, np.ndarray]]]:
    cases = _cases(lab, number, Scenario())
    runs = {p: _admm(number, cases, p, -1.0, _STEPS, True).trace for p in _PENALTIES[number]}
    return cases, {f"{_SYMBOLS[number][0]} = {p:g}": jax.device_get(run) for p, run in runs.items()}


def residuals(number: int, lab: Lab) -> Chart:
    cases, traces = _traces(lab, number)
    _, x, copy = _SYMBOLS[number]
    rows = [
        {"curve": name, "step": step + 1}
        | interval("change", trace["change"][:, step] ** 2, geometric=True)
        | interval("primal_residual", trace["primal_residual"][:, step] ** 2, geometric=True)
        for name, trace in traces.items()
        for step in range(_STEPS)
    ]
    unit = " / $P_t$" if number == 1 else ""
    panels = [
        Panel("change", f"‖{x}$^{{(t+1)}}$ − {x}$^{{(t)}}$‖²{unit}", True),
        Panel("primal_residual", f"‖{x} − {copy}‖²{unit}", True),
    ]
    return Chart(
        rows,
        "step",
        "ADMM step",
        panels,
        "curve",
        note=f"Geometric means of {len(cases.psi)} draws, 95% intervals",
    )


def _gap(values: np.ndarray, best: np.ndarray | None) -> Row:
    """The distance to CVXPY's optimum, if there is one. Less than rounding counts as rounding."""
    if best is None:
        return {}
    return interval(_GAP.y, np.maximum(abs(values - best), 1e-15), geometric=True)


def objective(number: int, lab: Lab) -> Chart:
    cases, traces = _traces(lab, number)
    best = _cvxpy(number, cases)[0] if has_cvxpy() else None
    reference = (
        np.max([t["objective"][:, -1] for t in traces.values()], 0) if best is None else best
    )
    rows: list[Row] = []
    for name, trace in traces.items():
        for step, value in enumerate(trace["objective"].T):
            rows.append(
                {"curve": name, "step": step + 1}
                | interval("relative_objective", value / reference)
                | _gap(value, best)
            )
    panels = [
        Panel(
            "relative_objective",
            "Objective / " + ("best final value" if best is None else "CVXPY's optimum"),
        )
    ]
    if best is not None:
        rows += [
            {"curve": "CVXPY", "step": step, "relative_objective": 1.0} for step in (1, _STEPS)
        ]
        panels.append(_GAP)
    return Chart(
        rows,
        "step",
        "ADMM step",
        panels,
        "curve",
        note=f"Means of {len(cases.psi)} draws (geometric on a log axis), 95% intervals",
    )


def _timed(
    number: int, singles: list[Cases], penalty: float | None, tolerance: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The objective and the warm seconds of each single draw."""
    values, seconds = [], []
    for part in jax.device_put([singles[0], *singles]):
        begun = time.perf_counter()
        values.append(np.asarray(_admm(number, part, penalty, tolerance, steps, False).objective))
        seconds.append(time.perf_counter() - begun)
    return np.concatenate(values[1:]), np.array(seconds[1:])


def runtime(number: int, lab: Lab) -> Chart:
    if number == 1:
        x, label = "feeds", "RF chains L"
        sizes = {n: Scenario(feeds=n) for n in lab.pick((4, 8, 16, 32, 64), (4, 6))}
    else:
        x, label = "elements", "Elements N"
        sizes = {n * n: Scenario(elements=(n, n)) for n in lab.pick((5, 8, 12, 16, 20), (3, 5))}
    penalty, steps = _PAPERS_SETTINGS[number]
    rows: list[Row] = []
    posed = side_by_side(functools.partial(_cases, lab, number), sizes.values())
    for size, cases in zip(sizes, posed, strict=True):
        singles = [cases.take(slice(i, i + 1)) for i in range(len(cases.psi))]
        runs = {
            f"{steps} steps, {_SYMBOLS[number][0]} = {penalty:g}": _timed(
                number, singles, penalty=penalty, tolerance=-1.0, steps=steps
            )
        }
        if not lab.quick:
            runs[f"To residuals of {_TIMED_TOLERANCE:g}"] = _timed(
                number, singles, penalty=None, tolerance=_TIMED_TOLERANCE, steps=2000
            )
        best = None
        if has_cvxpy():
            runs["CVXPY"] = _cvxpy(number, cases)
            best = runs["CVXPY"][0]
        for name, (values, times) in runs.items():
            gap = {} if name == "CVXPY" else _gap(values, best)
            rows.append({"curve": name, x: size} | interval("seconds", times) | gap)
    panels = [Panel("seconds", "Time per subproblem (s)", True)]
    if has_cvxpy():
        panels.append(_GAP)
    note = f"Algorithm {number}, one draw at a time; means (geometric for the gap), 95% intervals"
    return Chart(rows, x, label, panels, "curve", note=note)
