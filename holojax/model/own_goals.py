"""The classes from which users make objectives and constraints of their own."""

from typing import Any

import jax.numpy as jnp

from holojax.model.metrics import Evaluation
from holojax.runtime.pytree import Record


class Objective(Record):
    """A number to maximise, as a function of one draw's `Evaluation`.

    Subclass it, and write either `value` or `terms` in `jax.numpy`. Declare its parameters as in a
    dataclass: they are passed by keyword, a new value compiles nothing, and the optimum is
    differentiable in them. One that is annotated `int`, `bool` or `str` may set shapes and
    branches instead, and compiles anew. All draws share them.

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

    def value(self, e: Evaluation) -> Any:
        """The real number to maximise. It should be smooth."""
        return jnp.min(self.terms(e), -1)

    def terms(self, e: Evaluation) -> Any:
        """A real vector whose least entry is maximised. The solver then meets no kink."""
        raise TypeError(f"objective: {type(self).__name__} needs value(self, e) or terms(self, e)")


class Constraint(Record):
    """Numbers that must each be at least 0, as a function of one draw's `Evaluation`.

    Subclass it and write `slack`. Its parameters are declared as those of an `Objective` are.
    """

    def slack(self, e: Evaluation) -> Any:
        """A real number or vector. It should be smooth."""
        raise TypeError(f"constraints: {type(self).__name__} needs slack(self, e)")
