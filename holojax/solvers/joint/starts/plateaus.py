"""Leaving a plateau, such as that of a harvester below its sensitivity.

A goal with no slope does not say where to go. A candidate there climbs on the power that some
receivers hear instead, each candidate on other ones, until the goal moves again.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, total
from holojax.kernels.numerics import logarithm
from holojax.solvers.formulation.levels import Levels
from holojax.solvers.formulation.terms import Terms

_FAVOUR = 6
"""The receivers' weights are uniform numbers to this power, so that one often has nearly all."""


def reception(terms: Terms, seed: Array) -> Callable[[Levels, Cx], Array] | None:
    """What each lane climbs on a plateau, or None if the problem has none."""
    if not terms.may_be_flat:
        return None
    receivers = jnp.arange(terms.model.rows.shape[1])[:, None]
    weights = hashing.uniform_pair(hashing.mix(seed, receivers))[0] ** _FAVOUR
    weights /= total(weights)[None]

    def heard(levels: Levels, _: Cx) -> Array:
        return total(weights * logarithm(terms.model.states.mean(total(levels.received, 1))))[None]

    return heard


def is_flat(terms: Terms, rows: Array, before: Array) -> Array:
    """Whether the last step left the objective, or a constraint that is missed, just as it was."""
    hard, is_still = sum(c.count for c in terms.constraints), rows == before
    found = (is_still[1 : 1 + hard] & (terms.excess(rows[1 : 1 + hard]) < 0)).any(0)
    if not terms.objective.is_least:
        return found | is_still[0]
    gaps = rows[1 + hard :]
    return found | (is_still[1 + hard :] & (gaps == gaps.min(0)[None])).any(0)
