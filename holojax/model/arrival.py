"""What every public function first does with a problem that it is given."""

from typing import Any

import jax
import numpy as np

from holojax.model.problem import Problem, unstacked
from holojax.model.responses.elementwise import notice_response
from holojax.model.surfaces.base import Surface, part_of
from holojax.runtime import edits


def received(problem: Any) -> Problem:
    """The problem as it is meant, with no compiled program left that holds older code of its."""
    if not isinstance(problem, Problem):
        raise TypeError("problem must be a Problem; draw one with Scenario().sample(key, draws)")
    problem = unstacked(problem)
    if not isinstance(problem.response, str):
        notice_response(problem.response, np.zeros(problem.settings, problem.power.dtype))
    if problem.surface is not None:
        part, kind = part_of(problem.surface), problem.feed.dtype
        one_draw = jax.tree.map(lambda x: x, part)
        for name, core in part.batched.items():
            one_draw.settle(**{name: jax.ShapeDtypeStruct(vars(part)[name].shape[-core:], kind)})
        shapes = ((problem.settings,), problem.feed.shape[-2:])
        edits.notice(_transfer, one_draw, *(jax.ShapeDtypeStruct(shape, kind) for shape in shapes))
    return problem


def _transfer(surface: Surface, q: jax.Array, feed: jax.Array) -> jax.Array:
    return surface.transfer(q, feed)
