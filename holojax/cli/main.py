"""The entry point: set JAX up for a command, run it, and turn errors into messages."""

import argparse
import contextlib
import os
import sys
from pathlib import Path

import jax

from holojax.cli import options, reproduce, run, solve, sweep
from holojax.studies.devices import cores
from holojax.studies.results import versions

_COMMANDS = {"run": run, "reproduce": reproduce, "sweep": sweep, "solve": solve}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="holojax",
        description="Beamformer design for holographic surfaces that send data and power.",
    )
    parser.add_argument("--version", action="version", version=f"holojax {versions()['holojax']}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        # Without abbreviations, a new flag can never break an old script.
        module.add_arguments(
            commands.add_parser(
                name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
            )
        )
    return parser


def compile_quickly() -> None:
    """Halve XLA's compile time on the CPU, for slower programs. Call it before any computation."""
    flags = ["--xla_backend_optimization_level=1"]
    if jax.__version__.startswith("0.10."):  # later versions refuse this flag
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")])


def _configure(*, float32: bool) -> None:
    """Double precision, one CPU device per core, and a compilation cache, unless set otherwise."""
    jax.config.update("jax_enable_x64", not float32)
    if (
        "JAX_NUM_CPU_DEVICES" not in os.environ
        and "host_platform_device_count" not in os.environ.get("XLA_FLAGS", "")
    ):
        with contextlib.suppress(RuntimeError):  # called from a program that already uses JAX
            jax.config.update("jax_num_cpu_devices", cores())
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError, RuntimeError):  # a home that is missing or read-only
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "holojax"
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def main(arguments: list[str] | None = None) -> int:
    args = _parser().parse_args(options.mend(sys.argv[1:] if arguments is None else arguments))
    if getattr(args, "quick", False):
        compile_quickly()
    _configure(float32=getattr(args, "float32", False))
    resume = "; the same command resumes the sweep" if args.command == "sweep" else ""
    try:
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
