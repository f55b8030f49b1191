"""What the parts of a problem share: its objective, its constraints and its budget.

A part sees arrays with the users' or the feeds' axis first and the draws last. Which parts a
problem has is known while it is traced, so it pays nothing for the others.
"""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import nonzero, quotient
from holojax.model import feasibility
from holojax.model.scales import Scales
from holojax.runtime.pytree import Record

NATS_PER_BIT = math.log(2)
BOTH_POWERS = frozenset({"feed_powers", "radiated_power"})
LOSSES = ("reflected_power", "residual_power", "dissipated_power")
"""Where the fed power goes that is not radiated, on a surface that accounts for it."""
AMPLITUDES = frozenset({"signals", "w", "emitted"})
"""The complex fields of `Delivered` that grow with the beams."""
OF_SETTINGS = frozenset({"psi", "q", "transfer", "variables"})
"""Its fields that the beams do not change."""


class Part(Record):
    """An objective or a constraint. One that `may_be_flat` can have no slope far from its best."""

    may_be_flat: ClassVar[bool] = False

    @property
    def reads(self) -> frozenset[str]:
        """Those of `Delivered`'s fields that a search computes only on request."""
        return frozenset()

    @property
    def beam_limits(self) -> int:
        """How many powers of the beams it reads. Each can raise the rank of the best beams."""
        return 0

    def scales(self, got: "Delivered") -> Scales | None:
        """Of its rows, unless they have natural ones."""
        return None


class Delivered(NamedTuple):
    """What a design delivers, in users' units: `Evaluation`, with the draws last.

    With states, `sinr` and `disturbance` are `[K, S]`, the complex fields lead with S, and all else
    is a mean over the states. In a search, `feed_powers` and all after it is None unless a part
    `reads` it.

    Attributes:
        heard: `[K, beams]`, what each information user receives from each beam, over its noise.
            With states it is `[K, beams, S]`.
        assured: `[G]`, the watts harvested with probability 1 - outage. It is negative where the
            channel error outweighs the signal.
        received: `[K]`, the watts of signal and interference at each information user.
        disturbance: `[K]`, the watts of its interference and of all its noise.
        noise: `[K]`, the watts of that noise before any splitting.
        spent: the watts that the budget limits.
        unaimed: about the `signals` `[receivers]` and the `harvested` `[G]`, by those names, if
            that power were sent in no particular direction. They are the scale of a null's depth.
        split: `[K]`, the share of what it receives that it harvests, or None.
        auxiliary: in a search, the own variables of the constraint that is being `applied`.
        variables: `[entries]`, the user's own, end to end.
    """

    weights: Array
    heard: Array
    sinr: Array
    rates: Array
    harvested: Array
    assured: Array
    floors_met: Array
    received: Array
    disturbance: Array
    noise: Array
    spent: Array
    unaimed: dict[str, Array]
    draw_values: Any = None
    split: Any = None
    auxiliary: Any = None
    feed_powers: Any = None
    radiated_power: Any = None
    signals: Any = None
    w: Any = None
    psi: Any = None
    emitted: Any = None
    reflected_power: Any = None
    residual_power: Any = None
    dissipated_power: Any = None
    q: Any = None
    transfer: Any = None
    variables: Any = None

    @property
    def has_states(self) -> bool:
        return self.sinr.ndim > self.weights.ndim

    def in_states(self, x: Array) -> Array:
        """A list `[K]` as it broadcasts with `sinr`."""
        return x[:, None] if self.has_states else x

    def over_states(self, x: Array) -> Array:
        """The mean of an array like `sinr`."""
        return x.mean(1) if self.has_states else x

    def with_sinr(self, sinr: Array) -> "Delivered":
        """With these SINRs, and their rates."""
        rates = self.over_states(jnp.log1p(sinr) * (1 / NATS_PER_BIT))
        return self._replace(sinr=sinr, rates=rates)


def signal_and_interference(heard: Array) -> tuple[Array, Array]:
    """The powers `[K, beams, ...]`, as that of each user's own beam and that of the rest."""
    own = np.equal(*np.indices(heard.shape[:2])).reshape(heard.shape[:2] + (1,) * (heard.ndim - 2))
    return total(jnp.where(own, heard, 0), 1), total(jnp.where(own, 0, heard), 1)


def delivered(
    heard: Array, noise: Array, harvested: Array, spread: Array | None, floors: Array, **rest: Any
) -> Delivered:
    """From the received powers, before any constraint is `applied`.

    Args:
        heard: `[K, beams]` or `[K, beams, S]`, over the `noise` `[K]` or `[K, S]` in watts.
        spread: `[G]`, what the channel error may take from the root of each harvest, times that
            root. The true ‖y‖ is at least its part along the given y, and that part is Gaussian.
        rest: `weights`, `spent`, `unaimed`, and any optional fields.
    """
    signal, interference = signal_and_interference(heard)
    assured = harvested
    if spread is not None:
        kept = 1 - quotient(spread, nonzero(harvested))
        assured = harvested * kept * jnp.abs(kept)
    met = feasibility.at_least(jnp.maximum(assured, 0), floors, feasibility.tolerance(assured))
    got = Delivered(
        heard=heard,
        sinr=signal,
        rates=signal,
        harvested=harvested,
        assured=assured,
        floors_met=met,
        received=signal,
        disturbance=(1 + interference) * noise,
        noise=noise,
        **rest,
    )
    received = got.over_states((signal + interference) * noise)
    got = got._replace(received=received, noise=got.over_states(noise))
    return got.with_sinr(signal / (1 + interference))


def both_powers(got: Delivered) -> Array:
    """`[2]`, the watts that are fed and that are radiated."""
    return jnp.stack([got.feed_powers.sum(0), got.radiated_power])
