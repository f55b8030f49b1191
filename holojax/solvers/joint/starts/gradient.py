"""A start for any goal: random designs climb on the goal itself, and the best go on."""

import dataclasses
import os
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels import hashing, sizes
from holojax.kernels.lanes import (
    Cx,
    add_diagonal,
    diagonal,
    eye,
    invert,
    match_varying_axes,
    select,
    total,
)
from holojax.kernels.numerics import nonzero
from holojax.kernels.table import Table, update_rows
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import basis, coordinates, dual_ascent
from holojax.solvers.joint.refine.coordinates import Point
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Parent, Search, Space, noise

K = dict(
    alive=(32, 16, 8, 4),
    steps=10,
    win=2,
    beam=0.2,
    psi=0.5,
    decay=0.7,
    end=0.3,
    b1=0.5,
    b2=0.8,
    pen=10.0,
    dual=0.3,
    spread=2.0,
    extra=0.3,
    miss=3.0,
    soft=10.0,
    mix=0.5,
)
K.update(eval("dict(" + os.environ.get("KNOBS", "") + ")"))


class _Trial(NamedTuple):
    point: Point
    multipliers: Array
    value: Array
    miss: Array
    scale: Array


def _random(terms: Terms, psi: Array, seed: Array) -> Point:
    model, states = terms.model, terms.model.states
    k, beams = model.k, model.k + terms.energy_beams
    (steer, gram), each = model.steering(psi), states.each(seed)
    each = hashing.mix(each, states.numbers(len(seed)))
    rows, gains = gram.shape[0], nonzero(diagonal(gram.re))
    lots = noise(hashing.mix(each, 0), (max(rows, beams), 2), psi)
    a, b = (x.astype(psi.dtype) for x in hashing.uniform_pair(each))
    is_user = (jnp.arange(rows) < k)[:, None]
    spent = jnp.ones_like(seed, psi.dtype)
    if terms.wants_less_power:
        lot = hashing.uniform_pair(hashing.mix(seed, 3))[0]
        spent = jnp.maximum(states.most(gains.max(0)), 100) ** jnp.minimum(1 - 2 * lot, 0)
    loading = jnp.where(
        is_user, k / states.each(spent) + 1e-6 * gains, gains * 100.0 ** (2 * a - 1)
    )
    x = (
        noise(hashing.mix(each, 1), (rows, beams), psi)
        * (jnp.sqrt(gains + loading) * ~is_user * K["mix"] * b)[:, None]
    )
    own = eye(rows, beams) & (jnp.arange(beams) < k)[:, None]
    x = Cx(x.re + jnp.where(own, jnp.sqrt(gains + loading)[:, None], 0), x.im)
    z = invert(add_diagonal(gram, loading)) @ x
    size = jnp.exp(K["spread"] * b * lots.re[:beams, 0]) * jnp.where(
        (jnp.arange(beams) < k)[:, None], 1, K["extra"]
    )
    z *= size * lax.rsqrt(nonzero(total(z.inner(gram @ z))))
    v = None
    if terms.is_wide:
        v = model.at_full_power(noise(hashing.mix(each, 2), (steer.shape[0], beams), psi), psi)
        v *= size * (0.3 if terms.reads_amplitudes else 0.0)
    return Point(psi, z, v, jnp.log(spent) if terms.wants_less_power else None)


