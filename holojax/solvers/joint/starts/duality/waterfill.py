"""Demands on a mean rate: shared out among the states, and billed as if there were one."""

import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.loops import match_varying_axes, short_loop
from holojax.kernels.numerics import nonzero
from holojax.kernels.states import States
from holojax.solvers.joint.starts.duality.objectives import DualTerms

_PASSES = 6
"""Each drops the states that lie above the water. Too few only demand a little too much."""
_MOST_NATS = 60.0
"""In one state, so that float32 holds its SINR."""
_DIVIDED, _REGIVEN = 0.5, 2.0
"""The share of the candidates that give states to single users; a child gives about so many."""


def owners(states: States, users: int, seed: Array, fresh: Array) -> tuple[Array, Array]:
    """The states that a candidate gives to one user, and `[K, S · lanes]` to whom.

    Users with nearly one channel do best in states of their own, and no slope says in which.
    """
    lot, owner = hashing.uniform_pair(hashing.mix(seed, states.numbers(len(fresh))))
    given = states.each(fresh) | (lot * states.size < _REGIVEN)
    given &= hashing.uniform_pair(seed)[0] < _DIVIDED
    return given, jnp.arange(users)[:, None] == jnp.floor(owner * users)[None]


def demanded(states: States, sinr: Array, costs: Array, audible: Array) -> Array:
    """`[K, S · lanes]`: the cheapest SINRs with the mean rate of `sinr`, at these unit `costs`."""
    if not states:
        return sinr * audible
    depths = jnp.where(audible, jnp.log(nonzero(costs)), jnp.inf)
    depths = jnp.where(audible, depths + states.each(states.most(-depths)), 0)
    rate = jnp.log1p(sinr)

    def lower(_: Array, level: Array) -> Array:
        under = (audible & (depths <= states.each(level))).astype(rate.dtype)
        return (rate + states.mean(depths * under)) / nonzero(states.mean(under))

    level = short_loop(_PASSES, lower, match_varying_axes(rate + jnp.inf, depths))
    return jnp.expm1(jnp.clip(states.each(level) - depths, 0, _MOST_NATS)) * audible


def as_one(states: States, dual: DualTerms, sinr: Array) -> DualTerms:
    """A dual whose lists have a lane for each state, as one for `sinr` with the same `per_nat`."""
    if not states:
        return dual
    heard, uplink = states.mean(dual.sinr / (1 + dual.sinr)), states.mean(dual.uplink)
    factor = 1 / (nonzero(heard) * (1 + sinr))
    costs = states.mean(dual.sinr / dual.gains) * factor
    return dual._replace(
        sinr=sinr * (heard > 0),
        uplink=uplink * sinr * factor,
        gains=jnp.where(costs > 0, 1 / nonzero(costs), states.most(dual.gains)),
        interference=states.mean(dual.uplink * dual.interference) / nonzero(uplink),
    )
