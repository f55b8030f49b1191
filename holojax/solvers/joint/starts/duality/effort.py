"""How hard the screen searches, by the size of the problem. The benchmark `quality` judges it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from holojax.kernels.numerics import nonzero
from holojax.model.budgets.both import BothBudget
from holojax.model.budgets.feed import Budget
from holojax.model.budgets.radiated import RadiatedBudget
from holojax.model.objectives.harvest import MostHarvest
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality.objectives import Demanding
from holojax.solvers.joint.starts.duality.targets import Targets


class Stage(NamedTuple):
    """Some generations, whose candidates each climb for `steps` steps.

    The `settling` steps that follow leave ψ alone, so that the candidates' scores can be compared.
    """

    generations: int
    steps: int
    settling: int = 2


class Effort(NamedTuple):
    """A plan for one search.

    Attributes:
        candidates: in a generation.
        blind: the phase that ignores the harvesting users.
        priced: the phase that follows if a floor is missed.
        extra_generations: more priced generations, for as long as each gains much on the last.
        faint: at the lowest SNR, a draw gets so many more blind generations for each one.
    """

    candidates: int
    blind: Stage
    priced: Stage
    extra_generations: int = 0
    faint: float = 0


_FEW = 2
"""Up to so many information users, or floors, the optima are few and broad."""
_MOST_GENERATIONS = 8
"""Time grows with the users' cube already; past this, generations gain under 0.05%."""
_STEPS_BY_ELEMENTS = ((64, 5), (512, 8))
"""Blind steps up to each N, for few users. A longer climb settles more of the amplitudes."""
_LARGE_SURFACES = (
    (512, Effort(32, Stage(2, 20), Stage(3, 20))),
    (1536, Effort(16, Stage(1, 64), Stage(2, 64))),
    (6144, Effort(8, Stage(1, 120), Stage(2, 120))),
    (24_576, Effort(8, Stage(1, 240), Stage(2, 240))),
)
"""Past each N, for few users. The optima differ less, and lie along a nearly flat valley of about
√N steps, which a climb follows far faster than the refinement does."""
_SMOOTH_CLIMB = 64
"""The most of those steps for complex weights, whose valley is smooth."""
_LARGE_RADIATING = Effort(16, Stage(3, 40), Stage(2, 40))
"""In their place where the radiated power is limited."""
_LONG_CLIMB = 12
"""Steps after which the multipliers, or the powers of many users, can rank the candidates."""
_EXTRA_GENERATIONS = 4
"""Near the edge of what is feasible the best score is still rising after the usual generations."""
_SMALL_SURFACE = 32
"""Under the radiated limit, a surface with more elements has more optima and a longer search."""
_FAINT = 3
"""`Effort.faint` under the radiated limit, and with states."""
_HELD_SEARCHES = 3
"""With ψ held, so many winners are finished if the screen's multipliers may not have settled."""
_RADIATED_GRID = Effort(64, Stage(14, 8), Stage(12, 8))
"""Under the radiated limit rounding destroys the free design, so a grid is searched afresh."""
_MORE_FOR_WEIGHTS = {Budget: Stage(1, 1), BothBudget: Stage(2, 3), RadiatedBudget: Stage(6, 6)}
"""What complex weights add to the blind phase. The less the feeds are limited, the more optima."""
_HELD_DEMANDS = Effort(16, Stage(1, 24), Stage(2, 32))
"""With ψ held the candidates differ only in how they carry the harvest, and settle slowly."""
_SURFACE_CANDIDATES = (8, 32)
"""Where each candidate forms a transfer matrix: for the sum-rate of few users, and for the rest."""
_SURFACE_AMPLITUDES, _SURFACE_WEIGHTS = Stage(8, 6), (Stage(2, 20), Stage(6, 40))
"""There amplitudes have many optima, and complex weights have long climbs to a few. The last is for
more settings than a small surface has."""


def searches(scaled: Scaled, space: Space) -> int:
    """How many winners are finished for each start that is asked for.

    A candidate whose multipliers have not settled can be overrated. Free amplitudes make up for
    most of that in the finish; held ones cannot, and nothing mends a poor share of the states.
    """
    if (scaled.states and scaled.objective.is_least) or (space.held and scaled.floors.shape[1]):
        return _HELD_SEARCHES
    return 1 if space.top is None else 2


def effort(scaled: Scaled, objective: Demanding | None, space: Space) -> Effort:
    plan = _for_rates(scaled, space)
    if objective is not None:
        plan = _for_demands(scaled, space, plan)
    elif Targets.of(scaled).rates is not None:  # their multipliers must settle too
        plan = plan._replace(
            blind=Stage(plan.blind.generations + 1, max(plan.blind.steps, _LONG_CLIMB)),
            extra_generations=_EXTRA_GENERATIONS,
        )
    elif _settles_at_once(scaled, space):
        plan = plan._replace(blind=plan.blind._replace(settling=1))
    if scaled.states and not space.held:
        plan = _for_states(plan, objective)
    if objective is not None and objective.needs_harvesters:
        plan = plan._replace(blind=Stage(0, 0), faint=0)
    elif isinstance(scaled.objective, MostHarvest):  # this search need only meet the rate floors
        plan = plan._replace(priced=Stage(0, 0), extra_generations=0)
    if space.is_linear or space.held or space.top is not None:
        return plan
    return _for_surface(scaled, space, plan, is_sum_rate=objective is None)


def _settles_at_once(scaled: Scaled, space: Space) -> bool:
    """The last short steps of free amplitudes hardly move the shares of few users."""
    is_free = space.is_real and not space.held and space.top is None
    return is_free and not scaled.states and scaled.weights.shape[1] <= _FEW


