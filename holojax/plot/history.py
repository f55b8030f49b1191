"""How the objective moves while a method runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from holojax.model.solution import Solution
from holojax.plot import style
from holojax.plot.views import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SETTLED = 1e-4
"""A curve ends once it stays within this share of its whole rise from its last value."""


def _mean_history(name: str, solution: Solution) -> np.ndarray:
    if not isinstance(solution, Solution) or solution.history is None:
        raise ValueError(
            f"{name} must be a Solution with a history; solve with Joint(history=True)"
        )
    if not np.any(solution.feasible):
        raise ValueError(f"{name} has no feasible draw, and so no history; lower the floors")
    return np.asarray(solution.history)[np.asarray(solution.feasible)].mean(0)


def convergence(
    solutions: Solution | Mapping[str, Solution],
    *,
    label: str = "Objective",
    ax: "Axes | None" = None,
) -> "Axes":
    """The objective against the iterations, in the mean over the feasible draws.

    An iteration is a round of 12 steps of `Joint`, or a turn of the paper's Algorithm 3.

    Args:
        solutions: one that was solved with `history=True`, or several by their names.
        label: of the vertical axis.
    """
    named = solutions if isinstance(solutions, Mapping) else {"solution": solutions}
    means, ax = {name: _mean_history(name, x) for name, x in named.items()}, axes_or_new(ax)
    moving = [np.flatnonzero(abs(x - x[-1]) > _SETTLED * np.ptp(x)) for x in means.values()]
    length = max(x.max(initial=0) for x in moving) + 3
    for i, (name, mean) in enumerate(means.items()):
        look = style.look(i) | {"markevery": -(-length // 12)}
        ax.plot(mean[np.minimum(np.arange(length), len(mean) - 1)], label=name, **look)
    ax.set(xlabel="Iteration", ylabel=label)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if named is solutions:
        ax.legend()
    return ax
