"""A start for any goal: random designs climb on the goal itself, and the best go on.

They take steps of Adam (Kingma and Ba, ICLR 2015) in the refinement's coordinates, on its augmented
Lagrangian. Fewer go on after each round, as in successive halving (Jamieson and Talwalkar, AISTATS
2016). On a grid a candidate is judged at its rounded settings, and the slope there moves the
unrounded ones: the straight-through estimator (Courbariaux, Bengio and David, NeurIPS 2015).
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import select, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero
from holojax.kernels.table import Table, update_rows
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import basis, coordinates, dual_ascent
from holojax.solvers.joint.refine.blocks import Basis, Blocks, Steps
from holojax.solvers.joint.refine.coordinates import Point
from holojax.solvers.joint.starts import nulls, plateaus, population
from holojax.solvers.joint.starts.base import Parent, Search, Space
from holojax.solvers.joint.starts.offspring import Lineage, child_of
from holojax.solvers.joint.starts.random_beams import random_beams

_LEAST_SHARE, _MOST_EXPONENT = 0.01, 5
"""Of a term in the soft minimum: the weight that it always has, and its largest fall in a step."""
_HARDER, _FEW_BEAMS = 2, 4
"""So many times the candidates climb where there are more beams than this, where users split, under
a channel error, or where the radiated power is limited. The last gets so many times the steps too.
A grid gets so many times the finalists, since its refinement cannot mend their settings."""
_MOST_COUNTS, _LEAST_STREAM = 5, 1e-4
"""With beams on one feed, the best two candidates for each count of streams are refined, up to so
many. A beam with less of the power is no stream."""
_LAST_RANDOM_ROUND = 1
"""Later candidates descend from the best, so their agreement would prove nothing."""
_NO_SLOPE = 1e-12
"""Adam's ε, squared."""


class _Candidate(NamedTuple):
    """A design with its multipliers, its priced utility, its squared misses and its terms' size."""

    point: Point
    multipliers: Array
    value: Array
    miss: Array
    scale: Array


