"""The paper's algorithms one at a time, for study and for building on.

Each function works under `jit` and `vmap`. Those that take a design work on one draw; map them
over a batch with `jax.vmap`. Designs are in users' units, and objectives are in nats.
"""

from holojax.solvers.alternating.lemma import lemma1
from holojax.solvers.alternating.steps import (
    SubproblemResult,
    algorithm1,
    algorithm2,
    feasible_start,
    harvest_minorants,
    wmmse_objective,
    wmmse_update,
)

__all__ = [
    "SubproblemResult",
    "algorithm1",
    "algorithm2",
    "feasible_start",
    "harvest_minorants",
    "lemma1",
    "wmmse_objective",
    "wmmse_update",
]
