"""`Joint`: W and ψ optimised together, to a stationary point of (P0)."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, from_lanes, select, to_lanes
from holojax.kernels.numerics import abs2, by_precision, nonzero
from holojax.runtime import checks
from holojax.runtime.pytree import static
from holojax.solvers.joint import coordinates, effort, implicit, lagrangian, seeds
from holojax.solvers.joint.general import search as general
from holojax.solvers.joint.multistart import race
from holojax.solvers.joint.population import Space
from holojax.solvers.joint.screen import Parent
from holojax.solvers.method import Outcome, Solver, Task, judge
from holojax.solvers.model import constraints
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.grid import top_level
from holojax.solvers.model.scaled import Design, Optimum, Scaled
from holojax.solvers.model.signal import SignalModel, pad_beams

_HELD_STARTS = 8
"""A race holds so many starts for each draw of a block. More pack its lanes better."""
_NEAR_OPTIMUM = 1e-2
"""The KKT residual up to which a general problem's design moves with the problem at all."""
_LIVE_BEAM = 1e-10
"""An energy beam with less of the budget counts as off."""
_ROUNDING = (1e-10, 1e-5)
"""The share of the budget that rounding may be worth, in float64 and float32."""


class Joint(Solver):
    """Screen many trial designs, and take the best to a stationary point, at O(N) a step.

    The result is a local optimum with its multipliers; `upper_bound` says how far the global one
    can be. Derivatives are implicit: they cost no memory per step, and are those of that optimum.

    Attributes:
        starts: how many independent searches each draw gets: by default 1 on the paper's
            problem, and 4 to 18 on any other. With `init` the given design is the first of them.
        max_steps: the most steps any one start may take, rounded up to whole rounds of 12.
    """

    starts: int | None = static(default=None)
    max_steps: int = static(default=3600)
    implicit: ClassVar[bool] = True
    general: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.starts is not None:
            checks.count("starts", self.starts, 1, 1024)
        checks.count("max_steps", self.max_steps, 1)

    def search(self, task: Task) -> Design:
        if task.scaled.extras is not None:
            return self._general(task)
        parent = None
        if not task.move_psi and task.psi is not None:
            unknown = jnp.zeros_like(task.scaled.weights)
            parent = Parent(task.psi, unknown, unknown.any(1))
        return self._race(task, parent, None)

    def quantise(self, task: Task, free: Design, bits: int) -> Design:
        power = abs2(free.w[..., : task.scaled.weights.shape[1]]).sum(1)
        shares = power / nonzero(power.sum(1, keepdims=True))
        parent = Parent(free.psi, shares, (free.prices > 0).any(1))
        held = Task(task.scaled, task.key, None, None, False)
        return self._race(held, parent, top_level(bits, free.psi))

    def _general(self, task: Task) -> Design:
        given = None if task.w is None else (task.w, task.psi)
        held = None if task.move_psi else task.psi
        scaled, given, held = lax.stop_gradient((_guarded(task), given, held))
        usual = general.usual_starts(scaled, move_psi=task.move_psi)
        starts = self.starts or (usual if given is None else 1)

        def run(scaled: Scaled, given: Any, held: Array | None) -> Design:
            return general.search(scaled, task.key, given, held, starts, self._last_round)

        return scaled.in_chunks(run, _draws_per_race(scaled, starts), given, held)

    @property
    def _last_round(self) -> int:
        return -(-self.max_steps // lagrangian.STEPS)

    def _race(self, task: Task, parent: Parent | None, top: int | None) -> Design:
        """Screen, then finish. With `top`, the screen moves ψ on a grid and the finish holds it."""
        move_psi = task.move_psi
        given = None if task.w is None else (task.w, task.psi)
        scaled, given, parent = lax.stop_gradient((_guarded(task), given, parent))
        held, scale_free = not move_psi and top is None, move_psi and scaled.budget.scale_free
        space = Space(scaled.feed.shape[-1], held, top, scale_free)
        starts = (self.starts or 1) * (effort.searches(scaled, space) if given is None else 1)

        def run(scaled: Scaled, given: tuple[Array, Array] | None, parent: Parent | None) -> Design:
            model = scaled.model()
            pool = seeds.screened(scaled, starts, task.key, parent, space)
            if given is not None:
                pool = seeds.put_first(
                    seeds.from_design(model, *given, move_psi=move_psi), pool, model.k
                )
            best = race(scaled, pool, starts, self._last_round, lagrangian.advance)
            z, psi, prices, _ = best.incumbent
            w = model.steering(psi)[0] @ z
            w, psi = coordinates.canonicalise(model, w, psi, move_psi=move_psi)
            w = pad_beams(model, w)
            if given is not None:
                old = to_lanes((Cx.of(given[0]), given[1]))
                w, psi = select(_beats(model, old, (w, psi), prices), old, (w, psi))
            steps = best.progress.rounds.astype(jnp.int32) * lagrangian.STEPS
            return from_lanes(Design(w=w.complex(), psi=psi, prices=prices, iterations=steps))

        return scaled.in_chunks(run, _draws_per_race(scaled, starts), given, parent)

    def assess(self, task: Task, design: Design) -> Outcome:
        scaled, held = _guarded(task), None if task.move_psi else task.psi
        still = lax.stop_gradient(scaled)
        verdict = judge(still, design, move_psi=task.move_psi)
        at = to_lanes((Cx.of(design.w), design.psi))
        feasible, value, _ = constraints.check(still.model(), *at)
        if scaled.extras is not None:  # only an optimum is sure to have a finite derivative
            feasible = verdict.residual <= _NEAR_OPTIMUM
        # Two live energy beams can be mixed freely, so the beams have no derivative of their own.
        live = abs2(design.w[..., scaled.weights.shape[1] :]).sum(1) > _LIVE_BEAM
        unique = (live.sum(1) <= 1) & ~live[:, energy_beams(live.shape[1]) :].any(1)
        trusted = feasible & verdict.regular & unique & (verdict.residual <= self.threshold(value))
        optimum = Optimum(design.w, design.psi, design.prices, verdict.power_price)
        system = implicit.kkt_system if scaled.extras is None else general.kkt_system
        optimum = implicit.follow(system, scaled, held, optimum, feasible, trusted)
        if scaled.extras is not None:
            return Outcome(optimum, verdict.residual, trusted)
        return Outcome(
            optimum, verdict.residual, trusted, implicit.optimal_value(scaled, held, optimum, value)
        )


def _draws_per_race(scaled: Scaled, starts: int) -> int:
    return max(sizes.block(scaled.work) * _HELD_STARTS // starts, 1)


def _guarded(task: Task) -> Scaled:
    """The problem that `Joint` solves: one whose optimum exists, and outlasts rounding."""
    if not task.move_psi:
        return task.scaled
    budget = task.scaled.budget.attained(task.scaled.weights)
    scaled, headroom = task.scaled.replace(budget=budget), budget.headroom(task.scaled.weights)
    return scaled.tightened(1 + headroom) if headroom else scaled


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
