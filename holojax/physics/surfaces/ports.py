"""A network that is known by its scattering matrix, with the feeds' ports and then the elements'.

Each element ends its port in a load that reflects q, and x is the wave that the load sends back.
The elements' block of the matrix is then the interaction, and the block from the feeds is Q.
"""

import warnings
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, grand_total
from holojax.model.surfaces import passivity
from holojax.model.surfaces.network import Network
from holojax.model.waveguide import Waveguide
from holojax.physics.parameters import stated
from holojax.physics.surfaces.antenna import require_own_power
from holojax.runtime import checks, limits


class Ports(Network):
    """All that no port returns counts as radiated, so the network's own heat does too.

    Attributes:
        to_feeds: `[L, L + N]`, the feeds' rows of the scattering matrix.
    """

    to_feeds: Any
    has_losses: ClassVar[bool] = True

    def is_diagonal(self) -> bool:
        return False

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        if passivity.exceeds(gain := abs(weights).max()):
            warnings.warn(
                f"response: {response} would create power at the ports of network: its weights "
                f"reach {gain:.3g}, and a passive load reflects at most 1",
                stacklevel=2,
            )

    def powers(self, q: Cx, feed: Waveguide, w: Cx, emitted: Cx) -> Array:
        entering = Cx.join([w, emitted])
        reflected = grand_total(Waveguide(Cx.of(self.to_feeds)).spread(entering).abs2())
        at_loads = feed.spread(w) + Waveguide(Cx.of(self.interaction)).spread(emitted)
        absorbed = grand_total(at_loads.abs2()) - grand_total(emitted.abs2())
        radiated = grand_total(w.abs2()) - reflected - absorbed
        return jnp.stack([radiated, reflected, jnp.zeros_like(absorbed), absorbed])


def is_asked(s: Any) -> bool:
    return stated(s, "network") is not None


def check(s: Any) -> None:
    require_own_power(s, "network")
    limits.check_network(s.element_count)
    others = {
        "impedance": s.impedance is not None,
        "feed_positions": s.feed_positions is not None,
        "waveguide": s.waveguide != "plate",
    }
    for name in (name for name, is_given in others.items() if is_given):
        raise ValueError(f"network holds the waveguide and the coupling already; drop {name}")
    if s.subcarriers > 1:
        raise ValueError(
            "network holds one frequency, so it cannot serve subcarriers; give a Problem with "
            "shared_psi a feed [S, N, L] and a Network whose interaction is [S, N, N]"
        )
    if not checks.is_traced(s.network):
        passivity.judge(
            passivity.largest_gain(s.network),
            "network would create power: its scattering matrix has the gain {:.3g}, and a passive "
            "one has at most 1. Give S itself: not Z, and not in dB",
        )


def feed_matrix(s: Any) -> Array:
    return jnp.asarray(s.network)[s.feeds :, : s.feeds]


def of(s: Any) -> Ports:
    matrix = jnp.asarray(s.network)
    return Ports(interaction=matrix[s.feeds :, s.feeds :], to_feeds=matrix[: s.feeds])
