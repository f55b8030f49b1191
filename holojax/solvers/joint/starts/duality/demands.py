"""The least power that meets given SINRs and harvests at given amplitudes.

With the uplink powers p and T = (B + Σ p_k h_k h_kᴴ)⁻¹, beam j is T (h_j b_j + Σ_g h_g c_gj).
Without harvesting users p_k ← p_k γ_k / SINR_k converges to the global optimum (Schubert and
Boche, IEEE Trans. Veh. Technol. 53, 2004).

A harvest is convex in the beams, so it is replaced by its part along what that user heard last,
φ_g, and c_g = x_g φ_g. The amplitudes |b| and x then solve a small convex problem, whose
multipliers they are. Unlike the uplink of `rates`, this has no pole where the harvest takes nearly
all the power.

An objective chooses the demands, and reviews the dual for them. With states, each has its own p and
b, they share x, and φ runs over all of them.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, diagonal, eye, product, select, total
from holojax.kernels.loops import match_varying_axes, short_loop
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.formulation.uplink import error_matrix
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality import waterfill
from holojax.solvers.joint.starts.duality.inner import Iterate, unread, within, zeros
from holojax.solvers.joint.starts.duality.objectives import Demanding, DualTerms
from holojax.solvers.joint.starts.duality.targets import Targets

_SWEEPS, _MOST_SWEEPS = 3, 6
"""Updates of the amplitudes at each Γ: one for each harvesting user and one more, within these."""
_DOUBLINGS, _MOST_GROWTH, _MOST_RISE = 4, 1e12, 8
"""Without harvesting users, 2 to this power sweeps are taken at once. Demands that these beams
cannot meet let them grow, so the numbers are capped, and so is the rise of the uplink's powers."""
_LEAST_UPLINK = 1e-6
"""The least SINR in the uplink, which keeps the division by √p finite."""
_PACE = (0.15, 0.6)
"""The range from which a candidate draws the share of each change in `free` that it takes. Full
changes make a user's null come and go for ever, and no one damping suits every draw."""
_MISS_CHARGE = 8
"""For what a missed demand would cost to mend. Less lets unsettled candidates win."""
_LEAST_PAID = 0.1
"""The share of its cost that a state is charged at least, when a rate is shared out."""
_SHUT_OUT = 100.0
"""By so much a user's interference is raised for one step, in a state that is given to another."""
_ONE_STATE = 0.5
"""The share of the random candidates that put the harvest in one state alone."""
_NEW_CARRIER = 0.4
"""The chance that a child puts the harvest in a beam of its own choice, and not its parent's."""


class State(NamedTuple):
    """All 0 before the first step.

    Attributes:
        level: the objective's.
        costs: `[K]`, p over the demanded SINR, if the user paid for all its signal.
        free: `[K]`, the share of its signal's amplitude that comes with the harvest.
        interference: `[K]`.
        aimed: `[G]`, x.
        heard: `[G, K]`, by each harvesting user from each beam.
    """

    level: Array
    costs: Array
    free: Array
    interference: Array
    aimed: Array
    heard: Cx


class _Channels(NamedTuple):
    """H T Hᴴ by blocks, with M's diagonal, and each information user's gain without its own p."""

    among_id: Cx
    to_id: Cx
    among_eh: Cx
    errors: Array
    gains: Array


class _Beams(NamedTuple):
    """One sweep's beams, and the amplitudes for the next.

    Attributes:
        own: `[K]`, each user's phase times the amplitude b - p y that is its own to pay for.
        signal: `[K]`, |y_kk|.
        y: `[K+G, K]`.
        aimed: `[G]`, the x of these beams.
    """

    own: Cx
    signal: Array
    y: Cx
    aimed: Array
    interference: Array
    next_aimed: Array


def _channels(gram: Cx, p: Array) -> _Channels:
    k, d = len(p), jnp.sqrt(p)
    m, cross = error_matrix(gram[:k, :k], d), gram[:k] * d[:, None]
    errors, filtered = diagonal(m.re), m @ cross[:, k:]
    # 1 - M_kk, by a second formula where that would cancel.
    gained = jnp.where(errors < 0.5, 1 - errors, d * total(m.inner(cross[:, :k])))
    among = m * (-1 / (d[:, None] * d[None]))
    return _Channels(
        among_id=Cx(jnp.where(eye(k), (gained / p)[None], among.re), among.im),
        to_id=filtered * (1 / d)[:, None],
        among_eh=gram[k:, k:] - cross[:, k:].H @ filtered,
        errors=errors,
        gains=nonzero(gained / (p * errors)),
    )


