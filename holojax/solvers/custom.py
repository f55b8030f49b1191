"""Running a user's own `Method`, and taking its answer into the solvers' units."""

import functools
import inspect
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.model import feasibility
from holojax.model.batches import beam_axis
from holojax.runtime import checks, programs
from holojax.solvers.formulation.grid import count_of, nearest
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
    method: Method,
    task: Task,
    key: Array,
    move_psi: bool,
    bits: int | None,
    **functions: Any,
) -> Design:
    """The method's designs. One that ignores `fixed_psi` or `bits` comes back as NaN."""
    options: dict[str, Any] = {} if bits is None else {"bits": bits}
    options |= {name: value for name, value in functions.items() if value is not None}
    if task.w is not None:
        options["init"] = (task.scaled.beams_in_watts(task.w), task.psi)
    if not move_psi:
        options["fixed_psi"] = task.psi
    try:
        answer = method.design(task.problem, key, **options)
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            f"{type(method).__name__}.design uses NumPy, so it cannot be traced; call solve "
            "outside jit, vmap and grad, or write it with jax.numpy"
        ) from error
    w, psi = _checked(f"{type(method).__name__}.design", answer, task)
    w = _if_obedient(task, w, psi, move_psi, bits)
    return adopted(task.scaled, w, psi, move_psi and bits is None)


def _checked(who: str, answer: Any, task: Task) -> tuple[Array, Array]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError(f"{who} must return a pair (w, psi), got {type(answer).__name__}")
    scaled = task.scaled
    batch = scaled.rows.shape[:-2]
    w = checks.numeric(f"the w of {who}", answer[0], real=False)
    psi = checks.numeric(f"the psi of {who}", answer[1])
    for name, x, axes, shape in (
        (
            "w",
            w,
            f"[D, {'S, ' * bool(scaled.states)}L, {beam_axis(task.problem)}]",
            (*batch, scaled.feed.shape[-1], scaled.beams),
        ),
        ("psi", psi, "[D, N]", (batch[0], scaled.settings)),
    ):
        if x.shape != shape:
            hint = "; give unused energy beams columns of zeros" if name == "w" else ""
            raise ValueError(
                f"{who} must return {name} of shape {axes} = {shape}, got {x.shape}{hint}"
            )
    return jnp.asarray(w, scaled.rows.dtype), jnp.asarray(psi, scaled.weights.dtype)


@functools.partial(programs.light, static_argnums=(3, 4))
def _if_obedient(task: Task, w: Array, psi: Array, move_psi: bool, bits: int | None) -> Array:
    allowed = psi if move_psi or task.psi is None else task.psi
    obeys = (jnp.abs(psi - allowed) <= feasibility.tolerance(psi)).all(1)
    if bits is not None:
        obeys = nearest(psi, count_of(bits), periodic=task.scaled.element.response.periodic)[1]
    return jnp.where(per_draw(obeys, w), w, jnp.nan)
