"""Follow what a file calls its own axes: netCDF's dimensions, or the titles of a table."""

from collections.abc import Sequence

import numpy as np

from holojax.io.readers.axes import HOW, ONLY, ROLES
from holojax.io.readers.containers.catalogue import Variable
from holojax.io.readers.containers.dimensions import Dimension
from holojax.io.readers.notes import Notes
from holojax.model.problem import HARDWARE

_BATCH = {"draw", "subcarrier"}
"""Subcarriers may serve as draws, and draws as the states that share psi."""
_OUR_ORDER = ("draw", "subcarrier", "user", "element", "feed")
Dimensions = Sequence[Dimension]


def listed(dimensions: Dimensions) -> str:
    return f"({', '.join(x.name or 'unnamed' for x in dimensions)})"


def own_roles(dimensions: Dimensions, shape: tuple[int, ...]) -> list[str] | None:
    """The role of each axis, if the names leave no doubt. One axis must be the elements'."""
    if not any(x.role for x in dimensions):
        return None
    said = [x.role if x.role in ROLES else None for x in dimensions]
    roles = [
        ONLY if size == 1 and role in (None, "complex") else role
        for role, size in zip(said, shape, strict=True)
    ]
    if "element" not in roles and roles.count(None) == 1:
        roles[roles.index(None)] = "element"
    sizes = [size for role, size in zip(roles, shape, strict=True) if role == "element"]
    clear = None not in roles and sizes and sum(size > 1 for size in sizes) <= 1
    return [str(role) for role in roles] if clear else None


def by_name(dimensions: Dimensions, shape: tuple[int, ...], roles: list[str]) -> list[str]:
    """The same roles, each at the axis of that name: a long table's columns may have any order."""
    left, found = list(roles), {}
    # Two uncertain names, such as rx and tx, are left to the order that the user gave.
    one_uncertain = sum(x.role != x.certain_role for x in dimensions) == 1
    said = [x.certain_role for x in dimensions], [x.role for x in dimensions if one_uncertain]
    for axis, role in (*enumerate(said[0]), *enumerate(said[1])):
        if role in left and axis not in found:
            found[axis] = left.pop(left.index(role))
    rest = [axis for axis in range(len(shape)) if axis not in found]
    longer = [axis for axis in rest if shape[axis] > 1]
    if len(left) not in (len(longer), len(rest)):
        return roles
    found |= zip(longer if len(left) == len(longer) else rest, left, strict=True)
    return [found.get(axis, ONLY) for axis in range(len(shape))]


def _differing(dimensions: Dimensions, shape: tuple[int, ...], roles: list[str]) -> list[int]:
    """The axes that are given another role than their names say."""
    each = list(zip(dimensions, shape, roles, strict=False))
    passed_over = any(x.role == "subcarrier" and n > 1 and role == "draw" for x, n, role in each)
    return [
        axis
        for axis, (x, size, role) in enumerate(each)
        if size > 1
        and x.role in ROLES
        and x.role != role
        and role != "complex"
        and not role.isdecimal()
        if {x.role, role} != _BATCH or (role == "subcarrier" and passed_over)
    ]


def check(
    name: str,
    dimensions: Dimensions,
    shape: tuple[int, ...],
    roles: list[str],
    option: str | None,
    notes: Notes,
) -> None:
    """Refuse roles that contradict the names. An option overrules a name that is not certain."""
    for axis in _differing(dimensions, shape, roles):
        x, role = dimensions[axis], roles[axis]
        said = f"the file calls the axes of {name} {listed(dimensions)}"
        if option is None:
            raise ValueError(f"{said}, which is not [draw, user, element]; {HOW}")
        if x.certain_role:
            raise ValueError(
                f"{said}, but {option} gives {x.name!r} the role {role}; correct or drop "
                f"{option}, or rename that axis in the file"
            )
        if option == "--axes":
            notes.assume(f"the file's {x.name!r} has the role {role} (as --axes says; check it)")


def report(
    dimensions: Dimensions,
    shape: tuple[int, ...],
    roles: list[str],
    notes: Notes,
    *,
    confirmed: bool,
) -> None:
    """Say how named axes were read. Unless confirmed, the link's direction is an assumption."""
    if any(x.role for x in dimensions):
        each = zip(dimensions, shape, roles, strict=False)
        used = [(x, role) for x, size, role in each if size > 1 or role != ONLY]
        names = listed([x for x, _ in used])
        read = f"the file's axes {names} are read as {','.join(role for _, role in used)}"
        if confirmed or all(x.certain_role or x.role not in ("user", "sum") for x in dimensions):
            notes.state(read)
        else:
            notes.assume(f"{read} (assumed; --axes sets them)")


def in_our_order(name: str, variable: Variable, shared_psi: bool) -> np.ndarray:
    """One of the file's other arrays, such as `feed`, turned if all its axes are named."""
    array, roles = variable.load(), [x.certain_role for x in variable.dimensions]
    if shared_psi and "subcarrier" in roles and name not in (*HARDWARE, "relative_frequency"):
        raise ValueError(
            f"{name} in the file has the axes {listed(variable.dimensions)}, but with shared_psi "
            f"it holds for the whole band; save it so, or give --{name.replace('_', '-')}"
        )
    if not roles or not set(roles) <= set(_OUR_ORDER):
        return array
    array = array.transpose(np.argsort([_OUR_ORDER.index(x) for x in roles], stable=True))
    by_draw = shared_psi and name in HARDWARE and _BATCH.intersection(roles) == {"draw"}
    return array[:, None] if by_draw and array.ndim == 3 else array
