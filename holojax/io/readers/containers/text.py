"""One matrix as text, with complex numbers as programs and instruments write them."""

import csv
import re
from typing import NamedTuple

import numpy as np

from holojax.io.readers.containers import labels, units
from holojax.io.readers.containers.catalogue import Catalogue, Refusal, Titles, Variable
from holojax.io.readers.containers.dimensions import Dimension

_COMMENT = re.compile(r"\s*\"?(?:[%!]|//|```|#(?!N/A|[A-Z/0]+[!?]))|sep=.$")
"""A spreadsheet's #DIV/0! is no comment."""
_UNCLEAR = re.compile(r"_|(?<![\dnf.])[ij]\W*$|[\d.]\s+[\d.]|^\(\s*[\d.]+\s*\)$", re.IGNORECASE)
"""What Python would read as a number, but may mean another: `j`, `1 2`, or a bracketed negative."""
_SPLIT_COMPLEX = re.compile(r"(?<=[\dnf.])\s+([+-])\s+(?=\S+(?:im|[ij])\b)", re.IGNORECASE)
"""MATLAB displays `1.5 - 2i`, with spaces that must not part it."""
_IMAGINARY_UNIT = re.compile(r"(?<=[\dnf.])([+-]\S*[\dnf.*])im\b", re.IGNORECASE)
"""Julia's, which always follows a real part."""
_EXPONENT = re.compile(r"(?<=[\d.])[df](?=[+-]?\d)")
"""Fortran writes 1.5d-3, and Julia 1.5f-3 in single precision."""
_BLOCK = re.compile(r"\s*\"?(BEGIN|END)\b[^,;\t]*[,;\s]*$")
"""The lines between which a network analyser puts a table."""
_SCATTERING = re.compile(r"(?<![a-z])s(\d)_?(\d)(?!\d)", re.IGNORECASE)
_DELIMITERS, _LAST_LINES = ";\t|,", 2
"""The likeliest first, and how many lines at the end tell which a table has."""
Line = tuple[int, str]
Row = tuple[int, list[str]]


class Cells(NamedTuple):
    """A table as it is written: `rows` of text, their `values`, and the `top` rows of titles."""

    lines: list[Line]
    comments: list[Line]
    delimiter: str
    rows: list[Row]
    values: list[list[complex | None]]
    top: int

    @property
    def above(self) -> list[str]:
        """Every line of titles, and every comment."""
        return [line for _, line in sorted(self.lines[: self.top] + self.comments)]


def cells_of(text: str, first_line: int = 1) -> Cells:
    lines, comments = _lines(text, first_line)
    last = [re.sub(r'"[^"]*"', "0", line.strip(" \t;")) for _, line in lines[-_LAST_LINES:]]
    # A note may hold one too, but only the true one parts off a number in every line.
    usual = [d for d in _DELIMITERS if all(_has_a_number(line.split(d), d) for line in last)]
    delimiter = next((d for d in (*usual, *_DELIMITERS) if last and d in last[-1]), " ")
    rows = _cells(lines, delimiter)
    values = [[_number(cell, delimiter != ",") for cell in cells] for _, cells in rows]
    top = 0
    while top < len(rows) and _is_title(rows[top][1], values[top]):
        top += 1
    if top == len(rows):
        raise Refusal("it is empty, cut short, or holds no line of numbers")
    return Cells(lines, comments, delimiter, rows, values, top)


def _has_a_number(cells: list[str], delimiter: str) -> bool:
    return len(cells) > 1 and any(_number(x.strip(), delimiter != ",") is not None for x in cells)


def read(name: str, text: str) -> Catalogue:
    *_, delimiter, rows, values, top = table = cells_of(text)
    headings = rows[: top - (top > 1 and units.are_units(rows[top - 1][1]))]
    cornered = bool(headings) and not headings[-1][1][0]
    matrix, row_labels = _matrix(rows[top:], values[top:], cornered=cornered)
    above, width = table.above, matrix.shape[1]
    number, heads = headings[-1] if top and delimiter != " " else (0, [])
    if sum(bool(re.search(r"\d", head)) for head in heads) > width or (
        len(heads) > width + bool(row_labels) and heads[0] and labels.is_label(heads[0])
    ):
        raise Refusal(
            f"line {number} has {len(heads)} titles, but the rows have {width} values; is a column "
            "empty?"
        )
    columns = [
        cells[-width:]
        for line in above
        if (cells := titles_in(line, delimiter, (width, width + bool(row_labels))))
    ]
    matrix, axes, columns = _without_labels(matrix, units.joined(columns))
    _refuse_reflections(axes, columns)
    array = matrix if matrix.imag.any() else matrix.real
    long = array.ndim > 2
    titles = Titles([*above, *row_labels], columns, () if long else row_labels, long)
    if row_labels and not long and not axes[0].role:
        axes = [labels.across([row_labels])]
    dimensions = (*axes, labels.across(columns))
    return {name: Variable(array.shape, lambda: array, titles=titles, dimensions=dimensions)}


