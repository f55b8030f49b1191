"""Starts for a general problem.

The screen knows only the sum-rate. So most starts screen a stand-in, in which the harvesting users
together are one more information user, and the starts differ in how much that user weighs. The last
few are *anchors*. They screen the paper's problem in full, whose optimum is the likeliest to meet
floors that are only just in reach.
"""

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, add_diagonal, diagonal, eye, invert, total
from holojax.kernels.numerics import abs2, nonzero, root
from holojax.solvers.joint.effort import Effort, Phase, effort
from holojax.solvers.joint.general import rounds
from holojax.solvers.joint.general.coordinates import Snapshot
from holojax.solvers.joint.lagrangian import StartState
from holojax.solvers.joint.population import Space
from holojax.solvers.joint.screen import screen
from holojax.solvers.model import general_kkt
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.terms import Terms

_EFFORT = Effort(16, Phase(1, 4), Phase(0, 0))
"""A short screen: the starts should differ, since the stand-in's optimum is not the problem's."""
_HARVEST_SHARES = {"harvest": (0.98, 0.9, 0.8), "power": (0.75, 0.97, 0.85)}
_RATE_SHARES = (0.0, 0.0, 0.3, 0.0, 0.15)
"""The harvesting users' share of the stand-in's weights, start by start."""
_STAND_IN_SNR = 1e3
"""High, so that the stand-in serves everyone. It applies where no rate is to be maximised."""
_RATE_GUESS = {"harvest": 0.01, "power": 0.1}
"""A first multiplier for the rate floors, per nat and over all users."""
_STARTS_PER_ANCHOR, _MOST_ANCHORS = 3, 3
"""One start in so many is an anchor, up to this number."""
_FIRM_ANCHORS, _FIRM_RATE_GUESS = 2, {"harvest": 20.0, "power": 2.0}
"""So many anchors get this guess instead, lest the objective pull them off a tight rate floor."""
_GOLDEN_TURN = (3 - 5**0.5) / 2
_ENERGY_BEAM = 0.1
"""The amplitude of a new energy beam, relative to the others. A beam that is 0 would stay so."""


def _mixture(scaled: Scaled, start: Array, seed: Array) -> Array:
    """`[D, G]`: how a start combines the harvesting users' channels, with random phases."""
    assert scaled.extras is not None
    harvest = scaled.extras.goal.name == "harvest"
    worth = scaled.extras.lists.harvest_unit if harvest else scaled.floors
    seeds = hashing.mix(hashing.mix(seed, start)[:, None], jnp.arange(worth.shape[1]))
    turn, size = (x.astype(worth.dtype) for x in hashing.uniform_pair(seeds))
    # Only relative phases count. The second user's goes evenly round the circle.
    user = jnp.arange(worth.shape[1])
    turn = jnp.where(user < 2, (start[:, None] * user).astype(turn.dtype) * _GOLDEN_TURN, turn)
    worth = worth * (0.5 + size)
    return root(worth / nonzero(worth.sum(1, keepdims=True))) * jnp.exp(2j * jnp.pi * turn)


def _carrier(start: Array, k: int) -> Array:
    """The information user whose beam first carries the harvest."""
    return start % k


def _stand_in(scaled: Scaled, start: Array, mixture: Array) -> Scaled:
    assert scaled.extras is not None
    name, k = scaled.extras.goal.name, scaled.weights.shape[1]
    rows, weights = scaled.rows[:, :k], scaled.weights
    if name != "sum_rate":
        weights = jnp.ones_like(weights)
    if name in _HARVEST_SHARES or name == "min_rate":
        # A weak user counts for as much as a strong one, or for more.
        norms = nonzero(root(abs2(rows).sum(-1)))
        weights /= norms ** (0.5 * (start % 2))[:, None].astype(norms.dtype)
        rows *= (_STAND_IN_SNR**0.5 / norms)[..., None]
    if name in _HARVEST_SHARES and mixture.shape[1]:  # one beam carries the harvest
        weights *= jnp.arange(k) != _carrier(start, k)[:, None]
    weights /= nonzero(weights.sum(1, keepdims=True))
    if mixture.shape[1]:
        shares = jnp.asarray(_HARVEST_SHARES.get(name, _RATE_SHARES), weights.dtype)
        share = shares[start % len(shares), None]
        row = (mixture[..., None] * scaled.rows[:, k:]).sum(1, keepdims=True)
        rows = jnp.concatenate([rows, row * _STAND_IN_SNR**0.5], 1)
        weights = jnp.concatenate([weights * (1 - share), share], 1)
    return scaled.replace(rows=rows, weights=weights, floors=weights[:, :0], extras=None)


def _papers_problem(scaled: Scaled, anchor: Array) -> Scaled:
    """The sum-rate under the harvest floors. Every second anchor favours the weak users."""
    assert scaled.extras is not None
    k, odd = scaled.weights.shape[1], (anchor % 2 == 1)[:, None]
    rows, weights = scaled.rows[:, :k], scaled.weights
    if scaled.extras.goal.name != "sum_rate":
        weights = jnp.ones_like(weights)
    norms = nonzero(root(abs2(rows).sum(-1)))
    weights /= jnp.where(odd, norms, 1)
    rows *= jnp.where(odd, jnp.maximum(_STAND_IN_SNR**0.5 / norms, 1), 1)[..., None]
    return scaled.replace(
        rows=jnp.concatenate([rows, scaled.rows[:, k:]], 1),
        weights=weights / nonzero(weights.sum(1, keepdims=True)),
        extras=None,
    )


