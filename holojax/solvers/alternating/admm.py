"""`Admm`: the paper's low-complexity method."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from holojax.kernels import sizes
from holojax.kernels.lanes import Cx, from_lanes, select, to_lanes
from holojax.runtime import checks
from holojax.runtime.pytree import static
from holojax.solvers.alternating import discrete
from holojax.solvers.alternating.algorithm3 import alternate
from holojax.solvers.alternating.start import find_start
from holojax.solvers.method import Outcome, Solver, Task
from holojax.solvers.model.scaled import Design, Scaled
from holojax.solvers.model.signal import pad_beams


class Admm(Solver):
    """Algorithm 3 of Guo et al., with its subproblems solved by Algorithms 1 and 2.

    From a feasible start every iterate is feasible and the sum-rate never falls. The step counts
    are fixed, so JAX can differentiate through the iterations, in ρ and η too. At high SNR the
    method flattens well below a stationary point; `Joint` gets there.

    Attributes:
        max_iterations: outer iterations. 0 gives the feasible start.
        inner_steps: ADMM steps per subproblem.
        rho: the penalty of Algorithm 1, in units of 5 (s + 2f). s is about Σ υ SINR/(1+SINR),
            and f the size of the floors' terms at their last multipliers.
        eta: the penalty of Algorithm 2, in units of 3.5 s/N + 5b, with b the RMS of the last
            multipliers of the box.
        history: whether to record the sum-rate after every iteration.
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

    def quantise(self, task: Task, free: Design, bits: int) -> Design:
        return discrete.quantise(self, self.replace(history=False), task, free, bits)

    def assess(self, task: Task, design: Design) -> Outcome:
        outcome = super().assess(task, design)
        return outcome._replace(differentiable=jnp.ones_like(outcome.differentiable))

    def search(self, task: Task) -> Design:
        dtype = task.scaled.weights.dtype
        penalties = jnp.asarray(self.rho, dtype), jnp.asarray(self.eta, dtype)

        def run(scaled: Scaled, w0: Array | None, psi0: Array | None) -> Design:
            model = scaled.model()
            given = to_lanes((None if w0 is None else Cx.of(w0), psi0))
            w, psi, feasible = find_start(model, task.key, *given, move_psi=task.move_psi)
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
                w=pad_beams(model, w).complex(),
                psi=psi,
                multipliers=prices * model.floors,
                iterations=feasible.astype(jnp.int32) * self.max_iterations,
                history=rates if self.history else None,
            )
            return from_lanes(design)

        return task.scaled.in_chunks(run, sizes.lanes(task.scaled.work), task.w, task.psi)
