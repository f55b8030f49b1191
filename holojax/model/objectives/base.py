"""What an objective is to the solvers."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.model.budgets.feed import Budget
from holojax.model.parts import NATS_PER_BIT, Delivered, Part


class ObjectivePart(Part):
    """A value to optimise. The search maximises its *utility*: nats, or a power's logarithm.

    Attributes:
        name: in `Problem.objective`.
        title: in tables and figures.
        sum_rate_title: likewise of `sum_rate`, where that could be taken for it.
        unit: of its value.
        minimise: whether less of that is better, as tables must know.
        wants_less_power: whether it can pay to leave some of the budget unspent.
        is_least: whether it is the least of several `terms`. The utility is then a variable t,
            with the condition that each term is at least t.
        needs: the users without whom it has no meaning: "K", "G" or "".
        needs_extra_beam: whether it needs a beam beyond the information users'.
        floors_rates: whether its `terms` put a floor under each rate that has a weight.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    sum_rate_title: ClassVar[str] = "Sum-rate"
    unit: ClassVar[str] = "bit/s/Hz"
    minimise: ClassVar[bool] = False
    wants_less_power: ClassVar[bool] = False
    is_least: ClassVar[bool] = False
    needs: ClassVar[str] = ""
    needs_extra_beam: ClassVar[bool] = False
    floors_rates: ClassVar[bool] = False

    def check(self, holder: Any) -> None:
        """Refuse the fields of a problem or a scenario with which it has no meaning."""

    def under(self, budget: Budget) -> "ObjectivePart":
        """Itself, as it must be posed under a budget."""
        return self

    def count(self, users: int) -> int:
        """Of its `terms`, with so many information users."""
        return users * self.is_least

    def value(self, got: Delivered) -> Array:
        raise NotImplementedError

    def utility(self, got: Delivered) -> Array:
        return self.value(got) * NATS_PER_BIT

    def from_utility(self, utility: Array) -> Array:
        return utility / NATS_PER_BIT

    def is_flat(self, got: Delivered) -> Array:
        """Whether it has no slope there, and is no better than with nothing sent."""
        if (found := self.scales(got)) is None:
            return jnp.zeros_like(got.spent, bool)
        return (found.is_flat & (found.value == self.value(got)[None])).any(0)

    def terms(self, got: Delivered) -> Array:
        """`[terms, draws]`, in utility, if it `is_least`."""
        raise NotImplementedError
