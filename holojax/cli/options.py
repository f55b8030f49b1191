"""The flags that several commands share."""

import argparse
import re
from typing import Any

from holojax.formats import fields
from holojax.formats.quantities import tidy
from holojax.solvers.method import Solver
from holojax.studies.schemes import built_in

_UNIT_WORD = re.compile(
    r"(?:[kmunp]?w|db[mw]?|[kcmu]?m|[kmgt]?hz|lambda|deg|rad|ohms?"
    r"|lin(?:ear)?|%|(?:db|np)/lambda|x\d*)(?:[,.:].*)?"
)


def mend(arguments: list[str]) -> list[str]:
    """Rejoin what a shell splits (`10 dBm`, `8 x 8`), and keep `-80dBm` from seeming a flag."""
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
            mended.append(word)
    return mended


def whole(text: str) -> int:
    try:
        return fields.whole(tidy(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_scenario(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scenario (defaults in brackets)")
    for name, field in fields.FIELDS.items():
        bare: dict[str, Any] = (
            {"nargs": "?", "const": "true"} if field.read is fields.switch else {}
        )
        group.add_argument("--" + name.replace("_", "-"), metavar="VALUE", help=field.help, **bare)


def scenario_values(args: argparse.Namespace) -> dict[str, Any]:
    """The scenario flags that were given, read but not yet resolved."""
    given = {name: getattr(args, name) for name in fields.FIELDS}
    return {name: fields.read_field(name, text) for name, text in given.items() if text is not None}


def add_solver(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--method", "--methods", help=f"joint, admm or socp ({default})")
    parser.add_argument("--starts", type=whole, help="starts per draw for joint")
    parser.add_argument("--iterations", type=whole, help="outer iterations for admm and socp (20)")
    parser.add_argument("--float32", action="store_true", help="single precision, as on a TPU")


def methods(args: argparse.Namespace, default: list[str]) -> list[Solver]:
    chosen = [
        built_in(name) for name in (default if args.method is None else args.method.split(","))
    ]
    for flag, field in (("starts", "starts"), ("iterations", "max_iterations")):
        if (value := getattr(args, flag)) is not None:
            if not any(hasattr(method, field) for method in chosen):
                raise ValueError(f"--{flag} does not apply to the chosen --method; drop one")
            chosen = [m.replace(**{field: value}) if hasattr(m, field) else m for m in chosen]
    return chosen
