"""A candidate's climb on a closed form: its weights move, while the inner's own state settles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, select
from holojax.kernels.loops import match_varying_axes, only_if
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.codebook import Codebook
from holojax.solvers.joint.starts.duality import moves
from holojax.solvers.joint.starts.duality.effort import Stage
from holojax.solvers.joint.starts.duality.gram import Gram, Slope
from holojax.solvers.joint.starts.duality.inner import InnerSolver, Iterate
from holojax.solvers.joint.starts.duality.targets import Targets
from holojax.solvers.joint.starts.population import Settings, rounded

_JUMPS, _JUMP_NOISE = 2, 0.6
"""Under the radiated limit an element may jump in so many first steps, or one more. Its
antenna_gain is cut by up to this share, so that candidates choose differently."""
_RATIO_PACE, _MOST_RATIO_STEP, _MOST_RATIO = 0.6, 8.0, 1e4
"""The power of the fed over the radiated power by which the price ratio changes, and its limits."""
_DOUBT = 0.3
"""Beams that break one of two limits are charged this power of the factor that would mend that.
The finish wins most of it back."""


class Candidates(NamedTuple):
    """Under both limits, `price_ratio` weighs the fed power against the radiated power."""

    settings: Settings
    state: Any
    price_ratio: Array | None


class _State(NamedTuple):
    """`discount` scales Γ, since beams within a blend of two limits may break one of them."""

    psi: Array
    walk: moves.Walk
    price_ratio: Any
    discount: Any
    iterate: Iterate


def _landed(codebook: Codebook, s: _State, candidates: Settings, space: Space) -> _State:
    """On the nearest weights that the elements can take."""
    q, psi = codebook.best(s.walk.q, 1.0)
    if space.top is not None and not codebook.element.is_on_grid:
        psi = rounded(jnp.where(candidates.climbs, psi, s.psi), candidates.dither, space.top)
        q = codebook.weights(psi)
    if space.top is None:
        psi, q = select(candidates.climbs, (psi, q), (s.psi, s.walk.q))
    return s._replace(psi=psi, walk=s.walk._replace(q=q))


def _balanced(s: _State, excess: Array, moving: Array) -> _State:
    """The ratio of the two multipliers moves toward the limit that is exceeded."""
    factor = jnp.clip(excess**_RATIO_PACE, 1 / _MOST_RATIO_STEP, _MOST_RATIO_STEP)
    price_ratio = jnp.clip(s.price_ratio * factor, 1 / _MOST_RATIO, _MOST_RATIO)
    within = (s.price_ratio * excess + 1) / ((s.price_ratio + 1) * jnp.maximum(excess, 1))
    return s._replace(
        price_ratio=jnp.where(moving, price_ratio, s.price_ratio),
        discount=jnp.where(moving, 1, within**_DOUBT),
    )


def climb(
    inner: InnerSolver,
    at: Gram,
    codebook: Codebook,
    targets: Targets,
    born: Candidates,
    stage: Stage,
    space: Space,
) -> tuple[Array, Array | None, Iterate]:
    """Where each candidate ends, and its price ratio. A first step goes all the way uphill."""
    candidates, steps = born.settings, stage.steps
    lots = jnp.stack([candidates.dither[0], candidates.dither[-1]]).astype(targets.weights.dtype)
    walk, both = moves.begin(codebook, candidates.psi, space), born.price_ratio is not None
    if space.has_peaks:
        walk = walk._replace(q=walk.q * codebook.states.each(candidates.attenuation))
    held = at(walk.q, None)[0] if space.held and not both else None
    # Newton's steps end short. The price ratio of two limits needs one more to settle.
    length = steps + (1 if space.scale_free else stage.settling + both)

    def step(i: Array, s: _State) -> _State:
        gram, uphill = (held, None) if held is not None else at(s.walk.q, s.price_ratio)
        gram = gram * targets.states.each(s.discount) if both else gram
        own = s.iterate.state
        if space.held or targets.states:
            own = inner.reconsider(gram, targets, own, i < steps)
        s = s._replace(iterate=inner.read(gram, targets, own, lots))
        if uphill is None:
            return s
        if both or sizes.counts_launches():
            return moved(i, uphill, s)
        walker = lax.cond(i < steps, lambda: moved(i, uphill, s)[:2], lambda: s[:2])
        return s._replace(psi=walker[0], walk=walker[1])

    def moved(i: Array, uphill: Callable[[Cx], Slope], s: _State) -> _State:
        slope = uphill(s.iterate.z)
        s = _balanced(s, slope.excess, i < length - 2) if both else s
        if space.held:
            return s
        jump_factor = jnp.where(
            (i < _JUMPS + (lots[1] < 0.5))[None], 1 - _JUMP_NOISE * candidates.dither, 0
        )
        climbing, last = candidates.climbs & (i < steps), i == steps - 1
        if space.is_real:
            new = moves.of_amplitudes(
                s.walk, slope, jump_factor, i == 0, space, len(targets.weights)
            )
            psi = jnp.where(climbing[None], new.q, s.walk.q)
            if space.least_amplitude:
                psi = jnp.where(last & (psi <= space.least_amplitude), 0, psi)
            if space.top is not None:
                psi = jnp.where(last, rounded(psi, candidates.dither, space.top), psi)
            return s._replace(walk=new._replace(q=psi))
        new = moves.of_weights(s.walk, slope, jump_factor, codebook)
        if not space.is_linear:  # a weight between two of the codebook's would mislead the others
            new = new._replace(q=codebook.best(new.q, 1.0)[0])
        s = s._replace(walk=new._replace(q=select(climbing, new.q, s.walk.q)))
        return only_if(last, lambda s: _landed(codebook, s, candidates, space), s)

    unread = inner.blank(targets, targets.weights)._replace(state=born.state)
    one = jnp.ones_like(lots[0]) if both else None
    start = match_varying_axes(_State(candidates.psi, walk, born.price_ratio, one, unread), targets)
    end = lax.fori_loop(0, length, step, start)
    return end.walk.q if space.is_real else end.psi, end.price_ratio, end.iterate
