"""Optimise many draws of one scenario, and compare methods on them."""

import argparse
import math
import time
from pathlib import Path

import numpy as np

from holojax import checks, limits
from holojax.cli import display, options
from holojax.formats.fields import resolve
from holojax.physics.scenario import Scenario
from holojax.solvers.method import Method
from holojax.studies import batches, schemes, style
from holojax.studies.schemes import Trial


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--draws", type=options.whole, default=1000, help="channel draws (1000)")
    parser.add_argument("--seed", type=options.whole, default=0, help="of the channels (0)")
    parser.add_argument(
        "--scheme", default="optimised", help=f"{', '.join(schemes.SCHEMES)}, 2bit, ..."
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="save the sum-rate's distribution (.png, .pdf or .svg)",
    )
    options.add_solver(parser, "joint,admm")
    options.add_scenario(parser)


def main(args: argparse.Namespace) -> None:
    s = Scenario(**resolve(options.scenario_values(args)))
    methods, scheme = options.methods(args, ["joint", "admm"]), schemes.scheme_name(args.scheme)
    batches.check_seed(args.seed)
    per_draw = 4 * (
        8 * math.prod(s.elements) + 16 * (s.feeds or 1) * (s.id_users + s.eh_users) + 200
    )
    limits.refuse_past(
        "draws",
        checks.count("draws", args.draws, 1),
        limits.ARRAY_BYTES // per_draw,
        per_draw * args.draws,
        "use holojax sweep",
    )
    if args.plot and (
        args.plot.suffix.lower() not in (".png", ".pdf", ".svg") or not args.plot.parent.is_dir()
    ):
        raise ValueError("--plot must name a .png, .pdf or .svg file in a folder that exists")

    trials, columns = {}, {}
    for method in methods:
        name = type(method).__name__
        trial, timing = _timed(s, scheme, method, args)
        trials[name], columns[name] = (
            trial,
            display.figures(trial.solution, np.asarray(s.dc_power(trial.solution.harvested))),
        )
        if s.channel_error:
            ideal = _timed(s.replace(channel_error=0.0), scheme, method, args)[0]
            columns[name] |= {
                "sum-rate on the true channels": display.rate(np.asarray(trial.true_sum_rate)),
                "rate lost to channel error": display.rate(
                    np.asarray(ideal.true_sum_rate - trial.true_sum_rate)
                ),
                "designs that miss a floor": display.share(
                    ~np.asarray(trial.floors_met)[trial.solution.feasible]
                ),
            }
        columns[name] |= timing

    size = (
        f"{s.elements[0]}x{s.elements[1]} elements, L = {s.feeds}, K = {s.id_users}, G "
        f"= {s.eh_users}"
    )
    display.say(
        f"{args.draws} draws, seed {args.seed}, {scheme}: {size}, power {display.watts(s.power)}"
    )
    display.say(f"device: {display.device()}")
    display.table(columns)
    for name, trial in trials.items():
        display.explain(name, trial.solution)
    if args.plot:
        _plot(trials, args.plot)
        display.say(f"wrote {args.plot}")


def _timed(
    scenario: Scenario, scheme: str, method: Method, args: argparse.Namespace
) -> tuple[Trial, dict[str, str]]:
    name, size = type(method).__name__, batches.chunk_size(math.prod(scenario.elements), method)
    with display.bar() as bar:
        task = bar.add_task(f"{name}: compiling", total=args.draws)
        begun = time.perf_counter()
        job = batches.Job(scenario, scheme, method, args.seed, size)
        job.compile()
        compiled, parts = time.perf_counter(), []
        bar.update(task, description=name)
        for index, part in job.chunks(range(-(-args.draws // size))):
            parts.append(part)
            bar.update(task, completed=min((index + 1) * size, args.draws))
        speed = args.draws / (time.perf_counter() - compiled)
    return batches.join(parts, args.draws), {
        "compile time (s)": f"{compiled - begun:.1f}",
        "draws per second": f"{speed:,.1f}",
    }


def _plot(trials: dict[str, Trial], path: Path) -> None:
    figure, (ax,) = style.panels()
    for number, (name, trial) in enumerate(trials.items()):
        rates = np.sort(np.asarray(trial.true_sum_rate)[trial.solution.feasible])
        shares = np.arange(1, len(rates) + 1) / max(len(rates), 1)
        ax.plot(rates, shares, drawstyle="steps-post", label=name, **style.line(number))
    ax.set(xlabel=style.SUM_RATE, ylabel="Share of the feasible draws below")
    style.legend(figure, ax)
    style.save(figure, path)
