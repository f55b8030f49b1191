"""How hard the screen searches, by the size of the problem. `benchmarks/quality.py` judges it."""

from typing import NamedTuple

from holojax.solvers.joint.population import Space
from holojax.solvers.model.scaled import Scaled


class Phase(NamedTuple):
    """Some generations, whose trials each climb for `steps` steps."""

    generations: int
    steps: int


class Effort(NamedTuple):
    """A plan for one search.

    Attributes:
        trials: in a generation.
        blind: the phase that ignores the floors.
        priced: the phase that follows if a floor is missed.
    """

    trials: int
    blind: Phase
    priced: Phase


_FEW = 2
"""Up to so many information users, or floors, the optima are few and broad."""
_MOST_GENERATIONS = 8
"""Time grows with the users' cube already; past this, generations gain under 0.05%."""
_STEPS_BY_ELEMENTS = ((64, 5), (512, 8))
"""Blind steps up to each N, for few users. A longer climb settles more of the amplitudes."""
_LONG_CLIMB = 12
"""Steps after which the multipliers, or the powers of many users, can rank the trials."""


def searches(scaled: Scaled, space: Space) -> int:
    """How many winners are finished for each start that is asked for.

    A trial whose multipliers have not settled can be overrated. Free amplitudes make up for most
    of that in the finish; held ones cannot.
    """
    if space.held:
        return 3 if scaled.floors.shape[1] else 1
    return 1 if space.top is None else 2


def effort(scaled: Scaled, space: Space) -> Effort:
    k, g, elements = scaled.weights.shape[1], scaled.floors.shape[1], scaled.rows.shape[-1]
    if space.held:
        # Only the users are chosen. Past 4, each step makes an exchange and one generation does.
        blind = Phase(2, 4) if k <= 2 * _FEW else Phase(1, 2 + k // 6)
        return Effort(16 if k <= _FEW else 32, blind, Phase(2, _LONG_CLIMB))
    if space.top is not None:
        if not scaled.budget.is_identity:  # rounding destroys the free design
            return Effort(64, Phase(14, 8), Phase(12, 8))
        return Effort(64, Phase(min(2 * k, _MOST_GENERATIONS), 5), Phase(3 if k <= _FEW else 5, 6))
    generations = min(max(k, 2), _MOST_GENERATIONS)
    if space.scale_free:
        return Effort(64, Phase(generations, 16), Phase(2, 16))
    steps = next((steps for most, steps in _STEPS_BY_ELEMENTS if elements <= most), _LONG_CLIMB)
    steps = max(steps, min(2 * k, _LONG_CLIMB))
    priced = Phase(3, _LONG_CLIMB) if k <= _FEW else Phase(4, _LONG_CLIMB)
    if min(k, g) > _FEW:
        priced = Phase(_MOST_GENERATIONS, 14)
    return Effort(64, Phase(generations, steps), priced)
