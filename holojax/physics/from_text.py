"""A `Scenario`'s fields from text, for flags, study files and Python alike."""

import functools
import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from holojax.physics import declarations
from holojax.runtime import checks
from holojax.text import quantities as q
from holojax.text.words import known

LIGHT = 299_792_458.0
"""Its speed, in m/s."""
KINDS = {declarations.RATIO: q.RATIO} | {
    kind.unit: kind
    for kind in (q.POWER, q.DISTANCE, q.ON_SURFACE, q.ANGLE, q.PLAIN, q.LOSS, q.PER_WATT, q.RATE)
}
KINDS |= {kind.unit: kind for kind in (q.FREQUENCY, q.TIME, q.VARIANCE)}
"""How text is read, by a field's unit."""
read_frequency = functools.partial(q.quantity, kind=q.FREQUENCY)


def _number(field: declarations.Parameter, check: declarations.Number, text: str) -> Any:
    if check.optional and text in ("none", "off"):
        return None
    if check.infinite and re.fullmatch(r"\+?(inf|infinity|∞)(db|linear|lin)?", text):
        return math.inf
    if check.per is None:
        return q.quantity(text, KINDS[field.unit], bare_zero=field.bare_zero)
    values = q.quantities(text, KINDS[field.unit], bare_zero=field.bare_zero)
    return values[0] if len(values) == 1 else values


def _points(kind: q.Kind, text: str) -> list[list[float]]:
    values = q.quantities(text, kind, bare_zero=True)
    groups = [g for g in re.split(r"[\[\]();]", text) if re.search(r"\d", g)]
    sizes = [len(group.strip(",").split(",")) for group in groups]
    if len(values) % 2 or (len(groups) > 1 and set(sizes) != {2}):
        raise ValueError(f"needs pairs of coordinates, got groups of {sizes} numbers")
    return [values[i : i + 2] for i in range(0, len(values), 2)]


def _ring(text: str) -> list[float]:
    span = re.fullmatch(rf"({q.NUMBER})([a-z]*)-({q.NUMBER})([a-z]*)", text)
    ends = f"{span[1]}{span[2] or span[4]},{span[3]}{span[4]}" if span else text
    values = q.quantities(ends, q.DISTANCE)
    return values * 2 if len(values) == 1 else values


def _targets(text: str) -> Any:
    if text in ("none", "off"):
        return None
    if text.endswith("m"):
        return _points(q.DISTANCE, text)
    if text.isdecimal():
        raise ValueError(f"{text!r} needs a unit, as in 30deg; for a count, use drawn_targets")
    angles = q.quantities(text, q.ANGLE)
    return angles[0] if len(angles) == 1 else angles


def _beam_mask(text: str) -> str | None:
    return None if text in ("none", "off") else known(text, ("diagonal",), "value")


def _no_text(words: str, text: str) -> Any:
    raise ValueError(f"{words}, not text")


def _grid(text: str) -> tuple[int, int]:
    if text.isdecimal():
        return declarations.square(int(text))
    if not (match := re.fullmatch(r"[\[(]?(\d+)(?:x|\*|,|by)(\d+)[\])]?", text)):
        raise ValueError(f"cannot read {text!r}; give rows and columns, as in 8x8")
    return int(match[1]), int(match[2])


