"""Check this machine's GPU or TPU against its CPU, and print the speed of each."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from holojax.cli import display, options
from holojax.model.problem import Problem
from holojax.physics.scenario import Scenario
from holojax.runtime import checks, devices
from holojax.solvers.bound.upper import upper_bound
from holojax.solvers.solve import solve

EXAMPLES = """
holojax check
holojax check --draws 1e5 --float32
"""
_COMPARED = 256
"""Draws that the CPU solves too."""
_AGREEMENT = 0.02
"""Of the means, in bit/s/Hz. Rounding can send a single draw to another local optimum."""
_CALLS: dict[str, Callable[[Problem], Any]] = {
    "Joint": lambda problem: solve(problem).sum_rate,
    "Admm": lambda problem: solve(problem, "admm").sum_rate,
    "upper bound": upper_bound,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--draws", type=options.whole, default=8192, help="for the device (8192)")
    parser.add_argument("--float32", action="store_true", help="single precision, for a TPU (off)")


def _timed(call: Callable[[Problem], Any], problem: Problem) -> tuple[np.ndarray, str]:
    call(problem)
    begun = time.perf_counter()
    rates = np.asarray(call(problem))
    return rates, f"{len(rates) / (time.perf_counter() - begun):,.0f}"


def _cpu() -> Any:
    """Where `JAX_PLATFORMS` leaves the CPU out, it is added last, so that the default stays."""
    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    if platforms and "cpu" not in platforms.split(","):
        jax.config.update("jax_platforms", f"{platforms},cpu")
    try:
        jax.devices()
    except RuntimeError as error:
        raise ValueError(f"JAX cannot start its devices: {error}") from None
    if (cpu := devices.cpu()) is None:  # JAX had started already
        raise ValueError(f"the check needs the CPU too; set JAX_PLATFORMS={platforms},cpu")
    return cpu


def main(args: argparse.Namespace) -> None:
    draws, cpu = checks.count("draws", args.draws, 1), _cpu()
    if jax.default_backend() == "cpu":
        display.say(
            'JAX finds no GPU or TPU, so the CPU meets itself; pip install ".[cuda]" adds one'
        )
        draws = min(draws, _COMPARED)
    problem = Scenario(harvest_floor=1e-6).sample(0, draws)
    few = jax.device_put(problem.select(slice(_COMPARED)), cpu)
    columns, wrong = {}, []
    for name, call in _CALLS.items():
        (here, speed), (there, cpu_speed) = _timed(call, problem), _timed(call, few)
        change = here[: len(there)] - there
        same_draws = np.array_equal(np.isfinite(change), np.isfinite(there))
        wrong += [] if same_draws and abs(np.nanmean(change)) <= _AGREEMENT else [name]
        columns[name] = {
            "mean difference from the CPU (bit/s/Hz)": f"{np.nanmean(change):.2g}",
            "median difference in a draw": f"{np.nanmedian(abs(change)):.2g}",
            "draws per second": speed,
            "draws per second on the CPU": cpu_speed,
        }
    display.say(f"{draws} draws; device: {display.device()}")
    display.table(columns)
    if wrong:
        raise ValueError(f"{' and '.join(wrong)}: the device disagrees with the CPU; use the CPU")
    display.say("the results agree")
