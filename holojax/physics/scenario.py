"""The physical set-up, and the `Problem`s drawn from it."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax import checks, limits
from holojax.numerics import einsum, root
from holojax.physics import channels, coupling, harvesters, surface
from holojax.physics.validation import checked_fields
from holojax.problem import Problem
from holojax.pytree import Record, static

_POSITION, _SCATTERING, _ERROR = range(3)


class Scenario(Record):
    """A surface, its users and their channel statistics. The defaults are the paper's set-up.

    A pytree: its floats can be traced and differentiated, and a new value does not recompile.
    Lengths on the surface are in wavelengths; everything else is SI, and no field is in dB.

    Attributes:
        elements: (rows, columns) of the surface; N is their product.
        feeds: L, the number of feeds and RF chains. None gives each element its own: Q = I.
        id_users: K, the number of information users.
        eh_users: G, the number of harvesting users.
        power: P_t, watts.
        power_limit: `"feed"` or `"radiated"`, as in `Problem`.
        noise: σ², watts; one value or `[K]`.
        weights: υ; one value or `[K]`.
        harvest_floor: Q_t, watts of DC power; one value or `[G]`.
        efficiency: ζ; one value or `[G]`. The logistic harvester ignores it.
        wavelength: λ, metres. It matters only in the near field.
        pitch: element spacing, wavelengths.
        refractive_index: κ of the waveguide.
        attenuation: of the guided wave's amplitude, nepers per wavelength.
        feed_positions: `[L, 2]`, across and up from the surface's centre, wavelengths.
        coupling: `"paper"`, `"passive"` (side-by-side dipoles whose radiation resistance
            replaces the real part of `antenna_impedance`) or `"none"`.
        dipole_length: l_d, wavelengths.
        source_impedance: Z_O, ohms.
        antenna_impedance: Z_A, ohms.
        impedance: `[N, N]`, your own Z_T in ohms, in place of the dipole model.
        surface_height: metres.
        user_height: metres.
        sector: the angle the users are spread over, radians.
        id_distance: (nearest, farthest) ground distance, metres.
        eh_distance: the same for harvesting users.
        id_positions: `[K, 2]`, fixed ground positions (ahead, across) in metres.
        eh_positions: `[G, 2]`, likewise.
        path_gain: power gain at 1 m.
        id_exponent: path-loss exponent of the information links.
        eh_exponent: path-loss exponent of the harvesting links.
        rician_factor: direct over scattered power.
        near_field: spherical waves on the direct path.
        correlated: isotropic scattering, correlated between elements as sinc(2d/λ).
        channel_error: power of the error in `estimate`, relative to the channel's mean power.
        harvester: `"linear"`, `"logistic"` or `"saturating"`.
        saturation: the largest DC output of a nonlinear harvester, watts.
        sensitivity: the RF power at which the saturating harvester turns on, watts.
        steepness: a of the logistic harvester, per watt.
        midpoint: b of the logistic harvester, watts.
    """

    elements: tuple[int, int] = static(default=(5, 5))
    feeds: int | None = static(default=6)
    id_users: int = static(default=2)
    eh_users: int = static(default=2)
    power: Any = 1e-2
    power_limit: str = static(default="feed")
    noise: Any = 1e-11
    weights: Any = 1.0
    harvest_floor: Any = 1e-7
    efficiency: Any = 1.0
    wavelength: Any = 0.01
    pitch: Any = 0.25
    refractive_index: Any = math.sqrt(3)
    attenuation: Any = 0.0
    feed_positions: Any = None
    coupling: str = static(default="paper")
    dipole_length: Any = 0.1
    source_impedance: Any = 50.0
    antenna_impedance: Any = 0.8 - 17.8j
    impedance: Any = None
    surface_height: Any = 4.5
    user_height: Any = 1.5
    sector: Any = math.pi
    id_distance: Any = (20.0, 50.0)
    eh_distance: Any = (5.0, 10.0)
    id_positions: Any = None
    eh_positions: Any = None
    path_gain: Any = 1e-3
    id_exponent: Any = 3.2
    eh_exponent: Any = 2.2
    rician_factor: Any = 10**0.5
    near_field: bool = static(default=False)
    correlated: bool = static(default=False)
    channel_error: Any = 0.0
    harvester: str = static(default="linear")
    saturation: Any = 24e-3
    sensitivity: Any = 1e-6
    steepness: Any = 150.0
    midpoint: Any = 14e-3

    def __post_init__(self) -> None:
        self._assign(**checked_fields(self))

    def sample(self, key: Array, draws: int | None = None, *, first: Any = 0) -> Problem:
        """Draw users and channels. Draw i depends only on the key and i.

        With a nonlinear harvester the problem's `harvest_floor` is the RF power that yields the
        DC floor, so `harvested` is RF power too; `dc_power` converts it.

        Args:
            key: a JAX random key.
            draws: the size of the batch, or None for one draw without a batch axis.
            first: the index of the first draw.
        """
        return _problem(self, *self._request(key, draws, first), estimated=False)

    def estimate(self, key: Array, draws: int | None = None, *, first: Any = 0) -> Problem:
        """The draws of `sample` as the transmitter knows them, with `channel_error` added."""
        return _problem(self, *self._request(key, draws, first), estimated=True)

    def user_positions(self, key: Array, draws: int | None = None, *, first: Any = 0) -> Array:
        """`[draws, K+G, 2]`, the ground positions (ahead, across) in `sample`, in metres."""
        return _positions(self, *self._request(key, draws, first))

    def steering(self, positions: Any) -> Array:
        """`[..., N]`, the direct-path channel at ground positions `[..., 2]`, without path loss."""
        elements = surface.element_positions(*self.elements, self.pitch)
        offsets = self._offsets(jnp.asarray(positions, float)) / self.wavelength
        return channels.line_of_sight(elements, offsets, near_field=self.near_field)

    def feed_layout(self) -> Array:
        """`[L, 2]`, the feed positions in use, in wavelengths."""
        if self.feed_positions is not None:
            return jnp.asarray(self.feed_positions)
        if self.feeds is None:
            return surface.element_positions(*self.elements, self.pitch)
        return surface.default_feed_positions(*self.elements, self.pitch, self.feeds)

    def feed_matrix(self) -> Array:
        """Q, `[N, L]`."""
        if self.feeds is None:
            return jnp.eye(math.prod(self.elements), dtype=complex)
        elements = surface.element_positions(*self.elements, self.pitch)
        feeds = self.feed_layout()
        return surface.feed_matrix(elements, feeds, self.refractive_index, self.attenuation)

    def impedance_matrix(self) -> Array:
        """Z_T, `[N, N]`, in ohms."""
        if self.impedance is not None:
            return jnp.asarray(self.impedance)
        own, passive = self.antenna_impedance, self.coupling == "passive"
        if self.coupling == "none":
            return own * jnp.eye(math.prod(self.elements))
        if passive:
            own = coupling.self_resistance(self.dipole_length) + 1j * jnp.imag(own)
        return coupling.grid_impedance(
            self.elements, self.pitch, self.dipole_length, own, side_by_side=passive
        )

    def coupling_matrix(self) -> Array | None:
        """C_M, `[N, N]`, or None without coupling."""
        return None if self.coupling == "none" else _coupling(self)

    def dc_power(self, harvested: Any) -> Array:
        """The DC output in watts, from the `harvested` `[..., G]` of this scenario's problems."""
        rf = jnp.asarray(harvested)
        if self.harvester == "logistic":
            return harvesters.logistic_output(rf, self.saturation, self.steepness, self.midpoint)
        if self.harvester == "saturating":
            settings = (self.saturation, self.sensitivity, self.efficiency)
            return harvesters.saturating_output(rf, *settings)
        return rf

    def conventional(self) -> "Scenario":
        """The fully digital half-wavelength array that fits the same aperture, uncoupled.

        The same key gives it the same users. Solve it with `fixed_psi` all ones.
        """
        if checks.is_traced(self.pitch):
            raise TypeError("pitch sets the conventional array's size, so it cannot be traced")
        rows, columns = (int(2 * (n - 1) * float(self.pitch) + 1e-6) + 1 for n in self.elements)
        return self.replace(
            elements=(rows, columns),
            pitch=0.5,
            feeds=None,
            feed_positions=None,
            coupling="none",
            impedance=None,
        )

    def _request(self, key: Array, draws: int | None, first: Any) -> tuple[Array, Array]:
        checks.random_key(key)
        if not checks.is_traced(first):
            checks.require("first", first, checks.NON_NEGATIVE)
        if draws is None:
            return key, jnp.asarray(first, jnp.uint32)
        needed = 16 * math.prod(self.elements) * (self.id_users + self.eh_users)
        most, remedy = limits.ARRAY_BYTES // needed, "sample in parts with first=, or use a sweep"
        limits.refuse_past("draws", checks.count("draws", draws, 1), most, needed * draws, remedy)
        return key, jnp.asarray(first, jnp.uint32) + jnp.arange(draws, dtype=jnp.uint32)

    def _offsets(self, positions: Array) -> Array:
        drop = jnp.full((*positions.shape[:-1], 1), self.user_height - self.surface_height)
        return jnp.concatenate([positions, drop], -1)

    def _rf_floor(self) -> tuple[Array, Any]:
        floor = jnp.asarray(self.harvest_floor)
        if self.harvester == "linear":
            return floor, self.efficiency
        if self.harvester == "logistic":
            rf = harvesters.logistic_input(floor, self.saturation, self.steepness, self.midpoint)
        else:
            rf = harvesters.saturating_input(floor, self.sensitivity, self.efficiency)
        # A traced floor above saturation cannot raise; inf marks its draws as invalid.
        return jnp.where(floor > self.saturation, jnp.inf, rf), 1.0


