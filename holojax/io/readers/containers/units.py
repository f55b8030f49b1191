"""A table's row of units, which belongs to the titles above it."""

import re

_NEUTRAL = r"-*|1|#|none|n/?a|a\.?u\.?|u|v|lin|linear|idx|index|count|ohms?|ω|unitless|units?"
"""These say nothing of what a column holds."""
_TELLING = r"[kmgt]?hz|db[a-z]?|deg|degs|degrees?|°|m?rad|rads|radians?|[kmµμun]?[svwm]"


def _bare(cell: str) -> str:
    return cell.strip("()[] ")


def are_units(cells: list[str]) -> bool:
    return all(re.fullmatch(f"{_NEUTRAL}|{_TELLING}", _bare(cell).lower()) for cell in cells)


def joined(lines: list[list[str]]) -> list[list[str]]:
    """Lines of titles, in which `mag0` above `dB` has become `mag0 (dB)`."""
    found: list[list[str]] = []
    for line in lines:
        if found and are_units(line):
            # A title may span several columns, as a spreadsheet's merged cells do.
            titles = [*found.pop()]
            for i in range(1, len(titles)):
                titles[i] = titles[i] or titles[i - 1]
            line = [
                title if re.fullmatch(_NEUTRAL, unit.lower()) else f"{title} ({unit})"
                for title, unit in zip(titles, map(_bare, line), strict=True)
            ]
        found.append(line)
    return found
