"""Frozen dataclasses as pytrees."""

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any, Self, TypeVar, dataclass_transform

import jax

R = TypeVar("R")

_STATIC_TYPES = (int, bool, str, "int", "bool", "str")
"""In a user's subclass, fields of these types set shapes and branches, so they are not traced."""
_STACKED = "stacked axes"
"""The key under which a record holds their number. No field can have this name."""


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the compiled program: a new value recompiles."""
    return dataclasses.field(default=default, metadata={"static": True})


def name_or_record(*, default: str) -> Any:
    """A field that is static while it is a name, and traced while it is a record."""
    return dataclasses.field(default=default, metadata={"static": False, "named": True})


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
class Record:
    """Base of a keyword-only, frozen dataclass that JAX can flatten.

    JAX rebuilds a record without calling `__post_init__`, because gradients, `in_axes` and
    shapes travel in the same structure and would fail its checks.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [f.name for f in fields if f.metadata.get("static", f.type in _STATIC_TYPES)]
        traced = [f.name for f in fields if f.name not in fixed]
        named = [f.name for f in fields if f.metadata.get("named")]

        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            held = vars(record)  # reading a field may convert it
            own = {n: held[n] if n in held else getattr(record, n) for n in fixed + traced}
            names = {name: own[name] for name in named if isinstance(own[name], str)}
            leaves = [own[name] for name in traced if name not in names]
            settings = (*[(name, own[name]) for name in fixed], *names.items())
            if issubclass(cls, Stackable):
                settings += ((_STACKED, Ranks.of(leaves, stacked_axes(record))),)
            return leaves, settings

        def flatten_with_keys(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            leaves, settings = flatten(record)
            keys = [jax.tree_util.GetAttrKey(n) for n in traced if n not in dict(settings)]
            return list(zip(keys, leaves, strict=True)), settings

        def unflatten(settings: tuple[Any, ...], leaves: Iterable[Any]) -> Record:
            record, leaves, known = object.__new__(cls), list(leaves), dict(settings)
            if (ranks := known.pop(_STACKED, None)) and (gained := ranks.gained(leaves)):
                known[_STACKED] = gained
            record.settle(**known)
            rest = [name for name in traced if name not in vars(record)]
            record.settle(**dict(zip(rest, leaves, strict=True)))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        held = {f.name: vars(self)[f.name] for f in fields if f.init and f.name in vars(self)}
        return dataclasses.replace(self, **held | changes)  # type: ignore[type-var]

    def settle(self, **values: Any) -> None:
        """Set fields in place and unchecked. It is for `__post_init__`, and is not public."""
        self.__dict__.update(values)


class Stackable:
    """Marks a record that must know when `vmap`, `scan` or a stack has put axes before its arrays.

    Its shapes alone would not tell: one number for each of two draws looks like one for each user.
    """


class Ranks(tuple):
    """The ranks of a record's arrays. All are equal, so that they never tell structures apart."""

    @staticmethod
    def of(leaves: list[Any], stacked: int) -> "Ranks":
        return Ranks(x.ndim - stacked if hasattr(x, "ndim") else None for x in leaves)

    def gained(self, leaves: list[Any]) -> int:
        """How many axes every array has gained."""
        pairs = zip(self, Ranks.of(leaves, 0), strict=True)
        gains = {now - then for then, now in pairs if then is not None and now is not None}
        return max(gains.pop(), 0) if len(gains) == 1 else 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ranks)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "Ranks"


def stacked_axes(record: Any) -> int:
    """How many leading axes all its arrays have gained since it was made."""
    return vars(record).get(_STACKED, 0)


def without_stacked_axes(record: R) -> R:
    """A copy that has forgotten them."""
    other = copy.copy(record)
    vars(other).pop(_STACKED, None)
    return other
