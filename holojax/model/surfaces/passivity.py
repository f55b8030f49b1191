"""Whether elements and networks could create power. It is judged on the host, where it can be."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from holojax.runtime import blocks

SETTINGS = np.linspace(0, 1, 65)
"""Those at which an element is checked."""
LARGEST_GAIN = 1.05
"""Of a passive part's amplitude: 1, and some error of measurement."""
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])
"""The weights that a resonant element is taken to have at its resonance."""
_NEGLIGIBLE = 1e-3
"""A gain may pass 1 by this much, as rounding and a sampled diffraction integral make it do."""
_AT_ONCE = 2**20
"""The entries of a batch's matrices that are judged together."""
NOT_IN_OHMS = (
    "looks like a scattering matrix, not like ohms; give a Touchstone file, or "
    "Z = Z0 (I + S) inv(I - S). If it is Z, multiply it and source_impedance by 100, which leaves "
    "the coupling as it is"
)


def exceeds(gain: float) -> bool:
    return gain > 1 + _NEGLIGIBLE


def judge(gain: float, words: str) -> None:
    """Refuse a gain above that of a passive part; warn of one that an error of measurement has."""
    if gain > LARGEST_GAIN:
        raise ValueError(words.format(gain))
    if exceeds(gain):
        warnings.warn(words.format(gain), stacklevel=2)


def resonance(weights: Any, xp: Any = np) -> Any:
    """u: the quarter turn whose disc |q - u/2| ≤ 1/2 comes nearest to holding all these weights."""
    turns = xp.asarray(_QUARTER_TURNS, weights.dtype)
    return turns[xp.nanmax(abs(weights.ravel()[None] - turns[:, None] / 2), 1).argmin()]


def require_resonators(weights: np.ndarray, response: str, given: Any = None) -> None:
    """Of elements on strips, whose u is `given` if it has a value."""
    known = None if given is None else blocks.value_of(given)
    centre = (resonance(weights) if known is None else complex(known)) / 2
    judge(
        2 * abs(weights - centre).max(),
        f"response: {response} would create power on this antenna. A passive element's weights lie "
        f"within 1/2 of half its weight at resonance, here {centre}, and these reach {{:.3g}} "
        "times as far. Use amplitude or lorentzian, or turn your weights to resonate at 1",
    )


def _parts(matrices: Any) -> Iterator[np.ndarray]:
    """Without those that have no value yet, and those with NaN, which only marks its draw."""
    if (known := blocks.value_of(matrices)) is None:
        return
    flat = np.asarray(known).reshape(-1, *known.shape[-2:])
    step = max(_AT_ONCE // flat.shape[-1] ** 2, 1)
    for part in (flat[i : i + step] for i in range(0, len(flat), step)):
        yield part[np.isfinite(part).all((1, 2))].astype(complex)


def _gains(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.svd(matrices, compute_uv=False)[:, 0]


def largest_gain(matrices: Any) -> float:
    """The largest singular value among `[..., n, n]`."""
    return max((float(_gains(part).max(initial=0)) for part in _parts(matrices)), default=0.0)


def loop_gain(interaction: Any, weights: np.ndarray) -> float:
    """Below 1, I - diag(q) S is regular at all these weights, by the small-gain theorem.

    For weights in a disc with the centre c and the radius r it is ‖r S (I - c S)⁻¹‖. The discs
    that are tried are those of a passive load, about 0, and of a passive resonator.
    """
    centres = np.append(_QUARTER_TURNS / 2, 0)
    radii = abs(weights.ravel()[None] - centres[:, None]).max(1)

    resonator = radii[:-1].argmin()

    def as_resonator(s: np.ndarray) -> float:
        try:
            closed = np.linalg.solve(np.eye(len(s)) - centres[resonator] * s, s)
        except np.linalg.LinAlgError:
            return np.inf
        return float(radii[resonator] * np.linalg.norm(closed, 2))

    gains = (
        min(gain, as_resonator(s)) if exceeds(gain) else gain
        for part in _parts(interaction)
        for s, gain in zip(part, radii[-1] * _gains(part), strict=True)
    )
    return float(max(gains, default=0.0))


def may_be_scattering(matrix: np.ndarray) -> bool:
    """Whether a matrix that couples its ports amplifies nothing, or is all negative, as in dB."""
    if matrix.shape != (len(matrix),) * 2 or not np.isfinite(matrix).all():
        return False
    if not (matrix - np.diag(np.diag(matrix))).any():
        return False
    in_db = not matrix.imag.any() and (matrix.real < 0).all()
    small = abs(matrix).max() <= LARGEST_GAIN
    return bool(in_db or (small and np.linalg.norm(matrix, 2) <= LARGEST_GAIN))
