"""The part of a scenario's problems that no draw changes."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike

from holojax.model.coupling import GridCoupling
from holojax.model.problem import Problem, additions
from holojax.model.surfaces.base import part_of
from holojax.physics import band, coupling, goals, harvesters, replaced, surfaces
from holojax.physics.names import ours
from holojax.physics.parameters import Parameters
from holojax.physics.waveguides import WAVEGUIDES
from holojax.runtime import limits, programs


def _is_on_a_large_grid(s: Parameters) -> bool:
    is_theirs = any(replaced.is_replaced(s, n) for n in ("impedance_matrix", "coupling_matrix"))
    has_dipoles = s.coupling != "none" and s.impedance is None and not surfaces.holds_coupling(s)
    is_large = ours(s).element_count > limits.MATRIX_IS_FASTER
    return is_large and has_dipoles and not is_theirs and ours(s).outage is None


def quickest_coupling(s: Parameters) -> GridCoupling | Array | None:
    """C_M, in the form that its problems hold."""
    return coupling.grid_coupling(s).or_matrix() if _is_on_a_large_grid(s) else s.coupling_matrix()


@programs.light
def feed_over(s: Parameters, relative_frequencies: ArrayLike) -> Array:
    """Q `[S, N, L]` at those frequencies, or `[N, L]` if it is the same at all of them."""
    guided = s.feeds is not None and WAVEGUIDES[ours(s).waveguide].follows_frequency
    if not guided and not replaced.is_replaced(s, "feed_matrix"):
        return s.feed_matrix()
    return jax.vmap(lambda f: band.at_frequency(s, f).feed_matrix())(relative_frequencies)


@programs.light
def surface_over(s: Parameters, relative_frequencies: ArrayLike) -> Any:
    """The surface, with an axis for those frequencies in each field that follows them."""
    found = surfaces.surface_of(s)
    if ours(s).surface is not None or found is None or not part_of(found).batched:
        return found
    each = jax.vmap(lambda f: surfaces.surface_of(band.at_frequency(s, f)))(relative_frequencies)
    found.settle(**{name: getattr(each, name) for name in part_of(found).batched})
    return found


def without_channels(s: Parameters) -> Problem:
    """All of a problem but its channels."""
    problem = _without_channels(s)
    if _is_on_a_large_grid(s):
        problem.settle(coupling=quickest_coupling(s))
    return problem


@programs.light
def _without_channels(s: Parameters) -> Problem:
    elements, linear = math.prod(s.elements), s.harvester == "linear"
    own = {name: getattr(ours(s), name) for name in ("power_limit", *additions(ours(s)))}
    own |= {"objective": goals.objective_of(s), "constraints": goals.constraints_of(s)}
    if ours(s).target_count:
        own["h_probe"] = jnp.zeros((ours(s).probe_count, elements), complex)
    if ours(s).split_floor is not None:
        own["split_floor"] = harvesters.Harvester.of(s).input(ours(s).split_floor)
    if ours(s).shared_psi:
        own["relative_frequency"] = ours(s).relative_frequencies()
    own["surface"] = (
        surface_over(s, own["relative_frequency"]) if ours(s).shared_psi else surfaces.surface_of(s)
    )
    return Problem(
        h_id=jnp.zeros((s.id_users, elements), complex),
        h_eh=jnp.zeros((s.eh_users, elements), complex),
        feed=feed_over(s, own["relative_frequency"]) if ours(s).shared_psi else s.feed_matrix(),
        coupling=None if _is_on_a_large_grid(s) else s.coupling_matrix(),
        power=s.power,
        noise=s.noise,
        weights=s.weights,
        harvest_floor=s.harvest_floor
        if linear
        else harvesters.Harvester.of(s).input(s.harvest_floor),
        efficiency=s.efficiency if linear else 1.0,
        **own,
    )
