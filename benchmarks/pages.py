"""A table as Markdown, and its place in a page of the manual."""

import math
import re
from pathlib import Path
from typing import Any

from benchmarks.machine import Row

_DIGITS = 2
"""A timing drifts by more than its third digit. What needs more comes as text."""


def cell(value: Any) -> str:
    if isinstance(value, float) and math.isfinite(value) and value:
        value = float(f"{value:.{_DIGITS}g}")
        return f"{value:,.{max(0, _DIGITS - 1 - math.floor(math.log10(abs(value))))}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def percent(share: float, decimals: int = 2) -> str:
    return f"{round(100 * float(share), decimals) + 0.0:.{decimals}f}%"


def markdown(rows: list[Row]) -> str:
    columns = list({title: None for row in rows for title in row})
    cells = [columns, *([cell(row.get(title, "")) for title in columns] for row in rows)]
    titles, *lines = (f"| {' | '.join(line)} |" for line in cells)
    return "\n".join([titles, "|---" * len(columns) + "|", *lines])


def _place(page: Path, name: str) -> re.Match[str]:
    pattern = rf"(.*?<!-- benchmark: {name} -->\n)(.*?)(<!-- end -->.*)"
    if not (found := re.fullmatch(pattern, page.read_text("utf-8"), re.S)):
        raise ValueError(f"{page.name} needs the lines <!-- benchmark: {name} --> and <!-- end -->")
    return found


def read(page: Path, name: str) -> str:
    """What stands between `<!-- benchmark: NAME -->` and the next `<!-- end -->`."""
    return _place(page, name)[2]


def write(page: Path, name: str, text: str) -> None:
    before, _, after = _place(page, name).groups()
    page.write_text(f"{before}\n{text}\n\n{after}", "utf-8")
