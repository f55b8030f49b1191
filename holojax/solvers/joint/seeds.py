"""`Joint`'s starts: the screen's winners, and a design that the user gives."""

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, diagonal, eye, grand_total, select, total
from holojax.kernels.numerics import abs2, nonzero, root
from holojax.kernels.states import States
from holojax.model.objectives.base import Objective
from holojax.model.parts import Prices
from holojax.solvers.joint import coordinates, effort, outline
from holojax.solvers.joint.coordinates import Point, Snapshot
from holojax.solvers.joint.form import Space
from holojax.solvers.joint.gram import blended
from holojax.solvers.joint.screen import Parent, Winner
from holojax.solvers.model import kkt
from holojax.solvers.model.grid import on_grid
from holojax.solvers.model.scaled import Scaled, design_lanes
from holojax.solvers.model.signal import energy_beams
from holojax.solvers.model.terms import Terms

_ENERGY_BEAM = 0.3
"""The amplitude of a new energy beam where a floor binds. A beam that is 0 would stay so."""
_FAINT_BEAM = 1e-3
"""With states no beam starts with less of the power than this, nor of the noise at any user. Among
so many, the screen leaves out some that the finish's ψ will want."""

Seeds = tuple[Snapshot, Array]
"""Designs in lanes, and a guess at their multipliers."""


