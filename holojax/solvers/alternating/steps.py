"""The steps of Algorithm 3 as functions of one draw, in users' units."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import by_precision, nonzero, over_any_batch
from holojax.model.arrival import received
from holojax.model.budgets import BUDGETS
from holojax.model.designs import check_amplitudes, check_beams
from holojax.model.metrics import fold_coupling
from holojax.model.problem import Problem, papers_part
from holojax.model.shapes import Amplitudes, Beams, Scalar
from holojax.model.solution import Solution
from holojax.runtime import checks, programs
from holojax.runtime.pytree import Record
from holojax.solvers.alternating import algorithm3, consensus, convergence, surrogates
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.formulation.preparation import clean, scale
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.solve import solve

Receivers = tuple[Complex[Array, " K"], Float[Array, " K"]]
_TOLERANCE = (1e-9, 1e-5)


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
    problem = received(problem)
    _refuse_states(problem)
    return solve(papers_part(problem), Admm(max_iterations=0), key=key)


def _refuse_states(problem: Problem) -> None:
    if problem.shared_psi:
        raise ValueError(
            "the paper's steps cannot work with shared_psi or subcarriers; use Joint, or take each "
            "state as a draw of its own with problem.replace(shared_psi=False)"
        )


def _one_draw(problem: Problem, w: Any, psi: Any) -> tuple[Problem, Array, Array]:
    _refuse_states(problem)
    if problem.feed is None:
        raise ValueError("the paper's steps need a feed; for a digital array give np.eye(N)")
    w, psi = check_beams(problem, w), check_amplitudes(problem, psi)
    if problem.batch_shape or w.ndim > 2 or psi.ndim > 1:
        raise ValueError("problem, w and psi must be one draw: use problem.select(i), or jax.vmap")
    if problem.additions:
        raise ValueError(f"the paper's steps cannot work with {problem.additions[0]}; use Joint")
    return fold_coupling(problem), w, psi


@over_any_batch
def _unscaled(problem: Problem, w: Array, psi: Array) -> tuple[SignalModel, Cx, Array]:
    """One draw as one lane, at unit noise but with the beams in √W and the harvest in watts."""
    at_id = problem.h_id / jnp.sqrt(problem.noise)[..., None]
    at_eh = problem.h_eh * jnp.sqrt(problem.efficiency)[..., None]
    scaled = Scaled(
        rows=jnp.concatenate([at_id, at_eh]).conj()[None],
        feed=problem.feed,
        weights=jnp.broadcast_to(problem.weights, (1, len(at_id))),
        floors=jnp.broadcast_to(problem.harvest_floor, (1, len(at_eh))),
        live=jnp.ones(1, bool),
        budget=BUDGETS[problem.power_limit],
    )
    return scaled.model(), Cx.of(w[..., None]), psi[:, None]


@over_any_batch
def _at_unit_noise(problem: Problem, receivers: Receivers) -> surrogates.Receivers:
    beta, omega = map(jnp.asarray, receivers)
    return surrogates.Receivers(Cx.of((beta * jnp.sqrt(problem.noise))[:, None]), omega[:, None])


def wmmse_update(problem: Problem, w: Beams, psi: Amplitudes) -> Receivers:
    """The best receivers β, in 1/√W, and weights ω = 1 + SINR for a design."""
    return _wmmse_update(*_one_draw(problem, w, psi))


@programs.compiled
@over_any_batch
def _wmmse_update(problem: Problem, w: Array, psi: Array) -> Receivers:
    model, beams, psi = _unscaled(problem, w, psi)
    beta, omega = surrogates.receivers(model, model.channel(psi) @ beams)
    return beta.complex()[:, 0] / jnp.sqrt(problem.noise), omega[:, 0]


def wmmse_objective(
    problem: Problem, w: Beams, psi: Amplitudes, receivers: Receivers
) -> Float[Array, ""]:
    """Σ υ_k (log ω_k - ω_k MSE_k + 1) in nats: below the sum-rate, and equal at `wmmse_update`."""
    return _wmmse_objective(*_one_draw(problem, w, psi), receivers)


@programs.compiled
@over_any_batch
def _wmmse_objective(problem: Problem, w: Array, psi: Array, receivers: Receivers) -> Array:
    model, beams, psi = _unscaled(problem, w, psi)
    r = _at_unit_noise(problem, receivers)
    return surrogates.wmmse_value(model, model.channel(psi) @ beams, r)[0]


def harvest_minorants(
    problem: Problem, w: Beams, psi: Amplitudes
) -> tuple[Complex[Array, "G L beams"], Float[Array, "G N"], Float[Array, " G"]]:
    """The minorise-maximise (MM) linearisations of the harvested powers at a design.

    Returns:
        b₄, b₇ and the powers Q₀ in watts, ζ included, such that
        Q_g(W, ψ₀) ≥ 2 Re⟨b₄,g, W⟩ - Q₀,g and Q_g(W₀, ψ) ≥ 2 b₇,gᵀψ - Q₀,g, with equality there.
    """
    return _harvest_minorants(*_one_draw(problem, w, psi))


@programs.compiled
@over_any_batch
def _harvest_minorants(problem: Problem, w: Array, psi: Array) -> tuple[Array, Array, Array]:
    model, beams, psi = _unscaled(problem, w, psi)
    h = model.channel(psi)
    y = h @ beams
    return (
        surrogates.beam_minorants(model, h, y).complex()[..., 0],
        surrogates.amplitude_minorants(model, model.feed.spread(beams), y)[..., 0],
        model.harvested(y.abs2())[..., 0],
    )


def algorithm1(
    problem: Problem,
    w: Beams,
    psi: Amplitudes,
    receivers: Receivers | None = None,
    *,
    rho: Scalar | None = None,
    max_steps: int = 10_000,
    tolerance: Scalar | None = None,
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
    w: Beams,
    psi: Amplitudes,
    receivers: Receivers | None = None,
    *,
    eta: Scalar | None = None,
    max_steps: int = 10_000,
    tolerance: Scalar | None = None,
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


@functools.partial(programs.compiled, static_argnums=(6, 7, 8))
@over_any_batch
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
    r = _at_unit_noise(problem, _wmmse_update(problem, w, psi) if receivers is None else receivers)
    scaled = scale(clean(problem, ())[0])
    units = scaled.units
    model, beams, amplitudes = (
        scaled.model(),
        Cx.of(w[..., None] / nonzero(units.beam)),
        psi[:, None],
    )
    h, whitener = model.channel(amplitudes), None
    if digital:
        sub, whitener = algorithm3.digital_subproblem(model, h, beams, amplitudes, r)
    else:
        sub = surrogates.holographic(model, beams, amplitudes, h @ beams, r)
    project = consensus.onto_ball if digital else consensus.onto_box
    tolerance = by_precision(psi, *_TOLERANCE) if tolerance is None else tolerance
    run = convergence.converge(sub, project, penalty, tolerance, max_steps, trace=trace)
    offset = surrogates.wmmse_offset(model, r)[0]
    row, rows = (x.at[..., 0].set(offset - x[..., 0]) for x in (run.row, run.trace))
    copy = run.state.copy
    x = algorithm3.beams_of(copy, whitener).complex() * units.beam if digital else copy[:, 0]
    return SubproblemResult(
        x=x[..., 0],
        objective=row[0],
        steps=run.steps,
        primal_residual=row[2],
        dual_residual=row[3],
        converged=run.residual <= tolerance,
        trace=dict(zip(convergence.COLUMNS, rows.T, strict=True)) if trace else None,
    )
