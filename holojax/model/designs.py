"""A design that a user gives, checked against a problem."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model import per_draw
from holojax.model.arrays import changed
from holojax.model.batches import state_axis
from holojax.model.own_code import as_array, unknown
from holojax.model.problem import Problem
from holojax.model.solution import Solution
from holojax.model.variables import Variables
from holojax.runtime import checks


class Given(NamedTuple):
    """The parts of a design as a user has them. Any may be None."""

    w: Any
    psi: Any = None
    variables: Any = None


def design_of(problem: Problem, solution: Solution) -> Given:
    """Where only one of the two has states, the other serves for each.

    Variables that the problem does not have are left out, so that a design can be judged without.
    """
    w, psi, draws = solution.w, solution.psi, (slice(None),) * (solution.psi.ndim - 1)
    own = {n: x for n, x in (solution.variables or {}).items() if n in (problem.variables or ())}
    has_states = w.ndim > psi.ndim + 1
    if has_states == problem.shared_psi:
        return Given(w, psi, own)
    if has_states:
        return Given(w, psi[..., None, :], {n: x[(*draws, None)] for n, x in own.items()})
    return Given(w[..., None, :, :], psi, own)


def beam_axis(problem: Problem) -> str:
    """What counts the beams, for a message."""
    if problem.extra_beams is not None:
        return "K+extra_beams"
    return "K+G" if problem.h_probe is None else "K+G+M"


def check_beams(problem: Problem, w: Any, name: str = "w") -> Array:
    """The beams as an array `[..., L, beams]` in the problem's precision."""
    w = checks.numeric(name, w, real=False)
    shape = (problem.sizes["L"], problem.beams)
    if w.shape[-2:] != shape:
        raise ValueError(
            f"{name} must have shape [..., L, {beam_axis(problem)}] = [..., {shape[0]}, "
            f"{shape[1]}], one column per beam with the information beams first, got {w.shape}"
        )
    if problem.shared_psi and w.shape[-3:-2] not in ((1,), states := state_axis(problem)):
        raise ValueError(
            f"with shared_psi, {name} must have shape [..., S, L, {beam_axis(problem)}] with S = "
            f"{states[0]}, got {w.shape}; for the same beams in every state pass "
            "w[..., None, :, :]"
        )
    return as_array(w, problem.h_id.dtype)


def check_amplitudes(problem: Problem, psi: Any, name: str = "psi") -> Array:
    """The amplitudes as an array `[..., N]` in the problem's precision."""
    psi = checks.require(name, psi, checks.AMPLITUDE, "; clip or rescale the amplitudes")
    if psi.shape[-1:] != (problem.settings,):
        axis, each = "N", "one amplitude per element with the rows laid end to end"
        if problem.settings != problem.sizes["N"]:
            axis, each = "settings", "one for each setting of the surface"
        raise ValueError(
            f"{name} must have shape [..., {axis}] = [..., {problem.settings}], {each}, got "
            f"{psi.shape}"
        )
    return as_array(psi, problem.power.dtype)


def settings_or_none(problem: Problem, psi: Any, name: str) -> Array | None:
    """`check_amplitudes`. A problem that has no settings needs none."""
    if problem.settings:
        return None if psi is None else check_amplitudes(problem, psi, name)
    if psi is not None and np.shape(psi)[-1:] != (0,):
        raise ValueError(f"{name} is given, but this problem has no settings; leave it out")
    return None


def check_values(problem: Problem, given: Any, name: str, *, in_range: bool) -> dict[str, Any]:
    """Values `[..., *shape]` of some of the problem's variables."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} must be a dictionary from the variables' names to their values")
    found, declared = {}, problem.variables or {}
    for own, value in (given or {}).items():
        if own not in declared:
            raise ValueError(f"{name} holds {unknown(own, declared)}")
        variable, label = declared[own], f"{name}[{own!r}]"
        value, shape = checks.numeric(label, value), variable.shape
        if value.ndim and value.shape[max(value.ndim - len(shape), 0) :] != shape:
            wanted = ", ".join(["...", *map(str, shape)])
            raise ValueError(f"{label} must have shape [{wanted}], got {value.shape}")
        if in_range and not variable.periodic and not checks.is_traced((value, variable)):
            known, low, high = (
                np.asarray(x, problem.power.dtype) for x in (value, variable.low, variable.high)
            )
            if (np.isfinite(known) & ((known < low) | (known > high))).any():
                raise ValueError(
                    f"{label} lies outside its Variable's range; clip it, or widen that"
                )
        found[own] = value
    return found


def require_all(problem: Problem, values: Mapping[str, Any], name: str, remedy: str) -> None:
    if missing := [own for own in problem.variables or () if own not in values]:
        raise ValueError(f"{name} lacks the variable {missing[0]!r}; {remedy}")


def with_values(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A problem whose `Variables` have these checked values, and 0 for any others."""
    variables = problem.variables
    if not values:
        return problem
    assert isinstance(variables, Variables)
    each = [(values.get(e.name, np.zeros(())), e.shape) for e in variables.layout]
    leads = {
        e.name: x.shape[: max(x.ndim - len(shape), 0)]
        for e, (x, shape) in zip(variables.layout, each, strict=True)
    }
    own = problem.batch_shape[: len(problem.batch_shape) - problem.shared_psi]
    batch, xp = checks.common_batch({"problem": own} | leads), jnp if checks.is_traced(each) else np
    parts = [
        xp.broadcast_to(x, batch + shape).reshape(*batch, int(np.prod(shape))) for x, shape in each
    ]
    return at_values(problem, as_array(xp.concatenate(parts, -1), problem.power.dtype))


def at_values(problem: Problem, values: Array) -> Problem:
    """Likewise, from `[*draws, entries]`."""
    values = values[..., None, :] if problem.shared_psi else values
    own = per_draw.of_shape(values, values.shape[-1:])
    return changed(problem, {"variables": problem.variables.replace(values=own)})
