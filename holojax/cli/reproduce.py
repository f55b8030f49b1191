"""Draw the paper's result figures as PNG and PDF, each with its numbers as CSV."""

import argparse
import time
from pathlib import Path

from holojax.cli import display, options
from holojax.plot import chart
from holojax.runtime import checks
from holojax.studies.paper.figures import FIGURES, PAPERS
from holojax.studies.paper.lab import Lab, has_cvxpy
from holojax.text.words import known

EXAMPLES = """
holojax reproduce --out figures --quick
holojax reproduce --out figures --figure power --draws 1000
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder (required)"
    )
    parser.add_argument(
        "--figure",
        action="append",
        metavar="NAME",
        help=f"only this one, by name or by its number from 1: {', '.join(FIGURES)} (all)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="a first look: few draws, points and curves (off)"
    )
    parser.add_argument("--draws", type=options.whole, help="per point (300, or 8 with --quick)")
    parser.add_argument("--seed", type=options.whole, default=0, help="of the channels (0)")


def main(args: argparse.Namespace) -> None:
    numbered = {str(i + 1): name for i, name in enumerate(FIGURES)}
    asked = [known(numbered.get(name, name), FIGURES, "figure") for name in args.figure or []]
    draws = (8 if args.quick else 300) if args.draws is None else args.draws
    lab = Lab(
        quick=args.quick,
        draws=checks.count("draws", draws, 2, 100_000),
        seed=checks.seed(args.seed),
    )
    args.out.mkdir(parents=True, exist_ok=True)
    if not has_cvxpy():
        display.say(
            "CVXPY is missing, so its curves are left out. To get them: pip install "
            '".[socp]" in the holojax checkout'
        )
    for name in asked or lab.pick(list(FIGURES), PAPERS):
        begun = time.perf_counter()
        chart.write(FIGURES[name](lab), args.out / name)
        display.say(f"{args.out / name}.png, .pdf and .csv ({time.perf_counter() - begun:.0f} s)")
