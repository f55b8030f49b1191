"""Text tables by their titled columns, as solvers and instruments export a sweep of a parameter."""

import re
from typing import NamedTuple

import numpy as np

from holojax.io.readers.containers import text, units
from holojax.io.readers.containers.catalogue import Refusal

_PARAMETERS = re.compile(r"^[ \t#\"]*Parameters\s*=\s*\{(.*)\}.*$", re.MULTILINE)
"""The line with which CST begins each block."""
_PARAMETER = re.compile(r"([^\s=;]+)\s*=\s*([^;]*)")
_INNER_COMMA = re.compile(r",(?=[^()]*\))|(?<=\b[SYZ]\d),(?=\d)")
"""As in `S(1,1)` and `S1,1`, where a title has lost its quotes."""
_ALL_BUT_A_NUMBER = re.compile(r"\(?[\d.,]+[)-]")
"""An accountant's negative is no note."""
_HIDDEN_COMMA = "\ue000"
_TITLED = re.compile(r"^.*(?:[A-Za-z]\(|\b[SYZ]\d).*$", re.MULTILINE)


class Table(NamedTuple):
    """`columns` hold numbers or else words. `parameters` hold for every row."""

    titles: list[str]
    columns: list[np.ndarray]
    parameters: dict[str, str]


def read(content: str) -> list[Table]:
    content = _TITLED.sub(lambda line: _INNER_COMMA.sub(_HIDDEN_COMMA, line[0]), content)
    marks = list(_PARAMETERS.finditer(content))
    if not marks:
        return [_table(text.cells_of(content), {})]
    ends = [mark.start() for mark in marks[1:]] + [len(content)]
    return [
        _table(
            text.cells_of(content[mark.end() : end], content.count("\n", 0, mark.end()) + 1),
            {name: value.strip() for name, value in _PARAMETER.findall(mark[1])},
        )
        for mark, end in zip(marks, ends, strict=True)
    ]


def _table(cells: text.Cells, parameters: dict[str, str]) -> Table:
    rows, values = cells.rows[cells.top :], cells.values[cells.top :]
    widest = max(len(row) for row in values)
    least = max(i + 1 for row in values for i, x in enumerate(row) if x is not None)
    # A last column of notes may be empty, or may itself hold the delimiter.
    for width in (*range(widest, least - 1, -1), widest + 1):
        if lines := [found for line in cells.above if (found := _titles(line, cells, width))]:
            break
    else:
        raise Refusal("it has no line of titles with one for each column")
    titles = [title.replace(_HIDDEN_COMMA, ",") for title in units.joined(lines)[-1]]
    columns = [_column(rows, values, i) for i in range(width)]
    return Table(titles, columns, parameters)


def _titles(line: str, cells: text.Cells, width: int) -> list[str] | None:
    if len(aligned := re.split(r" {2,}", line.strip())) == width and cells.delimiter == " ":
        return aligned
    # A heading in prose may have as many words as there are columns.
    is_prose = not {cells.delimiter, ","} & set(line) and line in dict(cells.lines).values()
    return None if is_prose else text.titles_in(line, cells.delimiter, (width, width))


def _column(rows: list[text.Row], values: list[list[complex | None]], i: int) -> np.ndarray:
    words = [cells[i] if i < len(cells) else "" for _, cells in rows]
    numbers = [row[i] if i < len(row) else None for row in values]
    unread = [w for w, x in zip(words, numbers, strict=True) if x is None]
    if 2 * sum(not _ALL_BUT_A_NUMBER.fullmatch(word) for word in unread) > len(numbers):
        return np.array(words)
    if None in numbers:
        line, word = rows[numbers.index(None)][0], words[numbers.index(None)]
        raise Refusal(f"line {line}: cannot read {word!r} as a number; mend or delete that row")
    column = np.array(numbers, complex)
    if not np.isfinite(column).all():
        line = rows[np.isfinite(column).argmin()][0]
        raise Refusal(f"line {line} is not finite; delete it, or fill it in")
    return column if column.imag.any() else column.real
