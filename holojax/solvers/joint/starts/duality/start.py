"""The screen's winners, as starts for the refinement."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import (
    Cx,
    diagonal,
    eye,
    from_draws,
    grand_total,
    select,
    to_draws,
    total,
)
from holojax.kernels.numerics import nonzero, root
from holojax.kernels.states import States
from holojax.model.objectives.harvest import MostHarvest
from holojax.model.objectives.min_rate import MinRate
from holojax.model.objectives.power import LeastOfBoth, LeastPower
from holojax.model.objectives.sum_rate import SumRate
from holojax.solvers.formulation import kkt
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.signal import energy_beams
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import coordinates
from holojax.solvers.joint.refine.coordinates import Point, Snapshot
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Parent, Search, Space, noise
from holojax.solvers.joint.starts.duality import effort, outline
from holojax.solvers.joint.starts.duality.gram import blended
from holojax.solvers.joint.starts.duality.objectives import (
    Demanding,
    HarvestDemands,
    PowerDemands,
    RateDemands,
)
from holojax.solvers.joint.starts.duality.screen import Winner
from holojax.solvers.joint.starts.duality.targets import CONSTRAINTS

_ENERGY_BEAM = 0.3
"""The amplitude of a new energy beam where a floor binds. A beam that is 0 would stay so."""
_FAINT_BEAM = 1e-3
"""With states no beam starts with less of the power than this, nor of the noise at any user. Among
so many, the screen leaves out some that the refinement's ψ will want."""
_DEMANDS: dict[type, Demanding | None] = {
    SumRate: None,
    MinRate: RateDemands(),
    MostHarvest: HarvestDemands(),
    LeastPower: PowerDemands(),
    LeastOfBoth: PowerDemands(),
}
"""How each objective is screened: as demands, or as a weighted sum-rate."""


@dataclasses.dataclass(frozen=True)
class Duality(Search):
    """Each start is the winner of its own screen."""

    def serves(self, scaled: Scaled) -> bool:
        is_known = type(scaled.objective) in _DEMANDS and scaled.error is None
        # Its moves under a radiated limit know what each element alone radiates.
        is_known &= scaled.surface is None or scaled.budget.is_identity
        is_known &= scaled.structure.is_free and scaled.settings > 0 and not scaled.free_variables
        has_users = scaled.weights.shape[1] > 0
        return is_known and has_users and all(type(c) in CONSTRAINTS for c in scaled.constraints)

    def winners(self, scaled: Scaled, space: Space) -> int:
        return effort.searches(scaled, space) * len(_objectives(scaled))

    def find(
        self, scaled: Scaled, count: int, seeds: Array, parent: Parent | None, space: Space
    ) -> tuple[Point, Array]:
        objectives, draws, found = _objectives(scaled)[:count], len(seeds), []
        for i, objective in enumerate(objectives):
            some = len(range(i, count, len(objectives)))
            winner = outline.winners(scaled, objective, some, seeds, parent, space)
            found.append(to_draws(winner, draws, some))
        winner = from_draws(jax.tree.map(lambda *x: jnp.concatenate(x, -1), *found))
        winner, draw = _or_plain(winner, scaled), jnp.arange(draws * count) // count
        if space.top is not None:
            winner = winner._replace(psi=population.exact(winner.psi, space))
        elif parent is not None:
            winner = winner._replace(psi=parent.psi[draw].T)
        return _from_winner(scaled if count == 1 else scaled.take(draw), winner)


def _objectives(scaled: Scaled) -> list[Demanding | None]:
    """Where rates compete with their floors, the least power is the likeliest to meet those."""
    own = _DEMANDS[type(scaled.objective)]
    has_floors = any(c.floored_rates is not None for c in scaled.constraints)
    return [own, PowerDemands()] if has_floors and (own is None or own.needs_harvesters) else [own]