@jax.jit
def _coupling(s: Scenario) -> Array:
    return coupling.coupling_matrix(s.impedance_matrix(), s.source_impedance)


def _user_keys(s: Scenario, key: Array, index: Array, purpose: int) -> Array:
    """`[..., K+G]` keys. A user keeps its key when other users are added."""
    users = [2 * k for k in range(s.id_users)] + [2 * g + 1 for g in range(s.eh_users)]
    streams = 3 * jnp.asarray(users, jnp.uint32) + purpose
    per_user = jax.vmap(jax.random.fold_in, (None, 0))
    keys = jax.vmap(lambda i: per_user(jax.random.fold_in(key, i), streams))(index.ravel())
    return keys.reshape(-1, *keys.shape[2:])


@jax.jit
def _positions(s: Scenario, key: Array, index: Array) -> Array:
    k, g = s.id_users, s.eh_users
    rings = jnp.concatenate([jnp.tile(s.id_distance, (k, 1)), jnp.tile(s.eh_distance, (g, 1))])
    place = jax.vmap(channels.place_user, (0, 0, None))
    drawn = place(_user_keys(s, key, index, _POSITION), jnp.tile(rings, (index.size, 1)), s.sector)
    positions = drawn.reshape(*index.shape, k + g, 2)
    for users, fixed in ((slice(k), s.id_positions), (slice(k, None), s.eh_positions)):
        if fixed is not None:
            positions = positions.at[..., users, :].set(fixed)
    return positions


