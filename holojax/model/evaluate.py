"""`evaluate`: what any design achieves."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.arrival import digital_settings, received, standard
from holojax.model.batches import design_blocks, draws_shape, state_axis
from holojax.model.constraints.base import ConstraintPart
from holojax.model.coupling import coupling_of
from holojax.model.derived import layout_of
from holojax.model.designs import (
    Given,
    check_beams,
    check_values,
    design_of,
    require_all,
    settings_or_none,
    with_values,
)
from holojax.model.evaluation import Evaluation
from holojax.model.goal import posed, without_goal
from holojax.model.meshes import over_draws
from holojax.model.metrics import evaluation_of, measure
from holojax.model.problem import Problem
from holojax.model.shapes import Amplitudes, Beams
from holojax.model.solution import Solution
from holojax.model.surfaces.base import part_of
from holojax.model.variables import by_name
from holojax.runtime import blocks, programs

_SMALL_TRANSFER, _TRANSFER_PER_EMITTED = 4096, 8
"""T is left out if it has more entries, and so many times those of X. It could fill the memory."""


def evaluate(
    problem: Problem,
    w: Beams | Solution,
    psi: Amplitudes | None = None,
    variables: Mapping[str, Any] | None = None,
) -> Evaluation:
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
        psi: `[..., N]`, the settings in [0, 1], unless a `Solution` gives them or the problem has
            none.
        variables: likewise, the value `[..., *shape]` of each of the problem's variables, by name.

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
    known = design_of(problem, w) if isinstance(w, Solution) else Given(w)
    psi = settings_or_none(problem, known.psi if psi is None else psi, "psi")
    if psi is None and problem.settings:
        raise TypeError("psi is missing: pass the beams and the amplitudes, or a Solution")
    values = (known.variables or {}) | check_values(problem, variables, "variables", in_range=False)
    values = check_values(problem, values, "variables", in_range=False)
    require_all(problem, values, "the design", "pass it in variables, or pass a Solution")
    whole, goal = posed(with_values(standard(problem), values), "sum_rate")
    held = digital_settings(problem) if psi is None else psi
    assert held is not None
    found = judged(without_goal(whole), check_beams(problem, known.w), held, goal.constraints)
    if (count := problem.sizes.get("V", 0)) < whole.sizes.get("V", 0):
        found = found.replace(draw_values=found.draw_values[..., :count])
    if problem.feed is None:
        found = found.replace(psi=found.psi[..., :0], q=found.q[..., :0])
    return found


def judged(problem: Problem, w: Array, psi: Array, own: tuple[ConstraintPart, ...]) -> Evaluation:
    """A checked design's `Evaluation`. It warns where rounding cannot tell if `own` is met."""
    if 0 in draws_shape(problem, w, psi) or not blocks.is_eager((problem, w, psi, own)):
        return over_draws(_evaluate, problem, w, psi, own)[0]
    (n, feeds), users = problem.feed.shape[-2:], max(problem.receivers, problem.beams)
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
        if (scales := constraint.scales(flat)) is not None:
            is_undecided |= scales.is_undecided.any(0).reshape(batch)
    found, (n, feeds) = evaluation_of(got, feasible), problem.feed.shape[-2:]
    if n * feeds > _SMALL_TRANSFER and feeds > _TRANSFER_PER_EMITTED * problem.beams:
        found = found.replace(transfer=None)
    if problem.variables is not None:
        found = found.replace(variables=dict(by_name(layout_of(problem), found.variables)))
    return found, is_undecided
