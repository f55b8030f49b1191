"""What an objective is, and what it tells `Joint`'s screen."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.model.budgets.feed import Budget
from holojax.model.parts import NATS_PER_BIT, Aims, Delivered, Prices
from holojax.runtime.pytree import Record


class Objective(Record):
    """A value to optimise. The search maximises its *utility*: nats, or a power's logarithm.

    Attributes:
        name: in `Problem.objective`.
        unit: of its value.
        wants_less_power: whether it can pay to leave some of the budget unspent.
        is_least: whether it is the least of several `terms`. The utility is then a variable t,
            with the condition that each term is at least t.
        is_screened: whether it is its own stand-in.
        needs_harvesters: whether it reads them even where no floor binds.
        floors_rates: whether its `terms` put a floor under each rate that has a weight.
    """

    name: ClassVar[str]
    unit: ClassVar[str] = "bit/s/Hz"
    wants_less_power: ClassVar[bool] = False
    is_least: ClassVar[bool] = False
    is_screened: ClassVar[bool] = True
    needs_harvesters: ClassVar[bool] = False
    floors_rates: ClassVar[bool] = False

    @property
    def reads_beams(self) -> bool:
        """As a constraint's."""
        return False

    @property
    def beam_limits(self) -> int:
        """As a constraint's, beyond those that the budget has."""
        return 0

    def under(self, budget: Budget) -> "Objective":
        """Itself, as it must be posed under a budget."""
        return self

    def count(self, users: int) -> int:
        """Of its `terms`, with so many information users."""
        return users * self.is_least

    def stand_ins(self, aims: Aims) -> "tuple[Objective, ...]":
        """The objectives that the screen optimises for it."""
        return (self,)

    def value(self, got: Delivered) -> Array:
        raise NotImplementedError

    def utility(self, got: Delivered) -> Array:
        return self.value(got) * NATS_PER_BIT

    def from_utility(self, utility: Array) -> Array:
        return utility / NATS_PER_BIT

    def terms(self, got: Delivered) -> Array:
        """`[terms, draws]`, in utility, if it `is_least`."""
        raise NotImplementedError


class Bill(NamedTuple):
    """What some beams cost that meet an objective's demands, or nearly. Powers are budget shares.

    With the multipliers p of the SINRs and λ of the harvest floors, the demands read
    Σ p (signal / SINR - interference) + Σ λ harvested ≥ Σ p + Σ λ floor, or `covered` ≥ `dues`.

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
    dues: Array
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
        return self.covered / self.power - self.dues

    def per_nat(self, spent: Array) -> Array:
        """`[K]`: the power that each user's next nat costs, with the beams scaled to `spent`."""
        noise = 1 + self.interference * spent / self.power
        return self.uplink * noise * (1 + 1 / jnp.where(self.sinr > 0, self.sinr, 1))


class Review(NamedTuple):
    """An objective's answer to a `Bill`.

    Attributes:
        score: ranks the trials; the larger the better.
        level: of its next demands.
        spent: the share of the budget that the beams should spend.
        uplink_scale: a factor on p that speeds its convergence.
    """

    score: Array
    level: Array
    prices: Prices
    spent: Array
    uplink_scale: Array


class Demanding(Objective):
    """An objective that the screen meets as demands at the least power, at a level that it adapts.

    Any other is screened as a weighted sum-rate.
    """

    def first_level(self, aims: Aims, gains: Array) -> Array:
        """A positive guess, from each user's gain `[K+G]` with no one else there."""
        return jnp.ones_like(gains[0])

    def sinr(self, aims: Aims, level: Array) -> Array:
        """`[K]`, the SINRs that it demands."""
        return jnp.zeros_like(aims.weights) if aims.rates is None else jnp.expm1(aims.rates)

    def pull(self, aims: Aims, level: Array, harvested: Array) -> Array:
        """`[G]`, the least amplitude that is aimed at each harvesting user, floor or no floor."""
        return jnp.zeros_like(harvested)

    def review(self, aims: Aims, level: Array, bill: Bill) -> Review:
        raise NotImplementedError
