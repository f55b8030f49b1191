"""Lists and ranges of values, as in `0,10,20dBm` and `6dBm..20dBm:2`."""

import math
import re

from holojax.runtime import limits
from holojax.text.quantities import NUMBER, split_values, tidy

_BYTES_PER_POINT = 1e5
_WHOLE_STEPS = 1e-9
"""A range reaches its last value if it is short of a whole number of steps by only this."""


def expand(name: str, text: str, *, has_unit: bool, bare_zero: bool) -> list[str]:
    """The texts of the single values. A bare number takes the unit of the next value with one."""
    parts = [part.strip() for part in split_values(text)]
    if has_unit:
        parts = _share_unit(name, text, parts, bare_zero)
    values = []
    for part in parts:
        values += _range(name, part) if re.search(r"\.\.|:", tidy(part)) else [part]
    return values


def _share_unit(name: str, text: str, parts: list[str], bare_zero: bool) -> list[str]:
    if (pair := re.fullmatch(r"\s*([+-]?\d+),(\d*[1-9])\s*([^\d\s.,].*)", text)) and (
        len(parts) == 2 and not re.match(r"e[+-]?\d", pair[3], re.IGNORECASE)
    ):
        raise ValueError(
            f"{name}: {text!r} is ambiguous: write {pair[1]}.{pair[2]}{pair[3]} for one value, or "
            f"{pair[1]}{pair[3]},{pair[2]}{pair[3]} for two"
        )
    bare = [bool(re.fullmatch(NUMBER, tidy(part))) for part in parts]
    unit, shared = "", []
    for part, is_bare in reversed(list(zip(parts, bare, strict=True))):
        if not is_bare:
            written = re.match(rf"{NUMBER}(?:\.\.+{NUMBER})?([^.:\d]*)", tidy(part))
            unit = written[1] if written else unit
        elif bare_zero and float(tidy(part)) == 0 and unit.startswith("db"):
            if sum(bare) > 1:
                raise ValueError(f"{name}: is the 0 in {text!r} none, or 0 dB? Give each its unit")
        else:
            part += unit
        shared.append(part)
    return shared[::-1]


def _range(name: str, part: str) -> list[str]:
    ends, _, stride = tidy(part).partition(":")
    if grids := re.fullmatch(r"(\d+)x(\d+)\.{2,3}(\d+)x(\d+)", ends):
        return _grids(name, part, grids.groups(), stride)
    first, dots, last = re.split(r"(\.{2,3}|$)", ends, maxsplit=1)
    start, stop, step = (re.fullmatch(rf"({NUMBER})(.*)", x) for x in (first, last, stride or "1"))
    if (
        not (start and stop and step)
        or re.search(r"[\d.:]", stop[2])
        or (last.startswith(".") and len(dots) == 3)
        or start[2] not in ("", stop[2])
        or step[2] not in ("", stop[2], stop[2][:2] * stop[2].startswith("db"))
    ):
        raise ValueError(
            f"{name}: write the range {part!r} as FIRST..LAST:STEP in one unit, as in 6dBm..20dBm:2"
        )
    low, high, size = (float(x[1]) for x in (start, stop, step))
    if len(dots) == 3 and stop[1].isdecimal() and size and (float(f".{stop[1]}") - low) / size >= 1:
        raise ValueError(f"{name}: {part!r} may end at {stop[1]} or at .{stop[1]}; use two dots")
    return [f"{value:.12g}{stop[2]}" for value in _steps(name, part, low, high, size)]


def _steps(name: str, part: str, low: float, high: float, size: float) -> list[float]:
    steps = (high - low) / size + _WHOLE_STEPS if size else math.nan
    if not (1 <= steps < math.inf or (size and low == high)):
        raise ValueError(
            f"{name}: the step of {part!r} does not lead from its first value to its last; give "
            "one that does after a colon"
        )
    count, what = int(steps) + 1, f"{name}: sweep points"
    limits.refuse_past(
        what, count, limits.SWEEP_POINTS, _BYTES_PER_POINT * count, "take a larger step"
    )
    digits = 12 - math.floor(math.log10(abs(size)))
    return [round(low + i * size, digits) + 0.0 for i in range(count)]


def _grids(name: str, part: str, ends: tuple[str, ...], stride: str) -> list[str]:
    """Each side that changes moves by the step."""
    step = re.fullmatch(r"(-?\d+)(?:x(-?\d+))?", stride or "1")
    sides = [
        _steps(name, part, int(first), int(last), int(size or step[1]))
        for first, last, size in zip(ends[:2], ends[2:], step.groups(), strict=True)
    ] if step else []  # fmt: skip
    count = max(map(len, sides), default=0)
    if not sides or any(len(side) not in (1, count) for side in sides):
        raise ValueError(f"{name}: the sides of {part!r} need equally many steps; list the grids")
    rows, columns = (side * (count // len(side)) for side in sides)
    return [f"{r:.0f}x{c:.0f}" for r, c in zip(rows, columns, strict=True)]
