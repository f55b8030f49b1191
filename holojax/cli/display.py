"""Tables, and what the commands say of a batch."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from holojax.model.solution import Solution, Status
from holojax.physics import goals
from holojax.runtime import devices
from holojax.text.statistics import mean
from holojax.text.words import lower

_PAPERS_METHODS = ("Admm", "Socp")
_LOSSES = {
    "reflected_power": "reflected power",
    "residual_power": "power left at the strips' ends",
    "dissipated_power": "power lost as heat",
}


def say(text: object) -> None:
    """Print as it is: users' text is never markup."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print(str(text).encode(console.encoding, "replace").decode(console.encoding))


def device() -> str:
    used, precision = devices.current(), jax.dtypes.canonicalize_dtype(float).name
    if devices.on_cpu():
        return f"CPU, {devices.cores()} core{'s' * (devices.cores() > 1)}, {precision}"
    return f"{devices.count()} x {used.device_kind}, {precision}"


def watts(power: float) -> str:
    if not np.isfinite(power):
        return "-"
    scale, unit = next(
        ((s, u) for s, u in ((1, "W"), (1e-3, "mW"), (1e-6, "uW")) if power >= s), (1e-9, "nW")
    )
    return f"{power / scale:.4g} {unit}"


def interval(value: float, half_width: float) -> str:
    if not np.isfinite(value):
        return "-"
    return f"{value:.3f} +/- {half_width:.3f}" if np.isfinite(half_width) else f"{value:.3f}"


def rate(values: Any) -> str:
    return interval(*mean(values)[:2])


def share(flags: Any) -> str:
    return f"{flags.mean():.1%}" if flags.size else "-"


def objective(unit: str, value: float, half_width: float) -> str:
    has_interval = bool(np.isfinite(half_width))
    if unit == "W":
        sign = "-" * bool(value < 0)
        return sign + watts(abs(value)) + f" +/- {watts(half_width)}" * has_interval
    if unit == "bit/s/Hz" or not np.isfinite(value):
        return interval(value, half_width)
    return f"{value:.4g}" + f" +/- {half_width:.2g}" * has_interval


def figures(
    solution: Solution,
    harvested: np.ndarray,
    bound: np.ndarray | None,
    goal: Any,
    harvester: str = "linear",
) -> dict[str, str]:
    """What every command shows of a batch. Means are over its feasible draws. `harvested` is DC."""
    ok, rates = np.asarray(solution.feasible), np.asarray(solution.sum_rate)
    shown = {f"{lower(goals.sum_rate_title(goal))} (bit/s/Hz, 95% interval)": rate(rates)}
    if goal != "sum_rate":
        title, unit = goals.label(goal, harvester)
        words = f"objective: {lower(title)}" + f" ({unit})" * (unit not in ("W", "bit/s/Hz", ""))
        shown = {words: objective(unit, *mean(np.asarray(solution.objective))[:2])} | shown
    if bound is not None:
        shown |= {
            "upper bound": rate(bound[ok]),
            "distance to the bound": rate((bound - rates)[ok]),
        }
    shown |= {
        "feasible draws": share(ok),
        "converged draws": share(np.asarray(solution.status) == Status.CONVERGED),
        f"harvested {'DC ' * (harvester != 'linear')}power, mean per user": watts(
            mean(harvested[ok]).value
        ),
        "fed power, mean": watts(mean(np.asarray(solution.feed_power)[ok]).value),
        "radiated power, mean": watts(mean(np.asarray(solution.radiated_power)[ok]).value),
    }
    for name, words in _LOSSES.items():
        if (lost := getattr(solution, name)) is not None:
            shown[f"{words}, mean"] = watts(mean(np.asarray(lost)[ok]).value)
    if solution.split is not None:
        shown["share split off, mean per user"] = share(np.asarray(solution.split)[ok])
    return shown


def grid(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Cells in columns; the first `left` are set to the left."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        say("   ".join(cell.ljust(w) if i < left else cell.rjust(w) for i, (cell, w) in cells))


def table(columns: dict[str, dict[str, str]]) -> None:
    """One column per method."""
    names = dict.fromkeys(name for column in columns.values() for name in column)
    grid([["", *columns], *([n, *(c.get(n, "-") for c in columns.values())] for n in names)])


def explain(name: str, solution: Solution, bound: np.ndarray | None, dc: Any = None) -> None:
    """Say why draws did not converge, and what to do about those that have no design.

    `dc` is what the harvesters give, where that is not the solution's `harvested`.
    """
    status = np.asarray(solution.status)
    if name.startswith(_PAPERS_METHODS) and (status == Status.FEASIBLE).any():
        say(
            f"{name}: few converged draws are expected; its designs are feasible, but alternating "
            "flattens short of a stationary point"
        )
    for kind in (Status.INFEASIBLE, Status.INVALID):
        if count := int((status == kind).sum()):
            say(f"{name}: {count} {kind.name}: {kind.message}")
    failed = status == Status.INFEASIBLE
    if (nearest := np.asarray(solution.harvested if dc is None else dc)[failed]).size:
        worst = watts(float(np.median(nearest.min(1))))
        say(f"{name}: in the median such draw, the worst-off user harvests {worst}")
        if bound is None:
            say(f"{name}: --bound may prove that their floors are out of reach")
        else:
            proven = int((bound[failed] == -np.inf).sum())
            say(f"{name}: in {proven} of these {len(nearest)} the floors are proven out of reach")
