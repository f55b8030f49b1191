"""From an array in someone's own axis order to `[draw, user, element]`.

With `shared_psi` the subcarriers are an axis of their own, after the draws.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from holojax.io.readers.containers.catalogue import as_complex
from holojax.text.words import known

ROLES = ("draw", "subcarrier", "user", "element", "sum", "complex")
ONLY = "0"
"""The role of an axis of length 1 that means nothing: its only entry is picked."""
HOW = (
    "name each axis with --axes, as in --axes element,user,draw "
    f"(the roles are {', '.join(ROLES)}, or an index to pick), or choose a --preset"
)
_SYNONYMS = {"antenna": "element", "path": "sum", "state": "subcarrier", "frequency": "subcarrier"}
_MANY_USERS = 16
"""An axis longer than this, and than the next, is unlikely to run over users."""


def read_roles(axes: str | Sequence[str | int]) -> list[str]:
    """The role of each axis; digits pick one index."""
    words = [
        str(w).strip().lower().removesuffix("s")
        for w in (re.split(r"[,\s]+", axes.strip()) if isinstance(axes, str) else axes)
    ]
    roles = [w if w.isdecimal() else known(_SYNONYMS.get(w, w), ROLES, "axis role") for w in words]
    if "element" not in roles or roles.count("complex") > 1:
        raise ValueError(
            f"axes must name an element axis, and at most one complex axis, got {axes!r}"
        )
    return roles


def standard_roles(name: str, shape: tuple[int, ...], elements: int) -> list[str]:
    """Those of an array that should be `[draw, user, element]`, unless its shape belies that."""
    kept = list(range(len(shape)))
    while len(kept) > 3 and (single := [axis for axis in kept if shape[axis] == 1]):
        kept.remove(kept[0] if kept[0] in single else single[-1])
    sizes = (1,) * (3 - len(kept)) + tuple(shape[axis] for axis in kept)
    suspect = sizes[-1] != elements and (
        elements in sizes or sizes[1] > min(_MANY_USERS, sizes[2]) or sizes[-1] <= 2
    )
    if len(kept) > 3 or suspect:
        raise ValueError(f"{name} has shape {shape}, which may not be [draw, user, element]; {HOW}")
    roles = dict(zip(kept[::-1], ("element", "user", "draw"), strict=False))
    return [roles.get(axis, ONLY) for axis in range(len(shape))]


def standard_roles_with_states(name: str, shape: tuple[int, ...]) -> list[str]:
    """Those of an array with states whose axes nobody named: as in a `Problem`."""
    if len(shape) not in (3, 4):
        raise ValueError(
            f"{name} has shape {shape}, but shared_psi needs [draw, subcarrier, user, element], "
            f"or that without the draws; {HOW}"
        )
    return ["draw", "subcarrier", "user", "element"][-len(shape) :]


def for_each_axis(
    name: str, shape: tuple[int, ...], roles: list[str], *, from_matlab: bool
) -> list[str]:
    """The roles with the axes of length 1 that they leave out, and those that MATLAB drops."""
    if len(roles) == len(shape) or (from_matlab and len(roles) > len(shape)):
        return roles
    if len(roles) != sum(size != 1 for size in shape):
        raise ValueError(
            f"{name} has shape {shape}, which does not fit the axes {','.join(roles)}; {HOW}"
        )
    given = iter(roles)
    return [ONLY if size == 1 else next(given) for size in shape]


def arrange(name: str, array: np.ndarray, roles: list[str], *, shared_psi: bool) -> np.ndarray:
    """`[draw, user, element]`. Axes that share a role are merged, the later one running fastest.

    Subcarriers are draws; with `shared_psi` the result is `[draw, subcarrier, user, element]`.
    """
    shape = array.shape
    if shared_psi and "subcarrier" not in roles:
        raise ValueError(
            f"shared_psi needs subcarriers, but no axis of {name} {shape} holds them; give one the "
            "role subcarrier in --axes, or save the frequency response and use the preset "
            "sionna-cfr, quadriga-fr or deepmimo"
        )
    array = array.reshape(shape + (1,) * (len(roles) - array.ndim))
    for axis, role in enumerate(roles):
        if role.isdecimal() and int(role) >= array.shape[axis]:
            raise ValueError(
                f"axes: index {role} is outside axis {axis} of {name} {shape}; indices start at 0"
            )
    array = array[(*(int(role) if role.isdecimal() else slice(None) for role in roles), ...)]
    roles = [role for role in roles if not role.isdecimal()]
    if "complex" in roles:
        parts = np.moveaxis(array, roles.index("complex"), 0)
        if len(parts) != 2 or np.iscomplexobj(parts):
            raise ValueError(
                f"axes: the complex axis of {name} {shape} must be a real pair, of length 2"
            )
        array, roles = as_complex(*parts), [role for role in roles if role != "complex"]
    kept = [role for role in ROLES[:-1] if shared_psi or role != "subcarrier"]
    roles = [role if role in kept else "draw" for role in roles]
    groups = [[i for i, role in enumerate(roles) if role == wanted] for wanted in kept]
    sizes = [math.prod(array.shape[i] for i in group) for group in groups]
    with np.errstate(invalid="ignore"):
        return array.transpose([i for group in groups for i in group]).reshape(sizes).sum(-1)
