"""Unknowns of the user's own: as they are declared, and end to end in one vector."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.numerics import nonzero
from holojax.model.own_code import Values, as_array
from holojax.model.per_draw import PerDraw
from holojax.runtime import checks
from holojax.runtime.pytree import Record, static

_MOST_ENTRIES = 65_536
_LEAST_SIZE = 1e-4
"""Of a range."""


class Variable(Record):
    """A real unknown of your own, which `solve` optimises in each draw beside W and ψ.

    A `Link`, a `Surface`, an `Objective` and a `Constraint` can each read it by the name that it
    has in `Problem.variables`. The search starts from all over its range, so keep that no wider
    than it need be.

    Attributes:
        shape: of one draw's value; a whole number for a vector.
        low: the least value: one number, or an array that broadcasts to `shape`.
        high: the largest. The optimum is differentiable in both, and new ones compile nothing.
        periodic: whether `high` means the same as `low`, as for an angle. Then neither is a bound.

    Example:
        >>> import holojax as hj
        >>> share = hj.Variable(low=0, high=1)
        >>> problem = hj.Scenario().sample(0, 8).replace(variables={"share": share})
        >>> def value(e):
        ...     return e.sum_rate * e.variables["share"] * (1 - e.variables["share"])
        >>> print(hj.solve(problem, objective=value).variables["share"][0].round(4))
        0.5
    """

    shape: Any = static(default=())
    low: Any
    high: Any
    periodic: bool = False

    def __post_init__(self) -> None:
        sizes = self.shape if isinstance(self.shape, tuple | list) else (self.shape,)
        shape = tuple(checks.count("the shape of a Variable", size, 1) for size in sizes)
        if self.periodic not in (True, False):
            raise TypeError(f"periodic must be True or False, got {self.periodic!r}")
        self.settle(shape=shape, periodic=bool(self.periodic))
        for name in ("low", "high"):
            hint = "; a Variable needs a finite range, which all draws share"
            end = checks.require(name, getattr(self, name), checks.ANY, hint, finite=True)
            if end.ndim > len(shape) or any(
                a not in (1, b) for a, b in zip(end.shape[::-1], shape[::-1], strict=False)
            ):
                raise ValueError(
                    f"{name} has shape {end.shape}, which does not broadcast to the Variable's "
                    f"shape {shape}; give one number, or one for each entry"
                )
            self.settle(**{name: end * 1.0})
        if not checks.is_traced(self) and (np.asarray(self.low) > np.asarray(self.high)).any():
            raise ValueError("low must not be above high in a Variable; swap the two")


class Entry(NamedTuple):
    """What a compiled program knows of one variable."""

    name: str
    shape: tuple[int, ...]
    periodic: bool
    is_held: bool = False


class Variables(Record):
    """A problem's variables end to end. It takes the dictionary's place once a call has begun.

    Attributes:
        low: `[entries]`, as is `high`.
        values: `[..., entries]`, those of a design, or None. They are data of the problem, and so
            go wherever its draws go.
    """

    layout: tuple[Entry, ...] = static()
    low: Array
    high: Array
    values: PerDraw | None = None

    @staticmethod
    def of(declared: Mapping[str, Variable], dtype: Any) -> "Variables":
        each, xp = sorted(declared.items()), jnp if checks.is_traced(declared) else np

        def ends(name: str) -> Array:
            parts = [xp.broadcast_to(getattr(v, name), v.shape).ravel() for _, v in each]
            return as_array(xp.concatenate(parts), dtype)

        layout = tuple(Entry(name, v.shape, v.periodic) for name, v in each)
        return Variables(layout=layout, low=ends("low"), high=ends("high"))

    def holding(self, names: Collection[str]) -> Self:
        return self.replace(layout=tuple(e._replace(is_held=e.name in names) for e in self.layout))

    def _each(self, flags: list[bool]) -> np.ndarray:
        return np.repeat(flags, [math.prod(e.shape) for e in self.layout])

    @property
    def is_periodic(self) -> np.ndarray:
        """`[entries]`."""
        return self._each([e.periodic for e in self.layout])

    @property
    def free(self) -> np.ndarray:
        """The places of the entries that are not held."""
        return np.flatnonzero(self._each([not e.is_held for e in self.layout]))

    @property
    def least_size(self) -> Array:
        """`[entries]`: a value that is nearer to 0 counts as this large in a constraint's terms."""
        return _LEAST_SIZE * (self.high - self.low)

    def shares(self, values: Array) -> Array:
        """`[..., free]`: how far along its range each free entry of `[..., entries]` lies."""
        low, high, values = self.low[self.free], self.high[self.free], values[..., self.free]
        with jax.numpy_rank_promotion("allow"):
            found = (values - low) / nonzero(high - low)
            return jnp.where(self.is_periodic[self.free], found, jnp.clip(found, 0, 1))

    def at_shares(self, shares: Array, held: Array | None) -> Array:
        """The inverse: `[..., entries]`, with those that are not free as in `held`."""
        low, high = self.low[self.free], self.high[self.free]
        with jax.numpy_rank_promotion("allow"):
            shares = jnp.where(self.is_periodic[self.free], shares - jnp.floor(shares), shares)
            found = low * (1 - shares) + high * shares
            found += lax.stop_gradient(jnp.clip(found, low, high) - found)  # which is rounding
        if len(self.free) == len(self.low):
            return found
        assert held is not None
        return held.at[..., self.free].set(found)

    def are_in_range(self, values: Array) -> Array:
        with jax.numpy_rank_promotion("allow"):
            inside = (values >= self.low) & (values <= self.high)
            return ((inside | self.is_periodic) & jnp.isfinite(values)).all(-1)


def by_name(layout: tuple[Entry, ...], values: Any) -> Values:
    """`[..., entries]` as a dictionary."""
    ends = itertools.pairwise([0, *itertools.accumulate(math.prod(e.shape) for e in layout)])
    return Values(
        (e.name, values[..., a:b].reshape(values.shape[:-1] + e.shape))
        for e, (a, b) in zip(layout, ends, strict=True)
    )


def checked_variables(given: Any) -> dict[str, Variable] | Variables | None:
    """The field `variables` of a problem."""
    if isinstance(given, Variables | None):
        return given
    if not isinstance(given, Mapping) or not all(isinstance(v, Variable) for v in given.values()):
        raise TypeError(
            "variables must be a dictionary from names to instances of holojax.Variable, as in "
            f'{{"share": Variable(low=0, high=1)}}, got {given!r}'
        )
    for name in given:
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise ValueError(
                f"variables: the name {name!r} cannot be stored; use only letters, digits and _"
            )
    entries = sum(math.prod(v.shape) for v in given.values())
    checks.count("the number of entries of all variables", entries, 0, _MOST_ENTRIES)
    return dict(given) or None
