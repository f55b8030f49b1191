"""Power splitting in the screen.

With its share ρ held, a user who splits is two users on one channel: one decodes, with the noise
c ρ / (1 - ρ) added, and its *twin* harvests, with the floor E / ρ. Each step moves the shares
towards those at which the two costs balance.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, diagonal, grand_total, total
from holojax.kernels.numerics import nonzero, root
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality.inner import InnerSolver, Iterate, within
from holojax.solvers.joint.starts.duality.rates import WeightedRates
from holojax.solvers.joint.starts.duality.screen import Winner
from holojax.solvers.joint.starts.duality.targets import Targets

_RATIO = (0.02, 1e6)
"""The range of (1 - ρ) / ρ. A start nearer to ρ = 1 could miss its floor, and so have no rate."""
_FIRST_RATIO = 0.5
_MOST_STEP, _PACE = 4.0, (0.1, 0.6)
"""The largest factor on the split_ratio that a step targets at, and the range of the power that it takes."""


class Shares(NamedTuple):
    """Another inner's state, and each user's split_ratio (1 - ρ) / ρ, which are 0 before the first step."""

    inner: Any
    split_ratio: Array


def with_twins(
    scaled: Scaled, targets: Targets, starts: int
) -> tuple[Scaled, Targets, Callable[[Winner], Winner]]:
    """The twins as last harvesting users, and a function that gives their beams' parts back."""
    if targets.received is None:
        return scaled, targets, lambda found: found
    k, g = len(targets.weights), len(targets.harvest)
    gains = nonzero(scaled.gains[:, :k])
    twins = scaled.amplified(lax.rsqrt(gains))
    floors = jnp.minimum(targets.received / gains.T, scaled.most_floor)
    floors = jnp.concatenate([targets.harvest, floors])

    def rejoin(found: Winner) -> Winner:
        z, prices, each = found.iterate.z, found.iterate.prices, jnp.repeat(gains.T, starts, -1)
        z = Cx.join(
            [z[:k] + z[k + g :] * targets.states.each(lax.rsqrt(each))[:, None], z[k : k + g]]
        )
        prices = prices._replace(harvest=prices.harvest[:g], received=prices.harvest[g:] / each)
        return found._replace(iterate=found.iterate._replace(z=z, prices=prices))

    return (
        scaled.replace(rows=jnp.concatenate([scaled.rows, twins], -2), floors=floors.T),
        targets._replace(harvest=floors, worth=jnp.pad(targets.worth, ((0, k), (0, 0)))),
        rejoin,
    )


@dataclasses.dataclass(frozen=True)
class Splitting:
    """Another inner, where `Targets.circuit` makes the shares matter."""

    inner: InnerSolver

    def blank(self, targets: Targets, shares: Array) -> Iterate:
        iterate = self.inner.blank(targets, shares)
        return iterate._replace(state=Shares(iterate.state, jnp.zeros_like(shares)))

    def vary(
        self, state: Shares, targets: Targets, seed: Array, fresh: Array, space: Space
    ) -> Shares:
        inner = self.inner.vary(state.inner, targets, seed, fresh, space)
        return Shares(inner, jnp.where(fresh, 0, state.split_ratio))

    def reconsider(self, gram: Cx, targets: Targets, state: Shares, may: Array) -> Shares:
        return state

    def read(self, gram: Cx, targets: Targets, state: Shares, lots: Array) -> Iterate:
        assert targets.received is not None and targets.circuit is not None
        k, priced, states = len(targets.weights), len(targets.harvest) > 0, targets.states
        circuit, rest = (
            targets.circuit * (targets.received > 0),
            ((0, len(targets.harvest)), (0, 0)),
        )
        split_ratio = jnp.where(state.split_ratio > 0, state.split_ratio, _FIRST_RATIO)
        noise = states.each(1 + circuit / split_ratio)
        kept = jnp.pad(lax.rsqrt(noise), rest, constant_values=1)
        raised = jnp.concatenate(
            [jnp.zeros_like(targets.harvest[:-k]), split_ratio * (circuit > 0)]
        )
        seen = targets._replace(harvest=targets.harvest * (1 + raised)) if priced else targets
        iterate = self.inner.read(gram * (kept[:, None] * kept), seen, state.inner, lots)

        z = iterate.z * kept[:, None]
        y = gram @ z
        spent = 1 if iterate.spent is None else iterate.spent
        heard = y[:k].abs2() * states.each(spent / nonzero(states.mean(grand_total(z.inner(y)))))
        everything = total(heard, 1)
        received = states.mean(everything)
        best = received / nonzero(targets.received) - 1
        if priced:
            # The noise costs this much for a unit, and the twin's floor its multiplier.
            cost = diagonal(heard) / ((everything + noise) * (everything - diagonal(heard) + noise))
            cost = self._worth(targets, iterate) * states.mean(cost)
            required = iterate.prices.harvest[-k:] * targets.harvest[-k:]
            best = jnp.where(required > 0, root(cost * circuit / nonzero(required)), best)
        step = jnp.clip(best / split_ratio, 1 / _MOST_STEP, _MOST_STEP) ** within(_PACE, lots[0])
        split_ratio = split_ratio * step if priced else best
        if iterate.spent is not None:
            short = (targets.received * (1 + _RATIO[0]) / nonzero(received)).max(0)
            iterate = iterate._replace(spent=spent * jnp.maximum(short, 1) if priced else spent)
        return iterate._replace(z=z, state=Shares(iterate.state, jnp.clip(split_ratio, *_RATIO)))

    def _worth(self, targets: Targets, iterate: Iterate) -> Array:
        """`[K]`, the utility of a nat of each user's rate."""
        _, rates, conditions, *_ = iterate.prices
        worth = targets.weights * isinstance(self.inner, WeightedRates)
        worth += 0 if conditions is None else conditions * targets.weights
        return worth if rates is None else worth + rates