def _climbed(terms: Terms, trial: _Trial, pace: Array, moves: bool) -> _Trial:
    at, conditions = coordinates.snapshot(terms, trial.point), terms.objective.count(terms.model.k)
    fit = basis.fitted(terms, at, trial.multipliers, move_psi=moves)
    x, box = coordinates.pack(terms, fit, at), coordinates.bounds(terms, fit)
    per, hard = dual_ascent.per_multiplier(fit), len(trial.multipliers) - conditions
    lengths = coordinates.first_steps(terms, fit, K["beam"], K["psi"])

    def step(i: Array, s: tuple) -> tuple:
        x, mean, square, multipliers, best = s
        at, rows, pull_back = coordinates.locate(terms, fit, x)
        short = -rows[1 : 1 + hard] / fit.constraint_scale[:hard]
        new = jnp.maximum(multipliers[:hard] + K["pen"] * short, 0)
        value = rows[0] - fit.objective_scale * total(new * short)
        value = rows[0] - fit.objective_scale * total(
            multipliers[:hard] * jnp.maximum(short, -multipliers[:hard] / K["pen"])
        )
        if conditions:
            gaps = rows[1 + hard :]
            shares = (multipliers * per)[hard:] + 0.01
            shares *= jnp.exp(
                -jnp.minimum(K["soft"] * (gaps - gaps.min(0)) / fit.objective_scale, 5)
            )
            shares /= total(shares)
            value += total(shares * gaps)
            new = jnp.concatenate([new, shares / per[hard:]])
        g = pull_back(dual_ascent.row_weights(fit, new))
        miss = total(jnp.maximum(short, 0) ** 2)
        now = _Trial(at.point, new * per, value, miss, fit.objective_scale)
        ok = jnp.isfinite(value + miss + total(g))
        g = jnp.where(ok, g, 0)
        multipliers = jnp.where(ok, multipliers + K["dual"] * (new - multipliers), multipliers)
        best = select(ok, now._replace(multipliers=multipliers * per), best)
        mean = K["b1"] * mean + (1 - K["b1"]) * g
        square = K["b2"] * square + (1 - K["b2"]) * g**2
        n = (i + 1).astype(x.dtype)
        rate = pace * K["end"] ** (n / K["steps"]) * jnp.sqrt(1 - K["b2"] ** n) / (1 - K["b1"] ** n)
        x = jnp.clip(x - rate * lengths * mean * lax.rsqrt(square + 1e-12), box.low, box.high)
        return x, mean, square, multipliers, best

    start = (x, 0 * x, 0 * x, trial.multipliers / per, trial._replace(value=trial.value - jnp.inf))
    return lax.fori_loop(0, K["steps"], step, match_varying_axes(start))[-1]


@dataclasses.dataclass(frozen=True)
class Gradient(Search):
    def serves(self, scaled: Scaled) -> bool:
        return True

    def winners(self, scaled: Scaled, space: Space) -> int:
        return K["win"]

    def held_at_once(self, count: int) -> int:
        return count * K["alive"][0] // K["win"]

    def find(
        self, scaled: Scaled, count: int, seeds: Array, parent: Parent | None, space: Space
    ) -> tuple[Point, Array]:
        draws, alive = len(seeds), jnp.array(K["alive"]) * -(-count // K["win"])
        trials = K.get("T", 32) * -(-count // K["win"])
        draw, number = jnp.divmod(jnp.arange(draws * trials), trials)
        terms, seed = Terms.of(scaled.take(draw)), hashing.mix(seeds[draw], number)
        zero = jnp.zeros_like(seed, scaled.weights.dtype)
        psi = (
            zero + jnp.zeros((scaled.rows.shape[-1], 1), zero.dtype)
            if parent is None
            else parent.psi[draw].T
        )
        psi = population.varied(psi, seed, space, orphan=zero == 0, elite=zero > 0).psi.astype(
            zero.dtype
        )
        multipliers = zero + jnp.zeros((len(terms.relative), 1), zero.dtype)
        if conditions := terms.objective.count(terms.model.k):
            multipliers = multipliers.at[-conditions:].set(1 / conditions)
        pool = _Trial(_random(terms, psi, hashing.mix(seed, 0)), multipliers, zero, zero, zero)
        layout, width = Table.of(pool), sizes.lanes(scaled.work._replace(draws=draws * trials))

        def order(table: Array, active: Array) -> Array:
            t = jax.tree.map(lambda x: x.reshape(draws, trials), layout.unpack(table.T)[2:])
            active = active.reshape(draws, trials) & jnp.isfinite(t[0])
            scale = jnp.where(active, t[2], 0).max(1, keepdims=True)
            return jnp.argsort(-jnp.where(active, t[0] - K["miss"] * scale * t[1], -jnp.inf), 1)

        def one_round(i: Array, s: tuple) -> tuple:
            table, ranked = s
            active = (jnp.argsort(ranked, 1).ravel() < jnp.asarray(alive)[i]) & scaled.live[draw]
            pace = K["decay"] ** i.astype(zero.dtype)

            def climbed(rows: Array, index: Array) -> Array:
                some = Terms.of(scaled.take(index // trials))
                found = _climbed(some, layout.unpack(rows.T), pace, not space.held)
                return lax.optimization_barrier(layout.pack(found)).T

            table = update_rows(climbed, table, active, width)
            return table, order(table, active)

        start = (layout.pack(pool).T, number.reshape(draws, trials))
        table, ranked = lax.fori_loop(0, (alive > 0).sum(), one_round, match_varying_axes(start, scaled))
        chosen = (ranked[:, :count] + trials * jnp.arange(draws)[:, None]).ravel()
        return layout.unpack(table[chosen].T)[:2]