def _repeated(scaled: Scaled, times: int) -> tuple[Scaled, Array]:
    """Each draw so many times, and which of them each copy is."""
    lane = jnp.arange(len(scaled.rows) * times)
    return scaled.take(lane // times), lane % times


def _amplitudes(scaled: Scaled, starts: int, anchors: int, key: Array) -> Array:
    """`[N, D · starts]`, with each draw's anchors last."""
    space = Space(scaled.feed.shape[-1], False, None, scaled.budget.scale_free)
    copies, start = _repeated(scaled, starts - anchors)
    stand_in = _stand_in(copies, start, _mixture(copies, start, hashing.seed_of(key)))
    found = [screen(stand_in, 1, key, None, space, _EFFORT, start).psi]
    if anchors:
        copies, anchor = _repeated(scaled, anchors)
        papers = _papers_problem(copies, anchor)
        found.append(screen(papers, 1, key, None, space, effort(papers, space), anchor).psi)
    psi = jnp.concatenate([x.reshape(len(x), len(scaled.rows), -1) for x in found], -1)
    return jnp.where(total(psi) > 0, psi, 1).reshape(len(psi), -1)


def screened(scaled: Scaled, starts: int, key: Array, held: Array | None) -> StartState:
    """`D · starts` starts."""
    anchors = min(starts // _STARTS_PER_ANCHOR, _MOST_ANCHORS) if held is None else 0
    psi = _amplitudes(scaled, starts, anchors, key) if held is None else held.repeat(starts, 0).T
    scaled, start = _repeated(scaled, starts)
    mixture, terms = _mixture(scaled, start, hashing.seed_of(key)), Terms.of(scaled)
    w, y = _beams(terms, psi, Cx.of(mixture.T.conj()), start)
    spent = jnp.minimum(nonzero(terms.model.power(w, psi)), 1)
    at = snapshot(terms, w, y, psi, jnp.log(spent) * (terms.goal.name == "power"))
    anchor = start - (starts - anchors)
    multipliers = _multipliers(terms, firm=(anchor >= 0) & (anchor < _FIRM_ANCHORS))
    return rounds.begin(terms, at, multipliers, move_psi=held is None)


def _beams(terms: Terms, psi: Array, mixture: Cx, start: Array) -> tuple[Cx, Cx]:
    """Regularised zero-forcing that serves every user, with the harvest in one of the beams."""
    model, name, k = terms.model, terms.goal.name, terms.model.k
    steer, gram = model.steering(psi)
    gains, users = nonzero(diagonal(gram.re)), gram.shape[0]
    beams, own, harvest = k + energy_beams(users - k), gains[:k] / k, model.floors
    if name in _HARVEST_SHARES:
        floor = terms.lists.rate_floor
        needed = jnp.zeros_like(own) if floor is None else jnp.expm1(floor)
        own = jnp.clip(needed, own * _ENERGY_BEAM**8, own)
        harvest = gains[k:] * mixture.abs2() if name == "harvest" else harvest
    elif name == "sum_rate":
        own *= model.weights / nonzero(model.weights.max(0))
    phase = mixture * (1 / nonzero(root(mixture.abs2())))
    column = jnp.arange(beams)[:, None]
    carrier = jnp.where(column < k, column == _carrier(start, k), _ENERGY_BEAM).astype(gains.dtype)
    at_id = jnp.where(eye(k, beams), root(own)[:, None], 0)
    heard = Cx.join([Cx(at_id, 0 * at_id), (phase * 2.0 * root(harvest))[:, None] * carrier])
    loading = jnp.concatenate([jnp.clip(1.0 * k, 1e-5 * gains[:k], gains[:k]), gains[k:]])
    z = invert(add_diagonal(gram, loading)) @ heard
    return steer @ z, gram @ z


def _multipliers(terms: Terms, *, firm: Array) -> Array:
    lists, name, k = terms.lists, terms.goal.name, terms.model.k
    found = terms.split(jnp.zeros((sum(terms.counts), len(lists.feed_unit)), lists.feed_unit.dtype))
    if lists.rate_floor is not None:
        guess = jnp.where(firm, _FIRM_RATE_GUESS.get(name, 0), _RATE_GUESS.get(name, 0))
        found = found._replace(rates=lists.rate_floor * guess / k)
    return jnp.concatenate(found._replace(fairness=found.fairness + 1 / k))


def snapshot(terms: Terms, w: Cx, y: Cx, psi: Array, log_power: Array) -> Snapshot:
    levels = terms.levels(y, w, psi, log_power)
    t = terms.least_rate(levels)
    return Snapshot(w, y, psi, log_power, t, terms.rows(levels, t))


def enter(terms: Terms, w: Cx, psi: Array) -> Snapshot:
    """A given design, at its own power if that is within the budget."""
    log_power = jnp.minimum(jnp.log(nonzero(terms.model.power(w, psi))), 0)
    return snapshot(terms, w, terms.model.channel(psi) @ w, psi, log_power)


def from_design(terms: Terms, w: Cx, psi: Array, *, move_psi: bool) -> StartState:
    """A start at a design, with the multipliers that hold it in place if it is optimal."""
    multipliers = general_kkt.estimate_multipliers(terms, w, psi, move_psi=move_psi)
    return rounds.begin(terms, enter(terms, w, psi), multipliers, move_psi=move_psi)