def _or_plain(winner: Winner, scaled: Scaled) -> Winner:
    """The winner, or where the screen found no design at all, beams at everyone."""
    iterate = winner.iterate
    (users, k, _), size = iterate.z.shape, scaled.states.total(grand_total(iterate.z.abs2()))
    everything = size + total(jnp.concatenate(jax.tree.leaves(iterate.prices)))
    found = (size > 0) & jnp.isfinite(everything) & (iterate.spent > 0)
    if scaled.element.is_amplitude:
        found &= total(winner.psi) > 0
    aimed = (eye(users, k) | (jnp.arange(users) >= k)[:, None, None]).astype(size.dtype)
    one, prices = jnp.ones_like(size), jax.tree.map(jnp.zeros_like, iterate.prices)
    plain = iterate._replace(z=Cx(aimed, 0 * aimed), prices=prices, spent=one)
    return select(found, winner, Winner(plain, one, None if winner.price_ratio is None else one))


def _from_winner(scaled: Scaled, winner: Winner) -> tuple[Point, Array]:
    terms, states, (_, z, prices, spent, _) = Terms.of(scaled), scaled.states, winner.iterate
    gram, (users, k, lanes) = terms.model.steering(winner.psi)[1], z.shape
    if states:
        z = _with_faint_beams(states, gram, z, spent)
    if extra := min(energy_beams(users - k), terms.energy_beams):
        pattern = noise(jnp.uint32(0), (users, extra), spent)
        priced = states.each(jnp.pad(prices.harvest > 0, ((k, 0), (0, 0))))
        power = grand_total(z.inner(gram @ z)) / nonzero(total(priced * diagonal(gram.re)))
        z = Cx.join(
            [z, pattern * (priced * _ENERGY_BEAM * jnp.sqrt(jnp.abs(power))[None])[:, None]], 1
        )
    # Those that only further limits can ask for are 0 until they pay.
    z = z.map(lambda x: jnp.pad(x, ((0, 0), (0, terms.energy_beams - extra), (0, 0))))
    none = jnp.zeros((scaled.feed.shape[-1], z.shape[1], lanes), z.re.dtype)
    v = Cx(none, none) if terms.is_wide else None
    point = Point(winner.psi, z, v, jnp.log(spent) if terms.wants_less_power else None)
    if winner.price_ratio is None:
        return point, prices.multipliers(scaled)
    at = _within_both(terms, point, winner.price_ratio, spent)
    shares = jnp.stack([winner.price_ratio, jnp.ones_like(spent)]) / (1 + winner.price_ratio)[None]
    if terms.objective.is_least and prices.conditions is None:  # it is the larger power
        return at.point, prices._replace(conditions=shares).multipliers(scaled)
    price = kkt.power_price(terms, at.levels, prices.multipliers(scaled))
    return at.point, prices._replace(powers=shares * jnp.maximum(price, 0)[None]).multipliers(
        scaled
    )


def _with_faint_beams(states: States, gram: Cx, z: Cx, spent: Array) -> Cx:
    users, k, _ = z.shape
    gains, powers = diagonal(gram.re)[:k], total(z.inner(gram @ z))
    snr = jnp.maximum(gains.max(0) * states.each(spent), 1)
    least = _FAINT_BEAM * states.each(states.mean(total(powers))) / snr
    added = root(least[None] / nonzero(gains)) * ((powers < least[None]) & (gains > 0))
    return Cx(z.re + jnp.where(eye(users, k), added[None], 0), z.im)


def _within_both(terms: Terms, point: Point, price_ratio: Array, spent: Array) -> Snapshot:
    """The screen's beams for its blend of two limits, with the larger power at its share."""
    model, psi = terms.model, point.psi
    w = blended(model, model.element_powers(psi), price_ratio) @ model.channel(psi).H @ point.z
    fed = model.states.mean(model.feed.fed * grand_total(w.abs2()))
    larger = nonzero(jnp.maximum(fed, model.power(w, psi) - fed))
    return coordinates.enter(terms, w * model.states.each(jnp.sqrt(spent / larger)), psi)
