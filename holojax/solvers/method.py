"""What `solve` asks of a method."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax import checks
from holojax.numerics import by_precision
from holojax.pytree import Record
from holojax.solvers.joint.implicit import Optimum
from holojax.solvers.model.kkt import judge
from holojax.solvers.model.scaled import Design, Scaled


class Task(NamedTuple):
    """A scaled batch, and where to begin.

    Attributes:
        w: `[D, L, K+G]`, the beams to start from, or None.
        psi: `[D, N]`, the amplitudes to start from, or None.
        move_psi: False holds the amplitudes at `psi`.
    """

    scaled: Scaled
    key: Array
    w: Array | None
    psi: Array | None
    move_psi: bool


class Outcome(NamedTuple):
    """A design and its diagnostics. `value` is the sum-rate in nats, if the method derives it."""

    optimum: Optimum
    residual: Array
    differentiable: Array
    value: Array | None = None


class Method(Record):
    """Base of `Joint`, `Admm` and `Socp`.

    Attributes:
        tolerance: the KKT residual up to which a feasible draw is `CONVERGED`. The default is
            1e-6 in float64 and 1e-2 in float32.
    """

    tolerance: Any = None

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            self._positive("tolerance")

    def _positive(self, name: str) -> None:
        value = checks.require(name, getattr(self, name), checks.POSITIVE, finite=True)
        if value.shape:
            raise ValueError(f"{name} must be one number; map over several with jax.vmap")
        self._assign(**{name: value if checks.is_traced(value) else float(value)})

    def _tolerance(self, like: Array) -> Any:
        return by_precision(like, 1e-6, 1e-2) if self.tolerance is None else self.tolerance

    def _design(self, task: Task) -> Design:
        raise NotImplementedError

    def _scout(self) -> tuple["Method", bool]:
        """The method that scores candidates in a discrete search, and whether to start it warm."""
        raise NotImplementedError

    def _assess(self, task: Task, design: Design) -> Outcome:
        verdict = judge(task.scaled, design, move_psi=task.move_psi)
        optimum = Optimum(design.w, design.psi, design.prices, verdict.power_price)
        return Outcome(optimum, lax.stop_gradient(verdict.residual), jnp.ones_like(verdict.regular))
