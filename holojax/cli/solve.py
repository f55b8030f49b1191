"""Design for the channels in your own file."""

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np

from holojax.cli import display, options
from holojax.io.readers.axes import ROLES
from holojax.io.readers.channels import read_channels
from holojax.io.readers.containers import catalogue
from holojax.io.readers.containers.opening import open_arrays, split_source
from holojax.io.readers.fields import resolve
from holojax.io.readers.networks import located
from holojax.io.readers.order import ORDERS
from holojax.io.readers.presets import PRESETS
from holojax.io.storage import saving
from holojax.model.problem import RULES, Problem
from holojax.model.solution import arrays_of, to_dataset
from holojax.physics import goals
from holojax.solvers.bound.upper import upper_bound
from holojax.solvers.solve import solve
from holojax.studies.plan import plain
from holojax.text import quantities, summaries

EXAMPLES = """
holojax solve channels.npz --out result.nc
holojax solve cir.npz --preset sionna --elements 8x8 --decode 0,1 --harvest 2,3
holojax solve cfr.npz --preset sionna-cfr --decode 0,1 --shared-psi --bandwidth 400MHz
holojax solve H.mat --axes element,user,draw --convention hx --decode 0-3 --digital
"""
_READER = {
    "variable": "the channels, or an array for each user: h1,h2 (h_id, or the only one)",
    "eh_variable": "the array of the harvesting users, if they are apart (h_eh)",
    "axes": f"each axis's role: {', '.join(ROLES)}, or an index (as the file names them, or "
    "draw,user,element for h_id)",
    "parts": "what real columns hold: re,im, or re,re,im,im for halves; likewise mag or db with "
    "deg or rad; or real (as their titles say)",
    "preset": f"a tool's axes, order and convention: {', '.join(PRESETS)} (none)",
    "convention": "paper for y = h^H x, or hx for y = Hx (paper for h_id, hx with a preset)",
    "order": f"how the file numbers the elements: {', '.join(ORDERS)} (rows, or the preset's)",
}
_USERS = {
    "decode": "the users that decode, counted from 0, as in 0,1 (all of h_id)",
    "harvest": "the users that harvest, as in 2-3 (all of h_eh)",
    "probe": "the users that only listen, as targets of --gain-floor (all of h_probe)",
}
_COUNTS = {
    "transmitter": "with a preset, which of several is the surface, from 0 (the only one)",
    "polarisation": "0 or 1, if each element has two (the only one)",
}
_BAND = {
    "subcarriers": "of DeepMIMO's OFDM grid, 1 for time domain (the file's, or those saved)",
    "bandwidth": "that the file's subcarriers span, with --shared-psi (its frequencies, or 0Hz)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=".npz, .npy, .mat, HDF5, netCDF, CSV or text")
    options.add_output(parser)
    for name, text in _READER.items():
        parser.add_argument("--" + name.replace("_", "-"), help=text)
    for name, text in _USERS.items():
        parser.add_argument(f"--{name}", action=options.Listed, help=text)
    for name, text in _COUNTS.items():
        parser.add_argument(f"--{name}", type=options.whole, help=text)
    parser.add_argument(
        "--shared-psi",
        action="store_true",
        help="the file's subcarriers are the states of one draw, and share one setting (off)",
    )
    parser.add_argument("--bits", type=options.whole, help="resolution of psi (continuous)")
    parser.add_argument("--levels", help="the allowed settings, as in 0,0.4,1 (continuous)")
    parser.add_argument(
        "--fixed-psi",
        metavar="PSI",
        help="hold the settings, row by row from the bottom left: one number for all, a list, "
        "a variable of the file, or FILE:VARIABLE (none)",
    )
    parser.add_argument(
        "--digital",
        action="store_true",
        help="a plain digital array: --feeds none --coupling none --fixed-psi 1 (off)",
    )
    options.add_solver(parser, "joint")
    options.add_scenario(parser, **_BAND)


def main(args: argparse.Namespace) -> None:
    method, *others = options.methods(args, ["joint"])
    if others:
        raise ValueError("--method takes one method here")
    options.check_output(args, args.file)
    vars(args).update(located(vars(args), args.file))
    scenario, notes = resolve(options.scenario_values(args)), list[str]()
    if args.digital:
        if scenario.get("response", "amplitude") != "amplitude" or scenario.get("leakage"):
            raise ValueError("--digital has no --response or --leakage; drop it, or them")
        uncoupled = {} if "impedance" in scenario else {"coupling": "none"}
        scenario = {"feeds": None} | uncoupled | scenario
    reader = {name: getattr(args, name) for name in (*_READER, *_USERS, *_COUNTS, "shared_psi")}
    reader["subcarriers"] = scenario.pop("subcarriers", None)
    problem = read_channels(args.file, on_note=notes.append, **reader, **scenario)
    held = _amplitudes(args.fixed_psi or ("1" if args.digital else None), args.file, problem)
    if held is not None:
        what = "amplitudes" if problem.response == "amplitude" else "settings"
        notes.append(f"{what} held: {summaries.values(np.unique(held))}")
    display.say("Read and assumed:\n" + "\n".join(f"  {note}" for note in notes))

    name = type(method).__name__
    read = functools.partial(quantities.quantities, kind=quantities.PLAIN)
    levels = args.levels and quantities.read_named("levels", read, args.levels)
    solution = solve(problem, method, fixed_psi=held, bits=args.bits, levels=levels, progress=name)
    bound = np.asarray(upper_bound(problem, progress="bound")) if args.bound else None
    display.table(
        {name: display.figures(solution, np.asarray(solution.harvested), bound, problem.objective)}
    )
    display.explain(name, solution, bound)
    if args.out:
        settings = {
            "file": args.file.name,
            "reader": reader,
            "scenario": plain(scenario),
            "problem": {
                name: plain(getattr(problem, name))
                for name in (*RULES, "power_limit", "objective", "constraints", "response")
            },
            "method": [name, plain(method)],
            "bits": args.bits,
            "levels": levels,
            "fixed_psi": args.fixed_psi,
            "assumed": notes,
        }
        saving.save_or_rescue(
            to_dataset(
                arrays_of(solution, upper_bound=bound),
                settings,
                unit=goals.label(problem.objective).unit,
            ),
            args.out,
        )
        display.say(f"wrote {args.out}")


def _amplitudes(text: str | None, file: Path, problem: Problem) -> Any:
    if text is None:
        return None
    elements = problem.settings
    try:
        values = np.array(quantities.quantities(quantities.tidy(text), quantities.PLAIN))
    except ValueError:
        path, wanted = split_source(text)
        path, wanted = (path, wanted) if path.exists() else (file, text)
        with open_arrays(path) as arrays:
            only = next(iter(arrays)) if len(arrays) == 1 else "psi"
            values = (
                arrays[catalogue.require(arrays, "--fixed-psi", wanted or only)].load().squeeze()
            )
    return np.full(elements, values.item()) if values.size == 1 else values