def screened(
    scaled: Scaled, starts: int, key: Array, retries: Array, parent: Parent | None, space: Space
) -> Seeds:
    """`D · starts` starts, each the winner of its own search. The stand-ins take turns.

    A draw's searches are others for each count of its `retries`.
    """
    seed = hashing.seed_of(key)
    seeds = jnp.where(retries > 0, hashing.mix(~seed, retries), seed)
    stand_ins, draws = effort.stand_ins(scaled, space)[:starts], len(scaled.rows)
    counts = [len(range(i, starts, len(stand_ins))) for i in range(len(stand_ins))]
    found = [
        _for_objective(outline.winners(scaled, each, n, seeds, parent, where), scaled.objective)
        for (each, where), n in zip(stand_ins, counts, strict=True)
    ]

    def joined(*parts: Array) -> Array:
        *shape, lanes = (*parts[0].shape[:-1], parts[0].shape[-1] // counts[0])
        split = [x.reshape(*shape, lanes, n) for x, n in zip(parts, counts, strict=True)]
        return jnp.concatenate(split, -1).reshape(*shape, lanes * starts)

    winner = _or_plain(jax.tree.map(joined, *found) if len(found) > 1 else found[0], scaled)
    draw = jnp.arange(draws * starts) // starts
    # The screen may work in float32; held amplitudes, and those on a grid, must be exact.
    if space.top is not None:
        levels = jnp.round(winner.psi * float(space.top))
        levels = levels % float(space.top) if space.periodic else levels
        winner = winner._replace(psi=on_grid(levels, space.top))
    elif parent is not None:
        winner = winner._replace(psi=parent.psi[draw].T)
    return _from_winner(scaled if starts == 1 else scaled.take(draw), winner)


def _for_objective(winner: Winner, objective: Objective) -> Winner:
    """Without the prices of a stand-in's own conditions."""
    prices = winner.reading.prices
    prices = prices if objective.is_least else prices._replace(conditions=None)
    return winner._replace(reading=winner.reading._replace(prices=prices))


def _or_plain(winner: Winner, scaled: Scaled) -> Winner:
    """The winner, or where the screen found no design at all, beams at everyone."""
    reading = winner.reading
    (users, k, _), size = reading.z.shape, scaled.states.total(grand_total(reading.z.abs2()))
    everything = size + total(jnp.concatenate(jax.tree.leaves(reading.prices)))
    found = (size > 0) & jnp.isfinite(everything) & (reading.spent > 0)
    if scaled.element.is_amplitude:
        found &= total(winner.psi) > 0
    aimed = (eye(users, k) | (jnp.arange(users) >= k)[:, None, None]).astype(size.dtype)
    one, prices = jnp.ones_like(size), jax.tree.map(jnp.zeros_like, reading.prices)
    plain = reading._replace(z=Cx(aimed, 0 * aimed), prices=prices, spent=one)
    return select(found, winner, Winner(plain, one, None if winner.odds is None else one))


def _from_winner(scaled: Scaled, winner: Winner) -> Seeds:
    terms, aims = Terms.of(scaled), scaled.aims()
    _, z, prices, spent, _ = winner.reading
    (steer, gram), (users, k, lanes) = terms.model.steering(winner.psi), z.shape
    states = scaled.states
    if states:
        z = _with_faint_beams(states, gram, z, spent)
    if extra := energy_beams(users - k):
        seeds = hashing.mix(jnp.uint32(0), jnp.arange(users * extra).reshape(users, extra, 1))
        pattern = Cx(*(2 * x.astype(z.re.dtype) - 1 for x in hashing.uniform_pair(seeds)))
        priced = states.each(jnp.pad(prices.harvest > 0, ((k, 0), (0, 0))))
        power = grand_total(z.inner(gram @ z)) / nonzero(total(priced * diagonal(gram.re)))
        z = Cx.join([z, pattern * (priced * _ENERGY_BEAM * jnp.sqrt(jnp.abs(power)))[:, None]], 1)
    # Those that only further limits can ask for are 0 until they pay.
    z = z.map(lambda x: jnp.pad(x, ((0, 0), (0, terms.energy_beams - extra), (0, 0))))
    none = jnp.zeros((len(steer.re), z.shape[1], lanes), z.re.dtype)
    v = Cx(none, none) if terms.is_wide else None
    point = Point(winner.psi, z, v, jnp.log(spent) if terms.wants_less_power else None)

    def of_prices(prices: Prices) -> Array:
        parts = [c.first_multipliers(aims, prices) for c in terms.constraints]
        return jnp.concatenate(parts if prices.conditions is None else [*parts, prices.conditions])

    if winner.odds is None:
        at = coordinates.snapshot(terms, point, steer, gram, gram @ z)
    else:
        at = _within_both(terms, point, winner.odds, spent)
        shares = jnp.stack([winner.odds, jnp.ones_like(spent)]) / (1 + winner.odds)
        if terms.objective.is_least and prices.conditions is None:  # it is the larger power
            prices = prices._replace(conditions=shares)
        else:
            price = kkt.power_price(terms, at.levels, of_prices(prices))
            prices = prices._replace(powers=shares * jnp.maximum(price, 0))
    multipliers = of_prices(prices)
    if not terms.objective.is_screened:
        # The stand-ins' utilities have terms of about 1.
        multipliers *= terms.slopes(at.levels, at.t).sizes[0]
    return at, multipliers


def _with_faint_beams(states: States, gram: Cx, z: Cx, spent: Array) -> Cx:
    users, k, _ = z.shape
    gains, powers = diagonal(gram.re)[:k], total(z.inner(gram @ z))
    snr = jnp.maximum(gains.max(0) * states.each(spent), 1)
    least = _FAINT_BEAM * states.each(states.mean(total(powers))) / snr
    added = root(least / nonzero(gains)) * ((powers < least) & (gains > 0))
    return Cx(z.re + jnp.where(eye(users, k), added, 0), z.im)


def _within_both(terms: Terms, point: Point, odds: Array, spent: Array) -> Snapshot:
    """The screen's beams for its blend of two limits, with the larger power at its share."""
    model, psi = terms.model, point.psi
    w = blended(model, model.element_powers(psi), odds) @ model.channel(psi).H @ point.z
    fed = model.states.mean(model.feed.fed * grand_total(w.abs2()))
    larger = nonzero(jnp.maximum(fed, model.power(w, psi) - fed))
    return coordinates.enter(terms, w * model.states.each(jnp.sqrt(spent / larger)), psi)


def from_design(terms: Terms, w: Array, psi: Array, *, move_psi: bool) -> Seeds:
    """A design `[D, ...]`, with the multipliers that hold it in place if it is optimal."""
    k, energy = terms.model.k, w[..., terms.model.k :]
    strongest = jnp.argsort(-abs2(energy).sum(-2), -1)[..., None, : terms.energy_beams]
    w = jnp.concatenate([w[..., :k], jnp.take_along_axis(energy, strongest, -1)], -1)
    at = design_lanes(terms.model.states, w, psi)
    return coordinates.enter(terms, *at), kkt.estimate_multipliers(terms, *at, move_psi=move_psi)


def put_first(given: Seeds, pool: Seeds, k: int) -> Seeds:
    """The pool with `given` as each draw's first start, unless no information user hears it."""
    starts = len(pool[0].power) // len(given[0].power)
    heard = total(given[0].y[:k].abs2().reshape(-1, len(given[0].power))) > 0
    first = select(heard, given, jax.tree.map(lambda x: x[..., ::starts], pool))
    return jax.tree.map(lambda x, new: x.at[..., ::starts].set(new), pool, first)
