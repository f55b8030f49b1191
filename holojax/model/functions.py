"""A user's own function of an `Evaluation`, traced once so that it can be compiled and compared."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.interpreters.partial_eval import dce_jaxpr

from holojax.model import per_draw
from holojax.model.batches import state_axis
from holojax.model.derived import layout_of
from holojax.model.evaluation import Evaluation
from holojax.model.metrics import draws_last_evaluation
from holojax.model.own_code import clear_errors, with_arrays
from holojax.model.own_goals import Constraint
from holojax.model.parts import AMPLITUDES, BOTH_POWERS, LOSSES, OF_SETTINGS, Delivered, Part
from holojax.model.problem import Problem
from holojax.model.scales import Scales, scales
from holojax.model.surfaces.base import part_of
from holojax.model.variables import by_name
from holojax.runtime.pytree import Record, static
from holojax.runtime.traced import Traced

_ONE_DRAW = (
    "It sees one draw; put a value of your own for each draw in a PerDraw, or in draw_values"
)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Slot:
    """Stands in a goal for a `PerDraw`, whose numbers lie in `draw_values` from `first` on."""

    first: int
    shape: tuple[int, ...]
    kind: str

    def value(self, draw_values: Array) -> Array:
        count = math.prod(self.shape)
        real, imaginary = (draw_values[self.first + i * count :][:count] for i in range(2))
        found = jax.lax.complex(real, imaginary) if self.kind == "c" else real
        return per_draw.of_kind(self.kind, found.reshape(self.shape))


class Function(Record):
    """Users' functions of one draw's `Evaluation`, as one vector.

    Attributes:
        values: the arrays that they close over, and the fields of their records.
        program: from those values and the `fields` that it reads.
        spends_fed: whether the budget limits the fed power, which a search then knows already.
        equalities: for each entry, whether it is a `residual`.
    """

    values: tuple[Array, ...]
    program: Traced = static()
    fields: tuple[str, ...] = static()
    spends_fed: bool = static()
    equalities: tuple[bool, ...] = static()

    @staticmethod
    def of(
        name: str, method: str, goals: Sequence[Any], problem: Problem, given: int
    ) -> "Function":
        """Of plain functions, and of this `method` of records, given to `solve` as `name`.

        The first `given` of the problem's `draw_values` are the user's, and the rest fill `Slot`s.
        """
        layout, equalities = layout_of(problem), list[bool]()
        methods = [_method_of(goal, method) for goal in goals]

        def flat(records: dict[int, Any], e: Evaluation) -> Array:
            filled = jax.tree.map(
                lambda x: x.value(e.draw_values) if _is_slot(x) else x, records, is_leaf=_is_slot
            )
            e = e.replace(draw_values=e.draw_values[:given], variables=by_name(layout, e.variables))
            parts = []
            for i, (goal, own) in enumerate(zip(goals, methods, strict=True)):
                found = (getattr(filled[i], own) if i in filled else goal)(e)
                parts += (some := _checked(name, own, found))
                equalities.extend([own == "residual"] * sum(map(jnp.size, some)))
            return jnp.concatenate([jnp.ravel(x) for x in parts]).astype(e.sum_rate.dtype)

        records = {
            i: with_arrays(name, x, problem.h_id) for i, x in enumerate(goals) if is_record(x)
        }
        blank = _blank(problem)
        with clear_errors(name, [entry.name for entry in layout]):
            traced = jax.make_jaxpr(flat)(records, blank)
        own = jax.tree.leaves(records)
        names = [name for name in Evaluation.__annotations__ if getattr(blank, name) is not None]
        jaxpr, used = dce_jaxpr(traced.jaxpr, [True], [True] * len(own) + [False] * len(names))
        fields = tuple(n for n, is_used in zip(names, used[len(own) :], strict=True) if is_used)
        return Function(
            values=(*traced.consts, *own),
            program=Traced(jaxpr),
            fields=fields,
            spends_fed=problem.power_limit == "feed",
            equalities=tuple(equalities),
        )

    @property
    def count(self) -> int:
        return self.program.jaxpr.outvars[0].aval.shape[0]

    def size_of(self, field: str) -> int:
        """How many numbers it reads in that field."""
        read = self.program.jaxpr.invars[::-1]
        return sum(x.aval.size for n, x in zip(self.fields[::-1], read, strict=False) if n == field)

    def __call__(self, got: Delivered) -> Array:
        """`[entries, draws]`."""
        return jax.vmap(self._one_draw, -1, -1, axis_size=len(got.spent))(self._read(got))

    def scales(self, got: Delivered) -> Scales:
        """Each is `[entries, draws]`, and has no derivative."""
        own, got = jax.lax.stop_gradient((self, got))
        one_draw = functools.partial(scales, own._one_draw)
        return jax.vmap(one_draw, -1, -1, axis_size=len(got.spent))(own._read(got), got.unaimed)

    def _read(self, got: Delivered) -> dict[str, Array]:
        e = draws_last_evaluation(got, got.floors_met.all(0))
        e = e.replace(feed_power=got.spent) if self.spends_fed else e
        return {name: getattr(e, name) for name in self.fields}

    def _one_draw(self, read: dict[str, Array]) -> Array:
        jaxpr, arguments = self.program.jaxpr, [*self.values, *map(read.get, self.fields)]
        closed = len(jaxpr.constvars)
        return jax.core.eval_jaxpr(jaxpr, arguments[:closed], *arguments[closed:])[0]


class OwnPart(Part):
    """An objective or a constraint that is a `Function`."""

    function: Function
    may_be_flat: ClassVar[bool] = True

    def scales(self, got: Delivered) -> Scales:
        return self.function.scales(got)

    @property
    def reads(self) -> frozenset[str]:
        fields = set(self.function.fields)
        if "feed_power" in fields and not self.function.spends_fed:
            fields.add("feed_powers")
        return (BOTH_POWERS | AMPLITUDES | OF_SETTINGS | {*LOSSES}) & fields

    @property
    def beam_limits(self) -> int:
        size_of = self.function.size_of
        of_surface = sum(map(size_of, ("radiated_power", *LOSSES)))
        return (size_of("feed_powers") or "feed_powers" in self.reads) + of_surface


def is_record(goal: Any) -> bool:
    return isinstance(goal, Record)


def _is_slot(x: Any) -> bool:
    return isinstance(x, Slot)


def _method_of(goal: Any, method: str) -> str:
    """Beside `slack`, the name `residual` is the user's own: that class may be older than ours."""
    kind = type(goal)
    if (
        method != "slack"
        or not isinstance(goal, Constraint)
        or kind.residual is Constraint.residual
    ):
        return method
    if kind.slack is Constraint.slack:
        return "residual"
    if callable(kind.residual) and "residual" not in getattr(
        getattr(kind.slack, "__code__", None), "co_names", ["residual"]
    ):
        warnings.warn(
            f"constraints: {kind.__name__} has slack, so its residual is no equality; for both, "
            "write two classes",
            stacklevel=2,
        )
    return method


