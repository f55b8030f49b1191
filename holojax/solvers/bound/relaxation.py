"""Step 3: the most of ‖T H(ψ)‖² over every ψ, for a fixed matrix T that mixes the users."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, from_lanes, grand_total, total
from holojax.kernels.numerics import nonzero, root, times
from holojax.kernels.spectral import norm_squared_bound
from holojax.solvers.bound.regions import Region
from holojax.solvers.formulation.signal import SignalModel

_RANK = 4
"""Of V. The relaxation's optimum rarely has more, and a step costs in proportion."""
_INERTIA = 0.3
"""How much of V stays in a step. With none, the users' gains swing from step to step."""
_LEAST_SHARE = 1e-4
"""Of the mean of y. It keeps an element that V happens to balance from spoiling the bound."""


class Cube(NamedTuple):
    """The feed limit. zzᵀ is relaxed to VVᵀ, where each element's rows of V have unit norm."""

    model: SignalModel
    region: Region

    def start(self) -> Array:
        """V, `[1 + N · axes, rank, lanes]`."""
        elements, _, lanes = self.model.rows.shape
        index = jnp.arange((elements * self.region.axes + 1) * _RANK).reshape(-1, _RANK, 1)
        v = hashing.uniform_pair(hashing.mix(jnp.uint32(0), index))[0] - 0.5
        return jnp.repeat(self._unit_rows(v.astype(self.model.weights.dtype)), lanes, -1)

    def channel(self, v: Array) -> Cx:
        """A factor of the relaxed Γ, `[K+G, L · rank, lanes]`."""
        elements, users, lanes = self.model.rows.shape
        paths = self.model.rows[:, :, None] * self.region.weights(v)[:, None]
        h = self.model.feed.collect(paths.map(lambda x: x.reshape(elements, -1, lanes)))
        return h.map(lambda x: _swap(x, users))

    def ascend(self, v: Array, in_h: Cx) -> tuple[Array, Array]:
        """V after a step along FFᵀV, and y, the lengths of that matrix's rows."""
        elements, users, lanes = self.model.rows.shape
        feeds = self.model.feed.matrix.shape[1]
        spread = self.model.feed.spread(in_h.conj().map(lambda x: _swap(x, feeds)))
        spread = spread.map(lambda x: x.reshape(elements, users, -1, lanes))
        pull = self.region.pull_back(
            (spread * self.model.rows[:, :, None]).map(lambda x: total(x, 1))
        )
        y = root(self.region.pooled(total(pull**2, 1)))
        return self._unit_rows(pull / nonzero(y)[:, None] + _INERTIA * v), y

    def most(self, mixed_rows: Cx, y: Array) -> Array:
        """At least max ‖T H(ψ)‖², from T times the rows, `[N, K+G, lanes]`, and a pooled y ≥ 0."""
        paths = mixed_rows[:, :, None] * self.model.feed.in_lanes[:, None]
        elements, _, lanes = mixed_rows.shape
        parts = Cx.join([paths, Cx(paths.im, -paths.re)], 1)  # their real parts make up T H
        f = self.region.pull_back(parts.map(lambda x: x.reshape(elements, -1, lanes)))
        y = jnp.maximum(y / nonzero(total(y))[None], _LEAST_SHARE / len(y))
        f *= lax.rsqrt(y)[:, None]
        return total(y[: elements + 1]) * norm_squared_bound(from_lanes(f))

    def reach(self) -> Array:
        """`[K+G, lanes]`: each user's ‖H(ψ)‖ if nothing cancelled, which sizes its rounding."""
        feed = times(total(self.model.feed.in_lanes.abs2(), 1), self.region.largest())
        return total(jnp.sqrt(self.model.rows.abs2() * feed[:, None]))

    def _unit_rows(self, v: Array) -> Array:
        return v * lax.rsqrt(nonzero(self.region.pooled(total(v**2, 1))))[:, None]


class DigitalArray(NamedTuple):
    """The radiated limit. No ψ does better than a feed for each element, so H is the rows."""

    model: SignalModel

    def start(self) -> Array:
        return jnp.zeros((0, 0, self.model.rows.shape[-1]), self.model.weights.dtype)

    def channel(self, v: Array) -> Cx:
        return self.model.rows.T

    def ascend(self, v: Array, in_h: Cx) -> tuple[Array, Array]:
        return v, v.sum(1)

    def most(self, mixed_rows: Cx, y: Array) -> Array:
        return grand_total(mixed_rows.abs2())

    def reach(self) -> Array:
        return jnp.sqrt(total(self.model.rows.abs2()))


Relaxation = Cube | DigitalArray


def relax(model: SignalModel, region: Region) -> Relaxation:
    return Cube(model, region) if model.budget.is_identity else DigitalArray(model)


def _swap(x: Array, size: int) -> Array:
    """`[a, size · rank, lanes]` to `[size, a · rank, lanes]`."""
    lanes = x.shape[-1]
    return x.reshape(len(x), size, -1, lanes).swapaxes(0, 1).reshape(size, -1, lanes)
