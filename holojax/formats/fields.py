"""A `Scenario`'s fields as text, for flags and study files alike."""

import difflib
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from holojax import limits
from holojax.formats import quantities as q
from holojax.formats.containers import only_matrix
from holojax.physics import settings
from holojax.physics.parameters import SETTINGS, describe
from holojax.physics.scenario import Scenario

_LIGHT = 299_792_458.0
_KINDS = {settings.RATIO: q.RATIO} | {
    kind.unit: kind
    for kind in (q.POWER, q.DISTANCE, q.ON_SURFACE, q.ANGLE, q.PLAIN, q.LOSS, q.PER_WATT)
}


class Field(NamedTuple):
    """How to read a field from tidied text, its unit once read, and its line of help."""

    read: Callable[[str], Any]
    unit: str
    help: str


def _per_user(kind: q.Kind, bare_zero: bool, text: str) -> Any:
    values = q.quantities(text, kind, bare_zero=bare_zero)
    return values[0] if len(values) == 1 else values


def _points(kind: q.Kind, text: str) -> list[list[float]]:
    values = q.quantities(text, kind, bare_zero=True)
    if len(values) % 2:
        raise ValueError(f"needs pairs of coordinates, got {len(values)} numbers")
    return [values[i : i + 2] for i in range(0, len(values), 2)]


def _ring(text: str) -> list[float]:
    span = re.fullmatch(rf"({q.NUMBER})([a-z]*)-({q.NUMBER})([a-z]*)", text)
    return q.quantities(
        f"{span[1]}{span[2] or span[4]},{span[3]}{span[4]}" if span else text, q.DISTANCE
    )


def whole(text: str) -> int:
    """A whole number, also as `1e6` or `1_000`."""
    try:
        value = int(text) if text.lstrip("+-").isdecimal() else float(text)
        if value == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text!r} is not a whole number")


def _grid(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"[\[(]?(\d+)(?:x|\*|,|by)(\d+)[\])]?", text)):
        raise ValueError(f"cannot read {text!r}; give rows and columns, as in 8x8")
    return int(match[1]), int(match[2])


def switch(text: str) -> bool:
    """true or false, in the usual words."""
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text in ("true", "yes", "on", "1")


def _reader(field: settings.Setting) -> Callable[[str], Any]:
    match field.check:
        case settings.Choice(options):
            return lambda text: known(text, options, "value")
        case settings.Impedance(matrix=matrix):
            return only_matrix if matrix else q.impedance
        case settings.Points():
            return functools.partial(_points, _KINDS[field.unit])
        case settings.Number(per=None):
            return functools.partial(q.quantity, kind=_KINDS[field.unit], bare_zero=field.bare_zero)
        case settings.Number():
            return functools.partial(_per_user, _KINDS[field.unit], field.bare_zero)
    readers: dict[type, Callable[[str], Any]] = {
        settings.Grid: _grid,
        settings.Count: whole,
        settings.Switch: switch,
        settings.Ring: _ring,
    }
    return readers[type(field.check)]


FIELDS = {
    name: Field(
        _reader(field),
        "1" if field.unit == settings.RATIO else field.unit,
        describe(name) + f" ({field.written})" * bool(field.written),
    )
    for name, field in SETTINGS.items()
} | {
    "frequency": Field(
        functools.partial(q.quantity, kind=q.FREQUENCY),
        q.FREQUENCY.unit,
        "carrier frequency, in place of the wavelength",
    )
}


def known(word: str, options: Iterable[str], what: str) -> str:
    """The option that a word spells, in any case and with `-` or a space for `_`."""
    spellings = {option.replace("-", "_"): option for option in options}
    plain = re.sub(r"[-\s]+", "_", str(word).strip().lower())
    if plain not in spellings:
        nearest = difflib.get_close_matches(plain, spellings, 1, 0)[0]
        choices = f" The choices are {', '.join(spellings.values())}." if len(spellings) < 8 else ""
        raise ValueError(f"unknown {what} {word!r}; did you mean {spellings[nearest]!r}?{choices}")
    return spellings[plain]


def read_field(name: str, text: Any) -> Any:
    """The value of a field from its text, or from a TOML number or list."""
    if isinstance(text, list):
        text = str(text).replace("'", "")
    try:
        return FIELDS[name].read(str(text) if name == "impedance" else q.tidy(text))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def expand(name: str, text: str) -> list[str]:
    """The texts in a list such as `6dBm,10dBm`, where `6dBm..20dBm:2` is a range in steps of 2."""
    values = []
    for part in q.split_values(text):
        plain = q.tidy(part)
        if name == "impedance" or not (".." in plain or ":" in plain):
            values.append(part.strip())
            continue
        first, _, rest = plain.partition("..")
        last, _, stride = rest.partition(":")
        start, stop, step = (
            re.fullmatch(rf"({q.NUMBER})(.*)", x) for x in (first, last, stride or "1")
        )
        if (
            not (start and stop and step)
            or start[2] not in ("", stop[2])
            or step[2] not in ("", stop[2], stop[2][:2] * stop[2].startswith("db"))
        ):
            raise ValueError(
                f"{name}: write the range {part!r} as FIRST..LAST:STEP in one unit, as "
                "in 6dBm..20dBm:2"
            )
        low, high, size = (float(x[1]) for x in (start, stop, step))
        if not (size and 0 <= (high - low) / size < math.inf):
            raise ValueError(
                f"{name}: the step of {part!r} does not lead from its first value to its last"
            )
        count = int((high - low) / size + 1e-9) + 1
        limits.refuse_past(
            f"{name}: sweep points", count, limits.SWEEP_POINTS, 1e5 * count, "take a larger step"
        )
        values += [
            f"{round(low + i * size, 12 - math.floor(math.log10(abs(size)))) + 0.0:.12g}{stop[2]}"
            for i in range(count)
        ]
    return values


def resolve(values: Mapping[str, Any]) -> dict[str, Any]:
    """`Scenario`'s keywords, with a frequency and any metres on the surface converted."""
    fields = dict(values)
    if "frequency" in fields:
        if "wavelength" in fields:
            raise ValueError("frequency and wavelength say the same thing; give only one")
        if not fields["frequency"] > 0:
            raise ValueError("frequency must be positive")
        fields["wavelength"] = _LIGHT / fields.pop("frequency")
    wavelength = fields.get("wavelength", Scenario.wavelength) or np.nan

    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return [convert(item) for item in value]
        return value / wavelength if isinstance(value, q.Metres) else value

    return {name: convert(value) for name, value in fields.items()}
