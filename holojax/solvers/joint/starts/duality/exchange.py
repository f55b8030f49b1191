"""Which users a candidate serves: a random subset, and at a given ψ the best single exchange.

The updates of the powers cannot bring a user in, and at a high SNR they hardly let one out. With
many users there are too many subsets to draw the best by chance, so a candidate searches locally.
"""

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, diagonal, eye, grand_total, total
from holojax.kernels.numerics import nonzero
from holojax.solvers.formulation.uplink import error_matrix
from holojax.solvers.joint.starts.base import Space

_EVERYONE = 0.5
"""The share of the random candidates that serve as many users as there are feeds."""
_TOGGLE, _TOGGLE_HELD = 0.3, 2 / 3
"""The chance that a child drops a user, and that it adds one. With ψ held it does at least one."""
_SERVED = 1e-2
"""A user with less than this of its fair share of the power counts as left out."""
_LEAST_GAIN = 1e-4
"""The relative gain that an exchange must promise. Less would follow float32's rounding."""


def is_served(weights: Array, shares: Array) -> Array:
    return shares * total(weights)[None] > _SERVED * weights


def subset(weights: Array, shares: Array, seed: Array, fresh: Array, space: Space) -> Array:
    """`[K, lanes]`: a random subset of the users, or the parent's with one dropped or added."""
    k, wanted = len(weights), weights > 0
    lots = jnp.where(wanted, hashing.uniform_pair(hashing.mix(seed, jnp.arange(k)[:, None]))[0], 2)
    a, b = hashing.uniform_pair(seed)
    size = jnp.where(a < _EVERYONE, min(k, space.feeds), jnp.ceil(b * min(k - 1, space.feeds)))
    was = is_served(weights, shares)
    # A child ranks the served users and the others apart, and toggles the first of each.
    ahead = (lots[:, None] > lots[None]) & (fresh[None, None] | (was[:, None] == was[None]))
    rank = total(ahead.astype(lots.dtype), 1)
    drop, add = (a < _TOGGLE, b < _TOGGLE)
    if space.held:
        drop, add = a < _TOGGLE_HELD, 1 - a < _TOGGLE_HELD
    toggled = was ^ ((rank == 0) & jnp.where(was, drop[None], add[None]))
    return wanted & jnp.where(fresh[None], rank < jnp.maximum(size, 1)[None], toggled)


def exchange(gram: Cx, weights: Array, shares: Array) -> Array:
    """The shares `[K, lanes]` after the best move that drops a user i, adds a user j, or both.

    Dropping a user who is out, or adding one who is in, does nothing; so a K×K table holds every
    move. A change in the total power is charged at the budget's price.
    """
    served, k = is_served(weights, shares), len(weights)
    shares = shares * served / nonzero(total(shares * served))[None]
    d = jnp.sqrt(shares)
    m, cross = error_matrix(gram, d), gram * d[:, None]
    errors, filtered = diagonal(m.re), m @ cross
    value = -total(weights * jnp.log(errors))
    price = total(weights - total(m.abs2() * (weights / errors)[None], 1))

    # The axes are the user k who is affected, then i, then j.
    entering = ~served * weights / nonzero(total(weights * served))[None]
    unheard = jnp.maximum(diagonal(gram.re) - total(cross.inner(filtered)), 0)
    sinr = entering[None] * (unheard[None] + filtered.abs2() / errors[:, None])
    leak = filtered[:, None] - (m * (1 / errors))[:, :, None] * filtered[None]
    after = (errors[:, None] - m.abs2() / errors[None])[:, :, None] + leak.abs2() * entering[
        None, None
    ] / (1 + sinr)[None]
    after = jnp.where(eye(k)[:, :, None] | (after <= 0), 1, after)
    spent = 1 - shares[:, None] + entering[None]
    losses = lax.optimization_barrier(weights[:, None, None] * jnp.log(after))  # to vectorise it
    values = weights[None] * jnp.log1p(sinr) - total(losses)
    values = jnp.where(spent > 0, values - price[None, None] * jnp.log(nonzero(spent)), 0)

    flat = values.reshape(k * k, -1)
    best = (jnp.arange(k * k)[:, None] == flat.argmax(0)[None]).reshape(values.shape)
    best &= (grand_total(jnp.where(best, values, 0)) > value * (1 + _LEAST_GAIN))[None, None]
    shares = jnp.where(best.any(1), 0, shares) + best.any(0) * entering
    return shares / nonzero(total(shares))[None]
