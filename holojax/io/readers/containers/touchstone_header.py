"""A Touchstone file's options and keywords, rewritten in the one form that scikit-rf reads."""

import re

from holojax.io.readers.containers.catalogue import Refusal

_OPTIONS = {
    "frequency unit": ("ghz", "hz", "khz", "mhz"),
    "parameter": ("s", "y", "z", "g", "h"),
    "format": ("ma", "db", "ri"),
}
"""Each one's choices, the default first. A file may give them in any order, or not at all."""
_DEFAULT_RESISTANCE = "50"
_RESISTANCES = re.compile(r"(?<![a-z])r((?:\s*\(?[\d.+][\d.e+\-j]*\)?)+)(?:\s*ohms?)?")
_FLAGS = re.IGNORECASE | re.MULTILINE
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*).*", _FLAGS)
_KEYWORD = re.compile(r"^[ \t]*\[([^\]\n]*)\]([^!\n]*).*", _FLAGS)
_NO_DATA = re.compile(
    r"^\[begin information\](?s:.*?)^\[end information\]"
    r"|^\[end\](?s:.*)"
    r"|^[ \t]*! (?:gamma|port impedance)(?![\d \t!.e+-]+$).*",
    _FLAGS,
)
"""The last is a comment in prose, which would pass for HFSS's list of numbers."""
_TRIANGLE = re.compile(r"^\[matrix format\] (?:upper|lower).*", _FLAGS)
_PORT_ORDER = re.compile(r"^\[two-port data order\].*", _FLAGS)


def regular(text: str) -> tuple[str, list[complex]]:
    """The same network, and the resistances of its option line."""
    text = _KEYWORD.sub(lambda m: f"[{' '.join(m[1].split())}] {m[2].strip()}", text)
    text = _NO_DATA.sub("", text)
    if _TRIANGLE.search(text):  # in the other order, scikit-rf mirrors the half that is not there
        text = _TRIANGLE.sub(r"\g<0>\n[Two-Port Data Order] 12_21", _PORT_ORDER.sub("", text))
    if not (first := _OPTION_LINE.search(text)):
        return text, []
    options, resistances = _options(first[1].lower())
    line = " ".join(["#", *options, "r", *resistances])
    return text[: first.start()] + line + text[first.end() :], list(map(complex, resistances))


def _options(line: str) -> tuple[list[str], list[str]]:
    given = _RESISTANCES.search(line)
    words = _RESISTANCES.sub(" ", line, count=1).split()
    options = []
    for choices in _OPTIONS.values():
        options.append(option := next((word for word in words if word in choices), choices[0]))
        words = [word for word in words if word != option]
    if words:
        raise Refusal(
            f"its option line has {words[0]!r}, which is not one {', '.join(_OPTIONS)} or "
            "resistance; write it as in '# GHz S MA R 50'"
        )
    return options, given[1].split() if given else [_DEFAULT_RESISTANCE]
