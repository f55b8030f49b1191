"""Progress bars and tables."""

import jax
import numpy as np
from rich import progress
from rich.console import Console

from holojax.solution import Solution, Status
from holojax.studies.statistics import mean


def say(text: object) -> None:
    """Print as it is: users' text is never markup."""
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(text)


def bar() -> progress.Progress:
    """A progress display on standard error, with the time left."""
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left"),
        progress.TimeRemainingColumn(),
    )
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *columns,
        console=Console(stderr=True),
    )


def device() -> str:
    kind, precision = jax.local_devices()[0].device_kind, jax.dtypes.canonicalize_dtype(float).name
    return f"{jax.local_device_count()} x {kind}, {precision}"


def watts(power: float) -> str:
    if not np.isfinite(power):
        return "-"
    scale, unit = next(
        ((s, u) for s, u in ((1, "W"), (1e-3, "mW"), (1e-6, "uW")) if power >= s), (1e-9, "nW")
    )
    return f"{power / scale:.4g} {unit}"


def rate(values: np.ndarray) -> str:
    value, half_width, draws = mean(values)
    return (
        "-" if not draws else f"{value:.3f}" if draws == 1 else f"{value:.3f} +/- {half_width:.3f}"
    )


def share(flags: np.ndarray) -> str:
    return f"{flags.mean():.1%}" if flags.size else "-"


def figures(solution: Solution, harvested: np.ndarray) -> dict[str, str]:
    """What every command shows of a batch. Means are over its feasible draws."""
    ok = np.asarray(solution.feasible)
    return {
        "sum-rate (bit/s/Hz, 95% interval)": rate(np.asarray(solution.sum_rate)),
        "feasible draws": share(ok),
        "converged draws": share(np.asarray(solution.status) == Status.CONVERGED),
        "harvested power, mean per user": watts(mean(harvested[ok]).value),
        "radiated power, mean": watts(mean(np.asarray(solution.radiated_power)[ok]).value),
    }


def table(columns: dict[str, dict[str, str]]) -> None:
    """One column per method."""
    names = list(next(iter(columns.values())))
    rows = [
        ["", *columns],
        *([name, *(column[name] for column in columns.values())] for name in names),
    ]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for first, *rest in rows:
        say(
            first.ljust(widths[0])
            + "".join(cell.rjust(w + 3) for cell, w in zip(rest, widths[1:], strict=True))
        )


def explain(name: str, solution: Solution) -> None:
    """Say what to do about the draws that have no design."""
    for status in (Status.INFEASIBLE, Status.INVALID):
        if count := int((np.asarray(solution.status) == status).sum()):
            say(f"{name}: {count} {status.name}: {status.message}")
    nearest = np.asarray(solution.harvested)[np.asarray(solution.status) == Status.INFEASIBLE]
    if nearest.size:
        worst = watts(float(np.median(nearest.min(1))))
        say(f"{name}: in the median such draw, the worst-off user harvests {worst}")
