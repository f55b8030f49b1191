"""A user's own function of an `Evaluation`, traced once so that it can be compiled and compared."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.model.metrics import Evaluation, evaluation_of
from holojax.model.parts import Delivered
from holojax.model.problem import Problem
from holojax.runtime.pytree import Record, static
from holojax.runtime.traced import Traced

_ONE_DRAW = "It sees one draw; for a value of your own for each draw, map solve with jax.vmap"


class Function(Record):
    """A user's function of one draw's `Evaluation`. The arrays it closes over are its leaves."""

    values: tuple[Array, ...]
    program: Traced = static()

    @staticmethod
    def of(name: str, function: Callable[[Evaluation], Any], problem: Problem) -> "Function":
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
            traced = jax.make_jaxpr(flat)(_blank(problem))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                f"{name} must be written with jax.numpy, and with jnp.where in place of if"
            ) from error
        return Function(values=tuple(traced.consts), program=Traced(traced.jaxpr))

    @property
    def count(self) -> int:
        return self.program.jaxpr.outvars[0].aval.shape[0]

    def reads(self, *names: str) -> bool:
        """Whether it uses any of these fields."""
        jaxpr = self.program.jaxpr
        used = {id(x) for step in jaxpr.eqns for x in step.invars} | {id(jaxpr.outvars[0])}
        fields = zip(Evaluation.__annotations__, jaxpr.invars, strict=True)
        return any(name in names and id(x) in used for name, x in fields)

    @property
    def reads_beams(self) -> bool:
        return self.reads("feed_power", "feed_powers", "radiated_power")

    @property
    def beam_limits(self) -> int:
        """How many powers of the beams it reads."""
        feeds = self._feeds if self.reads("feed_powers") else self.reads("feed_power")
        return feeds + self.reads("radiated_power")

    @property
    def _feeds(self) -> int:
        return self.program.jaxpr.invars[-1].aval.shape[0]

    def __call__(self, got: Delivered) -> Array:
        """`[entries, draws]`."""
        return jax.vmap(self._one_draw, out_axes=-1)(self._argument(got))

    def sizes(self, got: Delivered) -> Array:
        """`[entries, draws]`: how far each moves if all that it reads changes by its own size."""
        return jax.vmap(self._sizes, out_axes=-1)(self._argument(got))

    def _argument(self, got: Delivered) -> Evaluation:
        if got.feed_powers is None:  # zeros stand for what it does not read
            zeros = jnp.zeros_like(got.spent, shape=(self._feeds, *got.spent.shape))
            got = got._replace(feed_powers=zeros, radiated_power=zeros[0])
        return evaluation_of(got, got.floors_met.all(0))

    def _one_draw(self, e: Evaluation) -> Array:
        return jax.core.eval_jaxpr(self.program.jaxpr, self.values, *jax.tree.leaves(e))[0]

    def _sizes(self, e: Evaluation) -> Array:
        floats = {n: x for n, x in vars(e).items() if jnp.issubdtype(x.dtype, jnp.floating)}
        slopes = jax.jacfwd(lambda some: self._one_draw(e.replace(**some)))(floats)
        moves = [jnp.abs(slopes[n] * x).reshape(self.count, x.size) for n, x in floats.items()]
        return jnp.nan_to_num(jnp.concatenate(moves, 1), posinf=0).sum(1)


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
