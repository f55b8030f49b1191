"""Sweep scenario fields, schemes and methods. The same command resumes or extends a sweep."""

import argparse
import math
from pathlib import Path
from typing import Any

import jax

from holojax.cli import display, options
from holojax.io.readers import fields
from holojax.io.readers.study_file import read_study
from holojax.io.sweeps import labels, summary
from holojax.io.sweeps.quantity import Quantity
from holojax.io.sweeps.results import open_results
from holojax.physics.goals import RF_HARVEST
from holojax.studies import campaign, hosts, schemes
from holojax.studies.plan import Plan
from holojax.text.quantities import split_words
from holojax.text.words import known, lower

EXAMPLES = """
holojax sweep --vary power=0,10,20dBm --bound --out power
holojax sweep --vary elements=4x4..8x8 --scheme optimised,fixed --out size
holojax sweep study.toml --draws 2000 --out study
"""
_MOST_ROWS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", type=Path, help="a TOML study file; flags override it (none)"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder (required)"
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="FIELD=VALUES",
        help="as in power=6dBm,10dBm or power=6dBm..20dBm:2; may be repeated (none)",
    )
    parser.add_argument("--draws", type=options.whole, help="per point (1000)")
    parser.add_argument("--seed", type=options.whole, help="of the channels (0)")
    parser.add_argument("--scheme", "--schemes", action=options.Listed, help=schemes.HELP)
    parser.add_argument(
        "--designs", action="store_true", default=None, help="store the beams and amplitudes (off)"
    )
    parser.add_argument(
        "--channels", action="store_true", default=None, help="store those and the channels (off)"
    )
    parser.add_argument("--mat", action="store_true", help="write results.mat too (off)")
    parser.add_argument("--label", help="your own title for the sweep (none)")
    parser.add_argument(
        "--reference", help="the scheme or method that differences are taken from (the first)"
    )
    parser.add_argument(
        "--resume-anyway",
        action="store_true",
        help="keep the stored draws even if they would come out differently now (off)",
    )
    parser.add_argument(
        "--redo",
        action="store_true",
        help="compare at every point, and compute again those that now come out differently (off)",
    )
    options.add_solver(parser, "joint")
    group = parser.add_argument_group("several hosts")
    group.add_argument("--slurm", action="store_true", help="take the hosts from SLURM (off)")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="the address of process 0 (none)")
    group.add_argument("--processes", type=options.whole, help="how many there are (1)")
    group.add_argument("--process-id", type=options.whole, help="this one's number, from 0 (0)")
    group.add_argument(
        "--bind",
        metavar="HOST:PORT",
        help="where process 0 listens (every interface, or loopback if the coordinator is there)",
    )
    options.add_scenario(parser)


def main(args: argparse.Namespace) -> None:
    if args.slurm or any(
        x is not None for x in (args.coordinator, args.processes, args.process_id)
    ):
        hosts.connect(args.coordinator, args.processes, args.process_id, args.bind)
    plan = _plan(args, read_study(args.study) if args.study else {})
    rows = campaign.run(
        args.out,
        plan,
        mat=args.mat,
        progress=True,
        resume_anyway=args.resume_anyway,
        redo=args.redo,
    )
    if jax.process_index() == 0:
        states = sorted({s.subcarriers for s in plan.points.values()})
        band = f", S = {', '.join(map(str, states))} subcarriers" * (states != [1])
        display.say(f"{len(plan.cells)} x {plan.draws} draws{band}; device: {display.device()}")
        with open_results(args.out) as data:
            _show(data, rows)
        display.say(
            f"wrote results.nc, {'results.mat, ' * args.mat}summary.csv and .tex, and "
            f"sum_rate.png, .pdf and .tex in {args.out}"
        )


