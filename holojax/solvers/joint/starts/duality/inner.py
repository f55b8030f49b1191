"""What the screen asks of a closed form: the best beams at given amplitudes, from Γ alone."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.duality.targets import Prices, Targets


class Iterate(NamedTuple):
    """A inner's answer at one Γ, in lanes.

    Attributes:
        score: ranks the candidates. Its change is a positive multiple of tr(Z Zᴴ dΓ).
        z: `[K+G, K]`, in each state as Γ is; the beams are B⁻¹Hᴴ Z.
        spent: the share of the budget that they should spend, or None for all of it.
        state: the inner's own, improved by one step.
    """

    score: Array
    z: Cx
    prices: Prices
    spent: Any
    state: Any


class InnerSolver(Protocol):
    """Each call improves a small state by one step, so that it settles while ψ climbs."""

    def blank(self, targets: Targets, shares: Array) -> Iterate:
        """Zeros, with a guess at the information users' `shares` of the power."""

    def vary(self, state: Any, targets: Targets, seed: Array, fresh: Array, space: Space) -> Any:
        """A child's state from its parent's, or a random one where it is `fresh`."""

    def read(self, gram: Cx, targets: Targets, state: Any, lots: Array) -> Iterate:
        """`lots` `[2, lanes]` are random numbers that stay the same throughout a climb."""

    def reconsider(self, gram: Cx, targets: Targets, state: Any, may: Array) -> Any:
        """The state after a jump that `read` cannot make, if it `may` jump."""


def within(ends: tuple[float, float], lot: Array) -> Array:
    return ends[0] + lot * (ends[1] - ends[0])


def zeros(targets: Targets, *shape: int) -> Array:
    return jnp.zeros((*shape, targets.weights.shape[-1]), targets.weights.dtype)


def unread(
    targets: Targets, state: Any, *, conditions: bool = False, spent: bool = False
) -> Iterate:
    """A iterate of zeros."""
    k, g = len(targets.weights), len(targets.harvest)
    each, z = zeros(targets, k), targets.states.each(zeros(targets, k + g, k))
    rates = None if targets.rates is None else each
    prices = Prices(zeros(targets, g), rates, each if conditions else None)
    return Iterate(zeros(targets), Cx(z, z), prices, zeros(targets) if spent else None, state)
