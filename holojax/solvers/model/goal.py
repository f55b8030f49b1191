"""What is to be optimised: a named objective, or a user's own, and a user's own constraints."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model import feasibility
from holojax.model.metrics import Evaluation
from holojax.model.problem import OBJECTIVES, Problem
from holojax.runtime.pytree import Record, static
from holojax.text.words import known

_ONE_DRAW = "It sees one draw; for a value of your own for each draw, map solve with jax.vmap"


class _Program:
    """A traced function. Equal ones compute the same, so a new lambda compiles nothing."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self._key = (str(jaxpr), tuple(_inner_constants(jaxpr)))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self._key == other._key


def _inner_constants(jaxpr: Any) -> list[bytes]:
    """The numbers in a program that its text may leave out."""
    found = []
    for step in jaxpr.eqns:
        found += [np.asarray(x.val).tobytes() for x in step.invars if hasattr(x, "val")]
        for inner in jax.tree.leaves(list(step.params.values())):
            found += [np.asarray(x).tobytes() for x in getattr(inner, "consts", ())]
            found += _inner_constants(inner) if hasattr(inner, "eqns") else []
    return found


class Function(Record):
    """A user's function of one draw's `Evaluation`. The arrays it closes over are its leaves."""

    values: tuple[Array, ...]
    program: _Program = static()

    @staticmethod
    def of(name: str, function: Callable[[Evaluation], Any], like: Evaluation) -> "Function":
        def flat(e: Evaluation) -> Array:
            each = function if isinstance(function, list | tuple) else [function]
            parts = [part for f in each for part in jax.tree.leaves(f(e))]
            if not parts or not all(
                jnp.issubdtype(jnp.result_type(x), jnp.floating) for x in parts
            ):
                raise TypeError(
                    f"{name} must return real numbers; write a constraint as a - b, not a >= b"
                )
            shapes = [jnp.shape(x) for x in parts]
            if name == "objective" and shapes != [()]:
                raise ValueError(
                    f"objective must return one number for a draw, got shape {shapes[0]}; sum over "
                    f"the users, as in e.rates.sum(-1). {_ONE_DRAW}"
                )
            if any(len(shape) > 1 for shape in shapes):
                raise ValueError(
                    f"constraints must return a number or a vector for a draw, got shape "
                    f"{max(shapes, key=len)}. {_ONE_DRAW}"
                )
            return jnp.concatenate([jnp.ravel(x) for x in parts]).astype(e.sum_rate.dtype)

        try:
            traced = jax.make_jaxpr(flat)(like)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                f"{name} must be written with jax.numpy, and with jnp.where in place of if"
            ) from error
        return Function(values=tuple(traced.consts), program=_Program(traced.jaxpr))

    def __call__(self, e: Evaluation) -> Array:
        """`[entries]`."""
        return jax.core.eval_jaxpr(self.program.jaxpr, self.values, *jax.tree.leaves(e))[0]

    def sizes(self, e: Evaluation) -> Array:
        """`[entries]`: how far each moves if all that it reads changes by its own size."""
        floats = {n: x for n, x in vars(e).items() if jnp.issubdtype(x.dtype, jnp.floating)}
        slopes = jax.jacfwd(lambda some: self(e.replace(**some)))(floats)
        moves = [jnp.abs(slopes[n] * x).reshape(len(slopes[n]), -1) for n, x in floats.items()]
        return jnp.nan_to_num(jnp.concatenate(moves, 1), posinf=0).sum(1)


class Goal(Record):
    """`name` is one of `OBJECTIVES`, or "own" if `objective` is given."""

    name: str = static(default="sum_rate")
    objective: Function | None = None
    constraints: Function | None = None

    @staticmethod
    def of(problem: Problem, objective: Any, constraints: Any) -> "Goal":
        objective = problem.objective if objective is None else objective
        if not (isinstance(objective, str) or callable(objective)):
            raise TypeError(f"objective must be a function, or one of {', '.join(OBJECTIVES)}")
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        if constraints is not None and not all(map(callable, listed)):
            raise TypeError("constraints must be a function of an Evaluation, or a list of them")
        name = known(objective, OBJECTIVES, "objective") if isinstance(objective, str) else "own"
        if name == "harvest" and not problem.sizes["G"]:
            raise ValueError('objective "harvest" needs a harvesting user; give h_eh')
        like = _blank(problem)
        return Goal(
            name=name,
            objective=Function.of("objective", objective, like) if name == "own" else None,
            constraints=Function.of("constraints", constraints, like) if constraints else None,
        )

    @property
    def has_functions(self) -> bool:
        return self.objective is not None or self.constraints is not None

    @property
    def is_papers(self) -> bool:
        return self.name == "sum_rate" and self.constraints is None

    def value(self, problem: Problem, e: Evaluation) -> Array:
        """`[D]`, in the objective's own units."""
        if self.objective is not None:
            return jax.vmap(self.objective)(e)[:, 0]
        spent = e.radiated_power if problem.power_limit == "radiated" else e.feed_power
        least = (problem.weights * e.rates).min(-1)
        named = {"sum_rate": e.sum_rate, "min_rate": least, "power": spent}
        return e.harvested.sum(-1) if self.name == "harvest" else named[self.name]

    def verdict(self, problem: Problem, e: Evaluation) -> tuple[Array, Array]:
        """`[D]` each: whether the user's constraints hold, and whether no function gave NaN."""
        defined = ~jnp.isnan(self.value(problem, e)) | (self.objective is None)
        if self.constraints is None:
            return jnp.ones_like(defined), defined
        values, sizes = jax.vmap(self.constraints)(e), jax.vmap(self.constraints.sizes)(e)
        met = (values >= -feasibility.tolerance(values) * sizes).all(1)
        return met, defined & ~jnp.isnan(values).any(1)


def _blank(problem: Problem) -> Evaluation:
    k, g, _, feeds = problem.sizes.values()
    shapes: dict[str, tuple[int, ...]] = {
        "sinr": (k,),
        "rates": (k,),
        "harvested": (g,),
        "feed_powers": (feeds,),
    }
    shapes |= dict.fromkeys(("sum_rate", "feed_power", "radiated_power"), ())
    real: Any = {n: jax.ShapeDtypeStruct(s, problem.power.dtype) for n, s in shapes.items()}
    flags = {"floors_met": (g,), "feasible": ()}
    return Evaluation(**real | {n: jax.ShapeDtypeStruct(s, bool) for n, s in flags.items()})
