"""`Joint`: W and ψ optimised together, to a stationary point of (P0)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax import checks
from holojax.metrics import feasibility_tolerance
from holojax.numerics import abs2, by_precision
from holojax.pytree import static
from holojax.solvers.joint import coordinates, implicit, lagrangian
from holojax.solvers.joint.multistart import race
from holojax.solvers.joint.seeds import seeds
from holojax.solvers.kernels import sizes
from holojax.solvers.kernels.lanes import Cx, from_lanes, select, to_lanes
from holojax.solvers.method import Method, Outcome, Task
from holojax.solvers.model.kkt import judge
from holojax.solvers.model.scaled import Design, Scaled
from holojax.solvers.model.signal import Links, energy_beams


class Joint(Method):
    """Optimise the beams and the amplitudes together, from several starts, at O(N) a step.

    The result is a local optimum with its multipliers. Derivatives are implicit: they cost no
    memory per step, and they are those of that optimum.

    Attributes:
        starts: how many starts race for each draw. The default grows with the number of users;
            with `init` it is 1, the given design alone, and more are added to it.
        max_steps: the most steps any one start may take.
    """

    starts: int | None = static(default=None)
    max_steps: int = static(default=3600)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.starts is not None:
            checks.count("starts", self.starts, 1, 1024)
        checks.count("max_steps", self.max_steps, 1)

    def _scout(self) -> tuple[Method, bool]:
        return Joint(starts=2, max_steps=min(self.max_steps, 240)), True

    def _starts(self, task: Task) -> int:
        if self.starts is not None or task.w is not None:
            return self.starts or 1
        users = task.scaled.rows.shape[1]
        starts = 16 if users <= 4 else 48
        return starts if task.move_psi else starts // 2

    def _design(self, task: Task) -> Design:
        key, move_psi, starts = task.key, task.move_psi, self._starts(task)
        scaled, w, psi = lax.stop_gradient((_guarded(task), task.w, task.psi))
        _, users, elements = scaled.rows.shape
        last_round = -(-self.max_steps // lagrangian.STEPS)

        def run(scaled: Scaled, w0: Array | None, psi0: Array | None) -> Design:
            links = scaled.links()
            pool = seeds(scaled, starts, key, None if move_psi else psi0)
            if w0 is not None and psi0 is not None:
                pool = _join(links, pool, w0, psi0, move_psi)
            best = race(scaled, pool, starts, last_round, sizes.lanes(elements))
            w, psi = coordinates.conventional(links, best.kept.w, best.kept.psi, move_psi=move_psi)
            w = w.map(lambda x: jnp.pad(x, ((0, 0), (0, users - x.shape[1]), (0, 0))))
            if w0 is not None and psi0 is not None:
                given = to_lanes((Cx.of(w0), psi0))
                w, psi = select(_beats(links, given, (w, psi), best.kept.prices), given, (w, psi))
            steps = best.progress.rounds.astype(jnp.int32) * lagrangian.STEPS
            return from_lanes(
                Design(w=w.complex(), psi=psi, prices=best.kept.prices, iterations=steps)
            )

        block = max(16, sizes.pool(elements + users**2) // starts)
        return scaled.in_chunks(run, block, w, psi)

    def _assess(self, task: Task, design: Design) -> Outcome:
        scaled, held = _guarded(task), None if task.move_psi else task.psi
        still = lax.stop_gradient(scaled)
        verdict = judge(still, design, move_psi=task.move_psi)
        value = _standing(still.links(), *to_lanes((Cx.of(design.w), design.psi)))
        # Two live energy beams can be mixed freely, so the beams have no derivative of their own.
        live = abs2(design.w[..., scaled.weights.shape[1] :]).sum(1) > 1e-10
        unique = (live.sum(1) <= 1) & ~live[:, energy_beams(live.shape[1]) :].any(1)
        feasible = value >= 0
        trusted = feasible & verdict.regular & unique & (verdict.residual <= self._tolerance(value))
        at = implicit.Optimum(design.w, design.psi, design.prices, verdict.power_price)
        at = implicit.follow(scaled, held, at, feasible, trusted)
        return Outcome(
            at, verdict.residual, trusted, implicit.optimal_value(scaled, held, at, value)
        )


def _guarded(task: Task) -> Scaled:
    """The problem that `Joint` solves.

    The radiated limit alone has no optimum: the rate creeps up as most amplitudes go to 0 and ‖W‖
    to infinity. Charging the budget a trace of the guided power gives it one.
    """
    if not (task.scaled.radiated and task.move_psi):
        return task.scaled
    return task.scaled.replace(guard=by_precision(task.scaled.weights, 1e-7, 1e-5))


def _standing(links: Links, w: Cx, psi: Array) -> Array:
    """The sum-rate of a feasible design, and -1 for any other."""
    links = links.replace(guard=0.0)
    heard, slack = (links.channel(psi) @ w).abs2(), feasibility_tolerance(psi)
    met = (links.harvested(heard) >= links.floors * (1 - slack)).all(0)
    return jnp.where(met & (links.power(w, psi) <= 1 + slack), links.sum_rate(heard), -1)


def _beats(links: Links, given: tuple[Cx, Array], found: tuple[Cx, Array], prices: Array) -> Array:
    """Whether the given design is better by more than rounding and its use of the tolerances."""
    harvested = links.harvested((links.channel(given[1]) @ given[0]).abs2())
    worth = links.weights.sum(0) + (prices * links.floors).sum(0)
    excess = jnp.maximum(links.power(*given) - 1, 0) + by_precision(prices, 1e-10, 1e-5)
    borrowed = worth * excess + (prices * jnp.maximum(links.floors - harvested, 0)).sum(0)
    return _standing(links, *given) > _standing(links, *found) + 2 * borrowed


def _join(
    links: Links, pool: lagrangian.Climber, w: Array, psi: Array, move_psi: bool
) -> lagrangian.Climber:
    """The pool with the given design as each draw's first start, unless no one hears it."""
    energy = w[..., links.k :]
    strongest = jnp.argsort(-abs2(energy).sum(1), -1)[:, None, : energy_beams(len(links.floors))]
    w = jnp.concatenate([w[..., : links.k], jnp.take_along_axis(energy, strongest, -1)], -1)
    beams, psi = to_lanes((Cx.of(w), psi))
    warm = lagrangian.resume(links, beams, psi, move_psi=move_psi)
    starts = len(pool.penalty) // len(w)
    heard = (links.channel(psi) @ beams)[: links.k].abs2().sum((0, 1)) > 0
    first = select(heard, warm, jax.tree.map(lambda x: x[..., ::starts], pool))
    return jax.tree.map(lambda x, new: x.at[..., ::starts].set(new), pool, first)
