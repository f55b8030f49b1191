"""A problem as the screen sees it, and the screen's winners as designs of the problem itself."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, select
from holojax.kernels.numerics import nonzero
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.joint.starts.base import Parent, Space
from holojax.solvers.joint.starts.duality.demands import Demands
from holojax.solvers.joint.starts.duality.effort import effort
from holojax.solvers.joint.starts.duality.inner import InnerSolver
from holojax.solvers.joint.starts.duality.objectives import Demanding
from holojax.solvers.joint.starts.duality.rates import WeightedRates
from holojax.solvers.joint.starts.duality.screen import Screen, Winner, screen
from holojax.solvers.joint.starts.duality.targets import Targets

_SNR_RANGE = (1e-2, 1e12)
"""For a sum-rate, the best user's mean SNR is moved into this range. Outside it float32 would
fail, and the ranking of the candidates no longer changes."""


def winners(
    scaled: Scaled,
    objective: Demanding | None,
    starts: int,
    seeds: Array,
    parent: Parent | None,
    space: Space,
) -> Winner:
    """Of `starts` searches for each draw. With no `objective`, for the sum-rate.

    Their `spent` is never None, nor above 1.
    """
    targets, k, users = Targets.of(scaled), scaled.weights.shape[1], scaled.rows.shape[-2]
    is_demanding, plan = objective is not None, effort(scaled, objective, space)
    inner: InnerSolver = WeightedRates() if objective is None else Demands(objective)
    search = Screen(inner, space, plan)
    # float32 ranks candidates well enough and twice as fast, unless a matrix is close to singular.
    exact = is_demanding and (space.held or k > min(scaled.feed.shape[-2:]))
    dtype = jnp.float32 if scaled.budget.is_identity and not exact else scaled.weights.dtype

    most = 1 / scaled.budget.allowance
    share = jnp.full_like(targets.weights[0], most)
    factor, restore = jnp.ones((users, 1), share.dtype) * jnp.sqrt(share)[None], lambda found: found
    if not is_demanding:
        scaled, targets, restore = _with_a_listener(scaled, targets, starts)
        boost = _into_range(scaled, targets, share)
        factor *= jnp.where(jnp.arange(users)[:, None] < k, boost[None], 1)
        if targets.rates is not None:
            targets = targets._replace(rates=jnp.log1p(jnp.expm1(targets.rates) * (boost**2)[None]))
    scaled = scaled.replace(rows=scaled.amplified(factor.T), constraints=())
    targets = targets._replace(worth=targets.worth / nonzero(targets.worth.max(0, initial=0))[None])
    found = screen(
        search, scaled, jax.tree.map(lambda x: x.astype(dtype), targets), starts, seeds, parent
    )

    iterate, share = found.iterate, jnp.repeat(share, starts)
    spent = share if iterate.spent is None else jnp.minimum(share * iterate.spent, most)
    z = iterate.z * targets.states.each(jnp.repeat(factor, starts, -1))[:, None]
    return restore(found._replace(iterate=iterate._replace(z=z, spent=spent, state=None)))


def _into_range(scaled: Scaled, targets: Targets, share: Array) -> Array:
    """The factor on the information users' channels."""
    gains = scaled.gains[:, : len(targets.weights)].T * share[None]
    snr = nonzero(jnp.where(targets.weights > 0, gains, 0).max(0))
    return jnp.sqrt(jnp.clip(snr, *_SNR_RANGE) / snr)


def _with_a_listener(
    scaled: Scaled, targets: Targets, starts: int
) -> tuple[Scaled, Targets, Callable[[Winner], Winner]]:
    """Where no rate can be had, the first harvesting user stands in for the first information user.

    Any design is then as good as another, but the search must still meet the floors. The function
    that is returned gives such a beam back to the harvesting user.
    """
    k, users = len(targets.weights), scaled.rows.shape[-2]
    if targets.rates is not None:
        weights = jnp.where((targets.weights > 0).any(0)[None], targets.weights, targets.rates)
        targets = targets._replace(weights=weights)
    if users == k:
        return scaled, targets, lambda found: found
    mute = ~(targets.weights * scaled.gains[:, :k].T > 0).any(0)
    first = mute[None] & (jnp.arange(users) == 0)[:, None]
    rows = jnp.where(
        targets.states.across(first.T)[..., None], scaled.rows[..., k, None, :], scaled.rows
    )

    def restore(found: Winner) -> Winner:
        z, prices, lanes = found.iterate.z, found.iterate.prices, jnp.repeat(mute, starts)
        row = jnp.arange(users)[:, None, None]
        moved: Cx = z + z[:1] * ((row == k).astype(int) - (row == 0))
        prices = jax.tree.map(lambda x: x * (~lanes)[None], prices)
        return found._replace(
            iterate=found.iterate._replace(z=select(lanes, moved, z), prices=prices)
        )

    targets = targets._replace(weights=jnp.where(mute[None], first[:k], targets.weights))
    return scaled.replace(rows=rows), targets, restore
