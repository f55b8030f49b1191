"""Rates and powers of a design."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from holojax.kernels.numerics import abs2, einsum, nonzero, root
from holojax.model import feasibility
from holojax.model.problem import (
    USUAL_OUTAGE,
    Problem,
    batch_shape,
    check_amplitudes,
    check_beams,
    design_blocks,
)
from holojax.model.shapes import Amplitudes, Beams, FlagPerDraw, PerDraw, PerEhUser, PerIdUser
from holojax.model.solution import Solution
from holojax.runtime import blocks, programs
from holojax.runtime.pytree import Record
from holojax.text import summaries


class Evaluation(Record):
    """What a design achieves on some channels.

    Attributes:
        sinr: `[..., K]`, linear.
        rates: `[..., K]`, bit/s/Hz.
        sum_rate: `[...]`, weighted, in bit/s/Hz, whether or not the design is feasible.
        harvested: `[..., G]`, watts.
        floors_met: `[..., G]`, whether each harvesting user gets its floor; with `eh_error`,
            as often as `outage` asks.
        feed_power: `[...]`, ‖W‖² in watts.
        radiated_power: `[...]`, ‖ΨQW‖² in watts.
        feasible: `[...]`, whether every constraint of the problem holds.
        feed_powers: `[..., L]`, the watts on each feed.
    """

    sinr: PerIdUser
    rates: PerIdUser
    sum_rate: PerDraw
    harvested: PerEhUser
    floors_met: Bool[Array, "... G"]
    feed_power: PerDraw
    radiated_power: PerDraw
    feasible: FlagPerDraw
    feed_powers: Float[Array, "... L"] = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return summaries.fields(self)


def fold_coupling(problem: Problem) -> Problem:
    """The same problem with C_M moved into the channels: h ← C_Mᴴ h."""
    if problem.coupling is None:
        return problem
    h_id, h_eh = (
        einsum("...kn,...nm->...km", h.conj(), problem.coupling).conj()
        for h in (problem.h_id, problem.h_eh)
    )
    return problem.replace(h_id=h_id, h_eh=h_eh, coupling=None)


def error_margin(problem: Problem) -> Array:
    """z √(error/2), with z the normal quantile of 1 - outage."""
    outage = USUAL_OUTAGE if problem.outage is None else problem.outage
    z = -jax.scipy.special.ndtri(jnp.asarray(outage, problem.power.dtype))
    return z * root(problem.eh_error / 2)


def _assured(problem: Problem, x: Array, y: Array) -> Array:
    """The power that a harvesting user gets with probability 1 - outage, at the least.

    The true ‖y‖ is at least its part along the given y, and that part is Gaussian.
    """
    size = root(abs2(y).sum(-1))
    spread = root(abs2(einsum("...nj,...gj->...gn", x, y.conj())).sum(-1)) / nonzero(size)
    return problem.efficiency * jnp.maximum(size - error_margin(problem) * spread, 0) ** 2


def _signal_and_interference(received: Array) -> tuple[Array, Array]:
    """Split the powers `[..., K, beams]` into each user's own beam and the rest."""
    own = jnp.eye(received.shape[-2], received.shape[-1], dtype=bool)
    return jnp.where(own, received, 0).sum(-1), jnp.where(own, 0, received).sum(-1)


def evaluate(problem: Problem, w: Beams | Solution, psi: Amplitudes | None = None) -> Evaluation:
    """The rates and powers of any design on any channels.

    With y_kj = h_kᴴ C Ψ Q w_j, SINR_k = |y_kk|² / (Σ_{j≠k} |y_kj|² + σ_k²), and harvesting user
    g collects ζ_g Σ_j |y_gj|². With `id_error`, error · ‖C Ψ Q w_j‖² is added to each |y_kj|².

    Args:
        problem: the channels, powers and floors.
        w: `[..., L, K+G]`, the beams in √W, information beams first; or a `Solution`.
        psi: `[..., N]`, amplitudes in [0, 1], unless a `Solution` gives them.
    """
    if isinstance(w, Solution):
        return evaluate(problem, w.w, w.psi if psi is None else psi)
    if psi is None:
        raise TypeError("psi is missing: pass the beams and the amplitudes, or a Solution")
    w, psi = check_beams(problem, w), check_amplitudes(problem, psi)
    if 0 in batch_shape(problem, w, psi) or not blocks.is_eager((problem, w, psi)):
        return _evaluate(problem, w, psi)
    k, g, n, feeds = problem.sizes.values()
    numbers = n * (k + g) * (k + g + feeds + (0 if problem.coupling is None else n))
    size = functools.partial(blocks.light_block, numbers)
    return design_blocks(lambda _, *part: _evaluate(*part[:3]), (), problem, w, psi, size)


@programs.light
def _evaluate(problem: Problem, w: Array, psi: Array) -> Evaluation:
    batch = jnp.broadcast_shapes(problem.batch_shape, w.shape[:-2], psi.shape[:-1])
    coupling, problem = problem.coupling, fold_coupling(problem)
    emitted = psi[..., None] * einsum("...nl,...lj->...nj", problem.feed, w)
    emitted = jnp.broadcast_to(emitted, batch + emitted.shape[-2:])
    at_id, at_eh = (
        einsum("...kn,...nj->...kj", h.conj(), emitted) for h in (problem.h_id, problem.h_eh)
    )
    heard = abs2(at_id / jnp.sqrt(problem.noise)[..., None])
    x = emitted if coupling is None else einsum("...nm,...mj->...nj", coupling, emitted)
    if problem.id_error is not None:
        heard += (problem.id_error / problem.noise)[..., None] * abs2(x).sum(-2)[..., None, :]
    signal, interference = _signal_and_interference(heard)
    sinr = signal / (1 + interference)
    rates = jnp.log1p(sinr) / math.log(2)
    harvested = problem.efficiency * abs2(at_eh).sum(-1)
    feed_powers = jnp.broadcast_to(abs2(w).sum(-1), (*batch, w.shape[-2]))
    feed_power = feed_powers.sum(-1)
    radiated_power = abs2(emitted).sum((-2, -1))

    assured = harvested if problem.eh_error is None else _assured(problem, x, at_eh)
    slack = feasibility.tolerance(psi)
    floors_met = feasibility.at_least(assured, problem.harvest_floor, slack)
    spent = radiated_power if problem.power_limit == "radiated" else feed_power
    allowed = ((psi >= 0) & (psi <= 1)).all(-1) & feasibility.at_most(spent, problem.power, slack)
    if problem.rate_floor is not None:
        allowed &= feasibility.at_least(rates, problem.rate_floor, slack).all(-1)
    if problem.feed_limit is not None:
        allowed &= feasibility.at_most(feed_powers, problem.feed_limit, slack).all(-1)
    return Evaluation(
        sinr=sinr,
        rates=rates,
        sum_rate=(problem.weights * rates).sum(-1),
        harvested=harvested,
        floors_met=floors_met,
        feed_power=feed_power,
        radiated_power=radiated_power,
        feasible=floors_met.all(-1) & allowed,
        feed_powers=feed_powers,
    )
