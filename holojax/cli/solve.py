"""Design for the channels in your own file."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from holojax.cli import display, options
from holojax.formats.axes import PRESETS, ROLES
from holojax.formats.channels import read_channels
from holojax.formats.fields import resolve
from holojax.studies import batches, results
from holojax.studies.plan import plain

_READER = {
    "variable": "the array that holds the channels (h_id)",
    "eh_variable": "the array of the harvesting users, if they are apart (h_eh)",
    "axes": f"each axis's role, as in element,user,draw: {', '.join(ROLES)}, or an index",
    "preset": f"a tool's axes and convention: {', '.join(PRESETS)}",
    "convention": "paper for y = h^H x, or hx for y = Hx",
    "decode": "the users that decode, counted from 0, as in 0,1",
    "harvest": "the users that harvest, as in 2-3",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=".npz, .npy, .mat, HDF5 or netCDF")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="where to store the designs: .nc or .mat"
    )
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")
    for name, text in _READER.items():
        parser.add_argument("--" + name.replace("_", "-"), help=text)
    parser.add_argument("--subcarriers", type=options.whole, help="of DeepMIMO's OFDM grid")
    parser.add_argument("--bits", type=options.whole, help="amplitude resolution")
    options.add_solver(parser, "joint")
    options.add_scenario(parser)


def main(args: argparse.Namespace) -> None:
    method, *others = options.methods(args, ["joint"])
    if others:
        raise ValueError("--method takes one method here")
    if args.out:
        if args.out.suffix.lower() not in (".nc", ".mat") or not args.out.parent.is_dir():
            raise ValueError("--out must name a .nc or .mat file in a folder that exists")
        if args.out.exists() and (not args.force or args.out.samefile(args.file)):
            raise ValueError(
                f"{args.out} exists; choose another --out, or --force to replace an earlier result"
            )
    scenario, notes = resolve(options.scenario_values(args)), list[str]()
    reader = {name: getattr(args, name) for name in (*_READER, "subcarriers")}
    problem = read_channels(args.file, on_note=notes.append, **reader, **scenario)
    display.say("Read and assumed:\n" + "\n".join(f"  {note}" for note in notes))

    name = type(method).__name__
    with display.bar() as bar:
        task = bar.add_task(name, total=problem.batch_shape[0])
        solution = batches.solve_in_chunks(
            problem, method, args.bits, lambda n: bar.advance(task, n)
        )
    display.table({name: display.figures(solution, np.asarray(solution.harvested))})
    display.explain(name, solution)
    if not args.out:
        return
    fields = ("power", "noise", "weights", "harvest_floor", "efficiency", "power_limit")
    settings = {
        "file": args.file.name,
        "reader": reader,
        "scenario": plain(scenario),
        "problem": {field: plain(getattr(problem, field)) for field in fields},
        "method": [name, plain(method)],
        "bits": args.bits,
        "assumed": notes,
    }
    draws, feeds, beams = solution.w.shape
    k = solution.rates.shape[1]
    sizes = {
        "draw": draws,
        "id_user": k,
        "eh_user": beams - k,
        "element": solution.psi.shape[1],
        "feed": feeds,
        "beam": beams,
    }
    with tempfile.TemporaryDirectory() as folder:
        netcdf = args.out if args.out.suffix.lower() == ".nc" else Path(folder, "results.nc")
        with results.writing(netcdf, {}, sizes, settings) as writer:
            writer.put((), 0, results.record(solution, designs=True))
        if netcdf != args.out:
            results.export_mat(netcdf, args.out)
    display.say(f"wrote {args.out}")
