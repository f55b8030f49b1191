"""`evaluate`: what any design achieves."""

import functools
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.arrival import received
from holojax.model.batches import (
    check_amplitudes,
    check_beams,
    design_blocks,
    design_of,
    draws_shape,
    state_axis,
)
from holojax.model.constraints.base import ConstraintPart
from holojax.model.coupling import coupling_of
from holojax.model.derived import with_matrix_for_error
from holojax.model.evaluation import Evaluation
from holojax.model.goal import own_constraints, without_goal
from holojax.model.meshes import over_draws
from holojax.model.metrics import evaluation_of, measure
from holojax.model.problem import Problem
from holojax.model.shapes import Amplitudes, Beams
from holojax.model.solution import Solution
from holojax.model.surfaces.base import part_of
from holojax.runtime import blocks, programs


def evaluate(problem: Problem, w: Beams | Solution, psi: Amplitudes | None = None) -> Evaluation:
    r"""The rates and powers of any design on any channels, as an `Evaluation`.

    Use it to judge a design from elsewhere, or one of ours on other channels. In the symbols of
    `Problem`, user k hears y_kj from beam j. Its signal to interference and noise ratio (SINR)
    gives it the rate log₂(1 + SINR_k), and harvesting user g collects E_g:

    .. math::
        y_{kj} = h_k^H C \Psi Q w_j, \quad
        \mathrm{SINR}_k = \frac{|y_{kk}|^2}{\sum_{j \ne k} {|y_{kj}|}^2 + \sigma_k^2}, \quad
        E_g = \zeta_g \sum_j {|y_{gj}|}^2.

    A `surface` puts its transfer matrix T in the place of Ψ Q.
    With `id_error`, error · ‖C Ψ Q w_j‖² is added to each |y_kj|².
    With `split_floor`, each information user splits off the least share that meets its floor.
    With `shared_psi`, w is `[..., S, L, beams]`, and rates and powers are means over the states.

    Args:
        problem: the channels, powers and floors.
        w: `[..., L, beams]`, in √W, information beams first; or a `Solution`.
        psi: `[..., N]`, the settings in [0, 1], unless a `Solution` gives them.

    Example:
        >>> import numpy as np
        >>> import holojax as hj
        >>> problem = hj.Scenario(power="10mW").sample(0, 8)
        >>> got = hj.evaluate(problem, np.full((6, 4), 0.1 + 0j), np.ones(25))
        >>> got.rates.shape
        (8, 2)
        >>> print(f"{got.feed_power[0]:.2f} W", got.feasible.any())  # over the budget
        0.24 W False
    """
    problem = received(problem)
    if isinstance(w, Solution):
        beams, settings = design_of(problem, w)
        w, psi = beams, settings if psi is None else psi
    if psi is None:
        raise TypeError("psi is missing: pass the beams and the amplitudes, or a Solution")
    w, psi = check_beams(problem, w), check_amplitudes(problem, psi)
    return judged(without_goal(problem), w, psi, own_constraints(problem))


def judged(problem: Problem, w: Array, psi: Array, own: tuple[ConstraintPart, ...]) -> Evaluation:
    """A checked design's `Evaluation`. It warns where rounding cannot tell if `own` is met."""
    if 0 in draws_shape(problem, w, psi) or not blocks.is_eager((problem, w, psi, own)):
        return over_draws(_evaluate, problem, w, psi, own)[0]
    (n, feeds), users = problem.feed.shape[-2:], max(problem.receivers, problem.beams)
    problem = with_matrix_for_error(problem)
    numbers = n * users * (users + feeds + (0 if coupling_of(problem) is None else n))
    if problem.surface is not None:
        numbers += n * part_of(problem.surface).lane_numbers(n, feeds)
    size = functools.partial(blocks.light_block, numbers * math.prod(state_axis(problem)))
    found, is_undecided = design_blocks(
        lambda own, p, w, psi, _: _evaluate(p, w, psi, own), own, problem, w, psi, size
    )
    if count := np.count_nonzero(is_undecided):
        remedy = "use float64, or " * (psi.dtype == np.float32)
        warnings.warn(
            f"constraints: in {count:,} of {is_undecided.size:,} draws rounding cannot tell "
            f"whether a limit is met, so they do not count as feasible; {remedy}write the "
            "constraint with terms that cancel less, or move targets further apart",
            stacklevel=3,
        )
    return found


@programs.light
def _evaluate(
    problem: Problem, w: Array, psi: Array, own: tuple[ConstraintPart, ...]
) -> tuple[Evaluation, Array]:
    got, feasible = measure(problem, w, psi)
    batch, is_undecided = feasible.shape, jnp.zeros_like(feasible)
    for constraint in own:  # which knows one axis of draws
        flat = jax.tree.map(
            lambda x: x.reshape(*x.shape[: x.ndim - len(batch)], math.prod(batch)), got
        )
        feasible &= constraint.is_met(flat).all(0).reshape(batch)
        if (found := constraint.scales(flat)) is not None:
            is_undecided |= found.is_undecided.any(0).reshape(batch)
    return evaluation_of(got, feasible), is_undecided
