"""A network that is known by its scattering matrix, with the feeds' ports and then the elements'.

Each element ends its port in a load that reflects q, and x is the wave that the load sends back.
The elements' block of the matrix is then the interaction, and the block from the feeds is Q.
A port's channel is what a user hears of a unit wave into it, while every other port is matched.
"""

import warnings
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, grand_total
from holojax.model.surfaces import passivity
from holojax.model.surfaces.base import Linearised, SurfacePart
from holojax.model.surfaces.network import Network
from holojax.model.waveguide import Waveguide
from holojax.physics.declarations import (
    Scattering,
    parameter,
)
from holojax.physics.names import ours
from holojax.physics.surfaces.antenna import AntennaFields, require_own_power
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

    def heard_through(self, channels: int, feed: Any) -> tuple[SurfacePart, Any]:
        feeds, ports = self.to_feeds.shape
        if channels != ports or jnp.shape(feed)[-2:] != (ports - feeds, feeds):
            return self, feed
        direct = jnp.broadcast_to(
            jnp.eye(feeds, dtype=feed.dtype), (*feed.shape[:-2], feeds, feeds)
        )
        return AllPorts(ports=self), jnp.concatenate([direct, feed], -2)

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


class AllPorts(SurfacePart):
    """The same network where users hear the feeds' own waves too. Q and T have their rows first."""

    ports: Ports
    has_losses: ClassVar[bool] = True

    def settings(self, feed: Array) -> int:
        return feed.shape[-2] - feed.shape[-1]

    def transfer(self, q: Array, feed: Array) -> Array:
        feeds = feed.shape[1]
        return jnp.concatenate([feed[:feeds], self.ports.transfer(q, feed[feeds:])])

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        self.ports.check_passive(weights, response)

    def lane_numbers(self, elements: int, feeds: int) -> int:
        return self.ports.lane_numbers(elements, feeds)

    def in_lanes(self, q: Cx, feed: Waveguide) -> Cx:
        return self.linearised(q, feed)[0]

    def linearised(self, q: Cx, feed: Waveguide) -> Linearised:
        feeds = feed.shape[1]
        transfer, pull_back = self.ports.linearised(q, _to_elements(feed))
        direct = feed.in_lanes[:feeds].map(
            lambda x: jnp.broadcast_to(x, (feeds, *transfer.shape[1:]))
        )
        return Cx.join([direct, transfer]), lambda in_transfer: pull_back(in_transfer[feeds:])

    def powers(self, q: Cx, feed: Waveguide, w: Cx, emitted: Cx) -> Array:
        return self.ports.powers(q, _to_elements(feed), w, emitted[feed.shape[1] :])


def _to_elements(feed: Waveguide) -> Waveguide:
    return feed._replace(matrix=feed.matrix[feed.shape[1] :])


class PortFields(AntennaFields):
    """The scattering matrix."""

    network: Any = parameter(
        "1",
        Scattering(),
        "your own scattering matrix, of the L feeds' ports and then the N elements'; or FILE or "
        "FILE:VARIABLE",
        default=None,
    )


def is_asked(s: PortFields) -> bool:
    return ours(s).network is not None


def check(s: PortFields) -> None:
    require_own_power(s, "network")
    limits.check_network(ours(s).element_count)
    others = {
        "impedance": s.impedance is not None,
        "feed_positions": s.feed_positions is not None,
        "waveguide": ours(s).waveguide != "plate",
    }
    for name in (name for name, is_given in others.items() if is_given):
        raise ValueError(f"network holds the waveguide and the coupling already; drop {name}")
    if ours(s).subcarriers > 1:
        raise ValueError(
            "network holds one frequency, so it cannot serve subcarriers; give a Problem with "
            "shared_psi a feed [S, N, L] and a Network whose interaction is [S, N, N]"
        )
    if not checks.is_traced(ours(s).network):
        passivity.judge(
            passivity.largest_gain(ours(s).network),
            "network would create power: its scattering matrix has the gain {:.3g}, and a passive "
            "one has at most 1. Give S itself: not Z, and not in dB",
        )


def feed_matrix(s: PortFields) -> Array:
    return jnp.asarray(ours(s).network)[s.feeds :, : s.feeds]


def of(s: PortFields) -> Ports:
    matrix = jnp.asarray(ours(s).network)
    return Ports(interaction=matrix[s.feeds :, s.feeds :], to_feeds=matrix[: s.feeds])
