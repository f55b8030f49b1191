"""Running a user's own `Method`, and taking its answer into the solvers' units."""

import functools
import inspect
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.model import feasibility
from holojax.model.arrays import changed
from holojax.model.derived import first_state, layout_of, values_of
from holojax.model.designs import beam_axis, check_values, require_all, with_values
from holojax.model.problem import Problem
from holojax.model.variables import by_name
from holojax.runtime import checks, programs
from holojax.solvers.formulation.grid import count_of, nearest
from holojax.solvers.formulation.preparation import Holds
from holojax.solvers.formulation.scaled import Design, Task, per_draw
from holojax.solvers.method import Method, adopted


def check_options(method: Method, **options: Any) -> None:
    """Refuse an option of `solve` that the method's `design` does not take."""
    parameters = inspect.signature(method.design).parameters
    if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return
    for name, value in options.items():
        if value is not None and name not in parameters:
            raise TypeError(
                f"{type(method).__name__} cannot work with {name}; add the keyword {name}=None to "
                "its design and honour it, or use Joint"
            )


def run(
    method: Method, asked: Problem, task: Task, holds: Holds, bits: int | None, **functions: Any
) -> Design:
    """The method's designs. One that ignores what is held, or `bits`, comes back as NaN.

    `asked` is the problem as the user gave it.
    """
    options = {n: x for n, x in (functions | {"bits": bits}).items() if x is not None}
    options |= _given(asked, task, holds)
    values = (
        None if asked.draw_values is None else task.problem.draw_values[..., : asked.sizes["V"]]
    )
    shown = {"variables": asked.variables, "draw_values": values}
    shown |= {"feed": None} if asked.feed is None else {}
    try:
        answer = method.design(changed(task.problem, shown), task.key, **options)
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            f"{type(method).__name__}.design uses NumPy, so it cannot be traced; call solve "
            "outside jit, vmap and grad, or write it with jax.numpy"
        ) from error
    w, psi, values = _checked(f"{type(method).__name__}.design", answer, asked, task)
    w, psi = _if_obedient(task, w, psi, values, bits)
    return adopted(task.scaled, w, psi, task.move_psi and bits is None)


def _held_settings(task: Task) -> Any:
    if task.scaled.free_variables:
        return task.scaled.own.psi  # type: ignore[union-attr]
    return None if task.move_psi else task.psi


def _given(asked: Problem, task: Task, holds: Holds) -> dict[str, Any]:
    scaled, layout, found = task.scaled, layout_of(task.problem), dict[str, Any]()
    if task.w is not None and task.psi is not None:
        psi, values = scaled.parts(task.psi)
        own = [] if values is None else [dict(by_name(layout, values))]
        found["init"] = (scaled.beams_in_watts(task.w), psi[:, : asked.settings], *own)
    if holds.psi and asked.settings:
        found["fixed_psi"] = _held_settings(task)
    if holds.w:
        found["fixed_w"] = scaled.held_w
    if scaled.own is not None and (held := [e.name for e in layout if e.is_held]):
        found["fixed_variables"] = {n: by_name(layout, scaled.own.held)[n] for n in held}
    return found


def _checked(who: str, answer: Any, asked: Problem, task: Task) -> tuple[Array, Array, Any]:
    if not isinstance(answer, tuple | list) or len(answer) != 2 + bool(asked.variables):
        wanted = "(w, psi, variables)" if asked.variables else "a pair (w, psi)"
        raise TypeError(f"{who} must return {wanted}, got {type(answer).__name__}")
    scaled, values = task.scaled, None
    batch = scaled.rows.shape[:-2]
    w = checks.numeric(f"the w of {who}", answer[0], real=False)
    psi = checks.numeric(f"the psi of {who}", answer[1]) if asked.settings else _held_settings(task)
    for name, x, axes, shape in (
        (
            "w",
            w,
            f"[D, {'S, ' * bool(scaled.states)}L, {beam_axis(task.problem)}]",
            (*batch, scaled.feed.shape[-1], scaled.beams),
        ),
        ("psi", psi, "[D, N]", (batch[0], task.problem.settings)),
    ):
        if (got := jnp.shape(x)) != shape:
            hint = "; give unused energy beams columns of zeros" if name == "w" else ""
            raise ValueError(f"{who} must return {name} of shape {axes} = {shape}, got {got}{hint}")
    if asked.variables:
        each = check_values(asked, answer[2], f"the variables of {who}", in_range=False)
        require_all(asked, each, f"the design of {who}", "return every one")
        values = values_of(first_state(with_values(task.problem, each)))
    return jnp.asarray(w, scaled.rows.dtype), jnp.asarray(psi, scaled.weights.dtype), values


@functools.partial(programs.light, static_argnums=4)
def _if_obedient(
    task: Task, w: Array, psi: Array, values: Array | None, bits: int | None
) -> tuple[Array, Array]:
    """The beams, and a solver's ψ."""
    scaled, held, slack = task.scaled, _held_settings(task), feasibility.tolerance(psi)
    obeys = (jnp.abs(psi - (psi if held is None else held)) <= slack).all(1)
    if bits is not None:
        obeys = nearest(psi, count_of(bits), periodic=scaled.element.response.periodic)[1]
    if scaled.held_w is not None:
        obeys &= (abs(scaled.scaled_beams(w - scaled.held_w)) <= slack).reshape(len(w), -1).all(1)
    if scaled.own is not None and values is not None:
        psi, variables = scaled.own.joined(psi, values), scaled.own.variables
        is_kept = (
            abs(scaled.own.parts(psi)[1] - values) <= slack * (variables.high - variables.low)[None]
        )
        is_kept = is_kept.at[:, variables.free].set(
            is_kept[:, variables.free] | scaled.own.is_periodic.T
        )
        obeys &= is_kept.all(1)
    return jnp.where(per_draw(obeys, w), w, jnp.nan), psi
