"""Random beams to begin with. They are of several kinds, so that candidates do not share an error.

All are W = B⁻¹Hᴴ (Γ + R)⁻¹ X, where X says at whom each beam is aimed. With a small R a beam nulls
the other receivers, and with a large one it is matched to its own.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels import hashing
from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, add_diagonal, largest_diagonal, total
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine.coordinates import Point
from holojax.solvers.joint.starts.base import noise

_NULLING, _SHARING = 0.25, 0.25
"""The shares of the candidates in which the users' beams null each other: with faint further beams
that avoid the users, and with loud ones that all receivers share. The rest have no roles."""
_LEAST_LOADING = (1e-12, 1e-6)
"""Over the gain of a receiver who has a beam, in float64 and float32."""
_LOADING_RANGE = 100.0
"""Any other's loading is up to so many times above or below its gain."""
_AIMED = 0.4
"""Where a goal reads the signals, the share of the first kind whose further beams each serve a
receiver."""
_ALL_MATCHED = 0.5
"""The share of the last kind with every beam matched. In the rest half the users' beams null."""
_MIXING = 0.5
"""The most that a beam aims at a receiver who decodes none, against its own user."""
_SPREAD = 2.0
"""The beams' amplitudes differ from their mean by up to so many nepers."""
_FAINT, _LOUD = 0.3, 30.0
"""The amplitude of a beam beyond the users', and the most of one that is shared. The first is also
that of the part of any beam which no receiver hears."""
_OFF = 1e-4
"""The amplitude of a beam on one feed that a candidate leaves out. One of 0 would stay so."""
_LEAST_RANGE = 100.0
"""Where less power can pay, a candidate spends down to an SNR of 1, or so many times less."""


def random_beams(terms: Terms, psi: Array, seed: Array) -> Point:
    """Of unit power, with a random kind, loading, mixture and power in each lane."""
    model, states = terms.model, terms.model.states
    k, beams = model.k, model.k + terms.energy_beams
    gram = model.steering(psi)[1]
    if model.structure.is_held:
        spent = nonzero(model.power(model.held_w, psi))
        nothing = jnp.zeros_like(gram.re, shape=(gram.shape[0], beams, gram.shape[-1]))
        return Point(
            psi, Cx(nothing, nothing), model.at_full_power(model.held_w, psi), jnp.log(spent)
        )
    each = hashing.mix(states.each(seed), states.numbers(len(seed)))
    rows, gains = gram.shape[0], nonzero(largest_diagonal(gram.re))
    looseness, variety = (x.astype(psi.dtype) for x in hashing.uniform_pair(each))
    lot, kind = (x.astype(psi.dtype) for x in hashing.uniform_pair(hashing.mix(seed, 3)))
    kind, spent = states.each(kind), jnp.ones_like(lot)
    if terms.wants_less_power:  # half the candidates spend all that they may
        spent = _usable_share(terms, spent)
        snr = spent * states.most(gains.max(0))
        spent *= jnp.maximum(snr, _LEAST_RANGE) ** jnp.minimum(1 - 2 * lot, 0)

    all_aimed = (looseness < _AIMED) & (kind < _NULLING) & terms.reads_amplitudes
    is_own = _own_receivers(k, rows, beams, all_aimed)
    is_served, is_aimed = is_own.any(1), is_own.any(0)
    loading = jnp.where(
        is_served,
        (is_aimed.sum(0, dtype=psi.dtype) / states.each(spent))[None]
        + by_precision(psi, *_LEAST_LOADING) * gains,
        gains * (_LOADING_RANGE ** jnp.where(all_aimed, 1, 2 * looseness - 1))[None],
    )
    unit = jnp.sqrt(gains + loading)[:, None]
    mixture = ~is_served[:, None] * _MIXING * variety[None, None] * unit
    x = noise(hashing.mix(each, 1), (rows, beams), psi) * mixture
    z = invert(add_diagonal(gram, loading)) @ Cx(x.re + jnp.where(is_own, unit, 0), x.im)

    lots = noise(hashing.mix(each, 0), (beams, 1), psi)[:, 0]
    is_free = (kind > _NULLING + _SHARING)[None]
    is_shared = (kind > _NULLING)[None] & ~is_aimed & ~is_free
    is_matched = is_shared | (
        is_free & ((lots.im > 0) | ~is_aimed | (looseness < _ALL_MATCHED)[None])
    )
    matched = noise(hashing.mix(each, 4), (rows, beams), psi)
    matched = matched * (matched.abs2() * lax.rsqrt(gains)[:, None])
    z = z * ~is_matched[None] + matched * is_matched[None]
    further = jnp.where(is_shared, _LOUD ** ((1 + lots.im) / 2), _FAINT)
    size = jnp.exp((_SPREAD * variety)[None] * lots.re) * jnp.where(is_aimed | is_free, 1, further)
    if model.structure.leaking:
        size = jnp.where(model.structure.following, size, _on_or_off(states.each(seed), beams, psi))
    size *= states.each(lax.rsqrt(states.mean(total(size**2))))[None]
    z *= size * lax.rsqrt(nonzero(total(z.inner(gram @ z))))
    v = _unheard(terms, psi, hashing.mix(each, 2), size) if terms.is_wide else None
    z = model.structure.of_following(z)
    return Point(psi, z, v, jnp.log(spent) if terms.wants_less_power else None)


def _on_or_off(seed: Array, beams: int, like: Array) -> Array:
    """`[beams, lanes]`: equal amplitudes for a random set, whose every size is equally likely."""
    lots = noise(hashing.mix(seed, 5), (beams + 1, 1), like)[:, 0].re
    is_on = (lots[1:] < lots[:1]) | (lots[1:] == lots[1:].min(0)[None])
    return jnp.where(is_on, 1, _OFF).astype(like.dtype)


def _unheard(terms: Terms, psi: Array, seed: Array, size: Array) -> Cx:
    """V, for beams of that `size`. It is all of a beam that does not follow the receivers."""
    model, structure = terms.model, terms.model.structure
    v = structure.allowed(noise(seed, (model.feed.shape[1], len(size)), psi))
    if structure.is_free:
        return model.at_full_power(v, psi) * (size * (_FAINT * terms.reads_amplitudes))
    v = model.at_full_power(v * lax.rsqrt(nonzero(total(v.abs2()))), psi)
    is_alone = ~structure.following | (structure.followed is not None)
    return v * (size * np.where(is_alone, len(size) ** 0.5, _FAINT).astype(size.dtype))


def _usable_share(terms: Terms, share: Array) -> Array:
    """Of the budget, `[lanes]`. Limits on the feeds can leave far less than all of it."""
    for constraint in terms.constraints:
        if terms.model.budget.is_identity and (most := constraint.most_feed_power) is not None:
            share = jnp.minimum(share, most / terms.units.budget)
    return share


def _own_receivers(k: int, rows: int, beams: int, all_aimed: Array) -> Array:
    """`[rows, beams, lanes]`. Where `all_aimed`, the last beams serve the last receivers."""
    row, beam = np.indices((rows, beams))[..., None]
    is_last = (rows - row == beams - beam) & (np.minimum(row, beam) >= k)
    return ((row == beam) & (row < k)) | (is_last & all_aimed[None, None])
