"""How a draw's time and memory grow with the sizes. Programs run on one core."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import holojax as hj
from benchmarks import machine
from benchmarks.machine import Row
from benchmarks.measures.beside_slsqp import converged
from benchmarks.measures.headline import from_starts
from benchmarks.peers import slsqp
from holojax.plot import style
from holojax.runtime import limits

_DRAWS = {5: 1024, 16: 256, 64: 32, 256: 8}
"""By the side of the surface."""
_PEER_SIDES, _PEER_DRAWS = (5, 8, 11, 16, 32, 64), 2
_LONGEST_DRAW = 1.5
"""Seconds. A peer that takes longer goes no further."""


class Sized(NamedTuple):
    fields: dict[str, Any]
    draws: int


def _warm(problem: hj.Problem, method: str) -> tuple[float, hj.Solution]:
    hj.solve(problem.replace(h_id=problem.h_id * np.nan), method)  # compiles, and solves nothing
    return machine.typically(hj.solve, problem, method)


def cost(name: str, case: Sized) -> list[Row]:
    s = hj.Scenario(**case.fields)
    seconds, found = _warm(s.sample(0, case.draws), "joint")
    sizes = (math.prod(s.elements), s.id_users + s.eh_users, s.feeds, s.subcarriers or 1)
    has_matrix = s.coupling != "none" and sizes[0] <= limits.MATRIX_IS_FASTER
    row = {
        "size": name,
        "draws": case.draws,
        "ms a draw": 1e3 * seconds / case.draws,
        "steps": float(found.iterations.mean()),
        "converged": converged(found),
        "peak GB": machine.peak_bytes() / 1e9,
        "estimate": limits.process_bytes(*sizes, coupled=has_matrix, draws=case.draws) / 1e9,
    }
    return [row]


def _ipopt(problem: hj.Problem) -> Any:
    from benchmarks.peers import ipopt  # which needs the extra `bench`

    return from_starts(slsqp.unit_draws(problem), 8, ipopt.local_optimum)


def _slsqp(problem: hj.Problem) -> Any:
    return from_starts(slsqp.unit_draws(problem), 8)


def _cvxpy(problem: hj.Problem) -> Any:
    return hj.solve(problem, "socp")


PEERS = {"CVXPY (Socp)": _cvxpy, "SLSQP, 8 starts": _slsqp, "IPOPT, 8 starts": _ipopt}


def throughput(name: str, case: tuple[str, str] | Callable[[hj.Problem], Any]) -> list[Row]:
    """Against N, of a method of ours with a coupling, or of a peer without any."""
    rows = []
    for side in _PEER_SIDES if callable(case) else _DRAWS:
        s = hj.Scenario(elements=(side, side), coupling="none" if callable(case) else case[1])
        if callable(case):
            problem = s.sample(0, _PEER_DRAWS)
            if case is not _slsqp:  # the others build a model for each size
                case(problem.select(slice(1)))
            seconds = machine.typically(case, problem)[0] / _PEER_DRAWS
        else:
            seconds = _warm(s.sample(0, _DRAWS[side]), case[0])[0] / _DRAWS[side]
        rows.append({"method": name, "N": side**2, "draws/s": 1 / seconds})
        if callable(case) and seconds > _LONGEST_DRAW:
            break
    return rows


def picture(rows: list[Row]) -> str:
    figure, (ax,) = style.panels()
    figure.set_figheight(4.2)
    for number, name in enumerate({row["method"]: None for row in rows}):
        own = [(row["N"], row["draws/s"]) for row in rows if row["method"] == name]
        ax.loglog(*zip(*own, strict=True), label=name, **style.look(number))
    sizes = [side**2 for side in _DRAWS]
    ax.set(xlabel="Elements N", ylabel="Draws per second, one core")
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
    ax.set_xticks([], minor=True)
    style.legend(figure, ax, 3)
    style.save(figure, machine.ROOT / "docs" / "throughput.png")
    return "![Draws per second against the number of elements](throughput.png)"
