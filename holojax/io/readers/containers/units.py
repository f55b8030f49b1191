"""A table's row of units, which belongs to the titles above it."""

import re

from holojax.io.readers.containers.catalogue import Refusal

_NEUTRAL = r"-*|1|#|none|n/?a|a\.?u\.?|u|v|lin|linear|idx|index|count|ohms?|ω|unitless|units?"
"""These say nothing of what a column holds."""
_TELLING = r"%|[kmgt]?hz|db[a-z]?|deg|degs|degrees?|°|m?rad|rads|radians?|[kmµμun]?[svwm]"


def _bare(cell: str) -> str:
    return cell.strip("()[] ")


def are_units(cells: list[str]) -> bool:
    return all(re.fullmatch(f"{_NEUTRAL}|{_TELLING}", _bare(cell).lower()) for cell in cells)


def _with_unit(title: str, unit: str) -> str:
    if re.fullmatch(_NEUTRAL, unit.lower()):
        return title
    if not (own := re.search(rf"[(\[]({_TELLING})[)\]]$", title.lower())):
        return f"{title} ({unit})"
    if own[1] != unit.lower() and not all(re.match("deg|°", x) for x in (own[1], unit.lower())):
        raise Refusal(f"the column {title!r} has the unit {unit!r} below it; keep one of the two")
    return title


def joined(lines: list[list[str]]) -> list[list[str]]:
    """Lines of titles, in which `mag0` above `dB` has become `mag0 (dB)`."""
    found: list[list[str]] = []
    for line in lines:
        if found and are_units(line):
            # A title may span several columns, as a spreadsheet's merged cells do.
            titles = [*found.pop()]
            for i in range(1, len(titles)):
                titles[i] = titles[i] or titles[i - 1]
            line = [*map(_with_unit, titles, map(_bare, line))]
        found.append(line)
    return found
