"""A table's columns that number its rows, and so hold no data."""

import math
import re
from collections.abc import Sequence

import numpy as np

from holojax.io.readers.containers.catalogue import Refusal
from holojax.io.readers.containers.dimensions import NUMBER, Dimension

_WITHOUT_ROLE = re.compile(rf"rows?(?:{NUMBER})?|{NUMBER}|unnamed0|[kn]|")
_MEASURED = re.compile("freq|time")
"""The labels that need not be whole numbers."""


def is_label(name: str) -> bool:
    """Whether a title such as `user`, `UE id` or none at all may stand over numbers of rows."""
    title = Dimension(name)
    return title.role not in (None, "feed", "complex") or bool(_WITHOUT_ROLE.fullmatch(title.word))


def _whole(matrix: np.ndarray) -> np.ndarray:
    """For each column, whether it could number things."""
    return (matrix == matrix.real.round()).all(0)


def find(matrix: np.ndarray, names: list[str]) -> list[int]:
    """The columns whose titles and values both say that they are labels."""
    whole, real = _whole(matrix), (np.isfinite(matrix) & (matrix.imag == 0)).all(0)
    found = [
        i
        for i, title in enumerate(map(Dimension, names))
        if title.name and is_label(title.name)
        if whole[i] or (real[i] and (title.hertz or _MEASURED.match(title.word)))
    ]
    return found if len(found) < len(names) else []


def _distinct(labels: list[Dimension]) -> list[tuple[Dimension, np.ndarray]]:
    """Each with the place of every row. A subcarrier's number and frequency are one label."""
    found: dict[tuple[str, bytes], tuple[Dimension, np.ndarray]] = {}
    for label in labels:
        ticks, places = np.unique(np.asarray(label.ticks), return_inverse=True)
        key = (label.role or label.name, places.tobytes())
        if key not in found or label.hertz:
            found[key] = (label._replace(ticks=ticks), places)
    return list(found.values())


def arrange(data: np.ndarray, labels: list[Dimension]) -> tuple[np.ndarray, list[Dimension]]:
    """The data with an axis for each label that repeats, as `draw` and `user` do in a long table.

    Rows with one label each keep their order, unless it numbers the elements.

    Returns:
        The array, and all its axes but the last, which runs over the columns.
    """
    distinct = _distinct(labels)
    constant = [label for label, places in distinct if not places.any() and label.certain_role]
    varying = [(label, places) for label, places in distinct if places.any()]
    axes = [(label, places) for label, places in varying if places.max() < len(data) - 1]
    axes = axes or [(label, places) for label, places in varying if label.role == "element"][:1]
    if not axes:
        each = [x._replace(ticks=np.asarray(x.ticks)[places]) for x, places in varying]
        # Of the labels without a role, only signed ones say more than the order of the rows.
        named = [x for x in each if x.role] or [x for x in each if np.asarray(x.ticks).min() < 0]
        rows = named[0] if len({label.role for label in named}) == 1 else Dimension()
        return data[(None,) * len(constant)], [*constant, rows]
    shape = [places.max() + 1 for _, places in axes]
    order = np.ravel_multi_index(tuple(places for _, places in axes), shape)
    if not math.prod(shape) == len(set(order)) == len(data):
        raise Refusal(
            f"its rows do not hold each {' and '.join(label.name for label, _ in axes)} exactly "
            "once; add the missing rows, or a column such as 'draw' that tells the repeated ones "
            "apart"
        )
    array = data[np.argsort(order)].reshape(*[1] * len(constant), *shape, -1)
    return array, [*constant, *(label for label, _ in axes)]


def across(titles: Sequence[Sequence[str]]) -> Dimension:
    """The axis of the columns, if their titles count one thing, as `user1,user2` do."""
    for line in titles:
        counted = {x for title in line for x in re.findall(r"([^\W\d_]+)[\s_]?\d", title) or [""]}
        if len(counted) == 1 and (axis := Dimension(counted.pop())).role:
            return axis
    return Dimension()


def refuse_untitled(matrix: np.ndarray, *, titled: bool) -> None:
    """Refuse an edge of whole numbers beside data that are not whole."""
    for what, edge, rest in (("row", matrix[0], matrix[1:]), ("column", matrix.T[0], matrix.T[1:])):
        counts = len(edge) > 2 and edge[0] in (0, 1) and (np.diff(edge) == 1).all()
        if counts and (rest != rest.real.round()).any():
            raise Refusal(f"its first {what} only counts; if those are labels, delete that {what}")
    if titled or (matrix == matrix.real.round()).all(0).mean() >= 0.5:
        return
    for where, i in (("first", 0), ("last", -1)):
        edge = matrix[:, i].real
        if _whole(matrix)[i] and (edge.max() > 1 or len(set(edge)) == len(edge) > 1):
            raise Refusal(
                f"its {where} column holds only whole numbers, as labels do; give the columns a "
                "line of titles, such as user,h0,h1 if it numbers the users, or h0,h1,h2 if not"
            )
