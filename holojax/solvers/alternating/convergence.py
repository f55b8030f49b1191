"""Algorithms 1 and 2 run to a tolerance, on one lane, with a penalty that may adapt."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.alternating import consensus
from holojax.solvers.alternating.consensus import Projection, State, inner
from holojax.solvers.alternating.surrogates import Subproblem

COLUMNS = ("objective", "change", "primal_residual", "dual_residual")
_INTERVAL = 50
"""Steps between changes of the penalty. Each change costs a factorisation."""
_FIRST_PENALTY, _PENALTY_RANGE = 3, (1e-2, 1e6)
"""Relative to the subproblem's scale. The best penalty grows with the SINR."""
_FIRST_MOVE, _SETTLING_STEPS = 4, 500
"""A change is by at most 1 + 4 / (1 + steps/500)², so the penalty settles and ADMM converges."""


class Run(NamedTuple):
    """ADMM under way. `row` holds the last step's `COLUMNS`, and `trace` every row if asked."""

    steps: Array
    state: State
    x: Array
    row: Array
    trace: Array
    penalty: Array

    @property
    def residual(self) -> Array:
        return self.row[2:].max()


def _residuals(sub: Subproblem, old: State, new: State, x: Array) -> tuple[Array, Array]:
    """The primal residual (Σ‖x - f_g‖²)^½ and the dual residual over ρ, ‖Σ (f_g - f_g⁻)‖."""

    def copies(s: State) -> Array:
        return jnp.concatenate([s.copy[None], s.shared + s.shifts[:, None, None] * sub.normals])

    gap, moved = copies(new) - x, total(copies(new) - copies(old))
    return root(total(inner(gap, gap))), root(inner(moved, moved))


def _record_step(sub: Subproblem, step: Callable[[State], tuple[State, Array]], run: Run) -> Run:
    state, x = step(run.state)
    change = root(inner(x - run.x, x - run.x))
    value = consensus.objective(sub, state.copy)
    row = jnp.concatenate([value, change, *_residuals(sub, run.state, state, x)])
    trace = run.trace.at[run.steps].set(row) if len(run.trace) else run.trace
    return Run(run.steps + 1, state, x, row, trace, run.penalty)


def _balance_residuals(sub: Subproblem, run: Run) -> Run:
    """Move the penalty so that the residuals balance, each relative to its own variable."""
    s, (primal, dual) = run.state, run.row[2:]
    duals = root(inner(s.dual, s.dual) + total(s.scaled_duals**2))
    ratio = root(primal * duals / nonzero(dual * root(inner(run.x, run.x))))[0]
    most = 1 + _FIRST_MOVE / (1 + run.steps.astype(ratio.dtype) / _SETTLING_STEPS) ** 2
    ratio = jnp.clip(run.penalty * jnp.clip(ratio, 1 / most, most), *_PENALTY_RANGE) / run.penalty
    aim = s.copy + s.dual / ratio
    state = consensus.assemble(sub, s.copy, aim, s.shared, s.shifts, s.scaled_duals / ratio)
    return run._replace(state=state, penalty=run.penalty * ratio)


def converge(
    sub: Subproblem,
    project: Projection,
    penalty: Array | None,
    tolerance: Array | float,
    max_steps: int,
    *,
    trace: bool,
) -> Run:
    """Repeat until both residuals are within the tolerance. Without a penalty, adapt one."""
    dtype = sub.start.dtype

    def unfinished(run: Run, limit: Array | int = max_steps) -> Array:
        return (run.steps < jnp.minimum(limit, max_steps)) & (run.residual > tolerance)

    def at_one_penalty(run: Run) -> Run:
        step = consensus.stepper(sub, project, run.penalty, 1.0)
        limit = run.steps + _INTERVAL if penalty is None else max_steps
        run = lax.while_loop(
            lambda r: unfinished(r, limit), lambda r: _record_step(sub, step, r), run
        )
        return _balance_residuals(sub, run) if penalty is None else run

    first = Run(
        steps=jnp.zeros((), jnp.int32),
        state=consensus.begin(sub, 0 * sub.start, 0 * sub.offsets),  # line 1
        x=sub.start,
        row=jnp.full(len(COLUMNS), jnp.inf, dtype),
        trace=jnp.full((max_steps if trace else 0, len(COLUMNS)), jnp.nan, dtype),
        penalty=jnp.asarray(_FIRST_PENALTY if penalty is None else penalty, dtype),
    )
    return lax.while_loop(unfinished, at_one_penalty, match_varying_axes(first, sub))
