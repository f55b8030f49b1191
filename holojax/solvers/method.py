"""What `solve` asks of a method: `Method` for users' own, and `Solver` for ours."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, to_lanes
from holojax.kernels.numerics import by_precision
from holojax.model.problem import Problem
from holojax.model.shapes import Amplitudes, Beams
from holojax.runtime import checks
from holojax.runtime.pytree import Record
from holojax.solvers.model import general_kkt
from holojax.solvers.model.goal import Goal
from holojax.solvers.model.kkt import Verdict, kkt_residual
from holojax.solvers.model.scaled import Design, Optimum, Scaled, prepare
from holojax.solvers.model.terms import Terms

_TOLERANCE = (1e-6, 1e-2)


class Method(abc.ABC):
    """A way to design beams and amplitudes. Subclass it, in JAX or NumPy, and write `design`.

    `solve` judges the designs, so they get the same checks and statuses as any other. Attributes
    of the class can be set by keyword, as in `Mine(steps=5)`; or write your own `__init__`.

    Attributes:
        tolerance: the KKT residual up to which a feasible draw is `CONVERGED`. The default is
            1e-6 in float64 and 1e-2 in float32.
    """

    tolerance: Any = None

    def __init__(self, **settings: Any) -> None:
        declared = {name for c in type(self).__mro__ for name in getattr(c, "__annotations__", ())}
        for name, value in settings.items():
            if name not in declared and not hasattr(self, name):
                raise TypeError(f"{type(self).__name__} has no setting {name!r}; declare it")
            setattr(self, name, value)

    @abc.abstractmethod
    def design(self, problem: Problem, key: Array) -> tuple[Beams, Amplitudes]:
        """The beams `[D, L, K+G]` in √W and the amplitudes `[D, N]`, for a batch of D draws.

        Every field of the problem has the batch axis, except a `feed` that all draws share. The
        coupling is already in the channels. To support `init`, `fixed_psi` or `bits` of `solve`,
        take a keyword of that name, with the default None.
        """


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


def judge(scaled: Scaled, design: Design, *, move_psi: bool) -> Verdict:
    """The KKT residual of whichever problem this is."""
    if scaled.extras is None:
        return kkt_residual(scaled, design, move_psi=move_psi)
    at = to_lanes((Cx.of(design.w), design.psi, design.prices))
    return general_kkt.residual(Terms.of(scaled), *at, move_psi=move_psi)


class Assessor(Record):
    """Judges a scaled design by the KKT conditions, and vouches for no derivative."""

    tolerance: Any = None

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            self.require_positive("tolerance")

    def require_positive(self, name: str) -> None:
        value = checks.require(name, getattr(self, name), checks.POSITIVE, finite=True)
        if value.shape:
            raise ValueError(f"{name} must be one number; map over several with jax.vmap")
        self.settle(**{name: value if checks.is_traced(value) else float(value)})

    def threshold(self, like: Array) -> Any:
        """The tolerance in force, for the precision of an array."""
        return by_precision(like, *_TOLERANCE) if self.tolerance is None else self.tolerance

    def assess(self, task: Task, design: Design) -> Outcome:
        verdict = judge(task.scaled, design, move_psi=task.move_psi)
        optimum = Optimum(design.w, design.psi, design.prices, verdict.power_price)
        residual = lax.stop_gradient(verdict.residual)
        return Outcome(optimum, residual, jnp.zeros_like(verdict.regular))


class Solver(Assessor, Method):
    """Base of `Joint`, `Admm` and `Socp`, which work on scaled problems. It is not public.

    Attributes:
        on_host: whether the method needs concrete arrays, and so cannot be compiled.
        implicit: whether its derivatives come from `assess` alone, and not through its search.
        general: whether it solves more than the paper's problem.
    """

    on_host: ClassVar[bool] = False
    implicit: ClassVar[bool] = False
    general: ClassVar[bool] = False

    @abc.abstractmethod
    def search(self, task: Task) -> Design:
        """The method's answer to a scaled batch."""

    @abc.abstractmethod
    def quantise(self, task: Task, free: Design, bits: int) -> Design:
        """Its answer with ψ on a grid, given `free`, its answer without one."""

    def design(self, problem: Problem, key: Array) -> tuple[Beams, Amplitudes]:
        goal = Goal.of(problem, None, None)
        check_scope(self, problem, goal, None)
        request = prepare(problem, None, None, None, goal)
        found = self.search(Task(request.scaled, key, None, None, True))
        return found.w * request.units.beam[:, None, None], found.psi


def check_scope(solver: Solver, problem: Problem, goal: Goal, bits: int | None) -> None:
    """Refuse what one of our methods cannot do."""
    asked = [name for name in problem.additions if name != "objective"]
    asked += ["another objective"] * (goal.name != "sum_rate") + ["constraints"] * bool(
        goal.constraints
    )
    refuse_additions(solver, asked, bits)


def refuse_additions(solver: Solver, asked: list[str], bits: int | None) -> None:
    if asked and not solver.general:
        raise ValueError(
            f"{type(solver).__name__} solves the paper's problem alone, and cannot work with "
            f"{' or '.join(asked)}; use Joint"
        )
    if asked and bits is not None:
        raise ValueError(
            f"bits cannot be combined with {' or '.join(asked)}; solve without bits, round psi, "
            "and solve again with that as fixed_psi"
        )


def is_ours(method: Method) -> bool:
    """Whether the method is a `Solver` whose `design` no subclass has replaced."""
    return isinstance(method, Solver) and type(method).design is Solver.design


def is_compiled(method: Method) -> bool:
    """Whether `solve` is one compiled program with this method."""
    return isinstance(method, Solver) and is_ours(method) and not method.on_host
