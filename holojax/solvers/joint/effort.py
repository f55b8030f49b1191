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


def effort(scaled: Scaled, space: Space) -> Effort:
    return Effort(64, Phase(2, 6), Phase(4, 12))
