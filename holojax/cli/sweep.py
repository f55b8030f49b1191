"""Sweep scenario fields, schemes and methods. The same command resumes or extends a sweep."""

import argparse
import os
from pathlib import Path
from typing import Any

import jax

from holojax.cli import display, options
from holojax.formats import fields
from holojax.formats.study_file import read_study
from holojax.studies import campaign, hosts, schemes
from holojax.studies.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", type=Path, help="a TOML study file; flags override it")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="FIELD=VALUES",
        help="as in power=6dBm,10dBm or power=6dBm..20dBm:2; may be repeated",
    )
    parser.add_argument("--draws", type=options.whole, help="per point (1000)")
    parser.add_argument("--seed", type=options.whole, help="of the channels (0)")
    parser.add_argument(
        "--scheme", "--schemes", help=f"any of {', '.join(schemes.SCHEMES)}, 2bit, ... (optimised)"
    )
    parser.add_argument(
        "--designs", action="store_true", default=None, help="store the beams and amplitudes"
    )
    parser.add_argument("--mat", action="store_true", help="write results.mat too")
    parser.add_argument("--label", help="your own title for the sweep")
    options.add_solver(parser, "joint; several with commas")
    group = parser.add_argument_group("several hosts")
    group.add_argument("--slurm", action="store_true", help="take the hosts from SLURM")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="the address of process 0")
    group.add_argument("--processes", type=options.whole, help="how many there are")
    group.add_argument("--process-id", type=options.whole, help="this one's number, from 0")
    group.add_argument("--bind", metavar="HOST:PORT", help="where process 0 listens")
    options.add_scenario(parser)


def main(args: argparse.Namespace) -> None:
    if args.slurm and "SLURM_PROCID" not in os.environ:
        raise ValueError("--slurm needs SLURM's environment; start the command with srun")
    if args.slurm or any(
        x is not None for x in (args.coordinator, args.processes, args.process_id)
    ):
        hosts.connect(args.coordinator, args.processes, args.process_id, args.bind)
    plan = _plan(args, read_study(args.study) if args.study else {})
    with display.bar() as bar:
        task = bar.add_task("draws", total=None)

        def progress(done: int, total: int) -> None:
            if bar.tasks[0].total is None:  # draws found on disk say nothing about the time left
                bar.reset(task, total=total, completed=done)
            bar.update(task, completed=done)

        campaign.run(args.out, plan, mat=args.mat, progress=progress)
    if jax.process_index() == 0:
        display.say(f"{len(plan.cells)} x {plan.draws} draws on {display.device()}")
        display.say(
            f"wrote results.nc, {'results.mat, ' * args.mat}summary.csv and "
            f"sum_rate.png in {args.out}"
        )


def _plan(args: argparse.Namespace, study: dict[str, Any]) -> Plan:
    vary: dict[str, Any] = {}
    for item in args.vary:
        name, equals, values = item.partition("=")
        if not equals:
            raise ValueError(f"--vary needs FIELD=VALUES, as in power=6dBm,10dBm, got {item!r}")
        if (name := fields.known(name, fields.FIELDS, "field")) in vary:
            raise ValueError(f"--vary names {name} twice; list all its values once")
        vary[name] = values
    flags, vary = options.scenario_values(args), study.get("vary", {}) | vary
    if both := flags.keys() & vary.keys():
        raise ValueError(f"{', '.join(both)} is both varied and set by a flag; drop one")

    def setting(name: str, default: Any) -> Any:
        return study.get(name, default) if getattr(args, name) is None else getattr(args, name)

    return Plan(
        study.get("scenario", {}) | flags,
        vary,
        args.scheme.split(",") if args.scheme else study.get("schemes", ["optimised"]),
        options.methods(args, study.get("methods", ["joint"])),
        setting("draws", 1000),
        setting("seed", 0),
        setting("designs", False),
        setting("label", ""),
    )
