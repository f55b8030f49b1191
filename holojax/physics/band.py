"""The subcarriers of a band: their frequencies, and what changes from one to the next."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from holojax.kernels.gaussian import complex_normal
from holojax.kernels.numerics import einsum
from holojax.physics.declarations import (
    Count,
    Number,
    Only,
    parameter,
)
from holojax.physics.from_text import LIGHT
from holojax.physics.layout import LayoutFields
from holojax.physics.names import ours
from holojax.physics.topic import parameters_of
from holojax.runtime import checks
from holojax.runtime.checks import NON_NEGATIVE

PATHS = 32
"""The scattered paths of one user. It is a power of two, so that a mean of ones is exactly 1."""


_WIDE = Only("with several subcarriers", lambda x: x.subcarriers > 1, "subcarriers")
_POWERS = {"wavelengths": 1, "Np/wavelength": -1}
"""The power of the frequency with which a field of each unit grows, as it stays in metres."""


class BandFields(LayoutFields):
    """The subcarriers."""

    subcarriers: int = parameter(
        "1", Count(1), "S, the subcarriers that share one setting of the surface", default=1
    )
    bandwidth: Any = parameter(
        "Hz",
        Number(NON_NEGATIVE),
        "of the band that several subcarriers divide, centred on the carrier",
        default=4e8,
        written="400MHz",
        bare_zero=True,
        only=_WIDE,
    )
    delay_spread: Any = parameter(
        "s",
        Number(NON_NEGATIVE),
        "RMS, of the scattered paths, which makes several subcarriers fade apart",
        default=3e-8,
        written="30ns",
        bare_zero=True,
        only=_WIDE,
    )

    @property
    def shared_psi(self) -> bool:
        """Whether its problems have a state axis, which holds the subcarriers."""
        return ours(self).subcarriers > 1

    def relative_frequencies(self) -> Float[Array, " S"]:
        """Each subcarrier's frequency over the carrier's, from the lowest up."""
        return jnp.asarray(1 + offsets(self) * (self.wavelength / LIGHT))


S = TypeVar("S", bound=BandFields)


def state_axis_of(s: BandFields) -> tuple[int, ...]:
    """`(S,)`, or `()` with one subcarrier."""
    return (ours(s).subcarriers,) * ours(s).shared_psi


def check(s: BandFields) -> None:
    """Refuse a band that reaches 0 Hz. One subcarrier has no use for the bandwidth."""
    if ours(s).subcarriers == 1 or checks.is_traced((ours(s).bandwidth, s.wavelength)):
        return
    if ours(s).bandwidth >= 2 * (carrier := LIGHT / s.wavelength):
        raise ValueError(
            f"bandwidth of {ours(s).bandwidth:.4g} Hz reaches down to 0 Hz from the carrier at "
            f"{carrier:.4g} Hz; keep it below twice the carrier, or raise frequency"
        )


def offsets(s: BandFields) -> Any:
    """`[S]`, the hertz from the carrier to the centres of S equal parts of the band."""
    return ours(s).bandwidth * ((np.arange(ours(s).subcarriers) + 0.5) / ours(s).subcarriers - 0.5)


def at_frequency(s: S, relative: Any) -> S:
    """The same surface and waveguide, with its carrier at so many times the frequency.

    Lengths and the guided wave's loss are in wavelengths, so they change to stay the same in
    metres. The copy is unchecked, and is for the steering, the feed and the surface alone.
    """
    moved, fields = jax.tree.map(lambda x: x, s), parameters_of(type(s))
    moved.settle(wavelength=s.wavelength / relative)
    for name, field in fields.items():
        if field.unit in _POWERS and (value := getattr(s, name)) is not None:
            moved.settle(
                **{name: value * relative if _POWERS[field.unit] > 0 else value / relative}
            )
    if "subcarriers" in fields:
        moved.settle(subcarriers=1)
    return moved


def over(s: S, f: Callable[[S], Any]) -> Any:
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
    gains = complex_normal(gain_key, PATHS * len(at_carrier)).reshape(PATHS, -1)
    return common * at_carrier[None] + einsum("sp,pn->sn", phases - common, gains) / PATHS**0.5
