"""The flags that several commands share."""

import argparse
import re
from pathlib import Path
from typing import Any

from holojax.io.readers import fields
from holojax.io.storage import saving
from holojax.physics.parameters import TOPICS
from holojax.solvers.method import Solver
from holojax.solvers.names import built_in
from holojax.text import quantities
from holojax.text.quantities import tidy

_UNIT_WORD = re.compile(
    r"(?:[kmunp]?w|db[mw]?|[kcmu]?m|[kmgt]?hz|[munp]?s|lambda|deg|rad|ohms?|bit/s/hz"
    r"|lin(?:ear)?|%|(?:db|np)/lambda|x\d*)(?:[,.:].*)?"
)


def mend(arguments: list[str]) -> list[str]:
    """Rejoin what a shell splits (`10 dBm`, `8 x 8`), and keep `-80dBm` from seeming a flag.

    A flag may be typed with `_` for `-`.
    """
    mended: list[str] = []
    for word in arguments:
        last, plain = mended[-1] if mended else "", tidy(word)
        if re.fullmatch(r"--[\w-]+", last) and re.match(r"-[\d.]", plain):
            mended[-1] += "=" + word
        elif (re.search(r"[\dj\])]$", last) and _UNIT_WORD.fullmatch(plain)) or (
            re.search(r"\dx$", tidy(last)) and plain.isdecimal()
        ):
            mended[-1] += word
        else:
            mended.append(re.sub(r"^--[\w-]+", lambda flag: flag[0].replace("_", "-"), word))
    return mended


class Listed(argparse.Action):
    """A list with commas, to which a repeat of the flag adds."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        before = getattr(namespace, self.dest)
        setattr(namespace, self.dest, values if before is None else f"{before},{values}")


def whole(text: str) -> int:
    try:
        return quantities.whole(tidy(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_scenario(parser: argparse.ArgumentParser, **helps: str) -> None:
    """A flag for each field, under its topic. `helps` replace the usual lines of help."""
    groups = {title: parser.add_argument_group(title.lower()) for title in TOPICS}
    for name, field in fields.FIELDS.items():
        group = groups[field.topic]
        bare: dict[str, Any] = (
            {"nargs": "?", "const": "true"} if field.read is quantities.switch else {}
        )
        text = helps.get(name, field.help).replace("%", "%%")
        group.add_argument("--" + name.replace("_", "-"), metavar="VALUE", help=text, **bare)


def scenario_values(args: argparse.Namespace) -> dict[str, Any]:
    """The scenario flags that were given, read but not yet resolved."""
    given = {name: getattr(args, name) for name in fields.FIELDS}
    return {name: fields.read_field(name, text) for name, text in given.items() if text is not None}


def add_solver(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--method", "--methods", action=Listed, help=f"joint, admm, socp or slsqp ({default})"
    )
    parser.add_argument(
        "--starts", type=whole, help="independent searches per draw, for joint (1) and slsqp (8)"
    )
    parser.add_argument("--iterations", type=whole, help="outer iterations for admm and socp (20)")
    parser.add_argument(
        "--bound",
        action="store_true",
        default=None,
        help="add the upper bound on the sum-rate, which can prove a floor out of reach (off)",
    )
    parser.add_argument("--float32", action="store_true", help="single precision, for a TPU (off)")


def methods(args: argparse.Namespace, default: list[str]) -> list[Solver]:
    names = default if args.method is None else quantities.split_words(args.method)
    chosen = [built_in(name) for name in names]
    for flag, field in (("starts", "starts"), ("iterations", "max_iterations")):
        if (value := getattr(args, flag)) is not None:
            if not any(hasattr(method, field) for method in chosen):
                raise ValueError(f"--{flag} does not apply to the chosen --method; drop one")
            chosen = [m.replace(**{field: value}) if hasattr(m, field) else m for m in chosen]
    return chosen


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="store every draw's design: .nc or .mat (none)"
    )
    parser.add_argument("--force", action="store_true", help="replace --out if it exists (off)")


def check_output(args: argparse.Namespace, source: Path | None = None) -> None:
    if args.out:
        saving.check_target(args.out, "--out")
        if args.out.exists() and (not args.force or (source and args.out.samefile(source))):
            raise ValueError(
                f"{args.out} exists; choose another --out, or --force to replace an earlier result"
            )
