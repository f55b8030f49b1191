"""The transmitters that are compared, each on the same users and draws."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.algorithms import feasible_start
from holojax.model.arrays import as_fields, given
from holojax.model.arrival import digital_settings, received, standard
from holojax.model.batches import draws_shape
from holojax.model.constraints.split_floor import SplitFloor
from holojax.model.derived import draws_last, first_state
from holojax.model.designs import with_values
from holojax.model.evaluate import evaluate
from holojax.model.metrics import fold_coupling, measure
from holojax.model.problem import USUAL_OUTAGE, Problem
from holojax.model.problem import additions as problem_additions
from holojax.model.shapes import FlagPerDraw, FloatPerDraw, PerEhUser
from holojax.model.solution import Solution
from holojax.physics import surfaces
from holojax.physics.names import ours
from holojax.physics.parameters import with_ours
from holojax.physics.patterns import holographic_pattern
from holojax.physics.scenario import Scenario
from holojax.runtime import programs
from holojax.solvers.custom import check_options
from holojax.solvers.method import Method, Solver, is_ours, refuse_additions, refuse_bits
from holojax.solvers.solve import solve
from holojax.studies import baselines, statistical
from holojax.text.words import known

SCHEMES = (
    "optimised",
    "fixed",
    "1bit",
    "conventional",
    "phased",
    "hybrid",
    "hdma",
    "robust",
    "naive",
    "statistical",
    "random",
    "alternating",
    "zero_forcing",
)
HELP = f"any of {', '.join(SCHEMES)}, 2bit, ... (optimised)"
_HOLDING = ("fixed", "conventional", "hdma")
"""The schemes that hold ψ at some amplitudes."""
FROM_RANDOM_SETTINGS = ("random", "alternating")
_OPTIONS = dict.fromkeys((*_HOLDING, "statistical", "random"), ("fixed_psi",)) | {
    "alternating": ("fixed_psi", "fixed_w", "init"),
    "zero_forcing": ("constraints",),
}
"""What each scheme asks of a method, beside any bits."""


class Trial(NamedTuple):
    """A design made on the estimated channels, and what it does on the true ones.

    Attributes:
        solution: the design, with the rates and powers that the transmitter expects.
        true_sum_rate: `[draws]`, bit/s/Hz; NaN where the design is not feasible as expected.
        true_harvested: `[draws, G]`, watts of DC power.
        floors_met: `[draws]`, whether every harvest floor and split floor holds on the true
            channels.
    """

    solution: Solution
    true_sum_rate: FloatPerDraw
    true_harvested: PerEhUser
    floors_met: FlagPerDraw


def scheme_name(text: str) -> str:
    """The standard name of a scheme; `2bit` and the like stand beside `1bit`."""
    if match := re.fullmatch(r"([1-9]\d*)[- ]?bits?", str(text).strip().lower()):
        return f"{match[1]}bit"
    return known(str(text).lower().replace("optimized", "optimised"), SCHEMES, "scheme")


def check_method(method: Method, scheme: str, scenario: Scenario) -> None:
    """Refuse a scheme or a scenario that a method cannot follow."""
    sender = transmitter(scenario, scheme)
    _check_response(scheme, ours(sender).response)
    if scheme in ("fixed", "hdma") and not sender.id_users:
        raise ValueError(
            f"scheme {scheme} takes its amplitudes from information users; raise id_users"
        )
    if (
        scheme in ("fixed", "hdma")
        and surfaces.count_of_settings(sender) != ours(sender).element_count
    ):
        raise ValueError(
            f"scheme {scheme} gives each element one amplitude, but {surfaces.asked(sender)[0]} "
            "makes another number of settings; use another scheme, or give solve your own fixed_psi"
        )
    if scheme == "statistical":
        statistical.check(sender, draws=1)
    if scheme == "zero_forcing" and sender.id_users > (sender.feeds or ours(sender).element_count):
        raise ValueError("scheme zero_forcing needs a feed for each information user; raise feeds")
    options = ("bits",) if scheme_bits(scheme) else _OPTIONS.get(scheme, ())
    if is_ours(method):
        if {"fixed_w", "constraints"} & set(options):
            refuse_additions(cast(Solver, method), [f"the scheme {scheme}"])
        words = {"power_limit": 'power_limit="both"', "shared_psi": "subcarriers"}
        words |= {"response": f"the scheme {scheme}"} if scheme in ("phased", "hybrid") else {}
        refuse_additions(cast(Solver, method), [words.get(n, n) for n in additions(sender)])
        if scheme_bits(scheme):
            refuse_bits(cast(Solver, method), f"the scheme {scheme}")
    else:
        try:
            check_options(method, **dict.fromkeys(options, True))
        except TypeError as error:
            raise TypeError(f"scheme {scheme}: {error}") from None


def _check_response(scheme: str, response: Any) -> None:
    if scheme in _HOLDING and response != "amplitude":
        name = response if isinstance(response, str) else type(response).__name__
        raise ValueError(
            f"scheme {scheme} holds amplitudes, which are no settings of the response {name}; use "
            "the response amplitude or another scheme, or give solve your own fixed_psi"
        )


def transmitter(scenario: Scenario, scheme: str) -> Scenario:
    """The scenario that a scheme draws its channels from."""
    if scheme == "robust" and ours(scenario).outage is None:
        return with_ours(scenario, outage=USUAL_OUTAGE)
    if scheme == "naive":
        return with_ours(scenario, outage=None)
    if scheme == "phased":
        return ours(scenario).phased()
    if scheme == "hybrid":
        return ours(scenario).hybrid()
    return scenario.conventional() if scheme == "conventional" else scenario


def additions(scenario: Scenario) -> list[str]:
    """The fields by which a scenario's problems are more than the paper's."""
    robust = ours(scenario).outage is not None and bool(scenario.channel_error)
    return (
        [name for name in problem_additions(ours(scenario)) if name != "surface"]
        + surfaces.asked(scenario)
        + ["outage"] * robust
        + ["targets"] * bool(ours(scenario).target_count)
    )


def held_amplitudes(problem: Problem, scheme: str, waveguide: str = "plate") -> Any:
    """The amplitudes that a scheme takes from the channels and holds, or None."""
    _check_response(scheme, problem.response)
    if scheme == "fixed":
        return feasible_start(_middle_state(problem)).psi
    if scheme == "conventional":
        return np.ones((*draws_shape(problem), problem.sizes["N"]), problem.power.dtype)
    return _hologram(_middle_state(problem), waveguide == "plate") if scheme == "hdma" else None


def _middle_state(problem: Problem) -> Problem:
    """For a rule that knows one frequency: the subcarrier at the carrier, or just above it."""
    if not problem.shared_psi:
        return problem
    middle = {
        name: np.take(np.asarray(x), x.shape[-1 - field.core] // 2, -1 - field.core)
        for name, field, x in given(problem)
        if x.ndim > field.core
    }
    return problem.replace(
        **as_fields(problem, middle) | {"shared_psi": False, "relative_frequency": None}
    )


@functools.partial(programs.light, static_argnums=1)
def _hologram(problem: Problem, on_plate: bool) -> Array:
    """Off the plate an element sees one feed's wave, so together they are one reference wave."""
    folded = fold_coupling(problem)
    waves = problem.feed if on_plate else problem.feed.sum(-1, keepdims=True)
    return holographic_pattern(jnp.concatenate([folded.h_id, folded.h_eh], -2), waves)


