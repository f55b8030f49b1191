"""What follows from a `Problem`: simpler ones, its noise, and its constraints as parts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import batch_from_lanes, batch_in_lanes
from holojax.model import link, per_draw
from holojax.model.arrays import changed, given
from holojax.model.budgets import BUDGETS
from holojax.model.budgets.feed import Budget
from holojax.model.constraints.base import ConstraintPart
from holojax.model.problem import Problem, channels
from holojax.model.surfaces.base import part_of
from holojax.model.variables import Entry, by_name


def total_noise(problem: Problem) -> Array:
    """`[..., K]`, the watts that a decoder sees if nothing is split off."""
    return problem.noise if problem.circuit_noise is None else problem.noise + problem.circuit_noise


def has_error(problem: Problem) -> bool:
    return problem.id_error is not None or problem.eh_error is not None


def keeps_coupling(problem: Problem) -> bool:
    """Whether a channel error or a link passes through C_M, which then cannot be folded."""
    return has_error(problem) or problem.link is not None


def with_coupling_matrix(problem: Problem) -> Problem:
    """With such a C_M formed, once for all blocks."""
    return changed(problem, {"coupling": problem.coupling}) if keeps_coupling(problem) else problem


def simplest(problem: Problem) -> Problem:
    """Without a surface that is known to be the paper's."""
    is_papers = problem.surface is not None and part_of(problem.surface).is_diagonal()
    return changed(problem, {"surface": None}) if is_papers else problem


def values_of(problem: Problem) -> Array | None:
    """`[..., entries]`, those of its `Variables`, with any state axis."""
    return None if problem.variables is None else problem.variables.values.array


def layout_of(problem: Problem) -> tuple[Entry, ...]:
    return () if problem.variables is None else problem.variables.layout


def at_variables(problem: Problem) -> Problem:
    """With the channels that its link gives at its variables, and a surface that has them."""
    values, layout, changes = values_of(problem), layout_of(problem), dict[str, Any]()
    if values is not None and problem.surface is not None:
        own = {
            n: per_draw.of_shape(x, x.shape[values.ndim - 1 :])
            for n, x in by_name(layout, values).items()
        }
        changes["surface"] = part_of(problem.surface).reading(own)
    if problem.link is not None:
        batch, parts = problem.batch_shape, channels(problem)
        h = jnp.concatenate([batch_in_lanes(x, 2, batch) for x in parts.values()])
        own_link = per_draw.in_lanes(problem.link, batch)
        h = link.in_lanes(
            own_link, layout, h, None if values is None else batch_in_lanes(values, 1, batch)
        )
        ends = np.cumsum([x.shape[-2] for x in parts.values()])
        found = jnp.split(batch_from_lanes(h, batch), ends, -2)
        changes |= dict(zip(parts, found, strict=False), link=None)
    return changed(problem, changes) if changes else problem


def first_state(problem: Problem) -> Problem:
    """The problem of each draw's first state, from which to read what all its states share."""
    if not problem.shared_psi:
        return problem
    firsts = {name: field.first_state(x) for name, field, x in given(problem)}
    return changed(problem, firsts | {"shared_psi": False})


def draws_last(x: Array, batch: tuple[int, ...], size: int) -> Array:
    """A list `[..., size]` as the parts see it: `[size, *batch]`."""
    return jnp.moveaxis(jnp.broadcast_to(x, (*batch, size)), -1, 0)


def constraints_of(
    problem: Problem, batch: tuple[int, ...], budget: Budget | None = None
) -> tuple[ConstraintPart, ...]:
    """One for each field that is a limit. The harvest floors come first."""
    sizes, problem = problem.sizes | {"": 1}, first_state(problem)
    found = []
    for _, field, x in given(problem):
        if field.kind:
            own = {"limit": x if field.axes else x[..., None]}
            own |= {name: getattr(problem, name) for name in field.kind.companions}
            lanes = functools.partial(draws_last, batch=batch, size=sizes[field.axes])
            found.append(field.kind(**jax.tree.map(lanes, own)))
    if caps := (budget or BUDGETS[problem.power_limit]).caps:
        found.append(caps(limit=draws_last(problem.power[..., None], batch, caps.rows)))
    return tuple(found)
