"""Numbers with units, as people type them."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from holojax.text.decoding import plain_signs
from holojax.text.units import db, dbm

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


class Metres(float):
    """A length on the surface that is still to be divided by the wavelength."""


class Kind(NamedTuple):
    """A quantity's unit in a `Scenario`, an example, and the units it may be typed in."""

    unit: str
    example: str
    units: Mapping[str, Callable[[float], float]]


def _scaled(**exponents: int) -> dict[str, Callable[[float], float]]:
    # Shifting the decimal exponent keeps 0.1uW and 100nW the very same float.
    def shift(exponent: int) -> Callable[[float], float]:
        return lambda x: float(f"{x * 10.0**exponent:.15g}")

    return {unit: shift(exponent) for unit, exponent in exponents.items()}


_METRES = _scaled(km=3, m=0, cm=-2, mm=-3, um=-6)
_WATTS = _scaled(kw=3, w=0, mw=-3, uw=-6, nw=-9, pw=-12) | {"dbm": dbm, "dbw": db}


def _deferred(convert: Callable[[float], float]) -> Callable[[float], float]:
    return lambda x: Metres(convert(x))


POWER = Kind("W", "10dBm or 0.1uW", _WATTS)
DISTANCE = Kind("m", "20m", _METRES)
FREQUENCY = Kind("Hz", "30GHz", _scaled(hz=0, khz=3, mhz=6, ghz=9, thz=12))
TIME = Kind("s", "30ns", _scaled(s=0, ms=-3, us=-6, ns=-9, ps=-12))
ON_SURFACE = Kind(
    "wavelengths",
    "0.25lambda, lambda/4 or 2.5mm",
    {"lambda": float} | {unit: _deferred(f) for unit, f in _METRES.items()},
)
RATIO = Kind(
    "1", "5dB or 3.2linear", {"db": db, "linear": float, "lin": float, "%": lambda x: x / 100}
)
ANGLE = Kind("rad", "180deg", {"deg": math.radians, "°": math.radians, "rad": float})
PLAIN = Kind("1", "0.5", {"": float, "%": lambda x: x / 100})
LOSS = Kind(
    "Np/wavelength",
    "0.5dB/lambda",
    {"np/lambda": float, "db/lambda": lambda x: x * math.log(10) / 20},
)
RATE = Kind("bit/s/Hz", "2", dict.fromkeys(("", "bit/s/hz", "bits/s/hz", "bps/hz"), float))
VARIANCE = Kind(
    "rad²",
    "1e-5, or 0.1deg^2",
    {"": float, "rad^2": float, "deg^2": lambda x: x * math.radians(1) ** 2},
)
PER_WATT = Kind("1/W", "150/W", {"/w": float, "/mw": lambda x: x * 1e3, "/uw": lambda x: x * 1e6})


def tidy(text: object) -> str:
    """Lower case, with one spelling for µ, λ, Ω, × and the minus sign.

    A space between two values becomes a comma, so that their digits never run together. Other
    spaces go.
    """
    plain = re.sub("[⁰¹²³⁴-⁹⁻]+", r"^\g<0>", plain_signs(str(text)))  # or 10² would become 102
    plain = unicodedata.normalize("NFKC", plain).lower().strip()
    spellings = {
        "μ": "u",
        "λ": "lambda",
        "wavelengths": "lambda",
        "wavelength": "lambda",
        "ω": "ohm",
    }
    for old, new in (spellings | {"×": "x", "−": "-"}).items():
        plain = plain.replace(old, new)
    sign = "[+-]?" if plain.startswith("[") else ""
    plain = re.sub(rf"(?:(?<=[\dwmbaz%°])|(?<=\d\.))\s+(?={sign}\.?\d)", ",", plain)
    return "".join(plain.split())


def read_named(name: str, read: Callable[[str], Any], text: Any) -> Any:
    """A value from text, or from a list or number as TOML gives it. An error names the field."""
    try:
        return read(tidy(str(text).replace("'", "") if isinstance(text, list | tuple) else text))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def whole(text: str) -> int:
    """A whole number, also as `1e6` or `1_000`."""
    if re.fullmatch(r"[1-9]\d{0,2}([.,']\d{3})+", text):
        raise ValueError(f"{text!r} is ambiguous; write it without a mark between the thousands")
    try:
        value = int(text) if text.lstrip("+-").isdecimal() else float(text)
        if value == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text!r} is not a whole number")


def switch(text: str) -> bool:
    """true or false, in the usual words."""
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text in ("true", "yes", "on", "1")


def quantity(text: str, kind: Kind, *, bare_zero: bool = False) -> float:
    """One tidied value in the kind's own unit."""
    if fraction := re.fullmatch(rf"lambda/({NUMBER})", text):
        text = f"{1 / float(fraction[1]) if float(fraction[1]) else 'inf'}lambda"
    match = re.fullmatch(rf"({NUMBER})(.*)", text)
    if match and match[2] in kind.units:
        try:
            return kind.units[match[2]](float(match[1]))
        except OverflowError:
            raise ValueError(f"{text!r} is too large") from None
    if match and not match[2]:
        if bare_zero and float(match[1]) == 0:
            return 0.0
        raise ValueError(f"{text!r} needs a unit, as in {kind.example}")
    raise ValueError(f"cannot read {text!r}; write it like {kind.example}")


def quantities(text: str, kind: Kind, *, bare_zero: bool = False) -> list[float]:
    """A tidied list: `1uW,2uW`, or in brackets with one unit for all, `[1,2]uW`."""
    shared = re.fullmatch(r"[\[(](.*)[\])]([^\])\d.]*)", text)
    needs_units = not shared and "" not in kind.units and re.search(r"\d,\d", text)
    decimal_comma = re.search(r"\d,0\d", text) or (not shared and "," in text and ";" in text)
    if needs_units or decimal_comma:
        raise ValueError(
            f"{text!r} is ambiguous: use a decimal point, or give every value its unit"
        )
    inside, unit = shared.groups() if shared else (text, "")
    parts = re.split("[,;]", re.sub(r"[\[\]()]", "", re.sub(r"(?<=[\])])(?=[\[(\d])", ",", inside)))
    return [quantity(part + unit, kind, bare_zero=bare_zero) for part in parts]


def impedance(text: str) -> complex:
    """Ohms, as `50`, `0.8-17.8j ohm` or `0.8-j17.8`."""
    plain = re.sub("ohms?$", "", text).replace("i", "j")
    try:
        return complex(re.sub(rf"j({NUMBER})", r"\1j", plain))
    except ValueError:
        raise ValueError(f"cannot read {text!r}; write it like 0.8-17.8j ohm") from None


def split_words(text: str) -> list[str]:
    """The names in a list such as `joint, admm`."""
    return [word.strip() for word in re.split("[,;]", text)]


def split_values(text: str) -> list[str]:
    """Split at the commas outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts
