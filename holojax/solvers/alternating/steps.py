"""The steps of Algorithm 3 as functions of one draw, in users' units."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax import checks, programs
from holojax.metrics import evaluate, fold_coupling, signal_and_interference
from holojax.numerics import abs2, by_precision, einsum, nonzero
from holojax.problem import Problem, check_amplitudes, check_beams
from holojax.pytree import Record
from holojax.solution import Solution
from holojax.solvers.alternating import algorithm3, consensus, surrogates
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.kernels.lanes import Cx, total
from holojax.solvers.model.scaled import clean, scale
from holojax.solvers.solve import solve

Receivers = tuple[Array, Array]


class SubproblemResult(Record):
    """The answer of Algorithm 1 or 2.

    Residuals are in scaled units, in which the budget is 1.

    Attributes:
        x: the beams `[L, K+G]` or the amplitudes `[N]`. They are within the budget and the box
            exactly, and meet the linearised floors to the primal residual.
        objective: Σ υ_k R̃_k at x, in nats.
        steps: how many steps were taken.
        primal_residual: (Σ_g ‖x - f_g‖²)^½.
        dual_residual: ‖Σ_g (f_g - f_g⁻)‖, the dual residual over the penalty.
        converged: whether both residuals are within the tolerance.
        trace: on request, `[max_steps]` arrays `objective`, `change` (‖x - x⁻‖),
            `primal_residual` and `dual_residual`; NaN after the last step.
    """

    x: Array
    objective: Array
    steps: Array
    primal_residual: Array
    dual_residual: Array
    converged: Array
    trace: dict[str, Array] | None = None


def feasible_start(problem: Problem, *, key: Array | None = None) -> Solution:
    """The design that `Admm` and `Socp` start from, for one draw or a batch.

    It climbs (P_init,2) until every floor is met, keeping power in the information beams.
    `feasible` is the verdict on each draw, and `psi` is the paper's Ψ_fix.
    """
    return solve(problem, Admm(max_iterations=0), key=key)


def _one_draw(problem: Problem, w: Any, psi: Any) -> tuple[Problem, Array, Array]:
    w, psi = check_beams(problem, w), check_amplitudes(problem, psi)
    if problem.batch_shape or w.ndim > 2 or psi.ndim > 1:
        raise ValueError("problem, w and psi must be one draw: use problem.select(i), or jax.vmap")
    return fold_coupling(problem), w, psi


def _heard(h: Array, problem: Problem, w: Array, psi: Array) -> Array:
    return einsum("kn,nl,lj->kj", h.conj() * psi, problem.feed, w)


def wmmse_update(problem: Problem, w: Any, psi: Any) -> Receivers:
    """The best receivers β `[K]`, in 1/√W, and weights ω = 1 + SINR `[K]` for a design."""
    problem, w, psi = _one_draw(problem, w, psi)
    y = _heard(problem.h_id, problem, w, psi)
    signal, rest = signal_and_interference(abs2(y))
    return jnp.diagonal(y) / (signal + rest + problem.noise), 1 + signal / (rest + problem.noise)


def wmmse_objective(problem: Problem, w: Any, psi: Any, receivers: Receivers) -> Array:
    """Σ υ_k (log ω_k - ω_k MSE_k + 1) in nats: below the sum-rate, and equal at `wmmse_update`."""
    problem, w, psi = _one_draw(problem, w, psi)
    beta, omega = receivers
    y = beta.conj()[:, None] * _heard(problem.h_id, problem, w, psi)
    error = abs2(y - jnp.eye(len(y), y.shape[1], dtype=y.dtype)).sum(1) + abs2(
        beta * jnp.sqrt(problem.noise)
    )
    return (problem.weights * (jnp.log(omega) - omega * error + 1)).sum()


def harvest_minorants(problem: Problem, w: Any, psi: Any) -> tuple[Array, Array, Array]:
    """The MM linearisations of the harvested powers at a design.

    Returns:
        b₄ `[G, L, K+G]`, b₇ `[G, N]` and the powers Q₀ `[G]` in watts, ζ included, such that
        Q_g(W, ψ₀) ≥ 2 Re⟨b₄,g, W⟩ - Q₀,g and Q_g(W₀, ψ) ≥ 2 b₇,gᵀψ - Q₀,g, with equality there.
    """
    problem, w, psi = _one_draw(problem, w, psi)
    y = _heard(problem.h_eh, problem, w, psi) * problem.efficiency[..., None]
    in_w = einsum("gn,nl,gj->glj", problem.h_eh * psi, problem.feed.conj(), y)
    in_psi = einsum("gn,nl,lj,gj->gn", problem.h_eh.conj(), problem.feed, w, y.conj()).real
    return in_w, in_psi, evaluate(problem, w, psi).harvested


def algorithm1(
    problem: Problem,
    w: Any,
    psi: Any,
    receivers: Receivers | None = None,
    *,
    rho: Any = None,
    max_steps: int = 10_000,
    tolerance: Any = None,
    trace: bool = False,
) -> SubproblemResult:
    """Algorithm 1: solve (P3), the beams' subproblem at a feasible design, by ADMM.

    Args:
        problem: one draw.
        w: `[L, K+G]`, where the floors are linearised and the iteration starts.
        psi: `[N]`, held.
        receivers: (β, ω); by default `wmmse_update` at this design.
        rho: the penalty, relative to the subproblem's own scale. With a number the matrix is
            factored once. By default the penalty is rebalanced, and the matrix factored again,
            every 50 steps, which can save a hundredfold in steps.
        max_steps: the cap on the steps.
        tolerance: on both residuals; by default 1e-9 in float64 and 1e-5 in float32.
        trace: whether to record every step.
    """
    if rho is not None:
        checks.require("rho", rho, checks.POSITIVE, finite=True)
    return _admm(
        *_one_draw(problem, w, psi),
        receivers,
        rho,
        tolerance,
        checks.count("max_steps", max_steps, 1),
        trace,
        True,
    )


def algorithm2(
    problem: Problem,
    w: Any,
    psi: Any,
    receivers: Receivers | None = None,
    *,
    eta: Any = None,
    max_steps: int = 10_000,
    tolerance: Any = None,
    trace: bool = False,
) -> SubproblemResult:
    """Algorithm 2: solve (P10), the amplitudes' subproblem, by ADMM in O(N) time and memory.

    The arguments are those of `algorithm1`, with `w` held and the penalty `eta`.
    """
    if eta is not None:
        checks.require("eta", eta, checks.POSITIVE, finite=True)
    return _admm(
        *_one_draw(problem, w, psi),
        receivers,
        eta,
        tolerance,
        checks.count("max_steps", max_steps, 1),
        trace,
        False,
    )


@functools.partial(jax.jit, static_argnums=(6, 7, 8))
def _admm(
    problem: Problem,
    w: Array,
    psi: Array,
    receivers: Receivers | None,
    penalty: Any,
    tolerance: Any,
    max_steps: int,
    trace: bool,
    digital: bool,
) -> SubproblemResult:
    programs.make_room()
    beta, omega = wmmse_update(problem, w, psi) if receivers is None else receivers
    scaled, units = scale(clean(problem, ())[0])
    links, beams, amplitudes = (
        scaled.links(),
        Cx.of(w[..., None] / nonzero(units.beam)),
        psi[:, None],
    )
    r = surrogates.Receivers(Cx.of((beta * jnp.sqrt(problem.noise))[:, None]), omega[:, None])
    h, whitener = links.channel(amplitudes), None
    if digital:
        sub, whitener = algorithm3.digital_subproblem(links, h, beams, amplitudes, r)
    else:
        sub = surrogates.holographic(links, beams, amplitudes, h @ beams, r)
    project = consensus.onto_ball if digital else consensus.onto_box
    constant = total(links.weights * (jnp.log(r.omega) + 1 - r.omega * r.beta.abs2()))
    tolerance = by_precision(psi, 1e-9, 1e-5) if tolerance is None else tolerance
    state, steps, row, record = consensus.converge(
        sub, project, penalty, tolerance, max_steps, trace=trace
    )
    row, record = (x.at[..., 0].set(constant[0] - x[..., 0]) for x in (row, record))
    x = (
        algorithm3.beams_of(state.copy, whitener).complex() * units.beam
        if digital
        else state.copy[:, 0]
    )
    names = ("objective", "change", "primal_residual", "dual_residual")
    return SubproblemResult(
        x=x[..., 0],
        objective=row[0],
        steps=steps,
        primal_residual=row[2],
        dual_residual=row[3],
        converged=row[2:].max() <= tolerance,
        trace=dict(zip(names, record.T, strict=True)) if trace else None,
    )
