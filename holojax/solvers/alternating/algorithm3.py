"""Algorithm 3 in lanes: WMMSE, then (P3) by Algorithm 1, then (P10) by Algorithm 2."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import by_precision, root
from holojax.solvers.alternating import consensus, surrogates
from holojax.solvers.alternating.surrogates import Receivers, Subproblem
from holojax.solvers.kernels.lanes import Cx, alike, as_real, select, total
from holojax.solvers.model.signal import Links

_RELAXATION = 1.75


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
    weight = penalty * sub.stiffness
    aim = sub._replace(offsets=sub.offsets + warm.margins)
    step = consensus.stepper(aim, project, penalty, _RELAXATION)
    pushes = 2 * warm.prices * sub.lengths / weight
    state = consensus.begin(sub, warm.dual / weight, pushes)
    state = lax.fori_loop(0, steps, lambda _, s: step(s)[0], state)
    miss = aim.offsets - consensus.inner(sub.normals, state.copy)
    miss = jnp.where(state.pushes > 0, jnp.abs(miss), jnp.maximum(miss, 0))
    least = by_precision(miss, 1e-12, 1e-6)
    margins = jnp.clip(jnp.maximum(miss, 0.55 * warm.margins), least, 0.2)
    warm = Warm(state.dual * weight, consensus.prices(sub, state, penalty), margins)
    return consensus.safe_step(sub, state.copy), warm


def digital_subproblem(
    links: Links, h: Cx, w: Cx, psi: Array, r: Receivers
) -> tuple[Subproblem, Array | None]:
    """(P3) with the power limit as a ball, and the map T back to W = Tᵀx if one is needed."""
    sub = surrogates.digital(links, h, w, h @ w, r)
    if not links.radiated:
        return sub, None
    t = surrogates.whitener(links, psi)
    start = consensus.apply(t, consensus.apply(as_real(links.power_matrix(psi)), sub.start))
    return surrogates.change_variables(sub, t, start), t


def beams_of(x: Array, t: Array | None) -> Cx:
    return Cx.unstack(x if t is None else consensus.apply(t.swapaxes(0, 1), x))


def alternate(
    links: Links,
    w: Cx,
    psi: Array,
    penalties: tuple[Array, Array],
    iterations: int,
    steps: int,
    *,
    move_psi: bool,
) -> tuple[Cx, Array, Array, Array]:
    """From a feasible (w, ψ) to the last iterate, its floor prices and the sum-rates on the way."""
    rho, eta = penalties

    @jax.checkpoint
    def iterate(state: tuple, _: None) -> tuple:
        old, warm_w, warm_psi = state
        w, psi, h, rate = old
        r = surrogates.receivers(links, h @ w)
        sub, t = digital_subproblem(links, h, w, psi, r)
        # A penalty works best near the size of the multipliers, so it follows the last ones.
        floors = total(warm_w.prices * sub.lengths * sub.offsets)
        sub = sub._replace(stiffness=5 * (sub.stiffness + 2 * floors))
        x, warm_w = _improve(sub, consensus.onto_ball, rho, steps, warm_w)
        w = beams_of(x, t)
        if move_psi:
            sub = surrogates.holographic(links, w, psi, h @ w, r)
            bounds = root(consensus.inner(warm_psi.dual, warm_psi.dual) / len(psi))
            sub = sub._replace(stiffness=3.5 * sub.stiffness + 5 * bounds)
            x, warm_psi = _improve(sub, consensus.onto_box, eta, steps, warm_psi)
            psi = jnp.clip(x[:, 0], 0, 1)
            h = links.channel(psi)
        # In exact arithmetic the new iterate always passes; this holds rounding to account.
        heard = (h @ w).abs2()
        new_rate = links.sum_rate(heard)
        slack = by_precision(psi, 9e-7, 8e-5)
        sound = (links.harvested(heard) >= links.floors * (1 - slack)).all(0) & (new_rate >= rate)
        sound &= links.power(w, psi) <= 1 + slack
        new = select(sound, (w, psi, h, new_rate), old)
        return (new, warm_w, warm_psi), new[3]

    h = links.channel(psi)
    rate = links.sum_rate((h @ w).abs2())
    none = jnp.zeros_like(links.floors)
    warm_w, warm_psi = (
        Warm(jnp.zeros_like(x), none, none + 0.03) for x in (w.stack(), psi[:, None])
    )
    (last, warm, _), rates = lax.scan(
        iterate, alike(((w, psi, h, rate), warm_w, warm_psi)), length=iterations
    )
    return last[0], last[1], warm.prices, jnp.concatenate([rate[None], rates])
