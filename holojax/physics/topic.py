"""The base of each topic of a `Scenario`, which reads and checks the fields that it declares."""

import functools
from typing import Any, Self

from holojax.physics import from_text, names
from holojax.physics.declarations import Parameter, declared
from holojax.runtime.pytree import Record


class Topic(Record):
    """A topic inherits from those that it reads, so their fields are checked before its own."""

    def __init_subclass__(cls) -> None:
        if not names.is_ours(cls):
            names.sort_out(cls, _declared(names.our_base(cls)))
        super().__init_subclass__()
        plain = cls.__init__

        @functools.wraps(plain)
        def from_typed(self: Topic, **values: Any) -> None:
            plain(self, **from_text.keywords(values, parameters_of(cls), _wavelength(cls)))

        cls.__init__ = from_typed  # type: ignore[assignment, method-assign]

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        fields = parameters_of(type(self))
        return super().replace(**from_text.keywords(changes, fields, _wavelength(self)))

    def __post_init__(self) -> None:
        for name, field in parameters_of(type(self)).items():
            self.settle(**{name: field.check(name, getattr(self, name), names.ours(self))})


_declared = functools.cache(declared)


def _wavelength(holder: Any) -> Any:
    """Of a scenario or its class. The first topic declares it."""
    return holder.wavelength


def parameters_of(kind: type) -> dict[str, Parameter]:
    """The fields that mean in that class what they mean in `Scenario`."""
    fields = _declared(names.our_base(kind)).items()
    return {name: field for name, field in fields if name not in names.taken(kind)}
