"""What a problem's rows read of a design, their slopes in that, and how the design stands."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import nonzero

_INFEASIBLE_RANK = 1e30
"""Below any utility, times the miss."""


class Standing(NamedTuple):
    """Whether a design meets every constraint, its utility, and its worst relative miss."""

    feasible: Array
    value: Array
    shortfall: Array

    @property
    def rank(self) -> Array:
        """A key to sort by: feasible designs by their value, and below them the nearest first."""
        return jnp.where(self.feasible, self.value, -_INFEASIBLE_RANK * self.shortfall)


class Levels(NamedTuple):
    """What the rows read, in lanes; None if unread. The first six are in proportion to ‖W‖².

    Attributes:
        received: `[receivers, beams]`, in each state, with what the channel error adds.
        spent: the share of the budget; None if all of it is spent.
        feeds: `[L]`.
        spread: `[G]`, what the channel error may take from a harvest, times its root.
        losses: `[3]`, the `LOSSES`, in the unit of `radiated`.
        auxiliary: the own variables of the constraints that have any, one after another.
        amplitudes: those of `AMPLITUDES` that are read, by name, in each state.
        psi: a solver's, from which all `OF_SETTINGS` follows.
    """

    received: Array
    spent: Array | None
    feeds: Array | None
    radiated: Array | None
    spread: Array | None
    losses: Array | None = None
    auxiliary: Array | None = None
    amplitudes: dict[str, Cx] | None = None
    psi: Array | None = None

    @property
    def powers(self) -> "Levels":
        return self._replace(auxiliary=None, amplitudes=None, psi=None)

    @property
    def growth(self) -> "Levels":
        """Their slopes in the logarithm of the power."""
        auxiliary, psi = jax.tree.map(jnp.zeros_like, (self.auxiliary, self.psi))
        halves = jax.tree.map(lambda x: x / 2, self.amplitudes)
        return self._replace(auxiliary=auxiliary, amplitudes=halves, psi=psi)


class Slopes(NamedTuple):
    """The rows `[rows, lanes]`, their slopes in the levels and in t, and the size of their terms.

    `overall` is the slope in the logarithm of the power. `units` `[multipliers, lanes]` is what
    each miss is relative to, or None where all are relative already.
    """

    rows: Array
    levels: Levels
    t: Array | None
    sizes: Array
    overall: Array
    units: Array | None

    def in_powers(self, levels: Levels, linear: np.ndarray | None) -> Levels:
        """As if the rows read each signal by its power alone; the `linear` ones, not at all."""
        found = self.levels._replace(amplitudes=None, psi=None)
        if (
            not levels.amplitudes
            or not self.levels.amplitudes
            or "signals" not in levels.amplitudes
        ):
            return found
        y, in_y = levels.amplitudes["signals"], self.levels.amplitudes["signals"]
        added = y.inner(in_y) / (2 * nonzero(y.abs2()))[None]
        if linear is not None:
            added *= ~np.pad(linear, ((1, 0), (0, 0)))[..., None, None]
        return found._replace(received=found.received + added)
