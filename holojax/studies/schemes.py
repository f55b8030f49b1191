"""The transmitters that are compared, each on the same users and draws."""

import re
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.algorithms import feasible_start
from holojax.model.metrics import evaluate, fold_coupling
from holojax.model.problem import USUAL_OUTAGE, Problem
from holojax.model.problem import additions as problem_additions
from holojax.model.shapes import FlagPerDraw, PerDraw, PerEhUser
from holojax.model.solution import Solution
from holojax.physics.patterns import holographic_pattern
from holojax.physics.scenario import Scenario
from holojax.runtime import programs
from holojax.solvers.custom import check_options
from holojax.solvers.method import Method, Solver, is_ours, refuse_additions
from holojax.solvers.solve import solve
from holojax.text.words import known

SCHEMES = ("optimised", "fixed", "1bit", "conventional", "hdma", "robust", "naive")
HELP = f"any of {', '.join(SCHEMES)}, 2bit, ... (optimised)"


class Trial(NamedTuple):
    """A design made on the estimated channels, and what it does on the true ones.

    Attributes:
        solution: the design, with the rates and powers that the transmitter expects.
        true_sum_rate: `[draws]`, bit/s/Hz; NaN where the design is not feasible as expected.
        true_harvested: `[draws, G]`, watts of DC power.
        floors_met: `[draws]`, whether every floor holds on the true channels.
    """

    solution: Solution
    true_sum_rate: PerDraw
    true_harvested: PerEhUser
    floors_met: FlagPerDraw


def scheme_name(text: str) -> str:
    """The standard name of a scheme; `2bit` and the like stand beside `1bit`."""
    if match := re.fullmatch(r"([1-9]\d*)[- ]?bits?", str(text).strip().lower()):
        return f"{match[1]}bit"
    return known(str(text).lower().replace("optimized", "optimised"), SCHEMES, "scheme")


def check_method(method: Method, scheme: str, scenario: Scenario) -> None:
    """Refuse a scheme or a scenario that a method cannot follow."""
    if is_ours(method):
        asked = additions(transmitter(scenario, scheme))
        refuse_additions(cast(Solver, method), asked)
    if not is_ours(method) and scheme not in ("optimised", "robust", "naive"):
        option = "bits" if scheme_bits(scheme) else "fixed_psi"
        try:
            check_options(method, **{option: True})
        except TypeError as error:
            raise TypeError(f"scheme {scheme}: {error}") from None


def transmitter(scenario: Scenario, scheme: str) -> Scenario:
    """The scenario that a scheme draws its channels from."""
    if scheme == "robust" and scenario.outage is None:
        return scenario.replace(outage=USUAL_OUTAGE)
    if scheme == "naive":
        return scenario.replace(outage=None)
    return scenario.conventional() if scheme == "conventional" else scenario


def additions(scenario: Scenario) -> list[str]:
    """The fields by which a scenario's problems are more than the paper's."""
    robust = scenario.outage is not None and bool(scenario.channel_error)
    return problem_additions(scenario) + ["outage"] * robust


def held_amplitudes(problem: Problem, scheme: str) -> Any:
    """The amplitudes that a scheme holds, or None if it optimises them."""
    if scheme == "fixed":
        return feasible_start(problem).psi
    if scheme == "conventional":
        return np.ones(problem.h_id.shape[:-2] + problem.h_id.shape[-1:], problem.power.dtype)
    return _hologram(problem) if scheme == "hdma" else None


@programs.light
def _hologram(problem: Problem) -> Array:
    folded = fold_coupling(problem)
    return holographic_pattern(jnp.concatenate([folded.h_id, folded.h_eh], -2), problem.feed)


def scheme_bits(scheme: str) -> int | None:
    return int(scheme[:-3]) if scheme.endswith("bit") else None


def trial(
    scenario: Scenario,
    truth: Problem,
    estimate: Problem,
    scheme: str,
    method: Method,
    key: Array | None = None,
) -> Trial:
    """Design on the estimate, and check on the truth."""
    solution = solve(
        estimate,
        method,
        fixed_psi=held_amplitudes(estimate, scheme),
        bits=scheme_bits(scheme),
        key=key,
    )
    actual = jax.device_get(evaluate(truth, solution))
    sum_rate = np.where(solution.feasible, actual.sum_rate, np.nan)
    linear = scenario.harvester == "linear"
    harvested = actual.harvested if linear else scenario.dc_power(actual.harvested)
    return Trial(solution, sum_rate, harvested, actual.floors_met.all(-1))  # type: ignore[arg-type]
