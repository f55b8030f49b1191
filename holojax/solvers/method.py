"""What `solve` asks of a method: `Method` for users' own, and `Solver` for ours."""

import abc
import functools
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import by_precision
from holojax.model import feasibility
from holojax.model.arrival import received
from holojax.model.derived import layout_of
from holojax.model.problem import Problem
from holojax.model.shapes import Amplitudes, Beams
from holojax.model.variables import by_name
from holojax.runtime import checks, programs
from holojax.runtime.pytree import Record
from holojax.solvers.formulation import kkt
from holojax.solvers.formulation.grid import nearest
from holojax.solvers.formulation.preparation import prepare
from holojax.solvers.formulation.request import request_of
from holojax.solvers.formulation.scaled import Design, Scaled, Task, design_lanes
from holojax.solvers.formulation.terms import Terms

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
        take a keyword of that name, with the default None. With `shared_psi` the batch is
        `[D, S]`, and the beams are `[D, S, L, K+G]`.

        If the problem has `variables`, return their values `[D, *shape]` as a dictionary in the
        third place. `fixed_w` and `fixed_variables` are further keywords. With a `link` the
        coupling is not in the channels.
        """


class Outcome(NamedTuple):
    """A design and its diagnostics. `utility_change` is 0, with the optimum's derivative."""

    optimum: Design
    residual: Array
    differentiable: Array
    utility_change: Array | None = None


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
        terms = Terms.of(task.scaled)
        at: tuple[Cx, Array] = design_lanes(task.scaled.states, design.w, design.psi)
        multipliers = design.multipliers.T
        verdict = kkt.check(*lax.stop_gradient((terms, *at, multipliers)), move_psi=task.move_psi)
        price = kkt.power_price(terms, terms.levels_of(*at, terms.model.power(*at)), multipliers)
        price = jnp.where(verdict.power_price == 0, 0, price)
        optimum = design.replace(power_price=price)
        return Outcome(optimum, verdict.residual, jnp.zeros_like(verdict.regular))


class Solver(Assessor, Method):
    """Base of our methods, which answer in the units of a scaled problem. It is not public.

    Attributes:
        on_host: whether the method needs concrete arrays, and so cannot be compiled.
        is_one_program: whether `solve` compiles its search. If not, it calls its own programs.
        general: whether it solves more than the paper's problem.
        is_continuous: whether it needs continuous settings, and so has no `quantise`.
    """

    on_host: ClassVar[bool] = False
    is_one_program: ClassVar[bool] = True
    general: ClassVar[bool] = False
    is_continuous: ClassVar[bool] = False

    @abc.abstractmethod
    def search(self, task: Task) -> Design:
        """The method's answer to a scaled batch."""

    def quantise(self, task: Task, free: Design, count: int) -> Design:
        """Its answer with ψ on a grid, given `free`, its answer without one."""
        raise NotImplementedError

    def search_grid(self, task: Task, free: Design, count: int) -> Design:
        """`quantise`, or the given design with its beams improved, if that is on the grid too."""
        found = self.quantise(task, free, count)
        if task.w is None or task.psi is None:
            return found
        psi, is_on_grid = _nearest(task.psi, count, task.scaled.element.response.periodic)
        given = self.search(task.replace(psi=psi, move_psi=False))
        return better(task.scaled, given, is_on_grid, found)

    def design(self, problem: Problem, key: Array) -> Any:
        request = request_of(problem := received(problem))
        refuse_additions(self, request.additions)
        task = prepare(request.problem, None, request.psi, None, request.goal, request.holds)
        found = self.search(task.replace(key=key))
        psi, values = task.scaled.parts(found.psi)
        design: Any = (task.scaled.beams_in_watts(found.w), psi[:, : problem.settings])
        return (
            design if values is None else (*design, dict(by_name(layout_of(task.problem), values)))
        )


@functools.partial(programs.light, static_argnums=3)
def adopted(scaled: Scaled, w: Array, psi: Array, move_psi: bool) -> Design:
    """A design in users' units as a scaled one, with the multipliers that suit it best."""
    w = scaled.scaled_beams(w)
    still, at = lax.stop_gradient((scaled, design_lanes(scaled.states, w, psi)))
    multipliers = kkt.estimate_multipliers(Terms.of(still), *at, move_psi=move_psi)
    return Design(w=w, psi=psi, multipliers=multipliers.T, iterations=jnp.zeros(len(w), jnp.int32))


@functools.partial(programs.light, static_argnums=(1, 2))
def _nearest(psi: Array, count: int, periodic: bool) -> tuple[Array, Array]:
    return nearest(psi, count, periodic=periodic)


@programs.light
def better(scaled: Scaled, rival: Design, counts: Array, found: Design) -> Design:
    """`found`, but for the draws in which the rival counts and ranks higher."""
    return rival.where(counts & (_rank(scaled, rival) > _rank(scaled, found)), found)


def _rank(scaled: Scaled, design: Design) -> Array:
    scaled, design = lax.stop_gradient((scaled, design))
    terms, (w, psi) = Terms.of(scaled), design_lanes(scaled.states, design.w, design.psi)
    levels = terms.levels_of(w, psi, terms.model.power(w, psi))
    slopes = terms.slopes(levels, terms.least(levels))
    return terms.standing(slopes.rows, slopes.units, feasibility.tolerance(psi)).rank


def refuse_additions(solver: Solver, asked: list[str]) -> None:
    """Refuse what one of our methods cannot do."""
    if asked and not solver.general:
        raise ValueError(
            f"{type(solver).__name__} solves the paper's problem alone, and cannot work with "
            f"{' or '.join(asked)}; use Joint"
        )


def refuse_bits(solver: Solver, asked: str) -> None:
    if solver.is_continuous:
        raise ValueError(
            f"{type(solver).__name__} needs continuous settings, and cannot work with {asked}; use "
            "Joint, and check its beams by holding its settings with fixed_psi"
        )


def is_ours(method: Method) -> bool:
    """Whether the method is a `Solver` whose `design` no subclass has replaced."""
    return isinstance(method, Solver) and type(method).design is Solver.design


def is_compiled(method: Method) -> bool:
    """Whether `solve` is one compiled program with this method."""
    return isinstance(method, Solver) and is_ours(method) and not method.on_host
