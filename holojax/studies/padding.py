"""A sweep's surfaces of nearly one size share a program, by elements that are not connected.

No feed reaches such an element and nobody hears it, so it changes a result only by rounding. It
costs time, but compiling a size takes as long as solving tens of thousands of draws.
"""

from typing import Any

import jax
import numpy as np

from holojax.model.arrays import given
from holojax.model.problem import Problem
from holojax.model.solution import Solution
from holojax.solvers.joint.solver import Joint
from holojax.solvers.solve import solve

MOST_DRAWS = 8192
"""A point's chunks are padded up to this draw, whatever the sweep, so that growing one changes
nothing. Beyond it a program of the point's own size soon repays its compilation."""
_SIZES = (25, 64, 144, 256)
"""An N between two of these is solved as the larger. `Joint` searches alike within each range."""
_MOST_USERS = 8
"""With more, the run outweighs the wait."""


def padded(problem: Problem, **sizes: int) -> Problem:
    """With elements, or feeds, that are not connected, up to the sizes `N` and `L`."""
    spare = {axis: size - problem.sizes[axis] for axis, size in sizes.items()}
    larger = jax.tree.map(lambda x: x, problem)
    for name, field, x in given(problem):
        if field.rule is None:
            axes = [""] * (x.ndim - field.core) + field.axes.split(", ")
            larger.settle(**{name: np.pad(np.asarray(x), [(0, spare.get(a, 0)) for a in axes])})
    return larger


def _spare_elements(problem: Problem) -> int:
    """Other limits, and a user's own element, surface or goal, would notice them."""
    k, g, elements, feeds, *_ = problem.sizes.values()
    is_plain = problem.power_limit == "feed" and isinstance(problem.response, str)
    is_plain &= isinstance(problem.objective, str) and not problem.constraints
    is_plain &= problem.surface is None and problem.feed is not None
    is_plain &= problem.variables is None and problem.link is None
    is_light = k + g <= _MOST_USERS and feeds <= _SIZES[0] and not problem.shared_psi
    if not (is_plain and is_light and _SIZES[0] < elements < _SIZES[-1]):
        return 0
    return next(size for size in _SIZES if size >= elements) - elements


def solve_padded(problem: Problem, method: Any, **options: Any) -> Solution:
    """`solve`, at the next of a few sizes where that is the same problem to the method."""
    is_free = type(method) is Joint and all(x is None for x in options.values())
    if not (spare := is_free and _spare_elements(problem)):
        return solve(problem, method, **options)
    found = solve(padded(problem, N=problem.sizes["N"] + spare), method)
    return found.replace(psi=np.asarray(found.psi)[..., :-spare])
