"""A problem's arrays by name, with those inside its surface, link and goals."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from holojax.model import per_draw
from holojax.model.coupling import GridCoupling
from holojax.model.fields import Declared, declared
from holojax.model.surfaces.base import SurfacePart, part_of
from holojax.runtime import checks
from holojax.runtime.pytree import stacked_axes, without_stacked_axes

OF_SURFACE = "surface."
"""What `given` puts before the name of an array of the surface."""
OWNERS = {
    "link": False,
    "surface": False,
    "variables": False,
    "objective": True,
    "constraints": True,
}
"""The fields that may hold a `PerDraw`, and whether each is a goal, which sees all the states."""


def is_array(held: Any) -> bool:
    return not isinstance(held, GridCoupling | None)


def given(problem: Any) -> list[tuple[str, Declared, Any]]:
    """The name, the declaration and the value of each array that the problem has."""
    fields = declared(type(problem)).items()
    found = [(name, f, x) for name, f in fields if is_array(x := vars(problem)[name])]
    for name, core in ({} if problem.surface is None else part_of(problem.surface).batched).items():
        x = getattr(problem.surface, name)
        axes = ", ".join(map(str, jnp.shape(x)[jnp.ndim(x) - core :]))
        found.append((OF_SURFACE + name, Declared(axes, is_hardware=True, by_state=True), x))
    for owner, is_goal in OWNERS.items():
        for path, each in per_draw.named(getattr(problem, owner)).items():
            field = Declared(", ".join(map(str, per_draw.shape_of(each))), by_state=not is_goal)
            found += [(owner + path, field, each.array)] * (each.array is not None)
    return found


def placed(problem: Any, owner: str, tree: Any) -> Any:
    """A value of that field, with the axes of each `PerDraw` lined up with the problem's batch."""
    if not per_draw.named(tree, is_placed=False):
        return tree
    batch, states = problem.batch_shape, bool(problem.shared_psi and problem.batch_shape)
    return per_draw.placed(owner, tree, batch, problem.h_id, states=states, is_goal=OWNERS[owner])


def as_fields(problem: Any, arrays: dict[str, Any]) -> dict[str, Any]:
    """Values by the names of `given`, as fields of the problem."""
    fields = {name: x for name, x in arrays.items() if name.isidentifier()}
    for owner in (o for o in OWNERS if any(n.startswith(o) for n in arrays.keys() - fields.keys())):
        fields[owner] = _with_arrays(owner, getattr(problem, owner), arrays)
    return fields


def _with_arrays(owner: str, tree: Any, arrays: dict[str, Any]) -> Any:
    tree = per_draw.changed(
        lambda path, x: per_draw.holding(x, arrays.get(owner + path, x.array)), tree
    )
    if isinstance(tree, SurfacePart):
        tree = copy.copy(tree)
        tree.settle(**{n: arrays[OF_SURFACE + n] for n in tree.batched if OF_SURFACE + n in arrays})
    return tree


def changed(problem: Any, arrays: dict[str, Any]) -> Any:
    """A copy with those values, unchecked: a check would raise for a draw that is only invalid."""
    other = copy.copy(problem)
    other.settle(**as_fields(problem, arrays))
    return other


def unstacked(problem: Any) -> Any:
    """With any axes that `jax.vmap` has put before all its arrays as the first of its batch."""
    if not (count := stacked_axes(problem)):
        return problem
    arrays, problem = given(problem), without_stacked_axes(problem)
    rank = max(x.ndim - count - field.core for _, field, x in arrays)
    aligned = {
        name: x.reshape(x.shape[:count] + (1,) * (count + rank + f.core - x.ndim) + x.shape[count:])
        for name, f, x in arrays
    }
    rest = changed(problem, dict.fromkeys(aligned))

    def shared(path: Any, x: Any) -> Any:
        first = x[(0,) * count]
        if checks.is_traced(x) or (np.asarray(x) != np.asarray(first)).any():
            raise ValueError(
                f"{jax.tree_util.keystr(path)[1:]} was mapped with the rest of this problem, but "
                "all draws must share it; call solve or evaluate inside the function that you map"
            )
        return first

    return changed(jax.tree.map_with_path(shared, rest), aligned)
