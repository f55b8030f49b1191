"""What every reader returns: a file's arrays by name, with cells and structs laid flat."""

import collections
import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from holojax.io.readers.containers.dimensions import Dimension
from holojax.runtime import limits

_MOST_LISTED = 20
_FEW_ALIKE = 3
"""So many of a numbered family, such as a cell's items, are listed before other arrays."""
_CHANNEL_NAME = re.compile(r"^h|(^|_)(h|g|chan\w*|coeff\w*|cfr|cir|csi)(?![a-z])")


class Refusal(ValueError):
    """Our own message, as opposed to a library's complaint."""


class Titles(NamedTuple):
    """The words around a table.

    Attributes:
        lines: every title and comment.
        columns: those lines that have a title for each column, split.
        rows: a label for each row, if they have any.
        long: whether columns of labels make its axes, which then have no order of their own.
    """

    lines: Sequence[str] = ()
    columns: Sequence[Sequence[str]] = ()
    rows: Sequence[str] = ()
    long: bool = False


class Variable(NamedTuple):
    """An array whose shape is known before it is loaded. MATLAB's axes are in MATLAB's order.

    Attributes:
        kind: "number", "boolean", or "other" for what cannot be loaded, such as text.
        cells: for each of the first axes that runs over a cell or a struct array, the name of that.
        member: whether it is also part of a stacked array.
        dimensions: one for each axis, if the file describes them.
    """

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    from_matlab: bool = False
    kind: str = "number"
    cells: tuple[str, ...] = ()
    member: bool = False
    titles: Titles = Titles()
    dimensions: tuple[Dimension, ...] = ()


Catalogue = dict[str, Variable]


def entry(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    load: Callable[[], np.ndarray],
    from_matlab: bool = False,
    dimensions: tuple[Dimension, ...] = (),
) -> Catalogue:
    if dtype.kind not in "biufc" and part_names(dtype) is None:
        return unreadable(name, shape)
    kind = "boolean" if dtype.kind == "b" else "number"
    return {name: Variable(shape, load, from_matlab, kind, dimensions=dimensions)}


def unreadable(name: str, shape: tuple[int, ...] = ()) -> Catalogue:
    def refuse() -> np.ndarray:
        raise Refusal(f"{name} is text, a table or another object; save it as a plain array")

    return {name: Variable(shape, refuse, kind="other")}


