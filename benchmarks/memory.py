"""The peak memory of a process that samples and solves, beside the estimate that the limits use."""

import argparse
import math
import multiprocessing
import resource
from typing import Any, NamedTuple

from benchmarks import common
from holojax.runtime import limits


class Case(NamedTuple):
    fields: dict[str, Any]
    draws: int
    method: str = "joint"
    held: bool = False


def _crowd(each: int, feeds: int, side: int) -> dict[str, Any]:
    return {"id_users": each, "eh_users": each, "feeds": feeds, "elements": (side, side)}


_BARE = {"coupling": "none"}
CASES = {
    "default": Case({}, 1000),
    "300,000 draws": Case({}, 300_000, "admm"),
    "K+G = 40, L = 60": Case(_crowd(20, 60, 10), 2),
    "K+G = 128, L = 128, Admm": Case(_crowd(64, 128, 16), 2, "admm"),
    "K+G = 128, L = 128": Case(_crowd(64, 128, 16), 1),
    "K = 128, ψ held": Case(_crowd(128, 64, 8) | {"eh_users": 0}, 2, held=True),
    "N = 4,096, coupled": Case({"elements": (64, 64)}, 8),
    "N = 65,536, coupled": Case({"elements": (256, 256)}, 16),
    "N = L = 4,096": Case({"elements": (64, 64), "feeds": 4096} | _BARE, 1),
    "N = 256, L = 32, radiated": Case(_crowd(2, 32, 16) | {"power_limit": "radiated"}, 2),
}


def _measure(name: str) -> dict[str, Any]:
    import jax
    import numpy as np

    import holojax as hj

    jax.config.update("jax_enable_x64", True)
    fields, draws, method, held = CASES[name]
    s = hj.Scenario(**fields)
    elements = math.prod(s.elements)
    psi = np.ones(elements) if held else None
    seconds = common.timed(lambda: hj.solve(s.sample(0, draws), method, fixed_psi=psi))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    has_matrix = s.coupling != "none" and elements <= limits.MATRIX_IS_FASTER
    estimate = limits.process_bytes(
        elements, s.id_users + s.eh_users, s.feeds, coupled=has_matrix, draws=draws
    )
    return {
        "case": name,
        "draws": draws,
        "cold s": seconds,
        "peak GB": peak / 1e9,
        "estimate GB": estimate / 1e9,
        "peak over estimate": peak / estimate,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    rows = []
    for name in parser.parse_args().cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            rows.append(pool.apply(_measure, (name,)))
        print(rows[-1], flush=True)
    figure = common.bars(
        [row["case"] for row in rows],
        [row["peak over estimate"] for row in rows],
        "Peak memory over its estimate",
    )
    common.report("memory", rows, figure)


if __name__ == "__main__":
    main()
