"""The users: how many there are, and where they stand."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike

from holojax.kernels.numerics import root
from holojax.model.problem import RULES
from holojax.physics.declarations import Count, Number, Only, Points, Ring, parameter
from holojax.physics.layout import LayoutFields
from holojax.runtime import checks
from holojax.runtime.checks import ANY

POSITION, SCATTERING, ERROR = range(3)
"""Each user's random streams."""
PATH_GAINS, PATH_DELAYS, FADINGS, TARGETS, RANDOM_SETTINGS = (n << 16 for n in range(1, 6))
"""Where further streams of a draw begin, clear of those."""
_SECTOR: checks.Rule = (lambda x: (x < 0) | (x > 2 * math.pi + 1e-6), "from 0 to 2π radians")
WITH_ID_USERS = Only("with information users", lambda x: x.id_users)
WITH_EH_USERS = Only("with harvesting users", lambda x: x.eh_users)
_DRAWN_ID = Only("without id_positions", lambda x: x.id_users and x.id_positions is None)
_DRAWN_EH = Only("without eh_positions", lambda x: x.eh_users and x.eh_positions is None)
_DRAWN = Only(
    "where positions are drawn",
    lambda x: _DRAWN_ID.holds(x) or _DRAWN_EH.holds(x) or x.drawn_targets,
)


class UserFields(LayoutFields):
    """The users, and the rings in which they are drawn."""

    id_users: int = parameter("1", Count(0), "K, the information users", default=2)
    eh_users: int = parameter("1", Count(0), "G, the harvesting users", default=2)
    noise: Any = parameter(
        "W", Number(*RULES["noise"], per="id_users"), "noise power", default=1e-11, written="-80dBm"
    )
    weights: Any = parameter(
        "1", Number(*RULES["weights"], per="id_users"), "weights of the rates", default=1.0
    )
    surface_height: Any = parameter(
        "m", Number(ANY), "height of the surface", default=4.5, written="4.5m", bare_zero=True
    )
    user_height: Any = parameter(
        "m", Number(ANY), "height of the users", default=1.5, written="1.5m", bare_zero=True
    )
    sector: Any = parameter(
        "rad",
        Number(_SECTOR),
        "the angle that the users are spread over",
        default=math.pi,
        written="180deg",
        bare_zero=True,
        only=_DRAWN,
    )
    id_distance: Any = parameter(
        "m",
        Ring(),
        "nearest and farthest ground distance of the information users",
        default=(20.0, 50.0),
        written="20-50m",
        only=_DRAWN_ID,
    )
    eh_distance: Any = parameter(
        "m",
        Ring(),
        "the same for the harvesting users",
        default=(5.0, 10.0),
        written="5-10m",
        only=_DRAWN_EH,
    )
    id_positions: Any = parameter(
        "m",
        Points("id_users"),
        "fixed ground positions, ahead and across, as in [(25,9),(30,-14)]m",
        default=None,
    )
    eh_positions: Any = parameter(
        "m", Points("eh_users"), "the same for the harvesting users", default=None
    )


def place_user(key: Array, distances: Array, sector: ArrayLike) -> Array:
    """A ground position (x, y) in metres, uniform in area over a sector of a ring about +x."""
    u, v = jax.random.uniform(key, (2,), jnp.float32).astype(float)
    radius = root(distances[0] ** 2 + u * (distances[1] ** 2 - distances[0] ** 2))
    angle = (v - 0.5) * sector
    return radius * jnp.stack([jnp.cos(angle), jnp.sin(angle)])


def user_keys(s: UserFields, key: Array, purpose: int) -> Array:
    """`[K+G]` keys from a draw's. A user keeps its key when other users are added."""
    users = [2 * k for k in range(s.id_users)] + [2 * g + 1 for g in range(s.eh_users)]
    streams = 3 * jnp.asarray(users, jnp.uint32) + purpose
    return jax.vmap(jax.random.fold_in, (None, 0))(key, streams)


def place_users(s: UserFields, key: Array) -> Array:
    k, g = s.id_users, s.eh_users
    rings = jnp.concatenate([jnp.tile(s.id_distance, (k, 1)), jnp.tile(s.eh_distance, (g, 1))])
    place = jax.vmap(place_user, (0, 0, None))
    positions = place(user_keys(s, key, POSITION), rings, s.sector)
    for users, fixed in ((slice(k), s.id_positions), (slice(k, None), s.eh_positions)):
        if fixed is not None:
            positions = positions.at[users].set(fixed)
    return positions


def offsets(s: UserFields, positions: Array) -> Array:
    """`[..., 3]`, the metres from the surface's centre to users at these ground positions."""
    drop = jnp.full((*positions.shape[:-1], 1), s.user_height - s.surface_height)
    return jnp.concatenate([positions, drop], -1)
