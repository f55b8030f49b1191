"""The users' Rician channels.

Random numbers are drawn in float32 and widened, so a key gives the same draw in both precisions.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float, Real

from holojax.kernels.gaussian import complex_normal
from holojax.kernels.numerics import by_precision, einsum, over_any_batch, root, times
from holojax.physics import band, layout, users
from holojax.physics.declarations import (
    RATIO,
    Number,
    Only,
    Switch,
    parameter,
)
from holojax.physics.names import ours
from holojax.physics.surfaces import SurfaceFields, antenna
from holojax.runtime.checks import NON_NEGATIVE, POSITIVE

_SCATTERED = Only(
    "with scattered paths, and not on the antenna, which has its own",
    lambda x: x.rician_factor < math.inf and not antenna.is_dense(x),
)


class ChannelFields(SurfaceFields):
    """The path loss and the fading."""

    path_gain: Any = parameter(
        RATIO, Number(POSITIVE), "power gain at 1 m", default=1e-3, written="-30dB"
    )
    id_exponent: Any = parameter(
        "1",
        Number(NON_NEGATIVE),
        "path-loss exponent of the information links",
        default=3.2,
        only=users.WITH_ID_USERS,
    )
    eh_exponent: Any = parameter(
        "1",
        Number(NON_NEGATIVE),
        "path-loss exponent of the harvesting links",
        default=2.2,
        only=users.WITH_EH_USERS,
    )
    rician_factor: Any = parameter(
        RATIO,
        Number(NON_NEGATIVE, infinite=True),
        "direct over scattered power; inf is line of sight alone",
        default=10**0.5,
        written="5dB",
    )
    near_field: bool = parameter("", Switch(), "spherical waves on the direct path", default=False)
    correlated: bool = parameter(
        "",
        Switch(),
        "isotropic scattering, correlated as sinc(2d/lambda)",
        default=False,
        only=_SCATTERED,
    )

    def channels(
        self, key: Array, positions: Float[Array, "users 2"]
    ) -> Complex[Array, "... users N"]:
        """One draw's channels, information users first: Rician fading with path loss.

        Replace it, in JAX, for a model of your own; `sample` maps it over the draws. With
        several `subcarriers` it gives `[S, K+G, N]`, at `relative_frequencies()`.

        Args:
            key: this draw's own random key.
            positions: where the K+G users stand, as in `user_positions`.
        """
        scattered = gaussians(self, key, users.SCATTERING)
        if ours(self).shared_psi:
            turns = jnp.asarray(band.offsets(self) * ours(self).delay_spread)
            keys = (
                users.user_keys(self, key, purpose)
                for purpose in (users.PATH_GAINS, users.PATH_DELAYS)
            )
            scattered = jax.vmap(band.scattered_over, (None, 0, 0, 0), 1)(turns, scattered, *keys)
        scattered = _correlated(self, scattered)
        fading = rician(_direct(self, positions), scattered, self.rician_factor)
        return times(fading, path_amplitudes(self, positions))

    def steering(self, positions: Real[ArrayLike, "... 2"]) -> Complex[Array, "... N"]:
        """The direct-path channel at ground positions and the carrier, without path loss."""
        elements = layout.element_positions(*self.elements, self.pitch)
        offsets = users.offsets(self, jnp.asarray(positions, float)) / self.wavelength
        return line_of_sight(elements, offsets, near_field=self.near_field)


def check(s: ChannelFields) -> None:
    if s.correlated and antenna.is_asked(s) and not antenna.is_dense(s):
        raise ValueError(
            'correlated scattering does not match coupling "none", under which the elements of '
            "this antenna have no mutual resistance; drop one of the two"
        )


def gaussians(s: ChannelFields, key: Array, purpose: int, states: tuple[int, ...] = ()) -> Array:
    """`[*states, K+G, N]`."""
    shape = (*states, math.prod(s.elements))

    def of_user(own: Array) -> Array:
        return complex_normal(own, math.prod(shape)).reshape(shape)

    return jax.vmap(of_user, out_axes=-2)(users.user_keys(s, key, purpose))


def _correlated(s: ChannelFields, scattered: Array) -> Array:
    """An antenna's scattering matches its mutual resistance, or silent currents would be heard."""
    if antenna.is_dense(s):
        factor = band.over(s, lambda at: correlation_factor(antenna.resistance(at)))
        return einsum("...nm,...km->...kn", factor, scattered)
    if not s.correlated:
        return scattered
    correlation = isotropic_correlation(layout.squared_distances(s.elements, s.pitch))
    return einsum("nm,...m->...n", correlation_factor(correlation), scattered)


def _direct(s: ChannelFields, positions: Array) -> Array:
    if not ours(s).shared_psi:
        return s.steering(positions)
    return jax.vmap(lambda f: band.at_frequency(s, f).steering(positions))(
        ours(s).relative_frequencies()
    )


@over_any_batch
def path_amplitudes(s: ChannelFields, positions: Array) -> Array:
    """`[K+G, 1]`, the root of each user's mean channel power."""
    decodes = jnp.arange(s.id_users + s.eh_users) < s.id_users
    squared_distance = (users.offsets(s, positions) ** 2).sum(-1)
    exponent = jnp.where(decodes, s.id_exponent, s.eh_exponent)
    return (jnp.sqrt(s.path_gain) * squared_distance ** (-exponent / 4))[..., None]


@over_any_batch
def line_of_sight(elements: Array, offset: Array, *, near_field: bool) -> Array:
    """The direct path `[..., N]`, relative to that from the surface's centre.

    A user hears hᴴx, so h carries the conjugate of the propagation phase e^{-j2πr}.

    Args:
        elements: `[N, 2]`, in wavelengths.
        offset: `[..., 3]`, from the surface's centre to the user, in wavelengths.
        near_field: a spherical wave, in phase and amplitude, in place of a plane wave.
    """
    distance = jnp.sqrt((offset**2).sum(-1, keepdims=True))
    towards = (elements * offset[..., None, 1:]).sum(-1)
    if not near_field:
        return jnp.exp(-2j * jnp.pi * towards / distance)
    # r - r₀ = (r² - r₀²) / (r + r₀) keeps its digits when the user is far away.
    excess = (elements**2).sum(-1) - 2 * towards
    own = jnp.sqrt(distance**2 + excess)
    return distance / own * jnp.exp(2j * jnp.pi * excess / (own + distance))


def isotropic_correlation(squared_distances: Array) -> Array:
    """sinc(2d/λ)."""
    return jnp.sinc(2 * root(squared_distances))


def correlation_factor(correlation: Array) -> Array:
    """F `[N, N]`, with F Fᴴ the correlation.

    On a dense grid that matrix is singular to rounding, so a little is added to its diagonal.
    """
    loading = by_precision(correlation, 1e-9, 1e-3)
    return jnp.linalg.cholesky((correlation + loading * jnp.eye(len(correlation))) / (1 + loading))


def rician(direct: Array, scattered: Array, rician_factor: Any) -> Array:
    """The mix of unit-power direct and scattered parts whose powers are in the given ratio."""
    share = jnp.asarray(1 / (1 + rician_factor))
    return root(1 - share) * direct + root(share) * scattered
