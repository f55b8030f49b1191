"""The entry point: set JAX up for a command, run it, and turn errors into messages."""

import argparse
import os
import re
import sys
import textwrap
import warnings
from typing import Any

import jax

from holojax.cli import check, options, reproduce, run, solve, sweep
from holojax.io.storage.netcdf import versions
from holojax.runtime import compiler
from holojax.studies import hosts
from holojax.text.words import known, nearest

_COMMANDS = {"run": run, "reproduce": reproduce, "sweep": sweep, "solve": solve, "check": check}
_USAGES = {"reproduce": "--out DIR ", "sweep": "[STUDY] --out DIR ", "solve": "FILE "}
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
"""From Python 3.14, argparse colours its usage text in a terminal."""


def _examples(lines: str) -> str:
    return "examples:\n" + textwrap.indent(lines.strip(), "  ")


def _parser() -> argparse.ArgumentParser:
    firsts = "\n".join(module.EXAMPLES.strip().splitlines()[0] for module in (run, sweep, solve))
    parser = argparse.ArgumentParser(
        prog="holojax",
        usage="holojax COMMAND [options]",
        description="Beamformer design for holographic surfaces that send data and power.\n\n"
        + _examples(firsts),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"holojax {versions()['holojax']}")
    commands = parser.add_subparsers(dest="command", required=True, prog="holojax")
    for name, module in _COMMANDS.items():
        # Without abbreviations, a new flag can never break an old script.
        command = commands.add_parser(
            name,
            help=module.__doc__,
            usage=f"holojax {name} {_USAGES.get(name, '')}[options]",
            description=f"{textwrap.fill(module.__doc__ or '', 78)}\n\n{_examples(module.EXAMPLES)}"
            "\n\nDefaults are in brackets.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(flags=re.findall(r"(?<![\w-])--([\w-]+)", _flag_list(command)))
    return parser


def _flag_list(command: argparse.ArgumentParser) -> str:
    usage, command.usage = command.usage, None
    whole = command.format_usage()
    command.usage = usage
    return _COLOURS.sub("", whole)


def _parse(arguments: list[str]) -> argparse.Namespace:
    """A flag that the command lacks is answered with the one that was probably meant."""
    parser, words = _parser(), options.mend(arguments)
    try:
        if words and not words[0].startswith("-"):
            words[0] = known(words[0], _COMMANDS, "command")
    except ValueError as error:
        parser.error(str(error))
    args, rest = parser.parse_known_args(words)
    for flag in (word.partition("=")[0] for word in rest if re.match("--?[a-zA-Z]", word)):
        meant = " or ".join(f"--{name}" for name in nearest(flag.lstrip("-"), args.flags))
        advice = f"did you mean {meant}?" if meant else f"see holojax {args.command} --help"
        parser.exit(2, f"holojax: {args.command} has no flag {flag}; {advice}\n")
    if rest:
        parser.exit(2, f"holojax: no flag takes {' '.join(rest)!r}; join a list with commas\n")
    return args


def compile_quickly() -> None:
    """Halve XLA's compile time on the CPU, for slower programs. Call it before any computation."""
    options = compiler.effort(quick=True)
    flags = [f"--{name}={str(value).lower()}" for name, value in options.items()]
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")])


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"holojax: warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    args = _parse(sys.argv[1:] if arguments is None else arguments)
    if args.command == "reproduce":  # it compiles far longer than it runs
        compile_quickly()
    jax.config.update("jax_enable_x64", not getattr(args, "float32", False))
    resume = "; the same command resumes the sweep" if args.command == "sweep" else ""
    try:
        with warnings.catch_warnings(), hosts.leaving_on_error():
            warnings.showwarning = _show_warning
            _COMMANDS[args.command].main(args)
    except (ValueError, TypeError, ImportError) as error:
        print(f"holojax: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        advice = "" if isinstance(error, FileNotFoundError) else resume
        print(f"holojax: {where}{error.strerror or error}{advice}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"holojax: interrupted{resume}", file=sys.stderr)
        return 130
    return 0
