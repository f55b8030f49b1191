"""What a constraint is. A new kind subclasses `Floor` or `Cap`, and says what it limits."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import nonzero, quotient, root
from holojax.model import feasibility
from holojax.model.parts import Delivered, Part


class ConstraintPart(Part):
    """Some rows that must each be at least 0. `limit` `[rows, draws]` is its field's value.

    Attributes:
        price: the field of `Solution` that reports its multipliers.
        wants_less_power: whether it can pay to leave some of the budget unspent.
        is_relative: whether its rows are relative to `limit`; if not, the size of their terms
            serves as their unit.
        changes_rates: whether `applied` does, so that its limit costs something even while slack.
        companions: further fields of `Problem` that it holds, on the same axis as `limit`.
    """

    limit: Any = None
    price: ClassVar[str] = "constraint_price"
    is_relative: ClassVar[bool] = True
    wants_less_power: ClassVar[bool] = True
    changes_rates: ClassVar[bool] = False
    companions: ClassVar[tuple[str, ...]] = ()

    @property
    def beam_limits(self) -> int:
        return self.count * bool(self.reads)

    @property
    def floored_rates(self) -> Array | None:
        """`[K, draws]`, the rates that it keeps above 0, if any."""
        return None

    @property
    def most_feed_power(self) -> Array | None:
        """`[draws]`, the most watts that it lets all the feeds carry, if it limits them."""
        return None

    @property
    def has_tolerance(self) -> bool:
        """Whether a design that misses its rows by a hair still keeps every limit."""
        return True

    @property
    def count(self) -> int:
        return len(self.limit)

    @property
    def equalities(self) -> tuple[bool, ...]:
        """For each row, whether it must be 0 instead."""
        return (False,) * self.count

    def applied(self, got: Delivered, *, searching: bool) -> Delivered:
        """What is left once the users have done what it asks of them."""
        return got

    def slack(self, got: Delivered) -> Array:
        """The rows, to which the multipliers and the KKT conditions refer."""
        raise NotImplementedError

    def pressure(self, got: Delivered) -> Array:
        """The rows that the search works on. At 0 they have the slope of `slack`."""
        return self.slack(got)

    def is_met(self, got: Delivered) -> Array:
        """For each row, to the tolerance of `evaluate`."""
        raise NotImplementedError

    def per_limit(self, multipliers: Array) -> Array:
        """The multipliers for each unit of the limit, in place of each unit of `slack`."""
        return multipliers

    def tightened(self, factor: float) -> Self:
        """With headroom for rounding in what the users receive."""
        return self

    def for_search(self, floored: Array) -> Self:
        """With any variables that suit a search, where the rates `[K, draws]` have floors."""
        return self

    @property
    def auxiliaries(self) -> int:
        """How many such variables it has. They are positive."""
        return 0

    def first_auxiliary(self, got: Delivered) -> Array:
        """Their values at a design."""
        raise NotImplementedError

    def after_search(self, multipliers: Array) -> Array:
        """Its multipliers once those variables are gone again."""
        return multipliers


class Limit(ConstraintPart):
    """An amount that is compared with `limit`: at least that if `sense` is 1, at most if -1."""

    sense: ClassVar[int]

    def amount(self, got: Delivered) -> Array:
        """`[rows, draws]`, in the units of `limit`."""
        raise NotImplementedError

    def slack(self, got: Delivered) -> Array:
        return self._unless_void(quotient(self.amount(got), nonzero(self.limit)) - 1)

    def pressure(self, got: Delivered) -> Array:
        """In square roots, whose slopes do not vanish where a beam has died."""
        ratio = quotient(self.amount(got), nonzero(self.limit))
        return self._unless_void(2 * (jnp.sign(ratio) * root(jnp.abs(ratio)) - 1))

    def per_limit(self, multipliers: Array) -> Array:
        return multipliers / nonzero(self.limit)

    def _unless_void(self, excess: Array) -> Array:
        return jnp.where(self.limit > 0, self.sense * excess, 1)


class Floor(Limit):
    """The amount is at least the limit, and more power never lowers it. A limit of 0 is void."""

    sense: ClassVar[int] = 1
    wants_less_power: ClassVar[bool] = False

    def is_met(self, got: Delivered) -> Array:
        amount = jnp.maximum(self.amount(got), 0)
        return feasibility.at_least(amount, self.limit, feasibility.tolerance(amount))

    def tightened(self, factor: float) -> Self:
        return self.replace(limit=self.limit * factor)


class Cap(Limit):
    """The amount is at most the limit, which is positive. A limit of inf is void."""

    sense: ClassVar[int] = -1

    def is_met(self, got: Delivered) -> Array:
        amount = self.amount(got)
        return feasibility.at_most(amount, self.limit, feasibility.tolerance(amount))
