"""The classes from which users make objectives and constraints of their own."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp

from holojax.model.evaluation import Evaluation
from holojax.runtime import checks
from holojax.runtime.pytree import Record


class Objective(Record):
    """A number to maximise, as a function of one draw's `Evaluation`.

    Subclass it, and write either `value` or `terms` in `jax.numpy`. Declare its parameters as in a
    dataclass: they are passed by keyword, a new value compiles nothing, and the optimum is
    differentiable in them. One that is annotated `int`, `bool` or `str` may set shapes and
    branches instead, and compiles anew. All draws share them, unless one is a `PerDraw`.

    Attributes:
        minimise: set it to True in your class to minimise `value`, or the largest of the `terms`.
        title: what tables and figures call it; by default the name of the class.
        unit: of its value, for those too.

    Example:
        >>> import holojax as hj
        >>> class Thrift(hj.Objective):
        ...     idle: float = 0.01
        ...     def value(self, e):
        ...         return e.sum_rate / (e.feed_power + self.idle)
        >>> best = hj.solve(hj.Scenario().sample(0, 8), objective=Thrift(idle=0.005))
        >>> print((best.feed_power < 0.01).all())
        True
    """

    minimise: ClassVar[bool] = False
    title: ClassVar[str] = ""
    unit: ClassVar[str] = ""

    def value(self, e: Evaluation) -> Any:
        """The real number to maximise. It should be smooth."""
        return (jnp.max if self.minimise else jnp.min)(self.terms(e), -1)

    def terms(self, e: Evaluation) -> Any:
        """A real vector whose least entry is maximised. The solver then meets no kink."""
        raise TypeError(f"objective: {type(self).__name__} needs value(self, e) or terms(self, e)")


class Constraint(Record):
    """Numbers that must each be at least 0, as a function of one draw's `Evaluation`.

    Subclass it and write `slack`; or in its place `residual`, for numbers that must each be 0. Its
    parameters are declared as those of an `Objective` are.
    """

    def slack(self, e: Evaluation) -> Any:
        """A real number or vector. It should be smooth."""
        raise TypeError(
            f"constraints: {type(self).__name__} needs slack(self, e) or residual(self, e)"
        )

    def residual(self, e: Evaluation) -> Any:
        """A smooth number or vector. A complex one counts as its real and then its imaginary parts.

        Write what is linear near 0, such as a signal. Its square has no slope there.
        """
        raise NotImplementedError


def checked_constraints(given: Any) -> tuple[Constraint, ...]:
    """The field `constraints` of a problem or a scenario, which must be able to store them."""
    listed = tuple(given) if isinstance(given, list | tuple) else (given,) * (given is not None)
    for each in listed:
        if not isinstance(each, Constraint):
            raise TypeError(
                "constraints must hold instances of your subclasses of holojax.Constraint, got "
                f"{each!r}; only solve takes a plain function"
            )
    return listed


def checked_objective(given: Any, names: Sequence[str]) -> str | Objective:
    """Likewise, the field `objective`."""
    if isinstance(given, str):
        return checks.choice("objective", given, names)
    if not isinstance(given, Objective):
        raise TypeError(
            f"objective must be one of {', '.join(names)}, or an instance of your subclass of "
            f"holojax.Objective, got {given!r}; only solve takes a plain function"
        )
    return given
