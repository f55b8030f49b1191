"""A `Scenario`'s fields as text, for flags and study files alike."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from holojax import limits
from holojax.formats import quantities as q
from holojax.formats.containers import only_matrix
from holojax.physics.scenario import Scenario
from holojax.physics.validation import CHOICES

_LIGHT = 299_792_458.0


class Field(NamedTuple):
    """How to read a field from tidied text, its unit once read, and its line of help."""

    read: Callable[[str], Any]
    unit: str
    help: str


def _one(kind: q.Kind, help: str, *, zero: bool = False) -> Field:
    return Field(lambda text: q.quantity(text, kind, bare_zero=zero), kind.unit, help)


def _per_user(kind: q.Kind, help: str, *, zero: bool = False) -> Field:
    def read(text: str) -> Any:
        values = q.quantities(text, kind, bare_zero=zero)
        return values[0] if len(values) == 1 else values

    return Field(read, kind.unit, f"{help}; one value, or one per user")


def _points(kind: q.Kind, help: str) -> Field:
    def read(text: str) -> list[list[float]]:
        values = q.quantities(text, kind, bare_zero=True)
        if len(values) % 2:
            raise ValueError(f"needs pairs of coordinates, got {len(values)} numbers")
        return [values[i : i + 2] for i in range(0, len(values), 2)]

    return Field(read, kind.unit, help)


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


def _word(name: str, help: str) -> Field:
    return Field(
        lambda text: known(text, CHOICES[name], "value"), "", f"{help}: {', '.join(CHOICES[name])}"
    )


FIELDS = {
    "elements": Field(_grid, "", "rows x columns of the surface (5x5)"),
    "feeds": Field(whole, "1", "feeds and RF chains, L (6)"),
    "id_users": Field(whole, "1", "information users, K (2)"),
    "eh_users": Field(whole, "1", "harvesting users, G (2)"),
    "power": _one(q.POWER, "power budget (10dBm)"),
    "power_limit": _word("power_limit", "what the budget limits"),
    "noise": _per_user(q.POWER, "noise power (-80dBm)"),
    "weights": _per_user(q.PLAIN, "weights of the rates (1)"),
    "harvest_floor": _per_user(q.POWER, "least harvested power (0.1uW)", zero=True),
    "efficiency": _per_user(q.PLAIN, "harvesting efficiency (1)"),
    "wavelength": _one(q.DISTANCE, "carrier wavelength (10mm)"),
    "frequency": _one(q.FREQUENCY, "carrier frequency, in place of the wavelength"),
    "pitch": _one(q.ON_SURFACE, "element spacing (lambda/4)"),
    "refractive_index": _one(q.PLAIN, "of the waveguide (1.732)"),
    "attenuation": _one(q.LOSS, "waveguide loss, as in 0.5dB/lambda (0)", zero=True),
    "feed_positions": _points(q.ON_SURFACE, "across and up, as in [(-0.3,-1),(0.3,-1)]lambda"),
    "coupling": _word("coupling", "mutual coupling"),
    "dipole_length": _one(q.ON_SURFACE, "length of a dipole's arm (lambda/10)"),
    "source_impedance": Field(q.impedance, "ohm", "of the sources (50ohm)"),
    "antenna_impedance": Field(q.impedance, "ohm", "of an element (0.8-17.8j ohm)"),
    "impedance": Field(only_matrix, "ohm", "a file that holds your own N x N impedance matrix"),
    "surface_height": _one(q.DISTANCE, "height of the surface (4.5m)", zero=True),
    "user_height": _one(q.DISTANCE, "height of the users (1.5m)", zero=True),
    "sector": _one(q.ANGLE, "angle the users are spread over (180deg)", zero=True),
    "id_distance": Field(_ring, "m", "ground distance of the information users (20-50m)"),
    "eh_distance": Field(_ring, "m", "ground distance of the harvesting users (5-10m)"),
    "id_positions": _points(q.DISTANCE, "ahead and across, as in [(25,9),(30,-14)]m"),
    "eh_positions": _points(q.DISTANCE, "likewise for the harvesting users"),
    "path_gain": _one(q.RATIO, "path gain at 1 m (-30dB)"),
    "id_exponent": _one(q.PLAIN, "path-loss exponent of the information links (3.2)"),
    "eh_exponent": _one(q.PLAIN, "path-loss exponent of the harvesting links (2.2)"),
    "rician_factor": _one(q.RATIO, "direct over scattered power (5dB)"),
    "near_field": Field(switch, "", "spherical waves (false)"),
    "correlated": Field(switch, "", "spatially correlated scattering (false)"),
    "channel_error": _one(
        q.RATIO, "estimation error over channel power, as in -20dB (0)", zero=True
    ),
    "harvester": _word("harvester", "harvester model"),
    "saturation": _one(q.POWER, "largest output of a nonlinear harvester (24mW)"),
    "sensitivity": _one(q.POWER, "turn-on power of the saturating harvester (1uW)", zero=True),
    "steepness": _one(q.PER_WATT, "a of the logistic harvester (150/W)"),
    "midpoint": _one(q.POWER, "b of the logistic harvester (14mW)", zero=True),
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