def _show(data: Any, rows: list[summary.Row]) -> None:
    """The summary's main columns, and any outage in words."""
    axes = Quantity.axes_of(data)
    settings, lines = labels.settings_of(data), []
    goals = dict.fromkeys((row["objective_quantity"], row["objective_unit"]) for row in rows)
    is_sum_rate = {row["objective_name"] for row in rows} == {"sum_rate"}
    rate_title = labels.of_sum_rate(settings)
    for row in rows[:_MOST_ROWS]:
        line = {a.name: a.text(a.values.index(row[a.name])) for a in axes[:-2]}
        line |= {name: row[name] for name in ("scheme", "method")}
        line[f"{lower(rate_title)} (bit/s/Hz)"] = display.interval(
            row["sum_rate"], row["sum_rate_ci95"]
        )
        if not is_sum_rate:
            value = (row["objective_value"], row["objective_value_ci95"])
            line["objective's value"] = display.objective(row["objective_unit"], *value)
        if "difference" in row:
            lead = (row["objective_unit"], row["lead"], row["difference_ci95"])
            line[f"lead on {row['reference']}"] = display.objective(*lead) if lead[1] else "-"
        if "channel_error" in row or settings["scenario"]["channel_error"]:
            line["floors missed"] = f"{row['floors_missed_share']:.1%}"
        if "upper_bound" in row:
            line["upper bound"] = display.interval(row["upper_bound"], math.nan)
        line["fed"] = display.watts(row["feed_power_W"])
        line["radiated"] = display.watts(row["radiated_power_W"])
        line |= {name: f"{row[name + '_share']:.1%}" for name in ("feasible", "converged")}
        lines.append(
            line | {"ms per draw": f"{1e3 * row['seconds_per_draw']:.3g}".replace("nan", "-")}
        )
    display.grid([list(lines[0]), *(list(line.values()) for line in lines)], len(axes))
    if not is_sum_rate:
        display.say(
            "objective: " + ", or ".join(f"{lower(title)} ({unit})" for title, unit in goals)
        )
    if any(row.get("objective_quantity") == RF_HARVEST for row in rows):
        display.say(f"with a nonlinear harvester the objective is the {lower(RF_HARVEST)}, not DC")
    if len(rows) > _MOST_ROWS:
        display.say(f"summary.csv has {len(rows) - _MOST_ROWS} more rows")
    if empty := [row for row in rows if not row["feasible_share"]]:
        display.say(summary.outage_note(data, empty))
    if some := [row for row in rows if 0 < row["feasible_share"] < 1]:
        worst = 1 - min(row["feasible_share"] for row in some)
        display.say(f"outage: up to {worst:.1%} in {len(some)} rows; means leave those draws out")
    if proven := sum(round(row.get("proven_infeasible_share", 0) * row["draws"]) for row in rows):
        display.say(f"in {proven} draws over all rows, the floors are proven out of reach")


def _plan(args: argparse.Namespace, study: dict[str, Any]) -> Plan:
    vary: dict[str, Any] = {}
    for item in args.vary:
        name, equals, values = item.partition("=")
        if not equals:
            raise ValueError(f"--vary needs FIELD=VALUES, as in power=6dBm,10dBm, got {item!r}")
        if (name := known(name, fields.FIELDS, "field")) in vary:
            raise ValueError(f"--vary names {name} twice; list all its values once")
        vary[name] = values
    flags = options.scenario_values(args)
    if both := flags.keys() - fields.without(flags, vary).keys():
        raise ValueError(f"{', '.join(both)} is both varied and set by a flag; drop one")
    vary = fields.without(study.get("vary", {}), flags) | vary

    def setting(name: str, default: Any) -> Any:
        return study.get(name, default) if getattr(args, name) is None else getattr(args, name)

    return Plan(
        fields.without(study.get("scenario", {}), flags) | flags,
        vary,
        split_words(args.scheme) if args.scheme else study.get("schemes", ["optimised"]),
        options.methods(args, study.get("methods", ["joint"])),
        setting("draws", 1000),
        setting("seed", 0),
        setting("designs", False),
        setting("bound", False),
        setting("label", ""),
        setting("reference", None),
        setting("channels", False),
    )
