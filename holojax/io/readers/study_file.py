"""Study files: a sweep's settings in TOML."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from holojax.io.readers import fields
from holojax.physics.from_text import is_file
from holojax.text import quantities
from holojax.text.decoding import decode, plain_signs
from holojax.text.words import known

_LISTS = ("schemes", "methods")
_KEYS = (
    "label",
    "draws",
    "seed",
    "designs",
    "channels",
    "bound",
    "reference",
    *_LISTS,
    "scenario",
    "vary",
)
_LARGEST = 2**20
_DOUBLE, _SINGLE = '"“”„‟«»″＂', "'‘’‚‛′"
_TOKENS = re.compile(
    r"""(?P<kept>\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)"""
    rf"|[{_DOUBLE}](?P<double>[^{_DOUBLE}\n]*)[{_DOUBLE}]"
    rf"|[{_SINGLE}](?P<single>[^{_SINGLE}\n]*)[{_SINGLE}]"
    r"|(?P<fence>^[ \t]*```\w*)|(?P<switch>\b(?:true|false)\b)|[^\x00-\x7f]",
    re.IGNORECASE | re.MULTILINE,
)


class _AsTyped(str):
    """A TOML float as it was typed, since `draws = 10.000` is not ten."""

    def __new__(cls, text: str) -> "_AsTyped":
        return super().__new__(cls, text.replace("_", ""))


def read_study(path: Path) -> dict[str, Any]:
    """The settings of a study file. `scenario` holds values and `vary` lists of texts."""
    try:
        table = _parse(_TOKENS.sub(_as_toml, _decode(path)))
        if not table:
            raise ValueError("it holds no settings")
        return _settings(table, path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _decode(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise ValueError("it is over 1 MB, too large for a study file")
    return decode(data)


def _as_toml(token: re.Match[str]) -> str:
    """What TOML wants in place of a document's quotes, dashes, spaces and fences, and of `True`."""
    match token.lastgroup:
        case "kept":
            return token[0]
        case "double":
            return f'"{token["double"]}"'
        case "single":
            return f"'{token['single']}'"
        case "fence":
            return ""
        case "switch":
            return token[0].lower()
    return plain_signs(token[0])


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=_AsTyped)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip("\n").split("\n")[: int(place[1]) if place else None][-1]
        odd = [c for c in line.partition("#")[0] if not (c.isascii() or c.isalpha() or c in "°×")]
        if odd:
            name = unicodedata.name(odd[0], f"U+{ord(odd[0]):04X}").lower()
            hint = f"that line has the character {odd[0]!r} ({name}); retype it in plain text"
        elif "\\" in line:
            hint = "write a path with / in place of \\"
        else:
            hint = 'values with units need quotes, as in power = "10dBm"; or is the file cut short?'
        raise ValueError(f"{error}; {hint}") from None


def _named(table: Any, options: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table: write [{where}] on a line of its own")
    named: dict[str, Any] = {}
    for key, value in table.items():
        name = known(key, dict.fromkeys([*_KEYS, *fields.FIELDS]), "key")
        if name not in options:
            place = (
                "under [scenario] or [vary]"
                if name in fields.FIELDS
                else "at the top, before any table"
            )
            raise ValueError(f"{name} belongs {place}")
        if name in named:
            raise ValueError(f"{name} is given twice; keep one")
        named[name] = value
    return named


def _settings(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    settings = _named(table, _KEYS, "the file")
    for name in settings.keys() & {"draws", "seed", "designs", "channels", "bound"}:
        read = quantities.whole if name in ("draws", "seed") else quantities.switch
        settings[name] = quantities.read_named(name, read, settings[name])
    for name in _LISTS:
        if name in settings and not isinstance(settings[name], list):
            settings[name] = quantities.split_words(str(settings[name]))

    def located(name: str, value: Any) -> Any:
        return str(folder / str(value)) if is_file(name, value) else value

    fixed = _named(settings.get("scenario", {}), fields.FIELDS, "scenario")
    settings["scenario"] = {
        name: fields.read_field(name, located(name, v)) for name, v in fixed.items()
    }
    varied = _named(settings.get("vary", {}), fields.FIELDS, "vary")
    settings["vary"] = {
        name: [
            str(located(name, v)).replace("'", "")
            for v in (values if isinstance(values, list) else [values])
        ]
        for name, values in varied.items()
    }
    return settings
