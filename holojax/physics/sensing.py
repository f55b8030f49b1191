"""The targets that are sensed, which become the probes of a problem."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.physics import band, channels, layout, users
from holojax.physics.channels import ChannelFields
from holojax.physics.declarations import (
    RATIO,
    Count,
    Number,
    Only,
    Ring,
    Targets,
    declared,
    parameter,
)
from holojax.physics.names import ours
from holojax.runtime.checks import NON_NEGATIVE, POSITIVE

_BOUNDED = Only(
    "with a Cramér-Rao bound", lambda x: x.objective == "crb" or x.crb_limit is not None
)


class SensingFields(ChannelFields):
    """The targets, and the limits on how well they are seen."""

    targets: Any = parameter(
        "rad",
        Targets(),
        "azimuths, as in [-30,20]deg, or ground positions in metres, as in [(9,2),(12,-5)]m",
        default=None,
    )
    drawn_targets: int = parameter(
        "1", Count(0), "in place of targets, how many are drawn as the users are", default=0
    )
    target_distance: Any = parameter(
        "m",
        Ring(),
        "nearest and farthest ground distance of those",
        default=(10.0, 30.0),
        written="10-30m",
        only=Only("with drawn_targets", lambda x: x.drawn_targets),
    )
    gain_floor: Any = parameter(
        "W",
        Number(NON_NEGATIVE, per="target_count", optional=True),
        "the least equivalent isotropic power toward a target",
        default=None,
        bare_zero=True,
    )
    crb_limit: Any = parameter(
        "rad²",
        Number(POSITIVE, per="target_count", optional=True),
        "the largest Cramér-Rao bound on a target's azimuth, in rad²",
        default=None,
    )
    echo_gain: Any = parameter(
        RATIO,
        Number(POSITIVE),
        "a target's power gain there and back",
        default=1e-11,
        written="-110dB",
        only=_BOUNDED,
    )
    snapshots: Any = parameter(
        "1",
        Number(POSITIVE),
        "T, the symbols over which the echo is heard",
        default=100.0,
        only=_BOUNDED,
    )

    @property
    def target_count(self) -> int:
        """How many targets there are, given or drawn."""
        return (
            ours(self).drawn_targets
            if ours(self).targets is None
            else (np.shape(ours(self).targets) or (1,))[0]
        )


def check(s: SensingFields, *, is_objective: bool) -> None:
    """`is_objective` says whether the objective is the Cramér-Rao bound."""
    if ours(s).targets is not None and ours(s).drawn_targets:
        raise ValueError("targets and drawn_targets both say where the targets are; keep one")
    # A subclass's own default for a limit on targets waits for them, as it may be older.
    asked = [
        n
        for n in ("gain_floor", "crb_limit")
        if n in declared(type(s)) and getattr(s, n) is not None
    ]
    for name in asked + ['objective "crb"'] * is_objective:
        if not ours(s).target_count:
            raise ValueError(f"{name} needs a target; give targets, or drawn_targets")
    if not s.id_users + s.eh_users + ours(s).target_count:
        raise ValueError("nobody listens; raise id_users or eh_users, or give targets")


def echo_values(probes: Array) -> Array:
    """The `draw_values` for the a and their derivatives, `[2M, N]`. By reciprocity b = a*."""
    gram = (probes.conj()[:, None] * probes[None]).sum(-1)
    return jnp.stack([gram.real, gram.imag]).ravel()


def positions(s: SensingFields, key: Array) -> Array:
    """`[M, 2]` on the ground, for the draw with this key. A direction is a point 1 m away."""
    if ours(s).targets is None:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(ours(s).drawn_targets))
        return jax.vmap(users.place_user, (0, None, None))(keys, ours(s).target_distance, s.sector)
    given = jnp.atleast_1d(jnp.asarray(ours(s).targets))
    return given if given.ndim == 2 else jnp.stack([jnp.cos(given), jnp.sin(given)], -1)


def _steering(s: SensingFields, spots: Array) -> Array:
    """A direction lies in the far field, level with the surface. A position is like a user's."""
    is_direction = ours(s).targets is not None and jnp.ndim(ours(s).targets) < 2
    drop = jnp.full_like(spots[:, :1], 0 if is_direction else s.user_height - s.surface_height)
    return channels.line_of_sight(
        layout.element_positions(*s.elements, s.pitch),
        jnp.concatenate([spots, drop], -1) / s.wavelength,
        near_field=s.near_field and not is_direction,
    )


def probes(
    s: SensingFields, key: Array, frequencies: Array | None, *, with_slopes: bool
) -> dict[str, Array]:
    """One draw's fields of `Problem`: each target's a, then for a bound its slope in azimuth."""
    spots = positions(s, key)
    if frequencies is not None:
        return {
            "h_probe": jax.vmap(lambda f: _steering(band.at_frequency(s, f), spots))(frequencies)
        }
    if not with_slopes:
        return {"h_probe": _steering(s, spots)}
    turning = jnp.stack([-spots[:, 1], spots[:, 0]], -1)
    rows = jnp.concatenate(jax.jvp(lambda x: _steering(s, x), (spots,), (turning,)))
    return {"h_probe": rows, "draw_values": echo_values(rows)}
