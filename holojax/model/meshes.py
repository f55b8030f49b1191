"""Draws that are sharded over a mesh with explicit axes."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import NamedSharding, PartitionSpec, auto_axes

from holojax.model.arrays import given
from holojax.model.batches import draws_shape
from holojax.model.problem import Problem

Result = TypeVar("Result")


def over_draws(f: Callable[..., Result], problem: Problem, w: Any, psi: Any, *rest: Any) -> Result:
    """`f(problem, w, psi, *rest)`, whose results have the batch's axes first, sharded as the draws.

    Explicit axes want a sharding for every reshape and loop, so inside `f` they are automatic.
    """
    arguments = (problem, w, psi, *rest)
    meshes = [jax.typeof(x).sharding.mesh for x in jax.tree.leaves(arguments) if _is_jax(x)]
    mesh = next((m for m in (jax.sharding.get_abstract_mesh(), *meshes) if m.explicit_axes), None)
    if mesh is None:
        return f(*arguments)
    arrays = [(x, field.core) for _, field, x in given(problem)] + [(w, 2)]
    arrays = [(x, core + problem.shared_psi) for x, core in arrays] + [(psi, 1)]
    sharding = NamedSharding(mesh, _batch_spec(arrays, len(draws_shape(problem, w, psi))))
    return auto_axes(f, axes=mesh.explicit_axes, out_sharding=sharding)(*arguments)


def _is_jax(x: Any) -> bool:
    return isinstance(x, jax.Array)


def _batch_spec(arrays: list[tuple[Any, int]], rank: int) -> PartitionSpec:
    """How the batch's axes are sharded, from arrays and the number of axes in one draw of each."""
    spec: list[Any] = [None] * rank
    used: set[str] = set()
    for x, core in arrays:
        lead = tuple(jax.typeof(x).sharding.spec)[: max(x.ndim - core, 0)] if _is_jax(x) else ()
        for axis, entry in enumerate(lead, rank - len(lead)):
            names = {entry} if isinstance(entry, str) else set(entry or ())
            if spec[axis] is None and not names & used:
                spec[axis], used = entry, used | names
    return PartitionSpec(*spec)