@functools.partial(jax.jit, static_argnames="estimated")
def _problem(s: Scenario, key: Array, index: Array, *, estimated: bool) -> Problem:
    positions = _positions(s, key, index)
    direct = s.steering(positions)

    def gaussians(purpose: int) -> Array:
        draw = jax.vmap(lambda k: channels.gaussian(k, direct.shape[-1]))
        return draw(_user_keys(s, key, index, purpose)).reshape(direct.shape)

    scattered = gaussians(_SCATTERING)
    if s.correlated:
        factor = channels.correlation_factor(surface.element_positions(*s.elements, s.pitch))
        scattered = einsum("nm,...m->...n", factor, scattered)
    h = channels.rician(direct, scattered, s.rician_factor)
    if estimated:
        h += root(jnp.asarray(s.channel_error)) * gaussians(_ERROR)

    decodes = jnp.arange(s.id_users + s.eh_users) < s.id_users
    squared_distance = (s._offsets(positions) ** 2).sum(-1)
    exponent = jnp.where(decodes, s.id_exponent, s.eh_exponent)
    h *= (jnp.sqrt(s.path_gain) * squared_distance ** (-exponent / 4))[..., None]
    floor, efficiency = s._rf_floor()
    return Problem(
        h_id=h[..., : s.id_users, :],
        h_eh=h[..., s.id_users :, :],
        feed=s.feed_matrix(),
        coupling=s.coupling_matrix(),
        power=s.power,
        noise=s.noise,
        weights=s.weights,
        harvest_floor=floor,
        efficiency=efficiency,
        power_limit=s.power_limit,
    )
