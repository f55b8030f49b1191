"""A start for any goal: random designs climb on the goal itself, and the best go on.

They take steps of Adam (Kingma and Ba, ICLR 2015) in the refinement's coordinates, on its augmented
Lagrangian. Fewer go on after each round, as in successive halving (Jamieson and Talwalkar, AISTATS
2016). On a grid a trial is judged at its rounded settings, and the slope there moves the unrounded
ones: the straight-through estimator (Courbariaux, Bengio and David, NeurIPS 2015).
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import match_varying_axes, select, total
from holojax.kernels.table import Table, update_rows
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import basis, coordinates, dual_ascent
from holojax.solvers.joint.refine.coordinates import Basis, Point
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Parent, Search, Space
from holojax.solvers.joint.starts.random_beams import random_beams

_LEAST_SHARE, _MOST_EXPONENT = 0.01, 5
"""Of a term in the soft minimum: the weight that it always has, and its largest fall in a step."""
_NO_SLOPE = 1e-12
"""Adam's ε, squared."""


class _Trial(NamedTuple):
    """A design with its multipliers, its Lagrangian, its squared misses and its terms' size."""

    point: Point
    multipliers: Array
    value: Array
    miss: Array
    scale: Array


@dataclasses.dataclass(frozen=True)
class Gradient(Search):
    """The defaults are those that did best in `benchmarks/signals.py` and `benchmarks/goals.py`.

    Attributes:
        trials: how many climb in each round.
        finalists: how many of them are refined.
        steps: in a round.
        beam_step: the first steps' change in the beams, relative to their size.
        setting_step: and in each setting.
        round_decay: the factor on the steps from one round to the next.
        step_decay: and from the start of a round to its end.
        momentum: Adam's β₁.
        memory: Adam's β₂.
        penalty: of the augmented Lagrangian.
        dual_step: the share of their first-order update that the multipliers take in a step.
        sharpness: of the soft minimum of an objective's terms.
        miss_cost: what a squared miss takes from a trial's rank.
    """

    trials: tuple[int, ...] = (32, 16, 8, 4)
    finalists: int = 2
    steps: int = 20
    beam_step: float = 0.2
    setting_step: float = 0.7
    round_decay: float = 0.8
    step_decay: float = 0.3
    momentum: float = 0.5
    memory: float = 0.8
    penalty: float = 10.0
    dual_step: float = 0.3
    sharpness: float = 10.0
    miss_cost: float = 3.0
    kept: tuple[int, ...] = (32, 16, 8, 4)
    best: bool = False

    def serves(self, scaled: Scaled) -> bool:
        return True

    def winners(self, scaled: Scaled, space: Space) -> int:
        return self.finalists

    def held_at_once(self, count: int) -> int:
        return self.trials[0] * -(-count // self.finalists)

    def find(
        self, scaled: Scaled, count: int, seeds: Array, parent: Parent | None, space: Space
    ) -> tuple[Point, Array]:
        draws, trials = len(seeds), self.held_at_once(count)
        alive = jnp.array(self.trials_) * (trials // self.trials[0])
        kept = jnp.array(self.kept) * (trials // self.trials[0])
        draw, number = jnp.divmod(jnp.arange(draws * trials), trials)
        seed = hashing.mix(seeds[draw], number)
        pool = _first(scaled.take(draw), seed, parent and parent.psi[draw].T, number == 0, space)
        layout, width = Table.of(pool), sizes.lanes(scaled.work._replace(draws=draws * trials))
        firsts = trials * jnp.arange(draws)[:, None]

        def one_round(i: Array, table: Array) -> Array:
            pace = self.round_decay ** i.astype(table.dtype)
            table = table[draw * trials + jnp.where(number < kept[i], number, number % jnp.minimum(kept[i], self.finalists))]

            def climbed(rows: Array, index: Array) -> Array:
                some = Terms.of(scaled.take(index // trials))
                child = index % trials >= kept[i]
                found = self._climbed(some, layout.unpack(rows.T), jnp.where(child, 1, pace), space, child, hashing.mix(seed[index], i + 7))
                return lax.optimization_barrier(layout.pack(found)).T

            active = (number < alive[i]) & scaled.live[draw]
            table = update_rows(climbed, table, active, width)
            value, miss, scale, active = (
                x.reshape(draws, trials) for x in (*layout.unpack(table.T)[2:], active)
            )
            active &= jnp.isfinite(value)
            scale = jnp.where(active, scale, 0).max(1, keepdims=True)
            rank = jnp.where(active, value - self.miss_cost * scale * miss, -jnp.inf)
            return table[(jnp.argsort(-rank, 1) + firsts).ravel()]

        table = match_varying_axes(layout.pack(pool).T, scaled)
        table = lax.fori_loop(0, (alive > 0).sum(), one_round, table)
        return layout.unpack(table[(firsts + jnp.arange(count)).ravel()].T)[:2]

    @property
    def trials_(self):
        return getattr(self, "_alive", self.trials)

    def _climbed(self, terms: Terms, trial: _Trial, pace: Array, space: Space, child, seed) -> _Trial:
        """After one round."""
        at = coordinates.snapshot(terms, trial.point)
        fit = basis.fitted(terms, at, trial.multipliers, move_psi=not space.held)
        psi = population.varied(at.point.psi, seed, space, orphan=child & False, elite=~child).psi
        at = at._replace(point=at.point._replace(psi=psi.astype(at.power.dtype)))
        x, box = coordinates.pack(terms, fit, at), coordinates.bounds(terms, fit)
        lengths = pace * coordinates.first_steps(terms, fit, self.beam_step, self.setting_step)
        per, is_free = dual_ascent.per_multiplier(fit), space.top is None

        def step(i: Array, state: tuple) -> tuple:
            x, mean, square, old, best = state
            at, rows, pull_back = coordinates.locate(
                terms, fit, x, None if is_free else lambda psi: population.exact(psi, space)
            )
            value, miss, new = self._lagrangian(terms, fit, rows, old)
            slope = pull_back(dual_ascent.row_weights(fit, new))
            is_finite = jnp.isfinite(value + miss + total(slope))
            slope, new = select(is_finite, (slope, old + self.dual_step * (new - old)), (0 * x, old))
            known, known_miss, _ = self._lagrangian(terms, fit, best[1], old)
            gains = ~(value - known < self.miss_cost * fit.objective_scale * (miss - known_miss))
            gains |= is_free & ~jnp.asarray(self.best)

            mean = self.momentum * mean + (1 - self.momentum) * slope
            square = self.memory * square + (1 - self.memory) * slope**2
            n = (i + 1).astype(x.dtype)
            rate = jnp.sqrt(1 - self.memory**n) / (1 - self.momentum**n)
            rate *= self.step_decay ** (n / self.steps)
            x = jnp.clip(x - rate * lengths * mean * lax.rsqrt(square + _NO_SLOPE), *box[:2])
            return x, mean, square, new, select(is_finite & gains, (at.point, rows), best)

        unjudged = jnp.full_like(dual_ascent.row_weights(fit, per), jnp.nan)
        start = match_varying_axes((x, 0 * x, 0 * x, trial.multipliers / per, (at.point, unjudged)))
        *_, multipliers, (point, rows) = lax.fori_loop(0, self.steps, step, start)
        value, miss, _ = self._lagrangian(terms, fit, rows, multipliers)
        return _Trial(point, multipliers * per, value, miss, fit.objective_scale)

    def _lagrangian(
        self, terms: Terms, fit: Basis, rows: Array, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        """Its value, the squared misses, and the multipliers that give its slope."""
        hard, scale = sum(c.count for c in terms.constraints), fit.objective_scale
        short, old = -rows[1 : 1 + hard] / fit.constraint_scale[:hard], multipliers[:hard]
        value = rows[0] - scale * total(old * jnp.maximum(short, -old / self.penalty))
        new = jnp.maximum(old + self.penalty * short, 0)
        if terms.objective.is_least:
            gaps, per = rows[1 + hard :], dual_ascent.per_multiplier(fit)[hard:]
            fall = jnp.minimum(self.sharpness * (gaps - gaps.min(0)) / scale, _MOST_EXPONENT)
            shares = (multipliers[hard:] * per + _LEAST_SHARE) * jnp.exp(-fall)
            shares /= total(shares)
            value, new = value + total(shares * gaps), jnp.concatenate([new, shares / per])
        return value, total(jnp.maximum(short, 0) ** 2), new


def _first(scaled: Scaled, seed: Array, psi: Array | None, elite: Array, space: Space) -> _Trial:
    """A trial in each lane: random, or with settings near `psi`, which the `elite` keep."""
    terms, zero = Terms.of(scaled), jnp.zeros_like(seed, scaled.weights.dtype)
    known = zero + jnp.zeros((scaled.rows.shape[-1], 1), zero.dtype) if psi is None else psi
    orphan = jnp.full_like(elite, psi is None)
    psi = population.varied(known, seed, space, orphan=orphan, elite=elite).psi.astype(zero.dtype)
    psi = psi if space.top is None else population.exact(psi, space)
    multipliers = zero + jnp.zeros((len(terms.relative), 1), zero.dtype)
    if conditions := terms.objective.count(terms.model.k):
        multipliers = multipliers.at[-conditions:].set(1 / conditions)
    return _Trial(random_beams(terms, psi, hashing.mix(seed, 0)), multipliers, zero, zero, zero)
