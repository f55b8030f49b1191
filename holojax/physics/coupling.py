"""The elements' mutual impedance, and the coupling that follows. Lengths are in wavelengths."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Complex

from holojax.kernels import toeplitz
from holojax.kernels.numerics import by_precision, over_any_batch
from holojax.model.coupling import GridCoupling, coupling_matrix
from holojax.physics import replaced
from holojax.physics.declarations import (
    Choice,
    Impedance,
    Number,
    Only,
    parameter,
)
from holojax.physics.users import UserFields
from holojax.runtime import limits, programs
from holojax.runtime.checks import POSITIVE

_K = 2 * np.pi


_ON_DIPOLES = Only(
    "with the dipoles' coupling", lambda x: _has_dipoles(x) and x.strip_share is None
)


def _has_dipoles(x: Any) -> bool:
    return x.coupling != "none" and x.impedance is None and x.network is None


class CouplingFields(UserFields):
    """The mutual coupling of the elements."""

    coupling: str = parameter(
        "",
        Choice(("paper", "passive", "none")),
        "mutual coupling; passive is side-by-side dipoles with their own radiation resistance",
        default="paper",
        only=Only("without a network", lambda x: x.network is None),
    )
    dipole_length: Any = parameter(
        "wavelengths",
        Number(POSITIVE),
        "l_d, the length of a dipole's arm",
        default=0.1,
        written="lambda/10",
        only=Only(
            _ON_DIPOLES.words,
            lambda x: _has_dipoles(x) and (x.strip_share is None or x.coupling == "passive"),
        ),
    )
    source_impedance: Any = parameter(
        "ohm",
        Impedance(own=False),
        "Z_O, of the sources",
        default=50.0,
        written="50ohm",
        only=Only(
            "with a coupling matrix",
            lambda x: x.coupling != "none" and x.strip_share is None and x.network is None,
        ),
    )
    antenna_impedance: Any = parameter(
        "ohm",
        Impedance(own=True),
        "Z_A, of an element",
        default=0.8 - 17.8j,
        written="0.8-17.8j ohm",
        only=_ON_DIPOLES,
    )
    impedance: Any = parameter(
        "ohm",
        Impedance(own=True, matrix=True),
        "your own N x N matrix Z_T, in place of the dipole model; or FILE or FILE:VARIABLE",
        default=None,
    )

    def impedance_matrix(self) -> Complex[Array, "N N"]:
        """Z_T, in ohms."""
        if self.impedance is not None:
            return jnp.asarray(self.impedance)
        limits.check_coupling_matrix(math.prod(self.elements))
        if self.coupling == "none":
            return self.antenna_impedance * jnp.eye(math.prod(self.elements))
        return toeplitz.dense(_impedance_by_offset(self))

    def coupling_matrix(self) -> Complex[Array, "N N"] | None:
        """C_M, or None without coupling."""
        replaced.notice_edits(self)
        return None if self.coupling == "none" else _coupling(self)


def check(s: CouplingFields) -> None:
    if s.impedance is not None and s.coupling == "none":
        raise ValueError('impedance is given, but coupling is "none"; drop one of the two')


def _impedance_by_offset(s: CouplingFields) -> Array:
    own, passive = s.antenna_impedance, s.coupling == "passive"
    if passive:
        own = self_resistance(s.dipole_length) + 1j * jnp.imag(own)
    return impedance_by_offset(s.elements, s.pitch, s.dipole_length, own, side_by_side=passive)


@programs.light
def _coupling(s: CouplingFields) -> Array:
    return coupling_matrix(s.impedance_matrix(), s.source_impedance)


@programs.light
def grid_coupling(s: CouplingFields) -> GridCoupling:
    return GridCoupling(impedances=_impedance_by_offset(s), source=jnp.asarray(s.source_impedance))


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


def is_passive(impedance: ArrayLike) -> Array:
    """Whether no currents draw power out of the network: (Z + Zᴴ)/2 ⪰ 0, to rounding.

    Args:
        impedance: `[..., N, N]`, in ohms.
    """
    return is_nonnegative(jnp.linalg.eigvalsh(jnp.asarray(impedance), symmetrize_input=True))


def is_nonnegative(eigenvalues: Any) -> Any:
    """Whether those of a matrix, in rising order, are so to rounding."""
    return eigenvalues[..., 0] >= -by_precision(eigenvalues, 1e-9, 1e-4) * eigenvalues[..., -1]
