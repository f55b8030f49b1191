"""Users' positions and their Rician channels.

Random numbers are drawn in float32 and widened, so a key gives the same draw in both precisions.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from holojax.kernels.gaussian import normal
from holojax.kernels.numerics import by_precision, over_any_batch, root


def place_user(key: Array, distances: Array, sector: ArrayLike) -> Array:
    """A ground position (x, y) in metres, uniform in area over a sector of a ring about +x."""
    u, v = jax.random.uniform(key, (2,), jnp.float32).astype(float)
    radius = root(distances[0] ** 2 + u * (distances[1] ** 2 - distances[0] ** 2))
    angle = (v - 0.5) * sector
    return radius * jnp.stack([jnp.cos(angle), jnp.sin(angle)])


def gaussian(key: Array, size: int) -> Array:
    """`[size]` independent CN(0, 1) numbers."""
    real, imag = normal(key, (2, size)).astype(float)
    return (real + 1j * imag) * 0.5**0.5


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


def rician(direct: Array, scattered: Array, rician_factor: ArrayLike) -> Array:
    """The mix of unit-power direct and scattered parts whose powers are in the given ratio."""
    share = jnp.asarray(1 / (1 + rician_factor))
    return root(1 - share) * direct + root(share) * scattered
