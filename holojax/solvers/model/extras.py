"""All that a problem has beyond the paper's, in the solvers' units."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import nonzero
from holojax.model.metrics import error_margin
from holojax.model.problem import Problem
from holojax.runtime.pytree import Record
from holojax.solvers.model.goal import Goal

_LOOSEST_LIMIT = 1e30
"""Stands for a feed without a limit, whose derivatives would be NaN."""


class Lists(Record):
    """What differs between draws, `[D, ...]` each, or `[..., lanes]`. None where it is absent.

    Attributes:
        rate_floor: `[K]`, in nats.
        feed_limit: `[L]`, as shares of the budget.
        id_error: `[K]`, the SNR that the error adds for each unit of power that is emitted.
        eh_margin: `[G]`, z √(error/2) in each harvesting user's own scale.
        harvest_unit: `[G]`; these last three are the watts in one scaled unit.
    """

    rate_floor: Array | None
    feed_limit: Array | None
    id_error: Array | None
    eh_margin: Array | None
    harvest_unit: Array
    feed_unit: Array
    radiated_unit: Array


class Extras(Record):
    """`coupling` is C_M, `[N, N]` or `[D, N, N]`, if a channel error passes through it."""

    lists: Lists
    coupling: Array | None
    goal: Goal

    @staticmethod
    def of(problem: Problem, goal: Goal, beam: Array, amplitude: Array, reach: Array) -> "Extras":
        """From a cleaned problem, the units of W and of ΨQW, and the norms of the h_g."""
        p, emitted = problem, amplitude**2
        limit = None if p.feed_limit is None else jnp.minimum(p.feed_limit, _LOOSEST_LIMIT)
        lists = Lists(
            rate_floor=None if p.rate_floor is None else p.rate_floor * math.log(2),
            feed_limit=None if limit is None else limit / nonzero(beam**2)[:, None],
            id_error=None if p.id_error is None else p.id_error * emitted / p.noise,
            eh_margin=None if p.eh_error is None else error_margin(p) / nonzero(reach),
            harvest_unit=p.efficiency * emitted * reach**2,
            feed_unit=beam**2,
            radiated_unit=emitted[:, 0],
        )
        return Extras(lists=lists, coupling=p.coupling, goal=goal)

    def take(self, index: Any) -> "Extras":
        c = self.coupling
        lists = jax.tree.map(lambda x: x[index], self.lists)
        return self.replace(lists=lists, coupling=c if c is None or c.ndim == 2 else c[index])
