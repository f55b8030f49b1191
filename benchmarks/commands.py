"""What a user waits for: cold and warm commands, cores, and peak memory."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time

from benchmarks import common

_SIMULATE = """
import time, holojax as hj
for _ in range(2):
    begun = time.perf_counter()
    hj.simulate(hj.Scenario(), draws=8192)
print("draws per second", 8192 / (time.perf_counter() - begun))
"""
_PARALLEL = {
    "run": ["-m", "holojax", "run", "--method", "joint", "--draws", "8192"],
    "simulate": ["-c", _SIMULATE],
}


def python(arguments: list[str], cache: str, cores: int | None = None) -> tuple[float, float, str]:
    """Seconds, peak resident GB and output of a fresh interpreter."""
    pin = ["taskset", "-c", ",".join(map(str, common.CORES[:cores]))]
    begun = time.perf_counter()
    with subprocess.Popen(
        [*pin, sys.executable, *arguments],
        env=os.environ | {"HOLOJAX_CACHE": cache},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(arguments)}")
    return time.perf_counter() - begun, usage.ru_maxrss * 1024 / 1e9, output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="add a million draws and N = 4096")
    args, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:

        def command(name: str, line: str, cache: str = "shared", repeats: int = 1) -> None:
            arguments = ["-m", "holojax", *line.split()]
            runs = sorted(python(arguments, f"{folder}/{cache}") for _ in range(repeats))
            seconds, memory, _ = runs[repeats // 2]
            rows.append({"what": name, "seconds": seconds, "peak GB": memory})

        command("run, cold", "run")
        command("run, repeated", "run", repeats=3)
        command("reproduce --quick, cold", f"reproduce --quick --out {folder}/figures", "quick")
        for name, arguments in _PARALLEL.items():
            speeds = {1: 0.0, 2: 0.0}
            for cores in (1, 2, 2, 1):
                output = python(arguments, f"{folder}/shared", cores)[2]
                found = re.search(r"draws per second\s+(\S+)", output)
                speeds[cores] += float(found[1].replace(",", ""))
            rows.append({"what": f"{name}, two cores over one", "ratio": speeds[2] / speeds[1]})
        crowd = "--id-users 16 --eh-users 16 --feeds 32 --elements 8x8"
        command("run, Admm, 4 draws of 32 users", f"run --method admm --draws 4 {crowd}")
        if args.long:
            command(
                "sweep, 1,000,000 draws",
                f"sweep --draws 1e6 --out {folder}/million",
            )
            command("run, N = 4096 with coupling, 32 draws", "run --elements 64x64 --draws 32")
    timed = [row for row in rows if "seconds" in row]
    figure = common.bars(
        [row["what"] for row in timed], [row["seconds"] for row in timed], "Seconds"
    )
    common.report("commands", rows, figure)


if __name__ == "__main__":
    main()
