"""A scenario's targets as the probes of its problems."""

import jax
import jax.numpy as jnp
from jax import Array

from holojax.physics import band, channels, surface
from holojax.physics.goals.cramer_rao import echo_values
from holojax.physics.names import ours
from holojax.physics.parameters import Parameters


def positions(s: Parameters, key: Array) -> Array:
    """`[M, 2]` on the ground, for the draw with this key. A direction is a point 1 m away."""
    if ours(s).targets is None:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(ours(s).drawn_targets))
        return jax.vmap(channels.place_user, (0, None, None))(
            keys, ours(s).target_distance, s.sector
        )
    given = jnp.atleast_1d(jnp.asarray(ours(s).targets))
    return given if given.ndim == 2 else jnp.stack([jnp.cos(given), jnp.sin(given)], -1)


def _steering(s: Parameters, spots: Array) -> Array:
    """A direction lies in the far field, level with the surface. A position is like a user's."""
    is_direction = ours(s).targets is not None and jnp.ndim(ours(s).targets) < 2
    drop = jnp.full_like(spots[:, :1], 0 if is_direction else s.user_height - s.surface_height)
    return channels.line_of_sight(
        surface.element_positions(*s.elements, s.pitch),
        jnp.concatenate([spots, drop], -1) / s.wavelength,
        near_field=s.near_field and not is_direction,
    )


def probes(s: Parameters, key: Array, frequencies: Array | None) -> dict[str, Array]:
    """One draw's fields of `Problem`: each target's a, then for a bound its slope in azimuth."""
    spots = positions(s, key)
    if frequencies is not None:
        return {
            "h_probe": jax.vmap(lambda f: _steering(band.at_frequency(s, f), spots))(frequencies)
        }
    if ours(s).probe_count == ours(s).target_count:
        return {"h_probe": _steering(s, spots)}
    turning = jnp.stack([-spots[:, 1], spots[:, 0]], -1)
    rows = jnp.concatenate(jax.jvp(lambda x: _steering(s, x), (spots,), (turning,)))
    return {"h_probe": rows, "draw_values": echo_values(rows)}
