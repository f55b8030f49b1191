"""Mutual impedance of the elements. Lengths are in wavelengths."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from holojax.kernels.numerics import by_precision, over_any_batch
from holojax.model.surfaces.passivity import LARGEST_GAIN

_K = 2 * np.pi
NOT_IN_OHMS = (
    "looks like a scattering matrix, not like ohms; give a Touchstone file, or "
    "Z = Z0 (I + S) inv(I - S). If it is Z, multiply it and source_impedance by 100, which leaves "
    "the coupling as it is"
)


def _rule(arm: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, arm]."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return arm * (nodes + 1) / 2, arm * weights / 2


@over_any_batch
def mutual_impedance(
    distance: ArrayLike, dipole_length: ArrayLike, *, side_by_side: bool = False
) -> Array:
    r"""The induced-EMF mutual impedance of two dipoles, in ohms, at the current maximum.

    .. math::
        Z = 30 j \int I(z) \left( \frac{e^{-jkr_1}}{r_1} + \frac{e^{-jkr_2}}{r_2}
        - 2 \cos(k l) \frac{e^{-jkr_0}}{r_0} \right) dz

    It uses Gauss-Legendre quadrature on each arm of the dipole, where the integrand is smooth.

    Args:
        distance: any shape, positive, in wavelengths.
        dipole_length: l_d, the length of one arm, in wavelengths.
        side_by_side: level centres. The paper's integral, the default, offsets them by l_d.
    """
    d, arm = jnp.asarray(distance)[..., None], jnp.asarray(dipole_length)
    z, weights = _rule(arm)

    def field(z: Array) -> Array:
        r0, r1, r2 = (jnp.sqrt(d**2 + offset**2) for offset in (z, arm - z, arm + z))
        waves = [jnp.exp(-1j * _K * r) / r for r in (r0, r1, r2)]
        return waves[1] + waves[2] - 2 * jnp.cos(_K * arm) * waves[0]

    # z runs from a tip of the receiving dipole to its centre, once along each arm.
    both_arms = 2 * field(arm - z) if side_by_side else field(z) + field(2 * arm - z)
    return 30j * (weights * jnp.sin(_K * z) * both_arms).sum(-1)


def self_resistance(dipole_length: ArrayLike) -> Array:
    """The radiation resistance in ohms: the limit of Re Z for side-by-side dipoles that touch."""
    arm = jnp.asarray(dipole_length)
    z, weights = _rule(arm)
    waves = [_K * jnp.sinc(2 * r) for r in (z, arm - z, arm + z)]
    field = waves[1] + waves[2] - 2 * jnp.cos(_K * arm) * waves[0]
    return 60 * (weights * jnp.sin(_K * (arm - z)) * field).sum()


def impedance_by_offset(
    shape: tuple[int, int],
    pitch: ArrayLike,
    dipole_length: ArrayLike,
    own: ArrayLike,
    *,
    side_by_side: bool,
) -> Array:
    """`[rows, columns]`, the entry of Z_T for each offset; `own` for none."""
    rows, columns = shape
    offsets = np.hypot(*np.divmod(np.arange(1, rows * columns), columns))
    mutual = mutual_impedance(
        pitch * jnp.asarray(offsets), dipole_length, side_by_side=side_by_side
    )
    return jnp.concatenate([jnp.asarray(own, mutual.dtype)[None], mutual]).reshape(shape)


def may_be_scattering(matrix: np.ndarray) -> bool:
    """Whether a matrix that couples its ports amplifies nothing, or is all negative, as in dB."""
    if matrix.shape != (len(matrix),) * 2 or not np.isfinite(matrix).all():
        return False
    if not (matrix - np.diag(np.diag(matrix))).any():
        return False
    in_db = not matrix.imag.any() and (matrix.real < 0).all()
    small = abs(matrix).max() <= LARGEST_GAIN
    return bool(in_db or (small and np.linalg.norm(matrix, 2) <= LARGEST_GAIN))


def is_passive(impedance: ArrayLike) -> Array:
    """Whether no currents draw power out of the network: (Z + Zᴴ)/2 ⪰ 0, to rounding.

    Args:
        impedance: `[..., N, N]`, in ohms.
    """
    return is_nonnegative(jnp.linalg.eigvalsh(jnp.asarray(impedance), symmetrize_input=True))


def is_nonnegative(eigenvalues: Any) -> Any:
    """Whether those of a matrix, in rising order, are so to rounding."""
    return eigenvalues[..., 0] >= -by_precision(eigenvalues, 1e-9, 1e-4) * eigenvalues[..., -1]
