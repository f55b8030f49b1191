"""What a file calls its own axes, and which roles those names mean."""

import re
from typing import NamedTuple

import numpy as np

_CERTAIN = {
    "draw": "draw|trial|reali[sz]ation|snapshot|scene",
    "subcarrier": "subcarrier|subc|sc|tone|state|freq|frequency|frequencie",
    "user": "(?:id|eh)?(?:user|usr|ue)|(?:user|ue)ant(?:enna)?",
    "element": "element|elem",
    "feed": "feed|rfchain",
    "complex": "complex|ri|reim|realimag",
}
_LIKELY = {
    "draw": "sample|run|batch|time|timestep|timestamp|symbol|slot|frame|packet",
    "subcarrier": "carrier",
    "user": "(?:rx|receiver?)(?:ant|antenna)?",
    "element": "(?:tx|bs|transmit)?(?:ant|antenna)|port|tx",
    "sum": "path|ray",
}
"""Names that may mean something else: in an uplink, for instance, the surface is the receiver."""
NUMBER = "id|index|idx|number|num|no|nr"
"""The words that may follow a name, as in `user_id`."""
_FREQUENCY = re.compile(r"|f|x|stimulus|offset|(?:rf|baseband)?(?:freq|(?:sub)?carrier).*")
"""With a unit such as GHz. A Doppler shift or a bandwidth has that too."""
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_PLAINLY_HERTZ = 1e8
"""Frequencies without a unit are in hertz if they are this large."""
_UNIT = re.compile(
    r"(.*?)(?:\s*[(\[](.*)[)\]]|(?:[\s_/]+|(?=(?-i:[kMGT]?Hz)))([kmgt]?hz|[mµun]?s))\s*",
    re.IGNORECASE,
)


class Dimension(NamedTuple):
    """One axis as the file describes it.

    Attributes:
        ticks: the number or coordinate of each entry, if the file has them.
        unit: that of the ticks, unless it is part of the name, as in `Freq(Hz)`.
    """

    name: str = ""
    ticks: np.ndarray | None = None
    unit: str = ""

    @property
    def role(self) -> str | None:
        return self.certain_role or self._among(_LIKELY)

    @property
    def certain_role(self) -> str | None:
        return "subcarrier" if self.hertz else self._among(_CERTAIN)

    @property
    def hertz(self) -> float | None:
        """The size of its unit, if it is the signal's frequency."""
        unit = (self.unit or self._split()[1]).strip().lower()
        if not unit and self.ticks is not None and (self.ticks >= _PLAINLY_HERTZ).all():
            unit = "hz"
        return _HERTZ.get(unit) if _FREQUENCY.fullmatch(self.word) else None

    @property
    def word(self) -> str:
        """The name in lower case, without its unit or any punctuation."""
        return re.sub(r"[\W_]", "", self._split()[0].lower())

    def _split(self) -> tuple[str, str]:
        found = _UNIT.fullmatch(self.name)
        return (found[1], found[2] or found[3] or "") if found else (self.name, "")

    def _among(self, names: dict[str, str]) -> str | None:
        for role, words in names.items():
            if re.fullmatch(rf"(?:n|num)?(?:{words})s?(?:{NUMBER})?", self.word):
                return role
        return None
