"""`Socp`: the paper's solver-based method."""

import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.runtime import checks, programs
from holojax.runtime.pytree import static
from holojax.solvers.alternating import cone, discrete
from holojax.solvers.alternating.admm import Admm
from holojax.solvers.formulation.scaled import Design, Scaled, Task
from holojax.solvers.formulation.signal import energy_beams, pad_beams
from holojax.solvers.method import Solver


class Socp(Solver):
    """Algorithm 3 with (P3) and (P10) solved by CVXPY and Clarabel. Needs the extra `socp`.

    This is the paper's reference method, which solves second-order cone programs (SOCP).

    It starts where `Admm` starts and runs on the host, one draw at a time, so it cannot be traced
    or differentiated. If the solver fails, that draw ends at its last good iterate with the status
    `FEASIBLE`, and `iterations` says how far it got.

    Attributes:
        max_iterations: outer iterations.
        history: whether to record the sum-rate after every iteration.
        tolerance: as in `Method`.
    """

    max_iterations: int = static(default=20)
    history: bool = static(default=False)
    on_host: ClassVar[bool] = True
    is_one_program: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("max_iterations", self.max_iterations, 0)

    def quantise(self, task: Task, free: Design, count: int) -> Design:
        return discrete.quantise(self, Admm(max_iterations=self.max_iterations), task, free, count)

    def search(self, task: Task) -> Design:
        start = _start(task.scaled, task.key, task.w, task.psi, task.move_psi)
        scaled, start = jax.tree.map(_to_host, (task.scaled, start))
        k, users = scaled.weights.shape[1], scaled.rows.shape[1]
        beams = users if task.w is not None else k + energy_beams(users - k)
        runs = []
        for i, (w, psi) in enumerate(zip(start.w[..., :beams], start.psi, strict=True)):
            draw = cone.Draw.of(scaled, i)
            steps = self.max_iterations if scaled.live[i] else 0
            *run, rates = cone.alternate(draw, w, psi, steps, move_psi=task.move_psi)
            runs.append((*run, np.resize(rates, self.max_iterations + 1)))
        w, psi, prices, iterations, rates = map(np.array, zip(*runs, strict=True))
        real = task.scaled.weights.dtype
        return Design(
            w=jnp.asarray(pad_beams(w, users), task.scaled.rows.dtype),
            psi=jnp.asarray(psi, real),
            multipliers=jnp.asarray(prices * scaled.floors, real),
            iterations=jnp.asarray(iterations, jnp.int32),
            history=jnp.asarray(rates, real) if self.history else None,
        )


@functools.partial(programs.light, static_argnums=4)
def _start(
    scaled: Scaled, key: Array, w: Array | None, psi: Array | None, move_psi: bool
) -> Design:
    return Admm(max_iterations=0).search(
        Task(scaled=scaled, key=key, w=w, psi=psi, move_psi=move_psi)
    )


def _to_host(x: Array) -> np.ndarray:
    return np.asarray(x, bool if x.dtype == bool else np.result_type(x.dtype, np.float64))
