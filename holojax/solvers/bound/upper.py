"""`upper_bound`: a sum-rate that no feasible design can pass."""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.numerics import nonzero
from holojax.model import feasibility
from holojax.model.arrays import changed
from holojax.model.arrival import received, standard
from holojax.model.batches import design_blocks, draws_shape
from holojax.model.derived import simplest
from holojax.model.goal import without_goal
from holojax.model.meshes import over_draws
from holojax.model.parts import NATS_PER_BIT
from holojax.model.problem import Problem
from holojax.model.shapes import FloatPerDraw
from holojax.runtime import blocks, programs
from holojax.runtime.progress import Progress
from holojax.solvers.bound import branching, crowding, over_states
from holojax.solvers.bound.regions import Segment
from holojax.solvers.bound.survey import region_of
from holojax.solvers.formulation import footprint
from holojax.solvers.formulation.preparation import Holds, prepare
from holojax.solvers.formulation.scaled import Scaled, Task
from holojax.solvers.solve import block_size, check_work

NO_BOUND = (
    "the bound holds only where the channel is linear in the weights, as on the paper's surface, "
    "so it would not hold for this surface; compare with more starts instead"
)


def upper_bound(problem: Problem, *, progress: Progress = None) -> FloatPerDraw:
    r"""A weighted sum-rate in bit/s/Hz that no feasible design of each draw can pass.

    `solve` finds a local optimum, and this says how far the global one can be. In the symbols of
    `Problem`, all beams W and settings ψ that meet the budget and the floors have

    .. math::
        \sum_k \upsilon_k \log_2(1 + \mathrm{SINR}_k) \le \text{bound}.

    It follows from uplink-downlink duality and a relaxation of ψ. It is loose with many users,
    with floors that bind hard, and under the radiated limit.

    Args:
        problem: one draw or a batch.
        progress: as in `solve`.

    Returns:
        `[...]`, one bound for each draw. It is -inf where the floors are proven out of reach, and
        NaN for a draw that `solve` calls `INVALID`. It works under `jit` and `vmap`, and its
        gradient is 0.

    Example:
        >>> import holojax as hj
        >>> problem = hj.Scenario().sample(0, 8)
        >>> gap = hj.upper_bound(problem) - hj.solve(problem).sum_rate
        >>> print(gap.shape, 0 <= gap.min(), gap.mean() < 0.5)
        (8,) True True
    """
    problem = received(problem)
    if not problem.sizes["K"]:
        raise ValueError("the bound is on the sum-rate, so it needs an information user")
    if problem.link is not None:
        raise ValueError(
            "the bound holds for channels that stay as they are, and a link changes them; compare "
            "with more starts or with Slsqp instead"
        )
    problem = changed(
        without_goal(simplest(standard(problem))), {"variables": None, "beam_mask": None}
    )
    if problem.surface is not None:
        raise ValueError(NO_BOUND)
    work = check_work(problem, draws_shape(problem))
    if not blocks.is_eager(problem):
        return over_draws(lambda whole, *_: _bound(whole, None), problem, None, None)

    def block(shared: tuple, part: Problem, w: None, psi: None, live: Array) -> Array:
        return _bound(part, live)

    size, problem = functools.partial(block_size, work), blocks.value_of(problem)
    return design_blocks(block, (), problem, None, None, size, share=True, progress=progress)


def _bound(problem: Problem, live: Array | None) -> Array:
    if problem.power_limit != "both":
        return _compiled(problem, live)
    fed, radiated = (changed(problem, {"power_limit": limit}) for limit in ("feed", "radiated"))
    return jnp.fmin(_compiled(fed, live), _compiled(radiated, live))


@programs.compiled
def _compiled(problem: Problem, live: Array | None) -> Array:
    task = prepare(lax.stop_gradient(problem), None, None, live, None, Holds())
    bits = _of_states(task) if problem.shared_psi else _of_draws(task)
    return jnp.where(task.scaled.live, bits, jnp.nan).reshape(draws_shape(problem))


def _of_states(task: Task) -> Array:
    apart = over_states.apart(task.problem)
    live = jnp.broadcast_to(task.scaled.live[:, None], apart.batch_shape).ravel()
    bits = _of_draws(prepare(apart, None, None, live, None, Holds())).reshape(apart.batch_shape).mT
    weight = task.scaled.weights.sum(1) / NATS_PER_BIT
    found = weight * over_states.together(bits / nonzero(weight)[None, None])
    return jnp.where(jnp.isnan(bits).any((0, 1)), jnp.nan, found)


def _of_draws(task: Task) -> Array:
    scaled = _with_tolerance(_with_split_floors(task))
    scaled = scaled.replace(constraints=(), error=None, units=None)
    unit = nonzero(scaled.weights.max(1))
    scaled = scaled.replace(weights=scaled.weights / unit[:, None])
    work = footprint.of_bound(scaled.work, has_frequency=scaled.element.frequency is not None)
    nats, largest = scaled.in_chunks(_least_bound, -(-sizes.lanes(work) // 2))
    # No design has a negative rate, so a negative bound shows that there is none.
    bits = (nats * unit + _from_error(task.scaled, largest)) / NATS_PER_BIT
    bits = jnp.where(nats < 0, -jnp.inf, bits)
    valid = task.scaled.live if largest is None else task.scaled.live & jnp.isfinite(largest)
    return jnp.where(valid, bits, jnp.nan)


def _least_bound(scaled: Scaled) -> tuple[Array, Array | None]:
    """`[D]`: the bound in nats, and the largest |q|² unless it is 1 or does not count."""
    region = region_of(scaled)
    nats = branching.highest(scaled, region)
    if scaled.weights.shape[1] > crowding.rank(scaled):
        nats = jnp.fmin(nats, crowding.highest(scaled, region))
    return nats, None if isinstance(region, Segment) else region.largest()


def _with_split_floors(task: Task) -> Scaled:
    """A user who splits must receive its floor, so it is also a harvester on the same channel."""
    problem, scaled = task.problem, task.scaled
    if problem.split_floor is None or problem.id_error is not None:  # an error is received too
        return scaled
    return scaled.replace(
        rows=jnp.concatenate([scaled.rows, scaled.rows[:, : scaled.weights.shape[1]]], 1),
        floors=jnp.concatenate([scaled.floors, problem.split_floor / scaled.units.noise], 1),
    )


def _from_error(scaled: Scaled, largest: Array | None) -> Array | float:
    """The most that `id_error` can add, since it counts towards a user's signal too."""
    if scaled.error is None or scaled.error.snr is None:
        return 0.0
    error = scaled.error.snr.T
    emitted: Any = math.prod(scaled.feed.shape[-2:]) if scaled.budget.is_identity else 1
    if largest is not None:
        emitted *= largest[:, None]
    if (c := scaled.error.coupling) is not None:  # ‖C‖² ≤ ‖C‖₁ ‖C‖∞
        emitted *= (abs(c).sum(-1).max(-1) * abs(c).sum(-2).max(-1))[..., None]
    ease = 1 + 2 * feasibility.tolerance(error)
    return (scaled.weights * jnp.log1p(ease * error * emitted)).sum(1) * ease


def _with_tolerance(scaled: Scaled) -> Scaled:
    """The problem with the budget and the floors eased by twice what `evaluate` lets pass."""
    ease = 2 * feasibility.tolerance(scaled.weights)
    return scaled.replace(rows=scaled.rows * (1 + ease) ** 0.5, floors=scaled.floors * (1 - ease))
