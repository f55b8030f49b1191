"""From an array in someone's own axis order to `[draw, user, element]`."""

import math
from collections.abc import Sequence

import numpy as np

from holojax.formats.containers import as_complex
from holojax.formats.fields import known

ROLES = ("draw", "user", "element", "sum", "complex")
PRESETS = {
    "sionna": "user,user,element,element,sum,draw",
    "sionna-cfr": "user,user,element,element,draw,draw",
    "sionna-uplink": "element,element,user,user,sum,draw",
    "sionna-cfr-uplink": "element,element,user,user,draw,draw",
    "deepmimo": "user,user,element,draw",
    "quadriga": "user,element,sum,draw",
    "quadriga-fr": "user,element,draw,draw",
}
HOW = (
    "name each axis with --axes, as in --axes element,user,draw "
    f"(the roles are {', '.join(ROLES)}, or an index to pick), or choose a --preset"
)
_SYNONYMS = {"antenna": "element", "path": "sum"}


def read_roles(axes: str | Sequence[str | int]) -> list[str]:
    """The role of each axis; digits pick one index."""
    words = [
        str(w).strip().lower().removesuffix("s")
        for w in (axes.split(",") if isinstance(axes, str) else axes)
    ]
    roles = [w if w.isdecimal() else known(_SYNONYMS.get(w, w), ROLES, "axis role") for w in words]
    if "element" not in roles or roles.count("complex") > 1:
        raise ValueError(
            f"axes must name an element axis, and at most one complex axis, got {axes!r}"
        )
    return roles


def arrange(name: str, array: np.ndarray, roles: list[str], *, from_matlab: bool) -> np.ndarray:
    """`[draw, user, element]`. Axes that share a role are merged, the later one running fastest."""
    shape = array.shape
    if from_matlab and array.ndim < len(roles):
        array = array.reshape(shape + (1,) * (len(roles) - array.ndim))
    elif array.ndim > len(roles):
        array = array.squeeze()
    if array.ndim != len(roles):
        raise ValueError(
            f"{name} has shape {shape}, which does not fit the axes {','.join(roles)}; {HOW}"
        )
    for axis, role in enumerate(roles):
        if role.isdecimal() and int(role) >= array.shape[axis]:
            raise ValueError(
                f"axes: index {role} is outside axis {axis} of {name} {shape}; indices start at 0"
            )
    array = array[tuple(int(role) if role.isdecimal() else slice(None) for role in roles)]
    roles = [role for role in roles if not role.isdecimal()]
    if "complex" in roles:
        parts = np.moveaxis(array, roles.index("complex"), 0)
        if len(parts) != 2 or np.iscomplexobj(parts):
            raise ValueError(
                f"axes: the complex axis of {name} {shape} must be a real pair, of length 2"
            )
        array, roles = as_complex(*parts), [role for role in roles if role != "complex"]
    groups = [[i for i, role in enumerate(roles) if role == wanted] for wanted in ROLES[:4]]
    sizes = [math.prod(array.shape[i] for i in group) for group in groups]
    with np.errstate(invalid="ignore"):
        return array.transpose([i for group in groups for i in group]).reshape(sizes).sum(-1)
