"""The subcarriers of a band: their frequencies, and what changes from one to the next."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.numerics import einsum
from holojax.physics import channels
from holojax.physics.names import ours, taken
from holojax.physics.parameters import Parameters, S
from holojax.physics.readers import LIGHT
from holojax.runtime import checks

PATHS = 32
"""The scattered paths of one user. It is a power of two, so that a mean of ones is exactly 1."""


def check(s: Parameters) -> None:
    """Refuse a band that reaches 0 Hz. One subcarrier has no use for the bandwidth."""
    if ours(s).subcarriers == 1 or checks.is_traced((ours(s).bandwidth, s.wavelength)):
        return
    if ours(s).bandwidth >= 2 * (carrier := LIGHT / s.wavelength):
        raise ValueError(
            f"bandwidth of {ours(s).bandwidth:.4g} Hz reaches down to 0 Hz from the carrier at "
            f"{carrier:.4g} Hz; keep it below twice the carrier, or raise frequency"
        )


def offsets(s: Parameters) -> Any:
    """`[S]`, the hertz from the carrier to the centres of S equal parts of the band."""
    return ours(s).bandwidth * ((np.arange(ours(s).subcarriers) + 0.5) / ours(s).subcarriers - 0.5)


def at_frequency(s: S, relative: Any) -> S:
    """The same surface and waveguide, with its carrier at so many times the frequency.

    Lengths and the guided wave's loss are in wavelengths, so they change to stay the same in
    metres. The copy is unchecked, and is for the steering, the feed and the surface alone.
    """
    moved = jax.tree.map(lambda x: x, s)
    moved.settle(
        wavelength=s.wavelength / relative,
        pitch=s.pitch * relative,
        dipole_length=s.dipole_length * relative,
        attenuation=s.attenuation / relative,
        feed_positions=None if s.feed_positions is None else s.feed_positions * relative,
    )
    later = {"subcarriers": 1, "layer_gap": ours(s).layer_gap * relative}
    moved.settle(**{name: x for name, x in later.items() if name not in taken(type(s))})
    return moved


def over(s: Any, f: Callable[[Any], Any]) -> Any:
    """`f` of the scenario, or `[S, ...]` of it at each subcarrier in turn."""
    if not ours(s).shared_psi:
        return f(s)
    return jax.lax.map(
        lambda relative: f(at_frequency(s, relative)), ours(s).relative_frequencies()
    )


def scattered_over(turns: Array, at_carrier: Array, gain_key: Array, delay_key: Array) -> Array:
    """One user's scattered part `[S, N]`, given what it is at the carrier, `[N]`.

    It is a sum of paths with independent Gaussian gains. Each takes its delay from its own equally
    likely slice of an exponential profile, so the correlation over frequency is that profile's at
    every distance. The gains are drawn given their sum, which is `at_carrier`.

    Args:
        turns: `[S]`, each subcarrier's offset from the carrier times the RMS delay spread.
    """
    within = jax.random.uniform(delay_key, (PATHS,), jnp.float32).astype(float)
    delays = -jnp.log((jnp.arange(1, PATHS + 1) - within) / PATHS)
    phases = jnp.exp(2j * jnp.pi * turns[:, None] * delays[None])
    common = phases.mean(-1, keepdims=True)
    gains = channels.gaussian(gain_key, PATHS * len(at_carrier)).reshape(PATHS, -1)
    return common * at_carrier[None] + einsum("sp,pn->sn", phases - common, gains) / PATHS**0.5
