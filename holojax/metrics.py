"""Rates and powers of a design."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from holojax import blocks, feasibility
from holojax.numerics import abs2, einsum
from holojax.problem import Problem, batch_shape, check_amplitudes, check_beams, design_blocks
from holojax.pytree import Record
from holojax.shapes import Amplitudes, Beams, FlagPerDraw, PerDraw, PerEhUser, PerIdUser
from holojax.solution import Solution
from holojax.text import summaries


class Evaluation(Record):
    """What a design achieves on some channels.

    Attributes:
        sinr: `[..., K]`, linear.
        rates: `[..., K]`, bit/s/Hz.
        sum_rate: `[...]`, weighted, in bit/s/Hz, whether or not the design is feasible.
        harvested: `[..., G]`, watts.
        floors_met: `[..., G]`, whether each harvesting user gets its floor.
        feed_power: `[...]`, ‖W‖² in watts.
        radiated_power: `[...]`, ‖ΨQW‖² in watts.
        feasible: `[...]`, whether every constraint of (P0) holds.
    """

    sinr: PerIdUser
    rates: PerIdUser
    sum_rate: PerDraw
    harvested: PerEhUser
    floors_met: Bool[Array, "... G"]
    feed_power: PerDraw
    radiated_power: PerDraw
    feasible: FlagPerDraw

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


def _signal_and_interference(received: Array) -> tuple[Array, Array]:
    """Split the powers `[..., K, beams]` into each user's own beam and the rest."""
    own = jnp.eye(received.shape[-2], received.shape[-1], dtype=bool)
    return jnp.where(own, received, 0).sum(-1), jnp.where(own, 0, received).sum(-1)


def evaluate(problem: Problem, w: Beams | Solution, psi: Amplitudes | None = None) -> Evaluation:
    """The rates and powers of any design on any channels.

    With y_kj = h_kᴴ C Ψ Q w_j, SINR_k = |y_kk|² / (Σ_{j≠k} |y_kj|² + σ_k²), and harvesting user
    g collects ζ_g Σ_j |y_gj|².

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


@jax.jit
def _evaluate(problem: Problem, w: Array, psi: Array) -> Evaluation:
    batch = jnp.broadcast_shapes(problem.batch_shape, w.shape[:-2], psi.shape[:-1])
    problem = fold_coupling(problem)
    emitted = psi[..., None] * einsum("...nl,...lj->...nj", problem.feed, w)
    emitted = jnp.broadcast_to(emitted, batch + emitted.shape[-2:])
    at_id, at_eh = (
        einsum("...kn,...nj->...kj", h.conj(), emitted) for h in (problem.h_id, problem.h_eh)
    )
    signal, interference = _signal_and_interference(
        abs2(at_id / jnp.sqrt(problem.noise)[..., None])
    )
    sinr = signal / (1 + interference)
    rates = jnp.log1p(sinr) / math.log(2)
    harvested = problem.efficiency * abs2(at_eh).sum(-1)
    feed_power = jnp.broadcast_to(abs2(w).sum((-2, -1)), batch)
    radiated_power = abs2(emitted).sum((-2, -1))

    slack = feasibility.tolerance(psi)
    floors_met = feasibility.at_least(harvested, problem.harvest_floor, slack)
    spent = radiated_power if problem.power_limit == "radiated" else feed_power
    in_box = ((psi >= 0) & (psi <= 1)).all(-1)
    return Evaluation(
        sinr=sinr,
        rates=rates,
        sum_rate=(problem.weights * rates).sum(-1),
        harvested=harvested,
        floors_met=floors_met,
        feed_power=feed_power,
        radiated_power=radiated_power,
        feasible=floors_met.all(-1) & feasibility.at_most(spent, problem.power, slack) & in_box,
    )