def reader(field: declarations.Parameter) -> Callable[[str], Any]:
    """How to read a field from tidied text."""
    match field.check:
        case (
            declarations.Choice(options)
            | declarations.Element(options=options)
            | declarations.Goal(options=options)
            | declarations.Curve(options=options)
        ):
            return lambda text: known(text, options, "value")
        case declarations.Count(optional=True):
            return lambda text: None if text in ("none", "each") else q.whole(text)
        case declarations.Points():
            return functools.partial(_points, KINDS[field.unit])
        case declarations.Number() as check:
            return functools.partial(_number, field, check)
    readers: dict[type, Callable[[str], Any]] = {
        declarations.Grid: _grid,
        declarations.Count: q.whole,
        declarations.Switch: q.switch,
        declarations.Ring: _ring,
        declarations.Targets: _targets,
        declarations.BeamMask: _beam_mask,
        declarations.Constraints: functools.partial(
            _no_text, "they are instances of your subclasses of holojax.Constraint"
        ),
        declarations.OwnSurface: functools.partial(
            _no_text, "it is an instance of holojax.Surface"
        ),
        declarations.Scattering: functools.partial(_no_text, "it is a matrix of numbers or a file"),
        declarations.Impedance: q.impedance,
    }
    return readers[type(field.check)]


@functools.singledispatch
def impedance_at(value: Any, frequency: Any) -> Any:
    """Z_T at a carrier in hertz. A matrix is itself; `io.readers.networks` adds files."""
    return value


@functools.singledispatch
def response_at(value: Any, frequency: Any) -> Any:
    """The response at a carrier in hertz. `io.readers.response` adds files."""
    return value


@functools.singledispatch
def network_at(value: Any, frequency: Any) -> Any:
    """The scattering matrix at a carrier in hertz. `io.readers.networks` adds files."""
    return value


@functools.singledispatch
def harvester_at(value: Any, frequency: Any) -> Any:
    """The harvester, whatever the carrier. `io.readers.rectifier` adds files and titled columns."""
    return value


MATRICES = {"impedance": impedance_at, "network": network_at}
"""The fields whose text always names a file, each with what gives it at the carrier."""
_FILES = MATRICES | {"response": response_at, "harvester": harvester_at}


def is_file(name: str, value: Any) -> bool:
    """Whether a field's value names a file. No model's name holds a dot or a slash."""
    if name not in _FILES or not isinstance(value, str | os.PathLike):
        return False
    return name in MATRICES or not isinstance(value, str) or bool(re.search(r"[./\\]", value))


def resolve(values: Mapping[str, Any], wavelength: Any) -> dict[str, Any]:
    """The values, with a frequency and any metres on the surface converted, and files read.

    Args:
        wavelength: the one in force unless the values give another.
    """
    fields = dict(values)
    if "frequency" in fields:
        if "wavelength" in fields:
            raise ValueError("frequency and wavelength say the same thing; give only one")
        frequency = fields.pop("frequency")
        if isinstance(frequency, str):
            frequency = q.read_named("frequency", read_frequency, frequency)
        frequency = checks.require("frequency", frequency, checks.POSITIVE, finite=True)
        fields["wavelength"] = LIGHT / frequency
    wavelength = fields.get("wavelength", wavelength)
    for name, at in _FILES.items():
        if (value := fields.get(name)) is not None and (
            name in MATRICES or is_file(name, value) or isinstance(value, Mapping)
        ):
            length = checks.require("wavelength", wavelength, checks.POSITIVE, finite=True)
            fields[name] = at(value, LIGHT / length)

    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return [convert(item) for item in value]
        with np.errstate(divide="ignore", invalid="ignore"):  # the wavelength's own check speaks
            return np.float64(value) / wavelength if isinstance(value, q.Metres) else value

    return {name: convert(value) for name, value in fields.items()}


def keywords(
    values: Mapping[str, Any], fields: Mapping[str, declarations.Parameter], wavelength: Any
) -> dict[str, Any]:
    """The keywords, with quantities read from text as the flags do, and `frequency` converted."""
    theirs = {name: values[name] for name in values.keys() & _FILES.keys() - fields.keys()}
    read = {name: value for name, value in values.items() if name not in theirs}
    for name, value in values.items():
        items = value if isinstance(value, list | tuple) else [value]
        if (
            name in fields
            and not is_file(name, value)
            and any(isinstance(item, str) for item in items)
        ):
            read[name] = q.read_named(name, reader(fields[name]), value)
    return resolve(read, wavelength) | theirs
