"""`Joint`: W and ψ optimised together, to a stationary point."""

from typing import Any, ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jax import lax

from holojax.kernels.lanes import total
from holojax.kernels.numerics import abs2, nonzero
from holojax.runtime import blocks, checks, programs
from holojax.runtime.pytree import static
from holojax.solvers.formulation import kkt
from holojax.solvers.formulation.grid import top_level
from holojax.solvers.formulation.scaled import Design, Scaled, Task, design_lanes
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint import derivative
from holojax.solvers.joint.refine.refinement import Found, Starts, guarded, refine
from holojax.solvers.joint.retries import with_retries
from holojax.solvers.joint.starts.base import Parent, Search, Space, searched
from holojax.solvers.joint.starts.duality.start import Duality
from holojax.solvers.joint.starts.given import from_design
from holojax.solvers.joint.starts.gradient import Gradient
from holojax.solvers.joint.starts.rounding import turned_rounding
from holojax.solvers.method import Outcome, Solver, better

_SEARCHES: tuple[Search, ...] = (Duality(), Gradient())
"""The fastest first. The last serves every problem."""
_NEAR_OPTIMUM = 1e-2
"""The KKT residual up to which a design moves with the problem at all."""
_LIVE_BEAM = 1e-10
"""An energy beam with less of the power counts as off."""


class Joint(Solver):
    r"""The default method, which optimises the beams W and the settings ψ together.

    It tries many designs, and takes the best to a stationary point, at O(N) a step for N
    elements. With the users' effective channels H(ψ), `[K+G, L]`, it writes the beams as

    .. math::
        W \propto H^H (H H^H + R)^{-1} X.

    X is roughly what each user hears from each beam, and R is diagonal. Quasi-Newton steps move X
    and ψ, so that a null stays a null while ψ changes. It serves every objective and constraint.

    The result is a local optimum with its multipliers; `upper_bound` says how far the global one
    can be. Derivatives are implicit: they cost no memory per step, and are those of that optimum.

    Attributes:
        starts: how many independent searches each draw gets: 1 by default. With `init` the given
            design is the first of them.
        max_steps: the most steps any one start may take, rounded up to whole rounds of 12.
        history: whether `Solution.history` holds the objective of the winning start: where the
            search hands it over, and after each round. Those designs may still miss a limit.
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
    history: bool = static(default=False)
    general: ClassVar[bool] = True
    is_one_program: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.starts is not None:
            checks.count("starts", self.starts, 1, 1024)
        checks.count("max_steps", self.max_steps, 1)

    @property
    def _records(self) -> bool:
        return not has_own_history(self) and bool(self.history)

    def search(self, task: Task) -> Design:
        return self._optimise(task, None if task.move_psi else Parent(cast(Any, task.psi)), None)

    def quantise(self, task: Task, free: Design, count: int) -> Design:
        top = top_level(count, free.psi, periodic=task.scaled.element.response.periodic)
        held = task.replace(w=None, psi=None, move_psi=False)
        scaled, free = blocks.without_derivatives((task.scaled, free))
        parent = _as_parent(scaled, free)._replace(rounded=turned_rounding(scaled, free, top))
        return self._optimise(held, parent, top)

    def _optimise(self, task: Task, parent: Parent | None, top: int | None) -> Design:
        """Start, then refine. With `top`, the start moves ψ on a grid and the rest holds it."""
        key, move_psi, wanted = task.key, task.move_psi, self.starts or 1
        inputs: Any = (task.scaled, None if task.w is None else (task.w, task.psi), parent)
        is_eager = blocks.is_eager((inputs, key))
        scaled, given, parent = blocks.without_derivatives(inputs)
        search = next(each for each in _SEARCHES if each.serves(scaled))

        def found(scaled: Scaled, parent: Parent | None, retries: Any, count: int) -> Starts:
            return searched(scaled, key, retries, parent, search, count, move_psi, top)

        def one_try(scaled: Scaled, parent: Parent | None, retries: Any) -> Found:
            count = wanted * search.winners(scaled, Space.of(scaled, move_psi, top))
            pools = [found(scaled, parent, retries, count), parent and parent.rounded]
            return refine(
                scaled, tuple(filter(None, pools)), None, move_psi, self.max_steps, self._records
            )

        if given is None:
            return with_retries(one_try, scaled, parent, is_eager=is_eager)
        pool, is_flat = from_design(scaled, given[0], given[1], move_psi)
        pools = [pool]
        if wanted > 1:
            pools.append(found(scaled, parent, np.zeros(len(scaled.live), np.int32), wanted - 1))
        design = refine(scaled, tuple(pools), given, move_psi, self.max_steps, self._records).design
        if not (is_eager and np.any(np.asarray(is_flat))):
            return design
        fresh = with_retries(one_try, scaled.replace(live=is_flat), parent, is_eager=True)
        return better(scaled, fresh, is_flat, design)

    def assess(self, task: Task, design: Design) -> Outcome:
        scaled, held = guarded(task.scaled, task.move_psi), None if task.move_psi else task.psi
        at = design_lanes(scaled.states, design.w, design.psi, design.multipliers)
        terms = Terms.of(lax.stop_gradient(scaled))
        verdict = kkt.check(terms, *at, move_psi=task.move_psi)
        # Two live energy beams can be mixed freely, so the beams have no derivative of their own.
        power, states = total(at[0].abs2()), scaled.states
        whole = states.each(states.mean(total(power)))
        live = power[scaled.weights.shape[1] :] > (_LIVE_BEAM * whole)[None]
        unique = ~states.most((live.sum(0) > 1) | live[terms.energy_beams :].any(0))
        unique |= terms.keeps_every_beam  # there they are told apart, or any will do
        converged = verdict.residual <= self.threshold(design.psi)
        trusted, near = converged & verdict.regular & unique, verdict.residual <= _NEAR_OPTIMUM
        optimum = design.replace(iterations=None, history=None, power_price=verdict.power_price)
        optimum = derivative.follow(scaled, held, optimum, near | converged, trusted)
        change = derivative.utility_change(scaled, held, optimum, jnp.isfinite(verdict.residual))
        return Outcome(optimum, verdict.residual, trusted, change)


def has_own_history(method: Joint) -> bool:
    """Whether a subclass, which may be older than that field, declares the name for itself."""
    kinds = type(method).__mro__[: type(method).__mro__.index(Joint)]
    return any("history" in {*vars(kind), *vars(kind).get("__annotations__", ())} for kind in kinds)


@programs.light
def _as_parent(scaled: Scaled, free: Design) -> Parent:
    k, g = scaled.weights.shape[1], scaled.floors.shape[1]
    power = scaled.states.averaged(abs2(free.w[..., :k]).sum(-2))
    shares = power / nonzero(power.sum(1, keepdims=True))
    return Parent(free.psi, shares, (free.multipliers[:, :g] > 0).any(1))
