"""The least power, the max-min rate and the most harvest, as demands at the least power."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.joint.starts.duality.targets import Prices, Targets

_MOST_SCALE = 4
"""How far one step of the screen may scale the powers, which crawl where interference rules."""
_MOST_STEP = 4
"""How far one step of the screen may scale the demanded amplitudes, or the uplink's powers."""
_CAUTION = 1.0
"""The charge for the square of the level's last change, since its estimate is of first order."""
_LEAST_SHARE = 1e-3
"""The level stays where a user would take this much of the budget, so that it recovers quickly."""
_TRACE = 1e-6
"""Of each user's share in the level, so that it rises even while no user costs anything."""
_LEAST_HARVEST = 1e-3
"""Of the budget. The screen keeps so much for the harvest, even where the floors take it all."""


class DualTerms(NamedTuple):
    """What some beams cost that meet an objective's demands, or nearly. Powers are budget shares.

    With the multipliers p of the SINRs and λ of the harvest floors, the demands read
    Σ p (signal / SINR - interference) + Σ λ harvested ≥ Σ p + Σ λ floor, or `covered` ≥ `required`.

    Attributes:
        power: what the beams spend.
        unmet: what it would cost to mend each demand that they miss or pass.
        sinr: `[K]`, as demanded.
        uplink: `[K]`, p. It is 0 for a user who hears more than enough of a harvest's beam.
        gains: `[K]`, each user's SINR in the uplink for a unit of p.
        interference: `[K]`.
        harvested: `[G]`.
        multipliers: `[G]`, λ.
    """

    power: Array
    covered: Array
    required: Array
    unmet: Array
    sinr: Array
    uplink: Array
    gains: Array
    interference: Array
    harvested: Array
    multipliers: Array

    @property
    def spare(self) -> Array:
        """The share of the budget that the demands leave, to first order."""
        return self.covered / self.power - self.required

    def per_nat(self, spent: Array) -> Array:
        """`[K]`: the power that each user's next nat costs, with the beams scaled to `spent`."""
        noise = 1 + self.interference * spent[None] / self.power[None]
        return self.uplink * noise * (1 + 1 / jnp.where(self.sinr > 0, self.sinr, 1))


class Review(NamedTuple):
    """An objective's answer to a `DualTerms`.

    Attributes:
        score: ranks the candidates; the larger the better.
        level: of its next demands.
        spent: the share of the budget that the beams should spend.
        uplink_scale: a factor on p that speeds its convergence.
    """

    score: Array
    level: Array
    prices: Prices
    spent: Array
    uplink_scale: Array


@dataclasses.dataclass(frozen=True)
class Demanding:
    """An objective that the screen meets as demands at the least power, at a level that it adapts.

    Attributes:
        has_conditions: whether it prices a condition for each user, as the least of their rates.
        needs_harvesters: whether it reads them even where no floor binds.
    """

    has_conditions: ClassVar[bool] = False
    needs_harvesters: ClassVar[bool] = False

    def first_level(self, targets: Targets, gains: Array) -> Array:
        """A positive guess, from each user's gain `[K+G]` with no one else there."""
        return jnp.ones_like(gains[0])

    def sinr(self, targets: Targets, level: Array) -> Array:
        """`[K]`, the SINRs that it demands."""
        return (
            jnp.zeros_like(targets.weights) if targets.rates is None else jnp.expm1(targets.rates)
        )

    def pull(self, targets: Targets, level: Array, harvested: Array) -> Array:
        """`[G]`, the least amplitude that is aimed at each harvesting user, floor or no floor."""
        return jnp.zeros_like(harvested)

    def review(self, targets: Targets, level: Array, dual: DualTerms) -> Review:
        raise NotImplementedError


class PowerDemands(Demanding):
    """The floors, whatever the budget."""

    def review(self, targets: Targets, level: Array, dual: DualTerms) -> Review:
        """The score is one over the power. It passes through 0 where no power would do."""
        covered = jnp.maximum(dual.covered, jnp.maximum(dual.required, dual.power) / _MOST_SCALE)
        covered = nonzero(covered)
        spent = dual.power * jnp.maximum(dual.required / covered, 1 / _MOST_SCALE)
        rates = None if targets.rates is None else dual.per_nat(spent) / spent[None]
        return Review(
            score=(dual.covered - dual.unmet) / dual.power / nonzero(dual.required),
            level=level,
            prices=Prices(dual.multipliers / spent[None], rates),
            spent=spent,
            uplink_scale=dual.power / covered,
        )


