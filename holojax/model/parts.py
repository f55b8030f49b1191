"""What the parts of a problem share: its objective, its constraints and its budget.

A part sees arrays with the users' or the feeds' axis first and the draws last. Which parts a
problem has is known while it is traced, so it pays nothing for the others.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.states import States

NATS_PER_BIT = math.log(2)


class Delivered(NamedTuple):
    """What a design delivers, in users' units: `Evaluation`, with the draws last.

    With states, `sinr` and `disturbance` are `[K, S]`, and all else is a mean over the states.

    Attributes:
        assured: `[G]`, the watts harvested with probability 1 - outage. It is negative where the
            channel error outweighs the signal.
        spent: the watts that the budget limits.
        feed_powers: `[L]`; in a search, None unless a part `reads_beams`. So is `radiated_power`.
        received: `[K]`, the watts of signal and interference at each information user.
        disturbance: `[K]`, the watts of its interference and of all its noise.
        split: `[K]`, the share of what it receives that it harvests, or None.
        odds: `[K]`, (1 - split) / split where a search varies that, or None.
    """

    weights: Array
    sinr: Array
    rates: Array
    harvested: Array
    assured: Array
    floors_met: Array
    spent: Array
    feed_powers: Array
    radiated_power: Array
    received: Array
    disturbance: Array
    split: Any = None
    odds: Any = None

    @property
    def has_states(self) -> bool:
        return self.sinr.ndim > self.weights.ndim

    def in_states(self, x: Array) -> Array:
        """A list `[K]` as it broadcasts with `sinr`."""
        return x[:, None] if self.has_states else x

    def with_sinr(self, sinr: Array) -> "Delivered":
        """With these SINRs, and their rates."""
        rates = jnp.log1p(sinr) * (1 / NATS_PER_BIT)
        return self._replace(sinr=sinr, rates=rates.mean(1) if self.has_states else rates)


def both_powers(got: Delivered) -> Array:
    """`[2]`, the watts that are fed and that are radiated."""
    return jnp.stack([got.feed_powers.sum(0), got.radiated_power])


class Aims(NamedTuple):
    """The problem as `Joint`'s screen knows it, at unit power and noise.

    Attributes:
        weights: `[K]`, of the rates.
        harvest: `[G]`, the power that each harvesting user must receive.
        worth: `[G]`, the watts in a unit of that power.
        noise: `[K]`, the watts in a unit of an information user's power.
        rates: `[K]`, the rate floors in nats, or None.
        fed: the most watts that the feeds can send together, or None if the budget alone says.
        received: `[K]`, the power that each information user must receive, or None.
        circuit: `[K]`, the share of its noise that comes after its splitter, or None.
        states: over which the rates and powers are means.
    """

    weights: Array
    harvest: Array
    worth: Array
    noise: Array
    rates: Array | None = None
    fed: Array | None = None
    received: Array | None = None
    circuit: Array | None = None
    states: States = States()


class Prices(NamedTuple):
    """The screen's multipliers, in units of the objective's utility.

    Attributes:
        harvest: `[G]`, for each unit of `Aims.harvest`.
        rates: `[K]`, for each nat of `Aims.rates`, or None.
        conditions: of the objective's own conditions, or None.
        received: `[K]`, for each unit of `Aims.received`, or None.
        powers: `[2]`, for a unit of the logarithms of `both_powers`, or None.
    """

    harvest: Array
    rates: Array | None = None
    conditions: Array | None = None
    received: Array | None = None
    powers: Array | None = None
