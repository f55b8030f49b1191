"""A problem as the screen sees it, and the screen's winners as designs of the problem itself."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, select
from holojax.kernels.numerics import nonzero
from holojax.model.objectives.base import Demanding, Objective
from holojax.model.parts import Aims
from holojax.solvers.joint.demands import Demands
from holojax.solvers.joint.duality import WeightedRates
from holojax.solvers.joint.effort import effort
from holojax.solvers.joint.form import Form, Space
from holojax.solvers.joint.screen import Parent, Search, Winner, screen
from holojax.solvers.joint.splitting import Splitting, with_twins
from holojax.solvers.model.scaled import Scaled

_SNR_RANGE = (1e-2, 1e12)
"""For a sum-rate, the best user's mean SNR is moved into this range. Outside it float32 would
fail, and the ranking of the trials no longer changes."""


def winners(
    scaled: Scaled,
    objective: Objective,
    starts: int,
    seeds: Array,
    parent: Parent | None,
    space: Space,
) -> Winner:
    """Of `starts` searches for each draw. Their `spent` is never None, nor above 1."""
    scaled, aims, rejoin = with_twins(scaled, scaled.aims(), starts)
    k, users = scaled.weights.shape[1], scaled.rows.shape[-2]
    is_demanding, plan = isinstance(objective, Demanding), effort(scaled, objective, space)
    form: Form = Demands(objective) if isinstance(objective, Demanding) else WeightedRates()
    search = Search(form if aims.circuit is None else Splitting(form), space, plan)
    # float32 ranks trials well enough and twice as fast, unless a matrix is close to singular.
    exact = is_demanding and (space.held or k > min(scaled.feed.shape[-2:]))
    dtype = jnp.float32 if scaled.budget.is_identity and not exact else scaled.weights.dtype

    most = 1 / scaled.budget.allowance
    share = jnp.full_like(aims.weights[0], most)
    if aims.fed is not None and scaled.budget.is_identity:
        share = jnp.minimum(aims.fed / nonzero(scaled.units.budget), 1)
    factor, restore = jnp.ones((users, 1), share.dtype) * jnp.sqrt(share), lambda found: found
    if not is_demanding:
        scaled, aims, restore = _with_a_listener(scaled, aims, starts)
        boost = _into_range(scaled, aims, share)
        factor *= jnp.where(jnp.arange(users)[:, None] < k, boost, 1)
        if aims.rates is not None:
            aims = aims._replace(rates=jnp.log1p(jnp.expm1(aims.rates) * boost**2))
        if aims.received is not None:
            aims = aims._replace(received=aims.received * boost**2)
    scaled = scaled.replace(rows=scaled.amplified(factor.T), constraints=(), error=None)
    aims = aims._replace(worth=aims.worth / nonzero(aims.worth.max(0, initial=0)), fed=None)
    found = screen(
        search, scaled, jax.tree.map(lambda x: x.astype(dtype), aims), starts, seeds, parent
    )

    reading, share = found.reading, jnp.repeat(share, starts)
    spent = share if reading.spent is None else jnp.minimum(share * reading.spent, most)
    z = reading.z * aims.states.each(jnp.repeat(factor, starts, -1))[:, None]
    return rejoin(restore(found._replace(reading=reading._replace(z=z, spent=spent, state=None))))


def _into_range(scaled: Scaled, aims: Aims, share: Array) -> Array:
    """The factor on the information users' channels."""
    gains = scaled.gains[:, : len(aims.weights)].T * share
    snr = nonzero(jnp.where(aims.weights > 0, gains, 0).max(0))
    return jnp.sqrt(jnp.clip(snr, *_SNR_RANGE) / snr)


def _with_a_listener(
    scaled: Scaled, aims: Aims, starts: int
) -> tuple[Scaled, Aims, Callable[[Winner], Winner]]:
    """Where no rate can be had, the first harvesting user stands in for the first information user.

    Any design is then as good as another, but the search must still meet the floors. The function
    that is returned gives such a beam back to the harvesting user.
    """
    k, users = len(aims.weights), scaled.rows.shape[-2]
    if aims.rates is not None:
        weights = jnp.where((aims.weights > 0).any(0), aims.weights, aims.rates)
        aims = aims._replace(weights=weights)
    if users == k:
        return scaled, aims, lambda found: found
    mute = ~(aims.weights * scaled.gains[:, :k].T > 0).any(0)
    first = mute & (jnp.arange(users) == 0)[:, None]
    rows = jnp.where(
        aims.states.across(first.T)[..., None], scaled.rows[..., k, None, :], scaled.rows
    )

    def restore(found: Winner) -> Winner:
        z, prices, lanes = found.reading.z, found.reading.prices, jnp.repeat(mute, starts)
        row = jnp.arange(users)[:, None, None]
        moved: Cx = z + z[:1] * ((row == k).astype(int) - (row == 0))
        prices = jax.tree.map(lambda x: x * ~lanes, prices)
        return found._replace(
            reading=found.reading._replace(z=select(lanes, moved, z), prices=prices)
        )

    aims = aims._replace(weights=jnp.where(mute, first[:k], aims.weights))
    return scaled.replace(rows=rows), aims, restore