def _lines(text: str, first: int) -> tuple[list[Line], list[Line]]:
    """The table's own lines and the comments, each with its number."""
    lines, comments, marks = list[Line](), list[Line](), []
    for number, line in enumerate(text.split("\n"), first):
        if _COMMENT.match(line):
            comments.append((number, line.lstrip(" \t#%!/")))
        elif mark := _BLOCK.match(line):
            marks.append(mark[1])
        elif line.strip(' \t,;"\x1a'):
            lines.append((number, _SPLIT_COMPLEX.sub(r"\1", line)))
    if (tables := marks.count("BEGIN")) > 1:
        raise Refusal(f"it holds {tables} tables, each after a BEGIN; export the traces as one")
    if marks == ["BEGIN"]:
        raise Refusal("its table has a BEGIN but no END; is the file cut short?")
    return lines, comments


def titles_in(line: str, delimiter: str, widths: tuple[int, int]) -> list[str] | None:
    """A line's titles, if it has one for each column. NumPy's header may have its own delimiter."""
    for mark in (delimiter, ",", " "):
        cells = _cells([(0, line)], mark)[0][1]
        if len(cells) + 1 == widths[0] and line.rstrip(" ").endswith(mark) and "" in cells[1:]:
            cells.append("")  # the last title spans two columns, as others do
        if len(cells) in widths:
            return cells
    return None


def _without_labels(
    matrix: np.ndarray, columns: list[list[str]]
) -> tuple[np.ndarray, list[Dimension], list[list[str]]]:
    """The data, their axes but the last, and their titles."""
    found: dict[int, str] = {}
    for names in columns:
        for i in labels.find(matrix, names):
            if i not in found or Dimension(names[i]).role:
                found[i] = names[i]
    kept = [i for i in range(matrix.shape[1]) if i not in found]
    numbered = bool(columns) and all(re.search(r"\d", columns[-1][i]) for i in kept)
    labels.refuse_untitled(matrix[:, kept], titled=numbered or bool(found))
    named = [Dimension(name, matrix[:, i].real) for i, name in sorted(found.items())]
    array, axes = labels.arrange(matrix[:, kept], named)
    return array, axes, [[names[i] for i in kept] for names in columns]


def _refuse_reflections(axes: list[Dimension], columns: list[list[str]]) -> None:
    """A network analyser saves S11 beside S21, and it would pass for one more element."""
    if columns and any(axis.role == "subcarrier" for axis in axes):
        traces = [trace for title in columns[-1] if (trace := _SCATTERING.search(title))]
        reflections = [trace.string for trace in traces if trace[1] == trace[2]]
        if len(traces) == len(columns[-1]) and reflections:
            raise Refusal(
                f"the column {reflections[0]!r} is a port's own reflection; keep only the traces "
                "from the elements to the users, or export Touchstone for --impedance"
            )


def _cells(lines: list[Line], delimiter: str) -> list[Row]:
    rows = []
    for number, line in lines:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        rows.append((number, [cell.strip() for cell in cells] or [""]))
    while rows and all(len(cells) > 1 and not cells[-1] for _, cells in rows[-2:]):
        rows = [(number, cells[: len(cells) - (not cells[-1])]) for number, cells in rows]
    return rows


def _number(cell: str, decimal_comma: bool) -> complex | None:
    cell = _IMAGINARY_UNIT.sub(r"\1j", cell)
    plain = "".join(cell.lower().split()).strip("()[];").replace("+-", "-").replace("*", "")
    plain = re.sub("i$", "j", plain.replace(",", ".") if decimal_comma else plain)
    try:
        return (
            None if _UNCLEAR.search(cell.replace("*", "")) else complex(_EXPONENT.sub("e", plain))
        )
    except ValueError:
        return None


def _is_title(cells: list[str], values: list[complex | None]) -> bool:
    """Whether a line holds no number, or a corner such as `user` or none, and then 0, 1, 2."""
    counts = any(values[1:] == list(range(first, first + len(cells) - 1)) for first in (0, 1))
    return (
        set(values) == {None}
        or (counts and len(cells) > 2 and labels.is_label(cells[0]))
        or (not cells[0] and values[1:] == [0])
    )


def _matrix(
    rows: list[Row], body: list[list[complex | None]], *, cornered: bool
) -> tuple[np.ndarray, list[str]]:
    """The numbers, and the labels of the rows. An empty corner stands above labels."""
    labelled = cornered or all(
        re.match(r"[^\W\d]", cells[0]) and row[0] is None
        for (_, cells), row in zip(rows, body, strict=True)
    )
    for (line, cells), row in zip(rows, body, strict=True):
        if len(row) != len(body[0]):
            raise Refusal(
                f"line {line} has {len(row)} values and line {rows[0][0]} has {len(body[0])}; "
                "is the file cut short?"
            )
        if None in row[labelled:]:
            cell = cells[row.index(None, labelled)]
            raise Refusal(f"line {line}: cannot read {cell!r}; write numbers like 1.5-2i, or NaN")
    matrix = np.array([row[labelled:] for row in body], complex)
    return matrix, [cells[0] for _, cells in rows if labelled]
