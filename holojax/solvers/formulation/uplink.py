"""The dual uplink, which the screen and the upper bound share."""

import jax.numpy as jnp
from jax import Array

from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, add_diagonal, diagonal

_LOADING = 16
"""Each user's noise is raised by so many eps of its signal, so that rounding makes no null."""


def error_matrix(gram: Cx, d: Array) -> Cx:
    """M = (I + diag(d) Γ diag(d))⁻¹ among the information users, for the amplitudes d = √p."""
    uplink = gram * (d[:, None] * d[None])
    return invert(add_diagonal(uplink, 1 + _LOADING * jnp.finfo(d.dtype).eps * diagonal(uplink.re)))
