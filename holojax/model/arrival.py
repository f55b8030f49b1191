"""What every public function first does with a problem that it is given."""

from typing import Any

import jax
import numpy as np

from holojax.model import link, per_draw
from holojax.model.arrays import changed, unstacked
from holojax.model.derived import with_coupling_matrix
from holojax.model.own_code import as_array, with_arrays
from holojax.model.problem import Problem
from holojax.model.responses.elementwise import notice_response
from holojax.model.surfaces.base import SurfacePart, part_of
from holojax.model.variables import Variables
from holojax.runtime import edits, limits


def received(problem: Any) -> Problem:
    """The problem as it is meant, with no compiled program left that holds older code of its."""
    if not isinstance(problem, Problem):
        raise TypeError("problem must be a Problem; draw one with Scenario().sample(key, draws)")
    problem = unstacked(problem)
    kind, n = problem.h_id.dtype, problem.sizes["N"]
    if not isinstance(problem.response, str):
        notice_response(problem.response, np.zeros(problem.settings, problem.power.dtype))
    if problem.surface is not None:
        part = _with_any_values(problem, part_of(problem.surface))
        for name, core in part.batched.items():
            part.settle(**{name: jax.ShapeDtypeStruct(vars(part)[name].shape[-core:], kind)})
        shapes = ((problem.settings,), problem.feed.shape[-2:])
        edits.notice(_transfer, part, *(jax.ShapeDtypeStruct(shape, kind) for shape in shapes))
    if problem.link is not None:
        problem = changed(problem, {"link": with_arrays("link", problem.link, problem.h_id)})
        h = jax.ShapeDtypeStruct((problem.receivers, n), kind)
        edits.notice(link.of_one_draw, per_draw.in_one_draw(problem.link), h, _zeros(problem))
    return problem


def _zeros(problem: Problem) -> dict[str, np.ndarray]:
    declared = (problem.variables or {}).items()
    return {name: np.zeros(each.shape, problem.power.dtype) for name, each in declared}


def _with_any_values(problem: Problem, part: SurfacePart) -> SurfacePart:
    """A copy for one draw."""
    return jax.tree.map(lambda x: x, per_draw.in_one_draw(part).reading(_zeros(problem)))


def _transfer(surface: SurfacePart, q: jax.Array, feed: jax.Array) -> jax.Array:
    return surface.transfer(q, feed)


def standard(problem: Problem) -> Problem:
    """In the one form that the solvers and `measure` know.

    Its variables lie end to end. A digital array is the paper's surface with Q = I, whose settings
    the caller holds at `digital_settings`.
    """
    changes: dict[str, Any] = {}
    if isinstance(problem.variables, dict):
        changes["variables"] = Variables.of(problem.variables, problem.power.dtype)
    if problem.feed is None:
        limits.check_sizes(problem.sizes["N"], problem.sizes["L"], 1, coupled=False)
        changes["feed"] = as_array(np.eye(problem.sizes["N"]), problem.h_id.dtype)
        changes["power_limit"] = "feed"
    if problem.beam_mask is not None and problem.beam_mask.all():
        changes["beam_mask"] = None
    return with_coupling_matrix(changed(problem, changes) if changes else problem)


def digital_settings(problem: Problem) -> jax.Array | None:
    """Those at which the `standard` form of a problem without settings is held; else None."""
    if problem.settings:
        return None
    return as_array(np.ones(problem.sizes["N"] * (problem.feed is None)), problem.power.dtype)
