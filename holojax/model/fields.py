"""How a field of `Problem` is declared. Its checks, its batching and its constraint follow."""

import dataclasses
from typing import Any, NamedTuple

from holojax.model.constraints.base import ConstraintPart
from holojax.runtime import checks

_HINTS = {"W": "; powers are in watts, so convert dBm with holojax.dbm"}


class Declared(NamedTuple):
    """An array of a `Problem`.

    Attributes:
        axes: those of one draw, such as "K, N" or "25, 25", or "" for one number.
        rule: which values are allowed; None for a complex matrix.
        kind: the constraint whose limit it is, if any.
        is_hardware: whether draws usually share it, so that it is not copied for each.
        is_optional: whether it may be None.
        is_addition: whether it makes the problem more than the paper's.
        by_state: whether it may differ between the states of a draw.
    """

    axes: str
    rule: checks.Rule | None = None
    unit: str = ""
    kind: type[ConstraintPart] | None = None
    is_hardware: bool = False
    is_optional: bool = False
    is_addition: bool = False
    by_state: bool = False

    @property
    def core(self) -> int:
        """How many trailing axes belong to one draw."""
        return len(self.axes.split())

    @property
    def hint(self) -> str:
        return _HINTS.get(self.unit, "")

    def shape(self, sizes: dict[str, int]) -> tuple[int, ...]:
        return tuple(int(sizes.get(axis, axis)) for axis in self.axes.split(", ") if axis)

    def first_state(self, x: Any, *, keep: bool = False) -> Any:
        """Its value in the first state, if it has a batch; with the state axis if `keep`."""
        index = (..., slice(1) if keep else 0, *[slice(None)] * self.core)
        return x[index] if x.ndim > self.core else x


def _field(field: Declared, **default: Any) -> Any:
    field = field._replace(is_optional=default == {"default": None})
    return dataclasses.field(metadata={"declared": field}, **default)


def matrix(axes: str, *, hardware: bool = False, is_addition: bool = False, **default: Any) -> Any:
    field = Declared(axes, is_hardware=hardware, is_addition=is_addition, by_state=True)
    return _field(field, **default)


def number(
    axis: str,
    rule: checks.Rule,
    unit: str = "",
    *,
    kind: Any = None,
    by_state: bool = False,
    **default: Any,
) -> Any:
    """One real number for each of `axis`, which is "K", "G", "L" or "" for the whole draw."""
    return _field(Declared(axis, rule, unit, kind, by_state=by_state), **default)


def addition(
    axis: str, rule: checks.Rule, unit: str = "", *, kind: Any = None, by_state: bool = False
) -> Any:
    """A `number` that the paper's problem lacks. It is None unless it is given."""
    field = Declared(axis, rule, unit, kind, is_addition=True, by_state=by_state)
    return _field(field, default=None)


def declared(record: type) -> dict[str, Declared]:
    fields = dataclasses.fields(record)
    return {f.name: f.metadata["declared"] for f in fields if "declared" in f.metadata}
