"""`Admm`: the paper's low-complexity method."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, from_lanes, select, to_lanes
from holojax.runtime import checks
from holojax.runtime.pytree import static
from holojax.solvers.alternating import discrete
from holojax.solvers.alternating.algorithm3 import alternate
from holojax.solvers.alternating.start import find_start
from holojax.solvers.formulation.scaled import Design, Scaled, Task
from holojax.solvers.formulation.signal import pad_beams
from holojax.solvers.method import Outcome, Solver


class Admm(Solver):
    r"""The paper's low-complexity method: Algorithm 3 of Guo et al., with Algorithms 1 and 2.

    It replaces each rate by its weighted minimum mean squared error (WMMSE) form, with the
    receiver β_k and the weight ω_k of each of the K information users:

    .. math::
        \ln(1 + \mathrm{SINR}_k) = \max_{\beta_k, \omega_k}
        (\ln \omega_k - \omega_k \mathrm{MSE}_k + 1).

    Each iteration updates β and ω, linearises the harvest floors, and solves a convex problem for
    the beams W, `[L, K+G]`, and another for the amplitudes ψ, `[N]`. It solves both by the
    alternating direction method of multipliers (ADMM). It takes only the paper's problem.

    From a feasible start every iterate is feasible and the sum-rate never falls. The step counts
    are fixed, so JAX can differentiate through the iterations, in ρ and η too. At high SNR the
    method flattens well below a stationary point; `Joint` gets there.

    Attributes:
        max_iterations: outer iterations, all of which are always run. 0 gives the feasible start.
        inner_steps: ADMM steps per subproblem.
        rho: the penalty of Algorithm 1, in units of 5 (s + 2f). s is about Σ υ SINR/(1+SINR),
            and f the size of the floors' terms at their last multipliers.
        eta: the penalty of Algorithm 2, in units of 3.5 s/N + 5b, with b the RMS of the last
            multipliers of the box.
        history: whether to record the sum-rate after every iteration.
        tolerance: as in `Method`.

    Example:
        >>> import holojax as hj
        >>> problem = hj.Scenario().sample(0, 8)
        >>> paper = hj.solve(problem, hj.Admm())
        >>> print(paper.feasible.all(), paper.sum_rate.mean() < hj.solve(problem).sum_rate.mean())
        True True
    """

    max_iterations: int = static(default=20)
    inner_steps: int = static(default=16)
    rho: Any = 1.0
    eta: Any = 1.0
    history: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("max_iterations", self.max_iterations, 0)
        checks.count("inner_steps", self.inner_steps, 1)
        self.require_positive("rho")
        self.require_positive("eta")

    def quantise(self, task: Task, free: Design, count: int) -> Design:
        return discrete.quantise(self, self.replace(history=False), task, free, count)

    def assess(self, task: Task, design: Design) -> Outcome:
        outcome = super().assess(task, design)
        return outcome._replace(differentiable=jnp.ones_like(outcome.differentiable))

    def search(self, task: Task) -> Design:
        dtype = task.scaled.weights.dtype
        penalties = jnp.asarray(self.rho, dtype), jnp.asarray(self.eta, dtype)

        def run(scaled: Scaled, w0: Array | None, psi0: Array | None) -> Design:
            model = scaled.model()
            given = to_lanes((None if w0 is None else Cx.of(w0), psi0))
            w, psi, feasible = _starts(scaled, task, given)
            start = (w, psi, jnp.zeros_like(model.floors))
            w, psi, prices, rates = alternate(
                model,
                w,
                psi,
                penalties,
                self.max_iterations,
                self.inner_steps,
                move_psi=task.move_psi,
            )
            w, psi, prices = select(feasible, (w, psi, prices), start)
            design = Design(
                w=w.complex(),
                psi=psi,
                multipliers=prices * model.floors,
                iterations=feasible.astype(jnp.int32) * self.max_iterations,
                history=rates if self.history else None,
            )
            design = from_lanes(design)
            return design.replace(w=pad_beams(design.w, scaled.beams))

        return task.scaled.in_chunks(run, sizes.light_lanes(task.scaled.work), task.w, task.psi)


def _starts(scaled: Scaled, task: Task, given: Any) -> tuple[Cx, Array, Array]:
    """In wide lanes the last draws begin again apart, so that the others need not wait for them."""
    find, (_, *tail) = (
        functools.partial(find_start, move_psi=task.move_psi),
        sizes.race_widths(scaled.work),
    )
    found = find(scaled.model(), task.key, *given, left=sum(tail))
    if not (tail and scaled.floors.size):
        return found
    last = jnp.argsort(found[2])[: tail[0]]
    rest = find(scaled.take(last).model(), task.key, *jax.tree.map(lambda x: x[..., last], given))
    return jax.tree.map(lambda x, y: x.at[..., last].set(y), found, rest)
