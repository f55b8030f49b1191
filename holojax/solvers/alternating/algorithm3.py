"""Algorithm 3 in lanes: WMMSE, then (P3) by Algorithm 1, then (P10) by Algorithm 2."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, as_real, product, select, total
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.numerics import by_precision, root
from holojax.solvers.alternating import consensus, surrogates
from holojax.solvers.alternating.standing import standing, sum_rate
from holojax.solvers.alternating.surrogates import Receivers, Subproblem
from holojax.solvers.formulation.signal import SignalModel

_RELAXATION = 1.75
"""ADMM's over-relaxation. 1 is the paper's; near 2 it is quickest, and then unstable."""
_RHO_SCALE, _RHO_PER_FLOOR = 5, 2
"""ρ multiplies 5 (s + 2 f): s is the subproblem's scale and f the size of the floors' terms."""
_ETA_SCALE, _ETA_PER_BOUND = 3.5, 5
"""η multiplies 3.5 s + 5 b, with b the RMS multiplier of the box. Smaller penalties take longer
steps, which `inner_steps` cannot bring back to the constraints."""
_FIRST_MARGIN, _MARGIN_DECAY, _MOST_MARGIN = 0.03, 0.55, 0.2
"""How far inside a floor ADMM aims. A wide margin gives up rate; a narrow one stalls."""
_LEAST_MARGIN = (1e-12, 1e-6)
"""In float64 and float32: just above rounding."""
_SLACK = (9e-7, 8e-5)
"""An iterate's allowed miss, a little under `evaluate`'s so that rounding cannot tip it over."""


class Iterate(NamedTuple):
    """A design with its channel H(ψ) and its sum-rate in nats."""

    w: Cx
    psi: Array
    h: Cx
    rate: Array


class Warm(NamedTuple):
    """What one subproblem hands to the next of its kind."""

    dual: Array
    prices: Array
    margins: Array


def _improve(
    sub: Subproblem, project: consensus.Projection, penalty: Array, steps: int, warm: Warm
) -> tuple[Array, Warm]:
    """Run ADMM for a fixed number of steps, and move to a point that is feasible and no worse.

    Cut short, ADMM misses an active half-space by a little. From an iterate on the floor no step
    towards such a point is feasible, so ADMM aims inside the half-space by a margin that follows
    its last miss. The duals carry over, so a refused step is still progress.
    """
    weight = penalty * sub.penalty_scale
    aim = sub._replace(offsets=sub.offsets + warm.margins)
    step = consensus.stepper(aim, project, penalty, _RELAXATION)
    scaled_duals = 2 * warm.prices * sub.lengths / weight[None]
    state = consensus.begin(sub, warm.dual / weight[None, None], scaled_duals)
    state = lax.fori_loop(0, steps, lambda _, s: step(s)[0], state)
    miss = aim.offsets - consensus.inner(sub.normals, state.copy)
    miss = jnp.where(state.scaled_duals > 0, jnp.abs(miss), jnp.maximum(miss, 0))
    least = by_precision(miss, *_LEAST_MARGIN)
    margins = jnp.clip(jnp.maximum(miss, _MARGIN_DECAY * warm.margins), least, _MOST_MARGIN)
    warm = Warm(state.dual * weight[None, None], consensus.prices(sub, state, penalty), margins)
    return consensus.safe_step(sub, state.copy), warm


def digital_subproblem(
    model: SignalModel, h: Cx, w: Cx, psi: Array, r: Receivers
) -> tuple[Subproblem, Array | None]:
    """(P3) with the power limit as a ball, and the map T back to W = Tᵀx if one is needed."""
    sub = surrogates.digital(model, h, w, h @ w, r)
    if (matrix := model.matrix(psi)) is None:
        return sub, None
    t = surrogates.whitener(as_real(matrix))
    start = product(t, product(as_real(matrix), sub.start))
    return surrogates.change_variables(sub, t, start), t


def beams_of(x: Array, t: Array | None) -> Cx:
    return Cx.unstack(x if t is None else product(t.swapaxes(0, 1), x))


def update_beams(
    model: SignalModel, at: Iterate, r: Receivers, rho: Array, steps: int, warm: Warm
) -> tuple[Cx, Warm]:
    """Algorithm 3, line 4: (P3) by Algorithm 1."""
    sub, t = digital_subproblem(model, at.h, at.w, at.psi, r)
    # A penalty works best near the size of the multipliers, so it follows the last ones.
    floors = total(warm.prices * sub.lengths * sub.offsets)
    sub = sub._replace(penalty_scale=_RHO_SCALE * (sub.penalty_scale + _RHO_PER_FLOOR * floors))
    x, warm = _improve(sub, consensus.onto_ball, rho, steps, warm)
    return beams_of(x, t), warm


def update_amplitudes(
    model: SignalModel, at: Iterate, r: Receivers, eta: Array, steps: int, warm: Warm
) -> tuple[Array, Warm]:
    """Algorithm 3, line 5: (P10) by Algorithm 2."""
    sub = surrogates.holographic(model, at.w, at.psi, at.h @ at.w, r)
    bounds = root(consensus.inner(warm.dual, warm.dual) / len(at.psi))
    sub = sub._replace(penalty_scale=_ETA_SCALE * sub.penalty_scale + _ETA_PER_BOUND * bounds)
    x, warm = _improve(sub, consensus.onto_box, eta, steps, warm)
    return jnp.clip(x[:, 0], 0, 1), warm


def _safeguard(model: SignalModel, new: Iterate, old: Iterate) -> Iterate:
    """The new iterate if it is feasible and no worse, as it always is in exact arithmetic."""
    received, spent = (new.h @ new.w).abs2(), model.power(new.w, new.psi)
    now = standing(model, received, spent, by_precision(new.psi, *_SLACK))
    sound = now.feasible & (now.value >= old.rate)
    return select(sound, new._replace(rate=now.value), old)


def alternate(
    model: SignalModel,
    w: Cx,
    psi: Array,
    penalties: tuple[Array, Array],
    iterations: int,
    steps: int,
    *,
    move_psi: bool,
) -> tuple[Cx, Array, Array, Array]:
    """Algorithm 3 from a feasible (w, ψ): the last iterate, its prices, and every sum-rate."""
    rho, eta = penalties

    @jax.checkpoint
    def iterate(state: tuple, _: None) -> tuple:
        old, warm_w, warm_psi = state
        r = surrogates.receivers(model, old.h @ old.w)  # line 3
        w, warm_w = update_beams(model, old, r, rho, steps, warm_w)  # line 4
        new = old._replace(w=w)
        if move_psi:
            psi, warm_psi = update_amplitudes(model, new, r, eta, steps, warm_psi)  # line 5
            new = new._replace(psi=psi, h=model.channel(psi))
        new = _safeguard(model, new, old)
        return (new, warm_w, warm_psi), new.rate

    h = model.channel(psi)
    first = Iterate(w, psi, h, sum_rate(model, (h @ w).abs2()))  # line 1
    none = jnp.zeros_like(model.floors)
    warm_w, warm_psi = (
        Warm(jnp.zeros_like(x), none, none + _FIRST_MARGIN) for x in (w.stack(), psi[:, None])
    )
    (last, warm, _), rates = lax.scan(  # lines 2 to 7
        iterate, match_varying_axes((first, warm_w, warm_psi)), length=iterations
    )
    return last.w, last.psi, warm.prices, jnp.concatenate([first.rate[None], rates])
