"""The feasible start: (P_init,2), climbed only until every floor is met.

The climb begins at ψ = 1 with matched beams and turns both towards the worst-off harvesting users
a little at a time, so the information beams keep their power. If it gets stuck, it begins again
from random amplitudes.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, Tree, add_diagonal, diagonal, grand_total, select, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import nonzero, root
from holojax.model import feasibility
from holojax.solvers.formulation.signal import SignalModel, energy_beams

_ATTEMPTS, _STEPS = 6, 60
"""Climbs, and steps in each. More find a few more starts, and slow every infeasible draw."""
_ENERGY_BEAM = 0.03
"""An energy beam's first amplitude: enough to grow from, and too little to interfere."""
_SHARPNESS = 3
"""Of the soft minimum. A sharper one serves the worst user sooner, and zigzags."""
_LEAST_PACE, _HALF_PACE_AT, _BEAM_PACE = 0.5, 30, 0.2
"""A step's length at the floor, the step at which lengths have halved, and the beams' share."""
_LEAST_HARVEST, _NO_FLOOR = 1e-15, 30
"""What keeps log(harvested / floor) finite without a signal, and its value without a floor."""
_ROUNDING_ALLOWANCE = 1e3
"""Zero-forcing is loaded by so many eps of each gain, so that it stays finite for twin users."""


class _Best(NamedTuple):
    """The design nearest to its floors so far, and its least log(E_g/floor_g)."""

    w: Cx
    psi: Array
    surplus: Array

    @property
    def feasible(self) -> Array:
        return self.surplus >= -feasibility.tolerance(self.psi) / 2


def _repeat(
    step: Callable[[Tree, Array], Tree],
    done: Callable[[Tree], Array],
    state: Tree,
    most: int,
    *,
    reversible: bool,
    left: int,
) -> Tree:
    """`step(state, i)` until only `left` lanes are not done, at most so many times.

    Reverse mode needs a known number of turns, so there each turn is a branch.
    """

    def is_over(state: Tree) -> Array:
        return (~done(state)).sum() <= left

    def unless_done(state: Tree, i: Array) -> tuple[Tree, None]:
        return lax.cond(is_over(state), lambda s, _: s, step, state, i), None

    if reversible:
        return lax.scan(unless_done, state, jnp.arange(most))[0]

    def goes_on(turn: tuple[Tree, Array]) -> Array:
        return (turn[1] < most) & ~is_over(turn[0])

    return lax.while_loop(goes_on, lambda t: (step(*t), t[1] + 1), (state, jnp.array(0)))[0]


def _first_beams(model: SignalModel, psi: Array, *, move_psi: bool) -> Cx:
    """Information beams of equal power, and weak energy beams if an optimum may need them.

    Algorithm 3 can move ψ far only while the SINR is low, so with ψ free the beams are matched
    filters. With ψ held they are regularised zero-forcing, which is near the optimum already.
    """
    steer, gram = model.steering(psi)
    wanted, k = model.weights > 0, model.k
    beams = steer[:, :k] * wanted
    if not move_psi:
        gram = gram[:k, :k] * (wanted[:, None] & wanted[None])
        loading = k + _ROUNDING_ALLOWANCE * jnp.finfo(psi.dtype).eps * diagonal(gram.re)
        beams = beams @ invert(add_diagonal(gram, loading))
    beams = beams * lax.rsqrt(nonzero(total(beams.abs2())))
    # With no one to inform, the first beam is free to carry energy.
    at_eh = steer[:, k:]
    at_eh = at_eh * lax.rsqrt(nonzero(total(at_eh.abs2())))
    idle = (grand_total(beams.abs2()) == 0)[None] & (jnp.arange(model.k) == 0)[:, None]
    beams = beams + at_eh.map(lambda x: total(x, 1))[:, None] * idle
    extra = at_eh[:, : energy_beams(len(model.floors))] * _ENERGY_BEAM
    w = Cx(jnp.concatenate([beams.re, extra.re], 1), jnp.concatenate([beams.im, extra.im], 1))
    return model.at_full_power(w, psi)


