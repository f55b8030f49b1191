"""`upper_bound`: a sum-rate that no feasible design can pass."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax import feasibility, limits, programs
from holojax.numerics import nonzero
from holojax.problem import Problem
from holojax.shapes import PerDraw
from holojax.solvers.bound import branching, crowding
from holojax.solvers.kernels import sizes
from holojax.solvers.model.scaled import Scaled, prepare
from holojax.solvers.report import NATS_PER_BIT


def upper_bound(problem: Problem) -> PerDraw:
    """A weighted sum-rate in bit/s/Hz, `[...]`, that no feasible design of each draw can pass.

    It is -inf where the floors are proven out of reach, and NaN for a draw that `solve` calls
    `INVALID`. It is a pure function for `jit` and `vmap`; its gradient is 0.
    """
    if not isinstance(problem, Problem):
        raise TypeError("problem must be a Problem; draw one with Scenario().sample(key, draws)")
    if 0 in problem.batch_shape:
        raise ValueError("the batch is empty; pass at least one draw")
    users = problem.h_id.shape[-2] + problem.h_eh.shape[-2]
    elements, feeds = problem.feed.shape[-2:]
    limits.check_sizes(elements, feeds, users, coupled=False)
    return _compiled(problem)


@jax.jit
def _compiled(problem: Problem) -> Array:
    programs.make_room()  # runs only while a new program is traced
    request = prepare(lax.stop_gradient(problem), None, None)
    scaled = _with_tolerance(request.scaled)
    unit = nonzero(scaled.weights.max(1))
    scaled = scaled.replace(weights=scaled.weights / unit[:, None])
    nats = scaled.in_chunks(_least_bound, max(1, sizes.lanes(scaled.rows.shape[-1]) // 2))
    # No design has a negative rate, so a negative bound shows that there is none.
    bits = jnp.where(nats < 0, -jnp.inf, nats * unit / NATS_PER_BIT)
    return jnp.where(request.valid, bits, jnp.nan).reshape(problem.batch_shape)


def _least_bound(scaled: Scaled) -> Array:
    nats = branching.highest(scaled)
    crowded = scaled.weights.shape[1] > crowding.rank(scaled)
    return jnp.fmin(nats, crowding.highest(scaled)) if crowded else nats


def _with_tolerance(scaled: Scaled) -> Scaled:
    """The problem with the budget and the floors eased by twice what `evaluate` lets pass."""
    ease = 2 * feasibility.tolerance(scaled.weights)
    return scaled.replace(rows=scaled.rows * (1 + ease) ** 0.5, floors=scaled.floors * (1 - ease))