def _iterated(matrix: Array, offset: Array, x: Array) -> Array:
    """x ← matrix x + offset many times over, by squaring the map."""
    last = (jnp.arange(len(x) + 1) == len(x))[:, None]

    def double(_: Array, both: Array) -> Array:
        return jnp.minimum(product(both[:, :-1], both) + both * last[None], _MOST_GROWTH)

    both = short_loop(_DOUBLINGS, double, jnp.concatenate([matrix, offset[:, None]], 1))
    return jnp.minimum(total(both[:, :-1] * x[None], 1) + both[:, -1], _MOST_GROWTH)


def _settled(h: _Channels, sinr: Array, p: Array, interference: Array) -> tuple[Array, Array]:
    """The interference and the costs that these beams' directions lead to, without harvests."""
    leaks = h.among_id.abs2()
    leaks = jnp.where(eye(len(p)), 0, leaks / nonzero(diagonal(leaks))[None])
    down, up = leaks * sinr[None], leaks.swapaxes(0, 1) * h.gains[:, None]
    noise = jnp.maximum(1 - total(up * p[None], 1), 0)
    rise = _iterated(up * (sinr / h.gains)[None], noise, jnp.ones_like(p))
    rise *= jnp.minimum(_MOST_RISE / nonzero(rise.max(0)), 1)[None]
    return _iterated(down, total(down, 1), interference), rise / h.gains


def _along(a: Cx, size: Array) -> Cx:
    """a over its size, or 1 where that is 0."""
    return Cx(jnp.where(size > 0, a.re / nonzero(size), 1), a.im / nonzero(size))


