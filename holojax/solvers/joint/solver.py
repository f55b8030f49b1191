"""`Joint`: W and ψ optimised together, to a stationary point of (P0)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax import checks
from holojax.numerics import abs2, by_precision
from holojax.pytree import static
from holojax.solvers.joint import coordinates, implicit, lagrangian
from holojax.solvers.joint.multistart import race
from holojax.solvers.joint.seeds import seeds
from holojax.solvers.kernels import sizes
from holojax.solvers.kernels.lanes import Cx, from_lanes, select, to_lanes
from holojax.solvers.method import Outcome, Solver, Task
from holojax.solvers.model import constraints
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.kkt import kkt_residual
from holojax.solvers.model.scaled import Design, Optimum, Scaled
from holojax.solvers.model.signal import SignalModel, pad_beams

_LIVE_BEAM = 1e-10
"""An energy beam with less of the budget counts as off."""
_ROUNDING = (1e-10, 1e-5)
"""The share of the budget that rounding may be worth, in float64 and float32."""


class Joint(Solver):
    """Optimise the beams and the amplitudes together, from several starts, at O(N) a step.

    The result is a local optimum with its multipliers. Derivatives are implicit: they cost no
    memory per step, and they are those of that optimum.

    Attributes:
        starts: how many starts race for each draw. The default grows with the number of users;
            with `init` it is 1, the given design alone, and more are added to it.
        max_steps: the most steps any one start may take, rounded up to whole rounds of 12.
    """

    starts: int | None = static(default=None)
    max_steps: int = static(default=3600)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.starts is not None:
            checks.count("starts", self.starts, 1, 1024)
        checks.count("max_steps", self.max_steps, 1)

    def scout(self) -> tuple[Solver, bool]:
        return Joint(starts=2, max_steps=min(self.max_steps, 240)), True

    def _starts(self, task: Task) -> int:
        if self.starts is not None or task.w is not None:
            return self.starts or 1
        users = task.scaled.rows.shape[1]
        starts = 16 if users <= 4 else 48
        return starts if task.move_psi else starts // 2

    def search(self, task: Task) -> Design:
        key, move_psi, starts = task.key, task.move_psi, self._starts(task)
        scaled, w, psi = lax.stop_gradient((_guarded(task), task.w, task.psi))
        _, users, elements = scaled.rows.shape
        last_round = -(-self.max_steps // lagrangian.STEPS)

        def run(scaled: Scaled, w0: Array | None, psi0: Array | None) -> Design:
            model = scaled.model()
            pool = seeds(scaled, starts, key, None if move_psi else psi0)
            if w0 is not None and psi0 is not None:
                pool = _join(model, pool, w0, psi0, move_psi)
            best = race(scaled, pool, starts, last_round, sizes.lanes(elements))
            w, psi = coordinates.canonicalise(
                model, best.incumbent.w, best.incumbent.psi, move_psi=move_psi
            )
            w = pad_beams(model, w)
            if w0 is not None and psi0 is not None:
                given = to_lanes((Cx.of(w0), psi0))
                w, psi = select(
                    _beats(model, given, (w, psi), best.incumbent.prices), given, (w, psi)
                )
            steps = best.progress.rounds.astype(jnp.int32) * lagrangian.STEPS
            return from_lanes(
                Design(w=w.complex(), psi=psi, prices=best.incumbent.prices, iterations=steps)
            )

        block = max(16, sizes.pool(elements + users**2) // starts)
        return scaled.in_chunks(run, block, w, psi)

    def assess(self, task: Task, design: Design) -> Outcome:
        scaled, held = _guarded(task), None if task.move_psi else task.psi
        still = lax.stop_gradient(scaled)
        verdict = kkt_residual(still, design, move_psi=task.move_psi)
        at = to_lanes((Cx.of(design.w), design.psi))
        feasible, value, _ = constraints.check(still.model(), *at)
        # Two live energy beams can be mixed freely, so the beams have no derivative of their own.
        live = abs2(design.w[..., scaled.weights.shape[1] :]).sum(1) > _LIVE_BEAM
        unique = (live.sum(1) <= 1) & ~live[:, energy_beams(live.shape[1]) :].any(1)
        trusted = feasible & verdict.regular & unique & (verdict.residual <= self.threshold(value))
        optimum = Optimum(design.w, design.psi, design.prices, verdict.power_price)
        optimum = implicit.follow(scaled, held, optimum, feasible, trusted)
        return Outcome(
            optimum, verdict.residual, trusted, implicit.optimal_value(scaled, held, optimum, value)
        )


def _guarded(task: Task) -> Scaled:
    """The problem that `Joint` solves: one whose optimum exists."""
    scaled = task.scaled
    return (
        scaled.replace(budget=scaled.budget.attained(scaled.weights)) if task.move_psi else scaled
    )


def _beats(
    model: SignalModel, given: tuple[Cx, Array], found: tuple[Cx, Array], prices: Array
) -> Array:
    """Whether the given design is better by more than rounding and its use of the tolerances."""
    harvested = constraints.harvested(model, model.received_power(*given))
    budget_price = model.weights.sum(0) + (prices * model.floors).sum(0)
    excess = jnp.maximum(model.power(*given) - 1, 0) + by_precision(prices, *_ROUNDING)
    borrowed = budget_price * excess + (prices * jnp.maximum(model.floors - harvested, 0)).sum(0)
    old, new = constraints.check(model, *given), constraints.check(model, *found)
    return old.feasible & (~new.feasible | (old.value > new.value + 2 * borrowed))


def _join(
    model: SignalModel, pool: lagrangian.StartState, w: Array, psi: Array, move_psi: bool
) -> lagrangian.StartState:
    """The pool with the given design as each draw's first start, unless no one hears it."""
    energy = w[..., model.k :]
    strongest = jnp.argsort(-abs2(energy).sum(1), -1)[:, None, : energy_beams(len(model.floors))]
    w = jnp.concatenate([w[..., : model.k], jnp.take_along_axis(energy, strongest, -1)], -1)
    beams, psi = to_lanes((Cx.of(w), psi))
    warm = lagrangian.resume(model, beams, psi, move_psi=move_psi)
    starts = len(pool.duals.penalty) // len(w)
    received = (model.channel(psi) @ beams)[: model.k].abs2().sum((0, 1)) > 0
    first = select(received, warm, jax.tree.map(lambda x: x[..., ::starts], pool))
    return jax.tree.map(lambda x, new: x.at[..., ::starts].set(new), pool, first)