def blind_generations(scaled: Scaled, plan: Effort) -> Any:
    """`[D]`. A better gain is worth more of the rate at a low SNR, and so is a longer search."""
    if not plan.faint:
        return np.full(len(scaled.rows), plan.blind.generations, np.int32)
    snr = nonzero(scaled.gains[:, : scaled.weights.shape[1]].max(1))
    elasticity = snr / ((1 + snr) * jnp.log1p(snr))
    return (plan.blind.generations * (1 + plan.faint * elasticity**2)).astype(jnp.int32)


def _for_rates(scaled: Scaled, space: Space) -> Effort:
    k, g, elements = scaled.weights.shape[1], scaled.floors.shape[1], scaled.rows.shape[-1]
    if space.held:
        # Only the users are chosen. Past 4, each step makes an exchange and one generation does.
        blind = Stage(2, 4) if k <= 2 * _FEW else Stage(1, 2 + k // 6)
        return Effort(16 if k <= _FEW else 32, blind, Stage(2, _LONG_CLIMB))
    if space.top is not None:
        if not scaled.budget.is_identity:
            return _RADIATED_GRID
        return Effort(64, Stage(min(2 * k, _MOST_GENERATIONS), 5), Stage(3 if k <= _FEW else 5, 6))
    if k <= _FEW and (large := [plan for least, plan in _LARGE_SURFACES if elements > least]):
        if not scaled.budget.is_identity:
            return _LARGE_RADIATING._replace(faint=_FAINT)
        plan = large[-1]._replace(extra_generations=_EXTRA_GENERATIONS)
        steps = plan.blind.steps if space.is_real else min(plan.blind.steps, _SMOOTH_CLIMB)
        return plan._replace(blind=plan.blind._replace(steps=steps))
    generations = min(max(k, 2), _MOST_GENERATIONS)
    steps = next((steps for most, steps in _STEPS_BY_ELEMENTS if elements <= most), _LONG_CLIMB)
    steps = max(steps, min(2 * k, _LONG_CLIMB))
    if not space.is_real:
        return _for_weights(scaled, generations, steps)
    if space.scale_free:
        if elements > _SMALL_SURFACE:
            return Effort(64, Stage(generations + 4, steps + 3), Stage(3, 10), faint=_FAINT)
        return Effort(64, Stage(generations + 2, steps), Stage(2, 8), faint=_FAINT)
    priced = Stage(3, _LONG_CLIMB) if k <= _FEW else Stage(4, _LONG_CLIMB)
    if min(k, g) > _FEW:
        priced = Stage(_MOST_GENERATIONS, 14)
    return Effort(64, Stage(generations, steps), priced, _EXTRA_GENERATIONS)


def _for_weights(scaled: Scaled, generations: int, steps: int) -> Effort:
    """Off the real line the optima are broader, and each candidate costs more: half as many do."""
    few = scaled.weights.shape[1] <= _FEW
    priced = Stage(2, 10) if few else Stage(4, _LONG_CLIMB)
    budget = Budget() if scaled.element.is_level else scaled.budget  # as B does not change
    more = _MORE_FOR_WEIGHTS[type(budget)]
    blind = Stage(generations + more.generations, steps + more.steps)
    faint = 0 if budget.is_identity else _FAINT
    return Effort(32 if few else 64, blind, priced, _EXTRA_GENERATIONS, faint)


def _for_surface(scaled: Scaled, space: Space, plan: Effort, *, is_sum_rate: bool) -> Effort:
    """Beside a transfer matrix the harvesting users cost little, so there is one phase."""
    is_large = scaled.settings > _SMALL_SURFACE
    stage = _SURFACE_AMPLITUDES if space.is_real else _SURFACE_WEIGHTS[is_large]
    is_plain = is_sum_rate and not scaled.states and Targets.of(scaled).rates is None
    if is_plain and scaled.weights.shape[1] <= _FEW:
        return Effort(_SURFACE_CANDIDATES[0], Stage(0, 0), stage)
    stage = Stage(*map(max, stage, plan.blind, plan.priced))
    phases = (Stage(0, 0), stage) if plan.priced.generations else (stage, Stage(0, 0))
    return Effort(_SURFACE_CANDIDATES[1], *phases, plan.extra_generations)


def _for_states(plan: Effort, objective: Demanding | None) -> Effort:
    """Where power is short a user keeps to a few states, and each choice of them is an optimum."""
    if objective is None:
        return plan._replace(faint=_FAINT)
    if objective.has_conditions:  # it gets more searches instead
        return plan
    blind, priced = (p._replace(generations=2 * p.generations) for p in (plan.blind, plan.priced))
    return plan._replace(blind=blind, priced=priced)


def _for_demands(scaled: Scaled, space: Space, plan: Effort) -> Effort:
    """The plan for a sum-rate, adapted. Only a sum-rate can leave users out."""
    k = scaled.weights.shape[1]
    if space.held:
        return _HELD_DEMANDS if scaled.floors.shape[1] else _HELD_DEMANDS._replace(candidates=1)
    if space.top is not None:
        return plan
    if k > min(scaled.feed.shape[-2:]):  # interference rules, and the optima are many and narrow
        plan = plan._replace(blind=Stage(_MOST_GENERATIONS, 2 * _LONG_CLIMB))
    elif space.scale_free:
        plan = plan._replace(blind=plan.blind._replace(generations=2 * plan.blind.generations))
        plan = plan._replace(priced=Stage(plan.blind.generations // 2, 10))
    elif k <= _FEW:
        plan = plan._replace(priced=Stage(2, 9))
    # A longer search at a low SNR would make the least power depend on the budget.
    return plan._replace(extra_generations=_EXTRA_GENERATIONS, faint=0)
