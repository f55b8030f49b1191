"""A problem's draws and states, with a design's: their shapes, and their blocks."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from holojax.model.arrays import changed, given
from holojax.model.problem import Problem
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
