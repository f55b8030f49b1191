"""Closed-form holographic patterns."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import rsqrt
from jaxtyping import ArrayLike, Float, Num, Real

from holojax.kernels.numerics import abs2, einsum, nonzero, over_any_batch
from holojax.runtime import checks


@over_any_batch
def holographic_pattern(
    channels: Num[ArrayLike, "... U N"],
    feed: Num[ArrayLike, "... N L"],
    ratios: Real[ArrayLike, "... U L"] | None = None,
) -> Float[Array, "... N"]:
    r"""The interference pattern of the feeds' waves and the wanted beams, superposed.

    This is holographic-pattern division multiple access (HDMA). It sets

    .. math::
        \psi_n = \sum_u \sum_l a_{ul} \frac{\mathrm{Re}(o_{un} r_{nl}^{\ast}) + 1}{2}.

    The object wave o_u has the phases of h_u, and so adds up in phase at that user. The reference
    waves r have the phases of Q.

    Args:
        channels: `[..., U, N]`, one per beam: `Scenario.steering`, or the users' own channels.
        feed: `[..., N, L]`, Q. One user and one feed give the single-beam pattern.
        ratios: `[..., U, L]`, the amplitude ratios a, scaled here to sum to 1. Equal by default.

    Returns:
        `[..., N]`, amplitudes in [0, 1].
    """
    channels = jnp.asarray(checks.numeric("channels", channels, real=False))
    feed = jnp.asarray(checks.numeric("feed", feed, real=False))
    if channels.ndim < 2 or feed.ndim < 2 or channels.shape[-1] != feed.shape[-2]:
        raise ValueError(
            f"channels must be [..., U, N] and feed [..., N, L], got {channels.shape} "
            f"and {feed.shape}"
        )
    shape = (channels.shape[-2], feed.shape[-1])
    ratios = checks.require(
        "ratios", np.ones(shape) if ratios is None else ratios, checks.NON_NEGATIVE
    )
    if ratios.shape[-2:] != shape:
        raise ValueError(
            f"ratios must have shape [..., U, L] = [..., {shape[0]}, {shape[1]}], got "
            f"{ratios.shape}"
        )
    checks.require("the sum of ratios", ratios.sum((-2, -1)), checks.POSITIVE)
    wanted, reference = (x * rsqrt(nonzero(abs2(x))) for x in (channels, feed))
    ratios = jnp.asarray(ratios / ratios.sum((-2, -1), keepdims=True), wanted.real.dtype)
    mixed = einsum("...ul,...nl->...un", ratios, reference.conj())
    return jnp.clip(((wanted * mixed).real.sum(-2) + 1) / 2, 0, 1)