class RateDemands(Demanding):
    """The level is the least υ_k R_k, in nats."""

    has_conditions: ClassVar[bool] = True

    def first_level(self, targets: Targets, gains: Array) -> Array:
        k = len(targets.weights)
        return (nonzero(targets.weights) * jnp.log1p(nonzero(gains[:k]) / k)).min(0)

    def sinr(self, targets: Targets, level: Array) -> Array:
        own = jnp.where(targets.weights > 0, jnp.expm1(level[None] / nonzero(targets.weights)), 0)
        return jnp.maximum(own, super().sinr(targets, level))

    def review(self, targets: Targets, level: Array, dual: DualTerms) -> Review:
        """Scale the amplitudes of the users above their floors so that the budget is just spent."""
        weights, one = nonzero(targets.weights), jnp.ones_like(level)
        floors = jnp.zeros_like(weights) if targets.rates is None else weights * targets.rates
        rising = floors <= jnp.maximum(level, floors.min(0))[None]
        noise = (1 + dual.interference / dual.power[None]) * rising
        slopes, curves = dual.uplink * noise, dual.sinr / dual.gains * noise * (dual.uplink > 0)
        slope, curve = total(slopes), total(curves)
        divisor = slope + root(slope**2 + curve * dual.spare)
        step = jnp.where(divisor > 0, 1 + dual.spare / nonzero(divisor), _MOST_STEP)
        step = jnp.clip(step, 1 / _MOST_STEP, _MOST_STEP)

        per_nat = dual.per_nat(one)
        shares = (per_nat + (_TRACE * dual.power)[None]) * rising / weights
        price = 1 / total(shares)
        reached = price * total(shares * weights * jnp.log1p(dual.sinr * (step**2)[None]))
        unit = nonzero(price * total(shares * weights * dual.sinr / (1 + dual.sinr)))
        unmet = dual.unmet / dual.power
        score = reached - _CAUTION * (reached - level) ** 2 / unit - price * unmet
        # What would be spare if those users got nothing; below 0, the floors are out of reach.
        most_spare = dual.spare - unmet + total(slopes**2 / nonzero(curves))
        least = (weights * jnp.log1p(_LEAST_SHARE * dual.gains)).min(0)
        required = dual.required + total(dual.uplink * rising) * (step**2 - 1)
        prices = Prices(
            dual.multipliers * price[None],
            None if targets.rates is None else per_nat * ~rising * price[None],
            shares * price[None],
        )
        return Review(
            score=jnp.where(
                most_spare < 0, most_spare, jnp.maximum(score, _TRACE * most_spare * level)
            ),
            level=jnp.maximum(jnp.maximum(reached, least), floors.min(0)),
            prices=prices,
            spent=one,
            uplink_scale=jnp.clip(1 / nonzero(required), 1 / _MOST_STEP, _MOST_STEP),
        )


class HarvestDemands(Demanding):
    """The level is the amplitude that is aimed at the harvesting users together."""

    needs_harvesters: ClassVar[bool] = True

    def first_level(self, targets: Targets, gains: Array) -> Array:
        return 1 / jnp.sqrt(_harvest(targets, gains[len(targets.weights) :]))

    def pull(self, targets: Targets, level: Array, harvested: Array) -> Array:
        return level[None] * _shares(targets) * root(harvested / _harvest(targets, harvested)[None])

    def review(self, targets: Targets, level: Array, dual: DualTerms) -> Review:
        """At the optimum the harvest's part of the budget is what the floors' required leave."""
        one, harvest = jnp.ones_like(level), _harvest(targets, dual.harvested) / dual.power
        level /= jnp.sqrt(dual.power)
        price, left = 1 / (level * jnp.sqrt(harvest)), 1 - dual.required
        gain = (dual.spare - dual.unmet / dual.power) * price
        rates = None if targets.rates is None else dual.per_nat(one) * price[None]
        return Review(
            score=jnp.where(left < 0, left, harvest * jnp.exp(gain - _CAUTION * gain**2)),
            # A geometric mean, since the level that would spend `left` overshoots.
            level=level * jnp.sqrt(jnp.maximum(left, _LEAST_HARVEST) * price),
            prices=Prices(dual.multipliers * price[None], rates),
            spent=one,
            uplink_scale=one,
        )


def _shares(targets: Targets) -> Array:
    return targets.worth / nonzero(total(targets.worth))[None]


def _harvest(targets: Targets, harvested: Array) -> Array:
    return nonzero(total(_shares(targets) * harvested))
