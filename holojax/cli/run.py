"""Optimise many draws of one scenario, and compare methods on them."""

import argparse
import functools
import itertools
import time
from pathlib import Path
from typing import Any

import numpy as np

from holojax.cli import display, options
from holojax.io.readers.fields import resolve
from holojax.io.storage import saving
from holojax.io.sweeps import chunks
from holojax.io.sweeps.quantity import scaled_unit
from holojax.model.solution import arrays_of, to_dataset
from holojax.physics import goals
from holojax.physics.parameters import idle, warn_of_idle
from holojax.physics.scenario import Scenario
from holojax.plot import style
from holojax.runtime import checks, devices
from holojax.runtime.progress import reporting
from holojax.solvers.method import Method
from holojax.studies import batches, schemes
from holojax.studies.plan import plain
from holojax.studies.schemes import Trial
from holojax.text.quantities import split_words
from holojax.text.words import lower

EXAMPLES = """
holojax run --elements 8x8 --harvest-floor 2uW
holojax run --method joint --bound --draws 200 --out draws.nc
holojax run --objective power --rate-floor 4 --harvest-floor 1uW
holojax run --objective crb --targets 20deg --rate-floor 4 --draws 100
holojax run --response lorentzian --waveguide strips --feeds 5 --leakage 80%
holojax run --response lorentzian --waveguide strips --feeds 5 --strip-share 30% --draws 100
holojax run --subcarriers 16 --bandwidth 2GHz --scheme optimised,statistical --draws 100
"""
Key = tuple[str, Method | None]
"""A scheme and a method; None stands for the bound."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--draws", type=options.whole, default=1000, help="channel draws (1000)")
    parser.add_argument("--seed", type=options.whole, default=0, help="of the channels (0)")
    parser.add_argument("--scheme", "--schemes", action=options.Listed, help=schemes.HELP)
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="save the objective's distribution: .png, .pdf or .svg (none)",
    )
    options.add_output(parser)
    options.add_solver(parser, "joint,admm, or joint alone beyond the paper's problem")
    options.add_scenario(parser)


def main(args: argparse.Namespace) -> None:
    given = options.scenario_values(args)
    s = Scenario(**resolve(given))
    draws = checks.count("draws", args.draws, 1)
    if s.outage is not None and not s.channel_error:
        raise ValueError("--outage allows for a channel error; give --channel-error too")
    for name, only in idle([s], given).items():
        if only.switch and only.switch not in given:
            flag, other = (f"--{x.replace('_', '-')}" for x in (name, only.switch))
            raise ValueError(f"{flag} changes nothing here; give {other} too")
    warn_of_idle([s])
    usual = "optimised" if s.outage is None else "robust,naive"
    chosen = list(dict.fromkeys(map(schemes.scheme_name, split_words(args.scheme or usual))))
    general = any(schemes.additions(schemes.transmitter(s, scheme)) for scheme in chosen)
    general |= bool({"alternating", "zero_forcing"} & set(chosen))
    methods = options.methods(args, ["joint"] if general else ["joint", "admm"])
    options.check_output(args)
    if args.plot and (
        args.plot.suffix.lower() not in (".png", ".pdf", ".svg") or not args.plot.parent.is_dir()
    ):
        raise ValueError("--plot must name a .png, .pdf or .svg file in a folder that exists")

    def title(scheme: str, method: Method | None) -> str:
        name = "bound" if method is None else type(method).__name__
        return name + f", {scheme}" * (len(chosen) > 1)

    keys: list[Key] = list(itertools.product(chosen, [*methods, *[None] * bool(args.bound)]))
    jobs = {key: batches.job_for(s, draws, key[1], key[0], args.seed) for key in keys}
    compiling = _compile(jobs, draws)
    found, columns = {}, {}
    for key, job in jobs.items():
        begun = time.perf_counter()
        found[key] = job.all(draws, title(*key))
        speed = f"{draws / (time.perf_counter() - begun):,.1f}"
        columns[key] = {"compile time (s)": f"{compiling[key]:.1f}", "draws per second": speed}

    trials = {key: found[key] for key in keys if key[1] is not None}
    for (scheme, method), trial in trials.items():
        harvested = np.asarray(s.dc_power(trial.solution.harvested))
        shown = display.figures(
            trial.solution, harvested, found.get((scheme, None)), s.objective, s.harvester
        )
        if s.channel_error:
            ideal = batches.job_for(s.replace(channel_error=0.0), draws, method, scheme, args.seed)
            shown |= _under_error(trial, ideal.all(draws, f"{title(scheme, method)}, exact"), s)
        columns[scheme, method] = shown | columns[scheme, method]
    size = f"{s.elements[0]}x{s.elements[1]} elements, L = {batches.work_of(s, 1).feeds}"
    size += f", K = {s.id_users}, G = {s.eh_users}, power {display.watts(s.power)}"
    if s.shared_psi:
        divisor, unit = scaled_unit(s.bandwidth, "Hz")
        size += f", S = {s.subcarriers} subcarriers over {s.bandwidth / divisor:.4g} {unit}"
    display.say(f"{draws} draws, seed {args.seed}, {', '.join(chosen)}: {size}")
    display.say(f"device: {display.device()}")
    display.table({title(*key): columns[key] for key in trials})
    for key, trial in trials.items():
        dc = s.dc_power(trial.solution.harvested)
        display.explain(title(*key), trial.solution, found.get((key[0], None)), dc)
    if args.out:
        saving.save_or_rescue(_dataset(s, args, chosen, methods, found), args.out)
        display.say(f"wrote {args.out}")
    if args.plot:
        _plot({title(*key): trial for key, trial in trials.items()}, s, args.plot)
        display.say(f"wrote {args.plot}")


def _compile(jobs: dict[Key, batches.Job], draws: int) -> dict[Key, float]:
    """Warm the jobs side by side, and return the seconds that each took."""

    def warm(job: batches.Job) -> float:
        begun = time.perf_counter()
        job.warm(draws)
        return time.perf_counter() - begun

    calls = {key: functools.partial(warm, job) for key, job in jobs.items()}
    on_host = [key for key, job in jobs.items() if not job.is_threaded]
    seconds, threaded = {}, [key for key in jobs if key not in on_host]
    with reporting("warming up", len(jobs)) as report:
        if threaded:
            seconds = dict(
                zip(threaded, devices.side_by_side(*map(calls.__getitem__, threaded)), strict=True)
            )
        seconds |= {key: calls[key]() for key in on_host}
        report(len(jobs), len(jobs))
    return seconds


def _under_error(trial: Trial, ideal: Trial, s: Scenario) -> dict[str, str]:
    missed = np.asarray(trial.true_harvested < s.harvest_floor)[trial.solution.feasible]
    worst = (
        {"outage of the worst-off harvester": f"{missed.mean(0).max():.1%}"} if missed.size else {}
    )
    return worst | {
        f"{lower(goals.sum_rate_title(s.objective))} on the true channels": display.rate(
            trial.true_sum_rate
        ),
        "rate lost to channel error": display.rate(ideal.true_sum_rate - trial.true_sum_rate),
        "designs that miss a floor": display.share(~trial.floors_met[trial.solution.feasible]),
    }


def _dataset(s: Scenario, args: Any, chosen: list[str], methods: list[Any], found: dict) -> Any:
    """The draws as a sweep of one point holds them, with the designs."""
    cells = [
        arrays_of(upper_bound=found.get((scheme, None)), **found[scheme, method]._asdict())
        for scheme, method in itertools.product(chosen, methods)
    ]
    arrays = {}
    cells = chunks.alike(cells)
    for name in cells[0]:
        shape = np.max([cell[name].shape for cell in cells], 0)
        padded = [_padded(cell[name], shape) for cell in cells]
        arrays[name] = np.reshape(padded, (len(chosen), len(methods), *shape))
    names = [type(method).__name__.lower() for method in methods]
    listed = [[name, type(m).__name__, plain(m)] for name, m in zip(names, methods, strict=True)]
    settings = {"scenario": plain(s), "schemes": chosen, "methods": listed, "seed": args.seed}
    data = to_dataset(
        arrays,
        settings | {"draws": args.draws},
        ("scheme", "method"),
        unit=goals.label(s.objective).unit,
    )
    return data.assign_coords(scheme=chosen, method=names)


def _padded(x: np.ndarray, shape: np.ndarray) -> np.ndarray:
    missing = [(0, n) for n in shape - x.shape]
    return np.pad(x, missing, constant_values=np.nan) if (shape > x.shape).any() else x


def _plot(trials: dict[str, Trial], s: Scenario, path: Path) -> None:
    figure, (ax,) = style.panels()
    title, unit = goals.label(s.objective, s.harvester)
    each = [
        t.true_sum_rate if s.objective == "sum_rate" else t.solution.objective
        for t in trials.values()
    ]
    divisor, unit = scaled_unit(each, unit)
    for number, (name, trial) in enumerate(trials.items()):
        rates = np.sort(np.asarray(each[number])[trial.solution.feasible]) / divisor
        shares = np.arange(1, len(rates) + 1) / max(len(rates), 1)
        ax.plot(rates, shares, drawstyle="steps-post", label=name, **style.line(number))
    ax.set(xlabel=f"{title} ({unit})", ylabel="Share of the feasible draws below")
    style.legend(figure, ax)
    style.save(figure, path)