@dataclasses.dataclass(frozen=True)
class Demands:
    objective: Demanding

    def blank(self, targets: Targets, shares: Array) -> Iterate:
        k, g = len(targets.weights), len(targets.harvest)
        each, heard = targets.states.each(
            (zeros(targets, k), Cx(zeros(targets, g, k), zeros(targets, g, k)))
        )
        state = State(zeros(targets), each, each, each, zeros(targets, g), heard)
        return unread(targets, state, conditions=self.objective.has_conditions, spent=True)

    def vary(
        self, state: State, targets: Targets, seed: Array, fresh: Array, space: Space
    ) -> State:
        """A random candidate puts the harvest in one beam, with a random phase at each user."""
        g, k, _ = state.heard.shape
        renew, seed = hashing.uniform_pair(seed)[1], targets.states.each(seed)
        which = hashing.uniform_pair(seed)[0]
        parts = hashing.uniform_pair(hashing.mix(seed, jnp.arange(g)[:, None]))
        carries = jnp.arange(k)[:, None] == jnp.floor(which * k)[None]
        if states := targets.states:
            alone, place = hashing.uniform_pair(hashing.mix(seed, g))
            here = states.numbers(len(fresh)) == jnp.floor(place * states.size)
            carries &= (here | (alone > _ONE_STATE))[None]
        heard = Cx(*((x[:, None] - 0.5).astype(state.level.dtype) * carries[None] for x in parts))
        new = self.blank(targets, targets.weights).state
        new = new._replace(free=new.free + carries * (which * k % 1)[None], heard=heard)
        state = select(fresh | (renew < _NEW_CARRIER), new, state)
        if not states:
            return state
        given, owners = waterfill.owners(states, k, hashing.mix(seed, g + 1), fresh)
        shut = jnp.where(owners, 0, _SHUT_OUT * (1 + state.interference))
        changed = select(given, (0 * shut, shut), (state.costs, state.interference))
        return state._replace(costs=changed[0], interference=changed[1])

    def reconsider(self, gram: Cx, targets: Targets, state: State, may: Array) -> State:
        return state

    def read(self, gram: Cx, targets: Targets, state: State, lots: Array) -> Iterate:
        objective, k, alone = self.objective, len(targets.weights), diagonal(gram.re)
        states, each, mean = targets.states, targets.states.each, targets.states.mean
        level = jnp.where(state.level > 0, state.level, objective.first_level(targets, mean(alone)))
        wanted, audible, alone = objective.sinr(targets, level), alone[:k] > 0, nonzero(alone[:k])
        costs = jnp.where(state.costs > 0, state.costs, 1 / alone)
        charged = 1 - state.free * bool(len(targets.harvest))
        marginal = costs * (1 + state.interference) * jnp.maximum(charged, _LEAST_PAID)
        sinr = waterfill.demanded(states, wanted, marginal, audible)
        p = jnp.maximum(sinr * costs * charged, _LEAST_UPLINK / alone)
        h, last = _channels(gram, p), mean(total(state.heard.abs2(), 1))
        phi = state.heard * each(1 / nonzero(root(last)))[:, None]
        pull, floors = objective.pull(targets, level, last), root(targets.harvest)

        # Bounds on the curvature in x, with the information users' own amplitudes held.
        overlaps = jnp.abs(mean(h.among_eh.inner(phi @ phi.H)))
        leaks = mean(total(phi.T.abs2() * h.to_id.abs2() * (p / h.errors)[:, None]))
        curvature = nonzero(diagonal(overlaps if states else h.among_eh.re) + leaks)

        def sweep(_: Any, old: _Beams) -> _Beams:
            c = phi * each(old.next_aimed)[:, None]
            leaked = h.to_id @ c
            free = leaked.map(diagonal) * (1 / h.errors)
            size = root(free.abs2())
            signal = jnp.maximum(root(sinr * (1 + old.interference)), size)
            phase, own = _along(free, size), (signal - size) / h.gains
            b = (phase * (own + p * signal))[None]
            at_id, at_eh = h.among_id * b + leaked, h.to_id.H * b + h.among_eh @ c
            short = floors - mean(total(phi.inner(at_eh), 1))
            moving = (old.next_aimed > pull) | (short > 0)
            shared = total(jnp.where(moving[None] & ~eye(len(floors)), overlaps, 0), 1)
            return _Beams(
                own=phase * own,
                signal=signal,
                y=Cx.join([at_id, at_eh]),
                aimed=old.next_aimed,
                interference=total(jnp.where(eye(k), 0, at_id.abs2()), 1),
                next_aimed=jnp.maximum(old.next_aimed + short / (curvature + shared), pull),
            )

        none, aimed = jnp.zeros_like(gram.re[:, :k]), jnp.maximum(state.aimed, pull)
        start = _Beams(Cx(0 * p, 0 * p), p, Cx(none, none), aimed, state.interference, aimed)
        start = match_varying_axes(start)
        if len(floors):
            beams = short_loop(min(max(len(floors) + 1, _SWEEPS), _MOST_SWEEPS), sweep, start)
            costs = 1 / h.gains
        else:
            interference, costs = _settled(h, sinr, p, state.interference)
            beams = sweep(0, start._replace(interference=interference))

        z_id = select(eye(k), beams.own[None], beams.y[:k] * -p[:, None])
        z = Cx.join([z_id, phi * each(beams.aimed)[:, None]])
        own, harvested = root(beams.own.abs2()), mean(total(beams.y[k:].abs2(), 1))
        paid, amplitudes = own * h.gains / nonzero(beams.signal), root(harvested)
        uplink, multipliers = sinr * costs * paid, (beams.aimed - pull) / nonzero(amplitudes)
        short = root(sinr * (1 + beams.interference)) - beams.signal
        unmet = mean(total(jnp.maximum(short, -own * h.gains) ** 2 / h.gains))
        short = jnp.maximum(floors - amplitudes, (pull - beams.aimed) * curvature)
        dual = DualTerms(
            power=nonzero(mean(total(total(z.inner(beams.y), 1)))),
            covered=mean(total(costs * paid * beams.signal**2 - uplink * beams.interference))
            + total(multipliers * harvested),
            required=mean(total(uplink)) + total(multipliers * targets.harvest),
            unmet=_MISS_CHARGE
            * (unmet + total(short**2 * jnp.maximum(1 / curvature, multipliers))),
            sinr=sinr,
            uplink=uplink,
            gains=1 / costs,
            interference=beams.interference,
            harvested=harvested,
            multipliers=multipliers,
        )
        review = objective.review(targets, level, waterfill.as_one(states, dual, wanted))
        scale = review.spent / dual.power
        state = State(
            level=review.level,
            costs=each(review.uplink_scale)[None] * costs,
            free=state.free + each(within(_PACE, lots[0]))[None] * (1 - paid - state.free),
            interference=beams.interference * each(scale)[None],
            aimed=beams.next_aimed * jnp.sqrt(scale)[None],
            heard=beams.y[k:],
        )
        return Iterate(review.score, z, review.prices, review.spent, state)
