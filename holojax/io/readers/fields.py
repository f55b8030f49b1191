"""The flags and study-file keys that set a `Scenario`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from holojax.io.readers import rectifier as _rectifier  # noqa: F401  It registers its reader.
from holojax.io.readers import response as _response  # noqa: F401  It registers its reader.
from holojax.io.readers.networks import read_matrix
from holojax.physics import declarations, from_text
from holojax.physics.parameters import PARAMETERS, TOPICS
from holojax.physics.scenario import Scenario
from holojax.text import quantities, ranges


class Field(NamedTuple):
    """How to read a field from tidied text, its unit once read, its line of help and its topic."""

    read: Callable[[str], Any]
    unit: str
    help: str
    topic: str = next(iter(TOPICS))


FIELDS = {
    name: Field(
        from_text.reader(field),
        "1" if field.unit == declarations.RATIO else field.unit,
        f"{declarations.describe(field)} ({field.written or 'none'})",
        topic,
    )
    for topic, parameters in TOPICS.items()
    for name, field in parameters.items()
    if not isinstance(field.check, declarations.Constraints | declarations.OwnSurface)
} | {
    "frequency": Field(
        from_text.read_frequency, "Hz", "carrier frequency, in place of the wavelength (30GHz)"
    )
}
_CARRIER = {"frequency", "wavelength"}


def read_field(name: str, text: Any) -> Any:
    """The value of a field from its text, or from a TOML number or list."""
    if name in from_text.MATRICES:
        return read_matrix(name, str(text))
    if from_text.is_file(name, text):  # it waits for the carrier
        return text
    return quantities.read_named(name, FIELDS[name].read, text)


def expand(name: str, text: str) -> list[str]:
    """The texts in a list such as `6dBm,10dBm`, where `6dBm..20dBm:2` is a range in steps of 2."""
    if from_text.is_file(name, text):
        return [part.strip() for part in quantities.split_values(text)]
    field = PARAMETERS.get(name)
    has_unit = field is None or field.unit not in ("", "1", "ohm", "bit/s/Hz", "rad²")
    return ranges.expand(name, text, has_unit=has_unit, bare_zero=bool(field and field.bare_zero))


def resolve(values: Mapping[str, Any]) -> dict[str, Any]:
    """`Scenario`'s keywords, with a frequency and any metres on the surface converted."""
    return from_text.resolve(values, Scenario.wavelength)


def without(values: Mapping[str, Any], overriding: Mapping[str, Any]) -> dict[str, Any]:
    """The values that are not overridden. A frequency overrides a wavelength, and the reverse."""
    names = overriding.keys() | (_CARRIER if _CARRIER & overriding.keys() else set())
    return {name: value for name, value in values.items() if name not in names}
