"""What follows from a `Problem`: simpler ones, its noise, and its constraints as parts."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from holojax.model.budgets import BUDGETS
from holojax.model.constraints.base import ConstraintPart
from holojax.model.problem import Problem, changed, given
from holojax.model.surfaces.base import part_of


def total_noise(problem: Problem) -> Array:
    """`[..., K]`, the watts that a decoder sees if nothing is split off."""
    return problem.noise if problem.circuit_noise is None else problem.noise + problem.circuit_noise


def has_error(problem: Problem) -> bool:
    return problem.id_error is not None or problem.eh_error is not None


def with_matrix_for_error(problem: Problem) -> Problem:
    """A channel error passes through C_M at every step, so it is formed once for all blocks."""
    return changed(problem, {"coupling": problem.coupling}) if has_error(problem) else problem


def simplest(problem: Problem) -> Problem:
    """Without a surface that is known to be the paper's."""
    problem = with_matrix_for_error(problem)
    is_papers = problem.surface is not None and part_of(problem.surface).is_diagonal()
    return changed(problem, {"surface": None}) if is_papers else problem


def first_state(problem: Problem) -> Problem:
    """The problem of each draw's first state, from which to read what all its states share."""
    if not problem.shared_psi:
        return problem
    firsts = {name: field.first_state(x) for name, field, x in given(problem)}
    return changed(problem, firsts | {"shared_psi": False})


def draws_last(x: Array, batch: tuple[int, ...], size: int) -> Array:
    """A list `[..., size]` as the parts see it: `[size, *batch]`."""
    return jnp.moveaxis(jnp.broadcast_to(x, (*batch, size)), -1, 0)


def constraints_of(problem: Problem, batch: tuple[int, ...]) -> tuple[ConstraintPart, ...]:
    """One for each field that is a limit. The harvest floors come first."""
    sizes, problem = problem.sizes | {"": 1}, first_state(problem)
    found = []
    for _, field, x in given(problem):
        if field.kind:
            own = {"limit": x if field.axes else x[..., None]}
            own |= {name: getattr(problem, name) for name in field.kind.companions}
            lanes = functools.partial(draws_last, batch=batch, size=sizes[field.axes])
            found.append(field.kind(**jax.tree.map(lanes, own)))
    if caps := BUDGETS[problem.power_limit].caps:
        found.append(caps(limit=draws_last(problem.power[..., None], batch, 2)))
    return tuple(found)