def _checked(name: str, method: str, found: Any) -> list[Array]:
    parts = jax.tree.leaves(found)
    if method == "residual":
        parts = jax.tree.leaves([(x.real, x.imag) if np.iscomplexobj(x) else x for x in parts])
    is_real = [
        isinstance(x, Array | np.ndarray | np.generic | float)
        and jnp.issubdtype(jnp.result_type(x), jnp.floating)
        for x in parts
    ]
    if not all(is_real) or not parts:
        raise TypeError(
            f"{name} must return real numbers; take .real or abs() of complex ones, and write a "
            "constraint as a - b, not a >= b"
        )
    shapes = [jnp.shape(x) for x in parts]
    if method == "value" and shapes != [()]:
        raise ValueError(
            f"objective must return one number for a draw, got shape {max(shapes, key=len)}; sum "
            f"over the users, as in e.rates.sum(-1). {_ONE_DRAW}"
        )
    if any(len(shape) > 1 for shape in shapes):
        raise ValueError(
            f"{name} must return a number or a vector for a draw, got shape "
            f"{max(shapes, key=len)}; flatten a matrix with ravel(). {_ONE_DRAW}"
        )
    if method == "terms" and not sum(map(jnp.size, parts)):
        raise ValueError("objective: terms must return at least one number")
    return parts


def _blank(problem: Problem) -> Evaluation:
    k, g, n, feeds, *_ = problem.sizes.values()
    has_losses = problem.surface is not None and part_of(problem.surface).has_losses
    rows = {"signals": problem.receivers, "w": feeds, "emitted": n}
    by_type: dict[Any, dict[str, tuple[int, ...]]] = {
        problem.power.dtype: {"sinr": (k,), "rates": (k,), "harvested": (g,)}
        | {"psi": (problem.settings,), **dict.fromkeys(LOSSES if has_losses else (), ())}
        | {"noise": (k,), "draw_values": (problem.sizes.get("V", 0),)}
        | ({} if problem.variables is None else {"variables": problem.variables.low.shape})
        | {"feed_powers": (feeds,), "sum_rate": (), "feed_power": (), "radiated_power": ()},
        problem.feed.dtype: {a: (*state_axis(problem), r, problem.beams) for a, r in rows.items()}
        | {
            "q": (*state_axis(problem), problem.settings),
            "transfer": (*state_axis(problem), n, feeds),
        },
        bool: {"floors_met": (g,), "feasible": ()},
    }
    fields: dict[str, Any] = {
        name: jax.ShapeDtypeStruct(shape, dtype)
        for dtype, shapes in by_type.items()
        for name, shape in shapes.items()
    }
    return Evaluation(**fields)
