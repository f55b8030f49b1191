"""The six figures on Algorithms 1 and 2, at the first iteration of Algorithm 3."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from holojax import algorithms
from holojax.physics.scenario import Scenario
from holojax.problem import Problem
from holojax.solvers import cone
from holojax.solvers.admm import Admm
from holojax.solvers.scaled import clean, scale
from holojax.studies.paper.chart import Chart, Panel, Row, interval
from holojax.studies.paper.lab import Lab, has_cvxpy

_STEPS = 100
_PENALTIES = {1: (0.6, 1.4, 10.0, 100.0), 2: (0.4, 1.2, 10.0, 100.0)}
_SYMBOLS = {1: ("ρ", "w", "f"), 2: ("η", "ψ", "φ")}
_TIMED_TOLERANCE = 1e-4


class Cases(NamedTuple):
    """Feasible draws, each at the design where its subproblem is posed."""

    problem: Problem
    first_w: Any
    w: Any
    psi: Any


def _cases(lab: Lab, number: int, scenario: Scenario) -> Cases:
    problem = lab.sample(scenario)
    start = lab.solve(problem, "optimised", Admm(max_iterations=0))
    # Algorithm 2 comes after the beams' update, with the receivers of the start.
    after = start if number == 1 else lab.solve(problem, "fixed", Admm(max_iterations=1))
    keep, p = np.flatnonzero(start.feasible)[:50], jax.device_get(problem)
    return Cases(
        p.replace(h_id=p.h_id[keep], h_eh=p.h_eh[keep]),
        start.w[keep],
        after.w[keep],
        start.psi[keep],
    )


@functools.partial(jax.jit, static_argnums=(0, 4, 5))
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


_scaled = jax.jit(lambda problem: scale(clean(problem, problem.batch_shape)[0]))


def _cvxpy(number: int, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """Each subproblem's optimal Σ υ R̃, and the seconds it took once CVXPY had compiled it."""
    scaled, units = jax.device_get(_scaled(cases.problem))
    step = cone.digital_step if number == 1 else cone.holographic_step
    values, seconds = [], []
    for i in [0, *range(len(cases.psi))]:
        draw, psi = cone.Draw.of(scaled, i), cases.psi[i]
        first_w, w = cases.first_w[i] / units.beam[i], cases.w[i] / units.beam[i]
        begun = time.perf_counter()
        mmse = cone.receivers(draw, first_w, psi)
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


def objective(number: int, lab: Lab) -> Chart:
    cases, traces = _traces(lab, number)
    best = _cvxpy(number, cases)[0] if has_cvxpy() else None
    reference = (
        np.max([t["objective"][:, -1] for t in traces.values()], 0) if best is None else best
    )
    rows: list[Row] = []
    for name, trace in traces.items():
        for step, value in enumerate(trace["objective"].T):
            gap = {} if best is None else interval("gap_nats", abs(value - best), geometric=True)
            rows.append(
                {"curve": name, "step": step + 1}
                | interval("relative_objective", value / reference)
                | gap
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
        panels.append(Panel("gap_nats", "Gap to CVXPY (nats)", True))
    return Chart(
        rows,
        "step",
        "ADMM step",
        panels,
        "curve",
        note=f"Means of {len(cases.psi)} draws (geometric on a log axis), 95% intervals",
    )


def _seconds(run: Callable[[], Any]) -> float:
    begun = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - begun


def runtime(number: int, lab: Lab) -> Chart:
    if number == 1:
        x, label = "feeds", "RF chains L"
        sizes = {n: Scenario(feeds=n) for n in lab.pick((4, 8, 16, 32, 64), (4, 6))}
    else:
        x, label = "elements", "Elements N"
        sizes = {n * n: Scenario(elements=(n, n)) for n in lab.pick((5, 8, 12, 16, 20), (3, 5))}
    rows: list[Row] = []
    for size, scenario in sizes.items():
        cases = _cases(lab, number, scenario)
        draws, p = len(cases.psi), cases.problem
        run = functools.partial(
            _admm, number, penalty=None, tolerance=_TIMED_TOLERANCE, steps=2000, trace=False
        )
        found = run(cases).objective
        times = {
            f"Algorithm {number}, batch of {draws}": np.array(
                [_seconds(functools.partial(run, cases)) / draws for _ in range(5)]
            )
        }
        if not lab.quick:
            singles = [
                Cases(p.replace(h_id=p.h_id[[i]], h_eh=p.h_eh[[i]]), *(a[[i]] for a in cases[1:]))
                for i in (0, *range(draws))
            ]
            times[f"Algorithm {number}, one draw"] = np.array(
                [_seconds(functools.partial(run, one)) for one in singles][1:]
            )
        gap = {}
        if has_cvxpy():
            best, times["CVXPY"] = _cvxpy(number, cases)
            gap = {"median_gap_nats": float(np.nanmedian(abs(found - best)))}
        rows += [
            {"curve": name.replace(f" of {draws}", "ed"), x: size} | interval("seconds", t) | gap
            for name, t in times.items()
        ]
    note = f"ADMM stops at residuals of {_TIMED_TOLERANCE:g}; 95% intervals"
    return Chart(
        rows, x, label, [Panel("seconds", "Time per subproblem (s)", True)], "curve", note=note
    )
