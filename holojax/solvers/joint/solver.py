"""`Joint`: W and ψ optimised together, to a stationary point."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, select, total
from holojax.kernels.numerics import abs2, by_precision, nonzero
from holojax.model import feasibility
from holojax.runtime import checks
from holojax.runtime.pytree import static
from holojax.solvers.joint import canonical, effort, implicit, lagrangian, seeds
from holojax.solvers.joint.form import Space
from holojax.solvers.joint.multistart import race
from holojax.solvers.joint.retries import Found, with_retries
from holojax.solvers.joint.screen import Parent
from holojax.solvers.method import Outcome, Solver, Task
from holojax.solvers.model import kkt
from holojax.solvers.model.grid import top_level
from holojax.solvers.model.scaled import Design, Optimum, Scaled, design_lanes
from holojax.solvers.model.terms import Terms, with_objective

_NEAR_OPTIMUM = 1e-2
"""The KKT residual up to which a design moves with the problem at all."""
_LIVE_BEAM = 1e-10
"""An energy beam with less of the power counts as off."""
_ROUNDING = (1e-10, 1e-5)
"""The share of the budget that rounding may be worth, in float64 and float32."""


class Joint(Solver):
    r"""The default method, which optimises the beams W and the settings ψ together.

    It screens many trial designs, and takes the best to a stationary point, at O(N) a step for N
    elements. With the users' effective channels H(ψ), `[K+G, L]`, it writes the beams as

    .. math::
        W \propto H^H (H H^H + R)^{-1} X.

    X is roughly what each user hears from each beam, and R is diagonal. Quasi-Newton steps move X
    and ψ, so that a null stays a null while ψ changes. It serves every objective and constraint.

    The result is a local optimum with its multipliers; `upper_bound` says how far the global one
    can be. Derivatives are implicit: they cost no memory per step, and are those of that optimum.

    Attributes:
        starts: how many independent searches each draw gets: 1 by default. With a feed limit,
            a channel error or a function of your own, each of them is 8 short ones. Rate floors
            add a search for the least power. With `init` the given design is the first of them.
        max_steps: the most steps any one start may take, rounded up to whole rounds of 12.
        tolerance: as in `Method`.

    Example:
        >>> import holojax as hj
        >>> problem = hj.Scenario().sample(0, 8)
        >>> best = hj.solve(problem, hj.Joint())  # Joint(starts=8) would search harder
        >>> print((best.status == hj.Status.CONVERGED).all(), best.floor_price.shape)
        True (8, 2)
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
        parent = None
        if not task.move_psi and task.psi is not None:
            unknown = jnp.zeros_like(task.scaled.weights)
            parent = Parent(task.psi, unknown, unknown.any(1))
        return self._race(task, parent, None)

    def quantise(self, task: Task, free: Design, bits: int) -> Design:
        power = abs2(free.w[..., : task.scaled.weights.shape[1]]).sum(-2)
        power = task.scaled.states.averaged(power)
        shares = power / nonzero(power.sum(1, keepdims=True))
        bound = (free.multipliers[:, : task.scaled.floors.shape[1]] > 0).any(1)
        parent = Parent(free.psi, shares, bound)
        held = Task(task.scaled, task.key, None, None, False)
        periodic = task.scaled.element.response.periodic
        return self._race(held, parent, top_level(bits, free.psi, periodic=periodic))

    def _race(self, task: Task, parent: Parent | None, top: int | None) -> Design:
        """Screen, then finish. With `top`, the screen moves ψ on a grid and the finish holds it."""
        move_psi = task.move_psi
        given = None if task.w is None else (task.w, task.psi)
        scaled, given, parent = lax.stop_gradient((_guarded(task), given, parent))
        held, scale_free = not move_psi and top is None, move_psi and scaled.budget.scale_free
        is_real = scaled.element.is_amplitude and scaled.budget.caps is None
        periodic = scaled.element.response.periodic
        space = Space(scaled.feed.shape[-1], held, top, scale_free and is_real, is_real, periodic)
        space = space._replace(has_peaks=move_psi and not (is_real or scaled.budget.is_identity))
        starts = (self.starts or 1) * (effort.searches(scaled, space) if given is None else 1)

        def one_search(scaled: Scaled, given: Any, parent: Any, number: Array) -> Found:
            terms, searched = Terms.of(scaled), scaled.for_search()
            pool = seeds.screened(scaled, starts, task.key, number, parent, space)
            if given is not None:
                first = seeds.from_design(terms, *given, move_psi=move_psi)
                pool = seeds.put_first(first, pool, terms.model.k)
            each = Terms.of(searched.take(jnp.arange(len(number) * starts) // starts))
            begun = lagrangian.begin(each, *pool, move_psi=move_psi)
            rounds = -(-self.max_steps // lagrangian.STEPS)
            best = race(searched, begun, starts, rounds, warm=given is not None)
            multipliers = Terms.of(searched).after_search(best.incumbent.multipliers)
            found = best.incumbent._replace(multipliers=multipliers)
            w, psi = canonical.design(terms, found.point, move_psi=move_psi)
            if given is not None:
                old: tuple[Cx, Array] = design_lanes(scaled.states, *given)
                w, psi = select(_beats(terms, *old, found), old, (w, psi))
            steps = best.prospects.rounds.astype(jnp.int32) * lagrangian.STEPS
            beams = scaled.states.from_lanes(w.complex())
            design = Design(w=beams, psi=psi.T, multipliers=multipliers.T, iterations=steps)
            return Found(design, found.standing)

        def run(scaled: Scaled, given: tuple[Array, Array] | None, parent: Parent | None) -> Design:
            if given is not None:
                return one_search(scaled, given, parent, jnp.zeros_like(scaled.live, int)).design
            return with_retries(lambda s, *rest: one_search(s, None, *rest), scaled, parent)

        return scaled.in_chunks(run, sizes.draws_per_race(scaled.work, starts), given, parent)

    def assess(self, task: Task, design: Design) -> Outcome:
        scaled, held = _guarded(task), None if task.move_psi else task.psi
        at = design_lanes(scaled.states, design.w, design.psi, design.multipliers)
        terms = Terms.of(lax.stop_gradient(scaled))
        verdict = kkt.check(terms, *at, move_psi=task.move_psi)
        # Two live energy beams can be mixed freely, so the beams have no derivative of their own.
        power, states = total(at[0].abs2()), scaled.states
        whole = states.each(states.mean(total(power)))
        live = power[scaled.weights.shape[1] :] > _LIVE_BEAM * whole
        unique = ~states.most((live.sum(0) > 1) | live[terms.energy_beams :].any(0))
        converged = verdict.residual <= self.threshold(design.psi)
        trusted, near = converged & verdict.regular & unique, verdict.residual <= _NEAR_OPTIMUM
        optimum = Optimum(design.w, design.psi, design.multipliers, verdict.power_price)
        optimum = implicit.follow(scaled, held, optimum, near | converged, trusted)
        change = implicit.utility_change(scaled, held, optimum, jnp.isfinite(verdict.residual))
        return Outcome(optimum, verdict.residual, trusted, change)


def _guarded(task: Task) -> Scaled:
    """The problem that `Joint` solves: one whose optimum exists, and outlasts rounding."""
    if not task.move_psi:
        return task.scaled
    budget = task.scaled.budget.attained(task.scaled.weights)
    scaled, headroom = task.scaled.replace(budget=budget), budget.headroom(task.scaled.weights)
    return scaled.tightened(1 + headroom) if headroom else scaled


def _beats(terms: Terms, w: Cx, psi: Array, found: lagrangian.Incumbent) -> Array:
    """Whether the given design is better by more than rounding and its use of the tolerances."""
    spent, slack = terms.model.power(w, psi), feasibility.tolerance(psi)
    levels = terms.levels_of(w, psi, spent)
    slopes, weights = terms.slopes(levels, terms.least(levels)), with_objective(found.multipliers)
    old = terms.standing(slopes.rows, terms.row_units(slopes.sizes), slack)
    excess = jnp.maximum(spent - 1, 0) + by_precision(psi, *_ROUNDING)
    borrowed = total(weights * slopes.sizes) * excess
    borrowed += total(found.multipliers * jnp.maximum(-slopes.rows[1:], 0))
    ahead = ~found.standing.feasible | (old.value > found.standing.value + 2 * borrowed)
    return old.feasible & feasibility.at_most(spent, 1, slack) & ahead
