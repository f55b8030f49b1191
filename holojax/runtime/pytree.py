"""Frozen dataclasses as pytrees."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self, dataclass_transform

import jax

_STATIC_TYPES = (int, bool, str, "int", "bool", "str")
"""In a user's subclass, fields of these types set shapes and branches, so they are not traced."""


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
            leaves = [(jax.tree_util.GetAttrKey(n), own[n]) for n in traced if n not in names]
            return leaves, (*((name, own[name]) for name in fixed), *names.items())

        def unflatten(settings: tuple[Any, ...], leaves: Iterable[Any]) -> Record:
            record = object.__new__(cls)
            record.settle(**dict(settings))
            rest = [name for name in traced if name not in vars(record)]
            record.settle(**dict(zip(rest, leaves, strict=True)))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        held = {f.name: vars(self)[f.name] for f in fields if f.init and f.name in vars(self)}
        return dataclasses.replace(self, **held | changes)  # type: ignore[type-var]

    def settle(self, **values: Any) -> None:
        """Set fields in place and unchecked. It is for `__post_init__`, and is not public."""
        self.__dict__.update(values)
