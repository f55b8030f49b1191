"""A scenario's self-consistent antenna on strips: its Q, its S and its mutual resistance.

With the distance d along a strip, the guided wave's γ_g = α + jβ, and the symbols of `strips`:

    Q_nl = √(2γρ) exp(-γ_g d_n) / u
    S_nm = -(γ exp(-γ_g |d_n - d_m|) + ρ Z_nm / Re Z_nn) / u,   for n ≠ m

The first term of S holds only within a strip. A feed with several strips divides its power equally.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.numerics import nonzero, root
from holojax.model.responses import response_of
from holojax.model.responses.base import weights
from holojax.model.surfaces import passivity
from holojax.model.surfaces.base import known_response
from holojax.physics import coupling, layout
from holojax.physics.budget import BudgetFields
from holojax.physics.coupling import CouplingFields
from holojax.physics.declarations import (
    Number,
    Only,
    parameter,
)
from holojax.physics.names import ours
from holojax.physics.surfaces.strips import Antenna, Strips
from holojax.physics.waveguides import WAVEGUIDES, WaveguideFields
from holojax.runtime import checks, limits

_SHARE: checks.Rule = (lambda x: (x < 0) | (x >= 1), "in [0, 1)")
_SOME_SHARE: checks.Rule = (lambda x: (x <= 0) | (x >= 1), "in (0, 1)")


class AntennaFields(WaveguideFields, CouplingFields, BudgetFields):
    """Where an element's energy goes."""

    strip_share: Any = parameter(
        "1",
        Number(_SOME_SHARE, optional=True),
        "the share of its energy that an element loses to its strip, as in 30%; it makes the "
        "strips a self-consistent antenna",
        default=None,
    )
    heat_share: Any = parameter(
        "1",
        Number(_SHARE),
        "the share that an element of that antenna loses as heat",
        default=0.1,
        only=Only("with strip_share", lambda x: x.strip_share is not None, "strip_share"),
    )


def is_asked(s: AntennaFields) -> bool:
    return ours(s).strip_share is not None


def is_dense(s: AntennaFields) -> bool:
    """Whether its elements drive each other through the air."""
    return is_asked(s) and s.coupling != "none"


def check(s: AntennaFields) -> None:
    if ours(s).waveguide != "strips":
        raise ValueError(
            f'strip_share describes elements on strips; set waveguide to "strips", and feeds to '
            f"{s.elements[0]} or fewer"
        )
    require_own_power(s, "strip_share")
    lost = ours(s).strip_share + ours(s).heat_share
    if not checks.is_traced(lost) and lost >= 1:
        raise ValueError(
            f"strip_share and heat_share add up to {lost:g}, which leaves "
            "an element nothing to radiate; keep their sum below 1"
        )
    if is_dense(s):
        limits.check_network(ours(s).element_count)
    if s.impedance is not None and not checks.is_traced(s.impedance):
        least = np.linalg.eigvalsh(s.impedance + s.impedance.conj().T)
        if not coupling.is_nonnegative(least) or (np.diag(s.impedance).real <= 0).any():
            raise ValueError(
                "impedance would create power: its Hermitian part has the eigenvalue "
                f'{least[0] / 2:.3g} ohm. Give a passive network, or use coupling "passive"'
            )
    response = response_of(ours(s).response)
    if (q := known_response(response, ours(s).element_count)) is not None:
        passivity.require_resonators(q, type(response).__name__)


def require_own_power(s: AntennaFields, name: str) -> None:
    """Refuse the other ways to conserve power, for a surface that does so by itself."""
    if ours(s).leakage is not None:
        raise ValueError(f"leakage has no meaning with {name}, which conserves power; drop it")
    if s.power_limit != "feed":
        raise ValueError(
            f'power_limit "{s.power_limit}" has no meaning with {name}, which radiates less than '
            'it is fed; use "feed"'
        )


def _resonance(s: AntennaFields) -> Array:
    """u, at the carrier."""
    each = jnp.broadcast_to(
        passivity.SETTINGS[:, None], (len(passivity.SETTINGS), ours(s).element_count)
    )
    return passivity.resonance(
        weights(response_of(ours(s).response), each.astype(float), None), jnp
    )


def feed_factors(s: AntennaFields) -> Array:
    """`[L]`, from the Q of plain strips to the antenna's."""
    strips = WAVEGUIDES["strips"].wiring(s.elements, s.feeds).sum(0) / s.elements[1]  # type: ignore[attr-defined]
    return jnp.sqrt(
        2 * ours(s).strip_share * (1 - ours(s).strip_share - ours(s).heat_share) / strips
    ) / _resonance(s)


def _mutual(s: AntennaFields) -> Array:
    """Z_nm / Re Z_nn off the diagonal. The paper's dipoles would create power, so points serve."""
    apart = ~np.eye(ours(s).element_count, dtype=bool)
    if s.impedance is not None or s.coupling == "passive":
        impedance = s.impedance_matrix()
        size = jnp.sqrt(jnp.diag(impedance).real)
        return impedance * apart / (size[:, None] * size[None])
    phase = 2 * jnp.pi * nonzero(root(layout.squared_distances(s.elements, s.pitch)))
    return 1j * jnp.exp(-1j * phase) / phase * apart


def resistance(s: AntennaFields) -> Array:
    """R `[N, N]`, which is also the covariance of the scattered paths."""
    mutual = _mutual(s)
    return jnp.eye(len(mutual)) + (mutual + mutual.conj().T) / 2


def of(s: AntennaFields) -> Strips:
    per_pitch = (s.attenuation + 2j * jnp.pi * s.refractive_index) * s.pitch
    fields: dict[str, Any] = {
        "strip_share": jnp.asarray(ours(s).strip_share),
        "heat_share": jnp.asarray(ours(s).heat_share),
        "resonance": _resonance(s),
        "step": jnp.exp(-per_pitch),
        "rows": s.elements[0],
    }
    if not is_dense(s):
        return Strips(**fields)
    row, column = jnp.divmod(jnp.arange(ours(s).element_count), s.elements[1])
    apart = abs(column[:, None] - column[None])
    guided = jnp.exp(-per_pitch * apart) * ((row[:, None] == row[None]) & (apart > 0))
    both = ours(s).strip_share * guided + (1 - ours(s).strip_share - ours(s).heat_share) * _mutual(
        s
    )
    return Antenna(interaction=-both / fields["resonance"], resistance=resistance(s), **fields)