def check_size(name: str, shape: tuple[int, ...]) -> None:
    n_bytes, what = 16 * math.prod(shape), f"the entries of {name} {shape}"
    try:
        limits.refuse_past(what, n_bytes // 16, limits.ARRAY_BYTES // 16, n_bytes, "split the file")
        limits.require_memory(what, n_bytes, "split the file")
    except ValueError as error:
        raise Refusal(error) from None


def likely_first(arrays: Catalogue) -> list[str]:
    """The names of the whole arrays, beginning with those most likely to hold channels."""
    ranks, seen = {}, collections.Counter[str]()
    for name, v in arrays.items():
        if not v.member:
            seen[family := re.sub(r"\d+", "", name)] += 1
            own = v.shape[len(v.cells) :]
            ranks[name] = (
                v.kind != "number" or math.prod(own) <= 1,
                seen[family] > _FEW_ALIKE,
                not _CHANNEL_NAME.search(stem(name)),
                -math.prod(v.shape),
            )
    return sorted(ranks, key=ranks.__getitem__)


def describe(arrays: Catalogue) -> str:
    listed = [f"{n} {arrays[n].shape}" for n in likely_first(arrays) if arrays[n].kind != "other"]
    others = [n for n, v in arrays.items() if v.kind == "other" and not v.member]
    beside = f" (beside text or objects: {some(others)})" if others else ""
    return f"the file holds {some(listed) or 'no array of numbers'}{beside}"


def some(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def part_names(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a record that stands for a complex number."""
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = (("real", "imag"), ("re", "im"), ("r", "i"))
    return next(((names[a], names[b]) for a, b in pairs if {a, b} == set(names)), None)


def widen(array: np.ndarray) -> np.ndarray:
    if parts := part_names(array.dtype):
        return as_complex(array[parts[0]], array[parts[1]])
    return np.asarray(array, complex if array.dtype.kind == "c" else float)


def as_complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = np.array(real, complex)
    joined.imag = imag
    return joined


def gather(
    name: str, shape: tuple[int, ...], item: Callable[[str, int], Catalogue], brackets: str = "{}"
) -> Catalogue:
    """A cell or a struct array: each item, and stacked, whatever all items hold in one shape.

    Args:
        item: from an item's name and its number in MATLAB's order, to its arrays.
    """
    check_size(name, shape)
    labels = [f"{name}{brackets[0]}{i + 1}{brackets[1]}" for i in range(math.prod(shape))]
    items = [item(label, i) for i, label in enumerate(labels)]
    found = {key: variable for one in items for key, variable in one.items()}
    axes, stacked = tuple(n for n in shape if n > 1) or (1,), {}
    for key, first in items[0].items() if items else ():
        if first.member:
            continue
        keys = [label + key.removeprefix(labels[0]) for label in labels]
        members = [found.get(k) for k in keys]
        if all(
            m and (m.shape, m.kind == "other") == (first.shape, first.kind == "other")
            for m in members
        ):
            load = functools.partial(_stack, [found[k] for k in keys], axes)
            cells = (stem(name),) * len(axes) + first.cells
            whole = first._replace(shape=axes + first.shape, load=load, cells=cells)
            stacked[name + key.removeprefix(labels[0])] = whole
            found |= {k: found[k]._replace(member=True) for k in keys}
    return stacked | found


def _stack(members: list[Variable], axes: tuple[int, ...]) -> np.ndarray:
    flat = np.stack([widen(m.load()) for m in members])
    backwards = flat.reshape(axes[::-1] + flat.shape[1:])
    return np.moveaxis(backwards, range(len(axes)), range(len(axes))[::-1])


def join_parts(arrays: Catalogue) -> Catalogue:
    """Replace each pair such as `h_re` and `h_im`, or `real_h` and `imag_h`, by `h`."""
    lower, joined = {name.lower(): name for name in arrays}, dict(arrays)
    other = {"real": "imag", "re": "im", "r": "i", "i": "q"}
    for name, real in arrays.items():
        if suffix := re.fullmatch(r"(.+?)([_.]?)(real|re|(?<=[_.])[ri])", name, re.IGNORECASE):
            stem, partner = suffix[1], suffix[1] + suffix[2] + other[suffix[3].lower()]
        elif prefix := re.fullmatch(r"(real|re)([_.])(.+)", name, re.IGNORECASE):
            stem, partner = prefix[3], other[prefix[1].lower()] + prefix[2] + prefix[3]
        else:
            continue
        imag = arrays.get(lower.get(partner.lower(), ""))
        if imag is not None and _form(imag) == _form(real) and stem not in joined:
            del joined[name], joined[lower[partner.lower()]]
            joined[stem] = real._replace(load=functools.partial(_load_parts, real, imag))
    return joined


def _form(variable: Variable) -> tuple:
    """What two parts of one array have in common."""
    return variable.shape, [x.role for x in variable.dimensions if x.role]


def _load_parts(real: Variable, imag: Variable) -> np.ndarray:
    return as_complex(real.load(), imag.load())


def stem(name: str) -> str:
    return name.lower().rpartition(".")[2]


def find(arrays: Catalogue, wanted: str) -> str | None:
    """The one array of that name, in any letter case and in any group."""
    plain = wanted.lower().replace("/", ".").replace(" ", "").lstrip(".")
    matches = [
        name
        for name, variable in arrays.items()
        if plain == name.lower() or (plain == stem(name) and not variable.member)
    ]
    if len(matches) > 1:
        raise ValueError(
            f"{wanted} could be {' or '.join(matches[:_MOST_LISTED])}; give the full name with "
            "--variable, or keep one"
        )
    return matches[0] if matches else None


def require(arrays: Catalogue, option: str, wanted: str) -> str:
    """The array that the user has named."""
    if name := wanted if wanted in arrays else find(arrays, wanted):
        return name
    raise ValueError(f"{option}: there is no array {wanted!r}; {describe(arrays)}")