@programs.light
def _split_floors_met(problem: Problem, w: Array, psi: Array) -> Array:
    got, feasible = measure(problem, w, psi)
    floors = draws_last(first_state(problem).split_floor, feasible.shape, problem.sizes["K"])
    return SplitFloor(limit=floors).is_met(got).all(0)


def _in_standard_form(problem: Problem, design: Solution) -> tuple[Problem, Array, Any]:
    psi = design.psi if problem.settings else digital_settings(problem)
    return with_values(standard(received(problem)), design.variables or {}), design.w, psi


def scheme_bits(scheme: str) -> int | None:
    return int(scheme[:-3]) if scheme.endswith("bit") else None


def trial(
    scenario: Scenario,
    truth: Problem,
    estimate: Problem,
    scheme: str,
    method: Method,
    held: Any,
    key: Array | None = None,
    solver: Callable[..., Solution] = solve,
) -> Trial:
    """Design on the estimate, with any ψ `held` or as the start, and check on the truth."""
    if scheme == "alternating":
        solution = baselines.alternating(estimate, method, held, key)
    elif scheme == "zero_forcing":
        solution = baselines.zero_forcing(estimate, method, key)
    else:
        solution = solver(estimate, method, fixed_psi=held, bits=scheme_bits(scheme), key=key)
    actual = jax.device_get(evaluate(truth, solution))
    sum_rate = np.where(solution.feasible, actual.sum_rate, np.nan)
    linear = scenario.harvester == "linear"
    harvested = actual.harvested if linear else scenario.dc_power(actual.harvested)
    met = actual.floors_met.all(-1)
    if truth.split_floor is not None:
        met = met & np.asarray(_split_floors_met(*_in_standard_form(truth, solution)))
    return Trial(solution, sum_rate, harvested, met)  # type: ignore[arg-type]
