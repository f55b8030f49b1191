"""The baselines that papers compare with, for any element, surface and goal."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Constraint
from holojax.model.problem import Problem
from holojax.model.solution import Solution
from holojax.physics import goals
from holojax.physics.draws import each_draw
from holojax.physics.users import RANDOM_SETTINGS
from holojax.runtime import programs
from holojax.solvers.method import Method
from holojax.solvers.solve import solve

_LEAST_GAIN, _MOST_ROUNDS = 1e-4, 100
"""A draw stops alternating when a round gains less than this share, or after so many."""
_MOST_INFEASIBLE_ROUNDS = 10


@functools.partial(programs.light, static_argnums=(2, 3))
def _uniform(key: Array, index: Any, count: int, dtype: str) -> Array:
    def of_draw(own: Array) -> Array:
        own = jax.random.fold_in(own, RANDOM_SETTINGS)
        return jax.random.uniform(own, (count,), jnp.float32).astype(dtype)

    return each_draw(of_draw, key, index)


def random_settings(problem: Problem, key: Array, first: int) -> Array:
    """Uniform in [0, 1). Those of draw i depend only on the key and i."""
    index = first + np.arange(problem.batch_shape[0], dtype=np.uint32)
    return _uniform(key, index, problem.settings, problem.power.dtype.name)


def alternating(problem: Problem, method: Method, psi: Array, key: Array | None) -> Solution:
    """The beams and the settings in turn, from `psi`. `iterations` counts the rounds.

    Each half begins at the last design, so no round loses. Any variables move in both.
    """
    best = jax.tree.map(np.array, solve(problem, method, fixed_psi=psi, key=key))
    sign = -1 if goals.is_minimised(problem.objective) else 1
    going, rounds = np.arange(len(best.status)), np.zeros(len(best.status), np.int32)
    while len(going):
        some, last = problem.select(going), jax.device_get(best.select(going))
        tuned = solve(some, method, fixed_w=last.w, init=last, key=key)
        now = jax.device_get(solve(some, method, fixed_psi=tuned.psi, init=tuned, key=key))
        gain = sign * (now.objective - last.objective)
        is_kept = ~last.feasible | (gain >= 0)
        for whole, part in zip(*map(jax.tree.leaves, (best, now)), strict=True):
            whole[going[is_kept]] = part[is_kept]
        rounds[going] += 1
        is_gaining = np.where(
            last.feasible,
            gain > _LEAST_GAIN * abs(last.objective),
            now.feasible | (rounds[going] < _MOST_INFEASIBLE_ROUNDS),
        )
        going = going[is_gaining & (rounds[going] < _MOST_ROUNDS)]
    return best.replace(iterations=rounds)


class _Nulls(Constraint):
    """No information user hears another's beam."""

    def residual(self, e: Evaluation) -> Any:
        return e.signals[(..., *np.nonzero(~np.eye(len(e.rates), dtype=bool)))].ravel()


def zero_forcing(problem: Problem, method: Method, key: Array | None) -> Solution:
    """The best design whose information beams null the other information users."""
    if (users := problem.sizes["K"]) < 2:
        return solve(problem, method, key=key)
    found = solve(problem, method, constraints=_Nulls(), key=key)
    nulls = 2 * users * (users - 1) * (problem.batch_shape[-1] if problem.shared_psi else 1)
    prices = np.asarray(found.constraint_price)[..., :-nulls]
    return found.replace(constraint_price=prices if problem.constraints else None)