def _climb(
    model: SignalModel, w: Cx, psi: Array, best: _Best, move_psi: bool, repeat: Callable
) -> _Best:
    """Gradient ascent on a weighted mean of log(E_g/floor_g), the weights seeking the worst."""
    needed = model.floors > 0

    def step(state: tuple, i: Array) -> tuple:
        w, psi, logits, best = state
        h = model.channel(psi)
        y = h @ w
        harvested = jnp.maximum(model.harvested(y.abs2()), _LEAST_HARVEST)
        surplus = jnp.where(needed, jnp.log(harvested / nonzero(model.floors)), _NO_FLOOR)
        worst = surplus.min(0)
        best = select((worst > best.surplus) & ~best.feasible, _Best(w, psi, worst), best)

        logits -= jnp.minimum(surplus - worst[None], 1)
        shares = jax.nn.softmax(logits - _SHARPNESS * (surplus - worst[None]), 0)
        pull = jnp.concatenate([jnp.zeros_like(model.weights), 2 * shares / harvested])
        in_w, in_psi = model.gradients(w, psi, h, y * pull[:, None])
        slowing = 1 + i.astype(psi.dtype) / _HALF_PACE_AT
        pace = jnp.minimum(1, _LEAST_PACE + jnp.abs(worst)) / slowing
        if move_psi:
            size = len(psi) * total(in_psi**2)
            psi = jnp.clip(psi + (pace * len(psi))[None] * in_psi * lax.rsqrt(1 + size)[None], 0, 1)
        size = grand_total(w.abs2())
        w = w + in_w * (pace * _BEAM_PACE * size * lax.rsqrt(1 + size * grand_total(in_w.abs2())))
        return model.at_full_power(w, psi), psi, logits, best

    start = match_varying_axes((w, psi, jnp.zeros_like(model.floors), best))
    return repeat(step, lambda s: s[3].feasible, start, _STEPS)[3]


def _attempts(
    model: SignalModel,
    fresh: Cx,
    first_psi: Array,
    noise: Array,
    move_psi: bool,
    reversible: bool,
    left: int,
) -> _Best:
    """Climb from the design, and then from shaken ones. `noise` has a uniform row for each."""
    elements, lanes = first_psi.shape
    beams = fresh.shape[0] * fresh.shape[1]
    repeat = functools.partial(_repeat, reversible=reversible, left=left)

    @jax.checkpoint
    def attempt(best: _Best, i: Array) -> _Best:
        psi = jnp.where(move_psi & (i > 0), noise[i, :elements], first_psi)
        kick = Cx.unstack(noise[i, elements:].reshape(-1, fresh.shape[1], 1) - 0.5)
        shaken = fresh + kick * root(12 * grand_total(fresh.abs2()) / beams)
        w = select(i > 0, model.at_full_power(shaken, psi), fresh)
        return _climb(model, w, psi, best, move_psi, repeat)

    start = _Best(fresh, first_psi, jnp.full(lanes, -jnp.inf, first_psi.dtype))
    start = match_varying_axes(start, model, noise)
    return repeat(attempt, lambda best: best.feasible, start, len(noise))


@functools.partial(jax.custom_jvp, nondiff_argnums=(4, 5))
def _search(
    model: SignalModel, w: Cx, psi: Array, noise: Array, move_psi: bool, left: int
) -> _Best:
    return _attempts(model, w, psi, noise, move_psi, reversible=False, left=left)


@_search.defjvp
def _search_jvp(move_psi: bool, left: int, primals: Any, tangents: Any) -> Any:
    search = functools.partial(_attempts, move_psi=move_psi, reversible=True, left=left)
    return jax.jvp(search, primals, tangents)


def find_start(
    model: SignalModel,
    key: Array,
    w: Cx | None,
    psi: Array | None,
    *,
    move_psi: bool,
    left: int = 0,
) -> tuple[Cx, Array, Array]:
    """Beams, amplitudes and whether they are feasible; if not, they are the nearest found.

    A given `w` is the first thing tried, scaled down if it is over the budget. The search gives up
    once only `left` lanes are not feasible.
    """
    elements, _, lanes = model.rows.shape
    dtype = model.weights.dtype
    first_psi = jnp.ones((elements, lanes), dtype) if psi is None else psi
    fresh = _first_beams(model, first_psi, move_psi=move_psi)
    if w is not None:
        given = w * lax.rsqrt(jnp.maximum(model.power(w, first_psi), 1))
        missing = ((0, 0), (0, w.shape[1] - fresh.shape[1]), (0, 0))
        fresh = select(grand_total(w.abs2()) > 0, given, fresh.map(lambda x: jnp.pad(x, missing)))
    if not len(model.floors):
        return fresh, first_psi, jnp.ones(lanes, bool)

    beams = fresh.shape[0] * fresh.shape[1]
    noise = jax.random.uniform(key, (_ATTEMPTS, elements + 2 * beams, 1), jnp.float32).astype(dtype)
    best = _search(model, fresh, first_psi, noise, move_psi, left)
    return best.w, best.psi, best.feasible
