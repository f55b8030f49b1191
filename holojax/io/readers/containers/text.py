"""One matrix as text, with complex numbers as MATLAB, NumPy and spreadsheets write them."""

import csv
import re

import numpy as np

from holojax.io.readers.containers.catalogue import Catalogue, Refusal, entry

_COMMENT = re.compile(r"\s*\"?(?:%|```|#(?!N/A|[A-Z/0]+[!?]))|sep=.$")
"""A spreadsheet's #DIV/0! is no comment."""
_UNCLEAR = re.compile(r"_|(?<![\dnf.])[ij]\W*$|[\d.]\s+[\d.]|^\(\s*[\d.]+\s*\)$", re.IGNORECASE)
"""What Python would read as a number, but may mean another: `j`, `1 2`, or a bracketed negative."""
_SPLIT_COMPLEX = re.compile(r"(?<=[\dnf.])\s+([+-])\s+(?=\S+[ij]\b)", re.IGNORECASE)
"""MATLAB displays `1.5 - 2i`, with spaces that must not part it."""
_PART_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])", re.IGNORECASE)
Row = tuple[int, list[str]]


def read(name: str, text: str) -> Catalogue:
    lines = [
        (number, _SPLIT_COMPLEX.sub(r"\1", line.replace("−", "-")))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"\x1a\xa0') and not _COMMENT.match(line)
    ]
    matrix = _matrix(*_cells(lines))
    return entry(name, matrix.shape, matrix.dtype, lambda: matrix)


def _cells(lines: list[tuple[int, str]]) -> tuple[list[Row], bool]:
    """Each line's cells, and whether a comma in a cell is a decimal comma."""
    unquoted = re.sub(r'"[^"]*"', "0", lines[-1][1].strip(" \t;")) if lines else ""
    delimiter = next((d for d in ";\t|," if d in unquoted), " ")
    rows = []
    for number, line in lines:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        rows.append((number, [cell.strip() for cell in cells]))
    while rows and all(len(cells) > 1 and not cells[-1] for _, cells in rows[-2:]):
        rows = [(number, cells[: len(cells) - (not cells[-1])]) for number, cells in rows]
    return rows, delimiter != ","


def _number(cell: str, decimal_comma: bool) -> complex | None:
    plain = "".join(cell.lower().split()).strip("()[];").replace("+-", "-").replace("*", "")
    plain = re.sub("i$", "j", plain.replace(",", ".") if decimal_comma else plain)
    try:
        return None if _UNCLEAR.search(cell.replace("*", "")) else complex(plain)
    except ValueError:
        return None


def _is_title(cells: list[str], values: list[complex | None]) -> bool:
    """Whether a line holds no number, or is pandas' header: an empty corner, then 0, 1, 2."""
    return set(values) == {None} or (not cells[0] and values[1:] == list(range(len(cells) - 1)))


def _matrix(rows: list[Row], decimal_comma: bool) -> np.ndarray:
    values = [[_number(cell, decimal_comma) for cell in cells] for _, cells in rows]
    titles = 0
    while titles < len(rows) and _is_title(rows[titles][1], values[titles]):
        if any(_PART_NAME.search(cell) for cell in rows[titles][1]):
            raise Refusal(
                f"line {rows[titles][0]} names real and imaginary columns; write numbers whole, "
                "as in 1+2i"
            )
        titles += 1
    body = values[titles:]
    if not body:
        raise Refusal("it is empty, cut short, or holds no line of numbers")
    labelled = all(
        re.match(r"[^\W\d]", cells[0]) and row[0] is None
        for (_, cells), row in zip(rows[titles:], body, strict=True)
    ) or (titles and not rows[titles - 1][1][0])
    for (line, cells), row in zip(rows[titles:], body, strict=True):
        if len(row) != len(body[0]):
            raise Refusal(
                f"line {line} has {len(row)} values and line {rows[titles][0]} has {len(body[0])}; "
                "is the file cut short?"
            )
        if None in row[bool(labelled) :]:
            cell = cells[row.index(None, bool(labelled))]
            raise Refusal(f"line {line}: cannot read {cell!r}; write numbers like 1.5-2i, or NaN")
    matrix = np.array([row[bool(labelled) :] for row in body], complex)
    for what, edge, rest in (("row", matrix[0], matrix[1:]), ("column", matrix.T[0], matrix.T[1:])):
        counts = len(edge) > 2 and edge[0] in (0, 1) and (np.diff(edge) == 1).all()
        if counts and (rest != rest.real.round()).any():
            raise Refusal(f"its first {what} only counts; if those are labels, delete that {what}")
    return matrix if matrix.imag.any() else matrix.real