@dataclasses.dataclass(frozen=True)
class Gradient(Search):
    """The defaults are those that did best in the benchmark `tuning`.

    Attributes:
        rounds: for each, how many candidates climb, and how many of them are the best so far as
            they stand. The others are the `offspring` of the finalists.
        agreeing: a draw gets no offspring if so many random candidates end at its best score.
        agreement: scores this close, relative to the size of their terms, count as the same.
        finalists: how many are refined.
        steps: in a round.
        beam_step: how far its first steps change the beams, relative to their size.
        setting_step: and each setting.
        decay: the factor on those by the end of the round.
        momentum: Adam's β₁.
        memory: Adam's β₂.
        penalty: of the augmented Lagrangian.
        dual_step: the share of their first-order update that the multipliers take in a step.
        most_multiplier: how many times the objective's slope a constraint's may weigh. Those of a
            candidate that stays infeasible would grow until the refinement could not undo them.
        sharpness: of the soft minimum of an objective's terms.
        miss_cost: what a squared relative miss takes from a score, beside its multiplier's part.
    """

    rounds: tuple[tuple[int, int], ...] = ((32, 0), (16, 16), (16, 4), (4, 4))
    agreeing: int = 4
    agreement: float = 1e-2
    finalists: int = 2
    steps: int = 24
    beam_step: float = 0.4
    setting_step: float = 0.5
    decay: float = 0.2
    momentum: float = 0.45
    memory: float = 0.6
    penalty: float = 8.0
    dual_step: float = 0.3
    most_multiplier: float = 10.0
    sharpness: float = 10.0
    miss_cost: float = 50.0

    def serves(self, scaled: Scaled) -> bool:
        return True

    def winners(self, scaled: Scaled, space: Space) -> int:
        return max(
            self.finalists * (1 if space.top is None else _HARDER),
            min(2 * scaled.structure.leaking - 1, _MOST_COUNTS),
        )

    def held_at_once(self, scaled: Scaled, count: int, space: Space) -> int:
        has_many_optima = scaled.beams > _FEW_BEAMS or not scaled.budget.is_identity
        has_many_optima |= scaled.error is not None or any(
            c.changes_rates for c in scaled.constraints
        )
        searches = -(-count // self.winners(scaled, space))
        return self.rounds[0][0] * searches * (_HARDER if has_many_optima else 1)

    def find(
        self, scaled: Scaled, count: int, seeds: Array, parent: Parent | None, space: Space
    ) -> tuple[Point, Array]:
        draws, candidates = len(seeds), self.held_at_once(scaled, count, space)
        factor = candidates // self.rounds[0][0]
        rounds = jnp.array(self.rounds) * factor
        draw, place = jnp.divmod(jnp.arange(draws * candidates), candidates)
        seed, firsts = hashing.mix(seeds[draw], place), candidates * jnp.arange(draws)[:, None]
        pool = _unborn(scaled.take(draw), None if parent is None else parent.psi[draw].T)
        layout, width = (
            Table.of(pool),
            sizes.light_lanes(scaled.work._replace(draws=draws * candidates)),
        )

        # The candidates are a table with a row for each, and each draw's best come first.
        def one_round(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            table, searching = state
            climbing = (place < rounds[i, 0]) & searching[draw]
            is_kept = (place < rounds[i, 1]) | ~searching[draw]

            def climbed(rows: Array, index: Array) -> Array:
                terms, lots = Terms.of(scaled.take(draw[index])), hashing.mix(seed[index], i)
                is_elite = is_kept[index] | ((i == 0) & (place[index] == 0) & (parent is not None))
                lineage = Lineage(lots, i == 0, is_elite, parent is not None)
                return layout.to_rows(self._climbed(terms, layout.from_rows(rows), lineage, space))

            parents = jnp.where(is_kept, place, place % self.winners(scaled, space))
            table = update_rows(climbed, table[draw * candidates + parents], climbing, width)
            order, agreeing = self._ranked(scaled, layout.unpack(table.T), climbing, space)
            is_settled = (i == _LAST_RANDOM_ROUND) & (agreeing >= self.agreeing * factor)
            return table[(order + firsts).ravel()], searching & ~is_settled

        state = match_varying_axes((layout.pack(pool).T, scaled.live), scaled)
        table, _ = lax.fori_loop(0, len(rounds), one_round, state)
        return layout.unpack(table[(firsts + jnp.arange(count)[None]).ravel()].T)[:2]

    def _ranked(
        self, scaled: Scaled, found: _Candidate, climbed: Array, space: Space
    ) -> tuple[Array, Array]:
        """`[D, candidates]`, each draw's order, and `[D]` how many candidates share its best score.

        A draw with no candidate that `climbed` keeps its order.
        """
        value, miss, scale, counts = (
            x.reshape(len(scaled.live), -1) for x in (*found[2:], climbed)
        )
        counts &= jnp.isfinite(value)
        scale = jnp.where(counts, scale, 0).max(1, keepdims=True)
        score = jnp.where(counts, value - self.miss_cost * scale * miss, -jnp.inf)
        if (places := _places(scaled, found.point, score, space)) is None:
            is_best = score > score.max(1, keepdims=True) - self.agreement * scale
            return jnp.argsort(-score, 1), (is_best & (miss < self.agreement**2)).sum(1)
        # Where the finalists must differ, many candidates share the easiest optimum.
        order = jnp.lexsort((-score, jnp.where(counts, places, score.shape[1])), 1)
        return order, jnp.zeros(len(score), int)

    def _climbed(
        self, terms: Terms, parent: _Candidate, lineage: Lineage, space: Space
    ) -> _Candidate:
        """The best design of one round."""
        point, psi, is_fresh = child_of(terms, parent.point, lineage, space)
        prices = select(is_fresh, _first_multipliers(terms, parent.value), parent.multipliers)
        at, kept = nulls.projected(terms, coordinates.snapshot(terms, point))
        fit = basis.fitted(terms, at, prices, move_psi=not space.held, nulls=kept)
        x = coordinates.pack(terms, fit, at._replace(point=at.point._replace(psi=psi)))
        blocks = Blocks(terms, fit)
        lengths = blocks.steps(Steps(self.beam_step, self.setting_step))
        if terms.model.structure.needs_nulling and not space.held:
            lengths *= ~blocks.leaking()  # or they would be switched off before ψ nulls them
        box, per = blocks.bounds(), dual_ascent.per_multiplier(fit)
        rounded = None if space.top is None else functools.partial(population.exact, space=space)
        steps = self.steps * (1 if terms.model.budget.is_identity else _HARDER)
        reception = plateaus.reception(terms, hashing.mix(~lineage.seed, 0))

        def step(i: Array, state: tuple) -> tuple:
            x, mean, square, old, before, best = state
            at, rows, pull_back = coordinates.locate(terms, fit, x, rounded, reception)
            rows = rows[: len(before)]
            value, miss, new = self._lagrangian(terms, fit, rows, old)
            weights = dual_ascent.row_weights(fit, new)
            if reception is not None:
                is_flat = plateaus.is_flat(terms, rows, before)
                weights = jnp.concatenate([weights, -is_flat[None].astype(x.dtype)])
            slope = pull_back(weights)
            is_finite = jnp.isfinite(value + miss + total(slope))
            slope, new = select(
                is_finite, (slope, old + self.dual_step * (new - old)), (0 * x, old)
            )
            its_value, its_miss, _ = self._lagrangian(terms, fit, best[1], old)
            is_worse = value - its_value < self.miss_cost * fit.objective_scale * (miss - its_miss)

            mean = self.momentum * mean + (1 - self.momentum) * slope
            square = self.memory * square + (1 - self.memory) * slope**2
            n = (i + 1).astype(x.dtype)
            rate = self.decay ** (n / steps) * jnp.sqrt(1 - self.memory**n) / (1 - self.momentum**n)
            x = jnp.clip(x - rate * lengths * mean * lax.rsqrt(square + _NO_SLOPE), *box[:2])
            best = select(is_finite & ~is_worse, (at.point, rows, at.power), best)
            return x, mean, square, new, rows, best

        unjudged = (at.point, jnp.full_like(dual_ascent.row_weights(fit, per), jnp.nan), at.power)
        start = match_varying_axes((x, 0 * x, 0 * x, prices / per, unjudged[1], unjudged))
        *_, multipliers, _, (point, rows, power) = lax.fori_loop(0, steps, step, start)
        value, miss, _ = self._lagrangian(terms, fit, rows, multipliers)
        point = coordinates.at_unit_power(terms, point, power)
        return _Candidate(point, multipliers * per, value, miss, fit.objective_scale)

    def _lagrangian(
        self, terms: Terms, fit: Basis, rows: Array, multipliers: Array
    ) -> tuple[Array, Array, Array]:
        """The utility less the misses' price, their squares, and the multipliers for the slope.

        Slack earns nothing here: multipliers that have not settled would overrate it.
        """
        hard, scale = sum(c.count for c in terms.constraints), fit.objective_scale
        short, old = -rows[1 : 1 + hard] / fit.constraint_scale[:hard], multipliers[:hard]
        value = rows[0] - scale * total(jnp.maximum(old * short, 0))
        most = (self.most_multiplier / nonzero(fit.term_ratio))[None]
        least = 0 if terms.equalities is None else -most * terms.equalities[:hard]
        new = jnp.clip(old + self.penalty * short, least, most)
        if terms.objective.is_least:
            gaps, per = rows[1 + hard :], dual_ascent.per_multiplier(fit)[hard:]
            fall = jnp.minimum(
                self.sharpness * (gaps - gaps.min(0)[None]) / scale[None], _MOST_EXPONENT
            )
            shares = (multipliers[hard:] * per + _LEAST_SHARE) * jnp.exp(-fall)
            shares /= total(shares)[None]
            value, new = value + total(shares * gaps), jnp.concatenate([new, shares / per])
        relative = rows[1:] if fit.constraint_unit is None else rows[1:] / fit.constraint_unit
        return value, total(jnp.minimum(terms.excess(relative[:hard]), 0) ** 2), new


def _places(scaled: Scaled, point: Point, score: Array, space: Space) -> Array | None:
    """`[D, candidates]`, which ranks them before their score does, so that finalists differ.

    On a grid, repeated settings come last. Beams on one feed are ranked among those with as many
    streams, since many streams score low until their nulls are deep. One stream needs one finalist.
    """

    def better(kinds: Array) -> Array:
        return ((kinds[:, :, None] == kinds[:, None]) & (score[:, :, None] < score[:, None])).sum(
            -1
        )

    if space.top is not None:
        bits = point.psi.astype(jnp.float32).view(jnp.uint32)
        digests = hashing.mix(bits, jnp.arange(len(bits))[:, None]).sum(0)
        return jnp.where(better(digests.reshape(score.shape)) > 0, score.shape[1], 0)
    if not scaled.structure.needs_nulling or point.v is None:
        return None
    powers = scaled.states.mean(total(point.v.abs2()))
    streams = (powers > _LEAST_STREAM * total(powers)[None]).sum(0).reshape(score.shape)
    return jnp.minimum(
        better(streams) * jnp.where(streams > 1, 1, _MOST_COUNTS), score.shape[1] - 1
    )


def _unborn(scaled: Scaled, psi: Array | None) -> _Candidate:
    """Zeros in the shapes of a candidate for each draw, with any settings that are known."""
    terms, zero = Terms.of(scaled), jnp.zeros_like(scaled.live, scaled.weights.dtype)
    psi = zero[None] + jnp.zeros((scaled.settings, 1), zero.dtype) if psi is None else psi
    shapes = jax.eval_shape(lambda: random_beams(terms, psi, zero.astype(jnp.uint32)))
    point = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)._replace(psi=psi)
    return _Candidate(point, _first_multipliers(terms, zero), zero, zero, zero)


def _first_multipliers(terms: Terms, like: Array) -> Array:
    multipliers = jnp.zeros_like(like, shape=(len(terms.relative), len(like)))
    conditions = terms.objective.count(terms.model.k)
    return multipliers.at[-conditions:].set(1 / conditions) if conditions else multipliers
