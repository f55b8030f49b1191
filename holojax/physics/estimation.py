"""The error of the transmitter's estimates of the channels."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import root
from holojax.model.problem import RULES
from holojax.physics import band, channels, users
from holojax.physics.declarations import RATIO, Number, Only, parameter
from holojax.physics.names import ours
from holojax.runtime.checks import NON_NEGATIVE


class EstimationFields(channels.ChannelFields):
    """The error, and how a design allows for it."""

    channel_error: Any = parameter(
        RATIO,
        Number(NON_NEGATIVE),
        "power of the estimate's error over the channel's mean power",
        default=0.0,
        bare_zero=True,
    )
    outage: Any = parameter(
        "1",
        Number(*RULES["outage"], per="eh_users", optional=True),
        "design for the channel error, and miss a floor at most this often, as in 5%",
        default=None,
        only=Only("with a channel_error", lambda x: x.channel_error),
    )


def errors(s: EstimationFields, key: Array) -> Array:
    """One draw's, `[..., K+G, N]`, for channels of unit mean power."""
    unit = channels.gaussians(s, key, users.ERROR, band.state_axis_of(s))
    return root(jnp.asarray(s.channel_error)) * unit


def estimated(s: EstimationFields, h: Array, errors: Array, amplitudes: Array) -> dict[str, Array]:
    """The fields of a `Problem`, from the channels, their `errors` and their mean powers' roots."""
    h, kept = h + errors * amplitudes, 1 / (1 + s.channel_error)
    parts = {"h_id": h[..., : s.id_users, :], "h_eh": h[..., s.id_users :, :]}
    if ours(s).outage is None:
        return parts
    # The estimate is the truth plus error. Given it, the truth is a share of it, plus less error.
    variances = amplitudes[..., 0] ** 2 * (1 - kept)
    spread = {"id_error": variances[..., : s.id_users], "eh_error": variances[..., s.id_users :]}
    return {name: x * kept for name, x in parts.items()} | spread
