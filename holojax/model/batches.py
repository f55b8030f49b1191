"""A problem's draws and states, with a design's: their shapes, and their blocks."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from holojax.model.problem import Problem, as_array, changed, given
from holojax.model.solution import Solution
from holojax.runtime import blocks, checks


def state_axis(problem: Problem) -> tuple[int, ...]:
    """`(S,)`, or `()` unless the problem has `shared_psi`."""
    return problem.batch_shape[-1:] if problem.shared_psi else ()


def draws_shape(problem: Problem, w: Any = None, psi: Any = None) -> tuple[int, ...]:
    """The batch without its states, which is that of a `Solution`."""
    own, shared = problem.batch_shape, problem.shared_psi
    shapes = {
        "problem": own[: len(own) - shared],
        "w": jnp.shape(w)[: -2 - shared] if w is not None else (),
        "psi": jnp.shape(psi)[:-1] if psi is not None else (),
    }
    return checks.common_batch(shapes)


def design_of(problem: Problem, solution: Solution) -> tuple[Array, Array]:
    """Its w and ψ. Where only one of the two has states, the other serves for each."""
    w, psi = solution.w, solution.psi
    has_states = w.ndim > psi.ndim + 1
    if has_states == problem.shared_psi:
        return w, psi
    return (w, psi[..., None, :]) if has_states else (w[..., None, :, :], psi)


def beam_axis(problem: Problem) -> str:
    """What counts the beams, for a message."""
    if problem.extra_beams is not None:
        return "K+extra_beams"
    return "K+G" if problem.h_probe is None else "K+G+M"


def check_beams(problem: Problem, w: Any, name: str = "w") -> Array:
    """The beams as an array `[..., L, beams]` in the problem's precision."""
    w = checks.numeric(name, w, real=False)
    shape = (problem.feed.shape[-1], problem.beams)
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


def design_blocks(
    f: Callable[..., Any],
    shared: Any,
    problem: Problem,
    w: Any,
    psi: Any,
    size: Any,
    **options: Any,
) -> Any:
    """`f(shared, problem, w, psi, live)` by `blocks.run`. In a block every list is written out."""
    design, sizes, states = {"w": w, "psi": psi}, problem.sizes, state_axis(problem)
    shapes = {"w": (*states, sizes["L"], problem.beams), "psi": (problem.settings,)}
    own = {name: blocks.Rows(x, shapes[name]) for name, x in design.items() if x is not None}
    for name, field, x in given(problem):
        if not field.is_hardware or x.ndim > field.core + len(states):
            own[name] = blocks.Rows(x, states + field.shape(sizes))
    hardware = changed(problem, dict.fromkeys(own.keys() - design.keys()))

    def block(shared: tuple, rows: dict[str, Any], live: Any) -> Any:
        start = [rows.pop(name, None) for name in design]
        return f(shared[0], changed(shared[1], rows), *start, live)

    batch = draws_shape(problem, w, psi)
    return blocks.run(block, (shared, hardware), own, batch, size, **options)
