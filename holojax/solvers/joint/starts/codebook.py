"""The weights that an element can take, and the best of them for a given pull."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import einsum, nonzero, times
from holojax.kernels.states import States
from holojax.kernels.turns import phasor, rough_angle
from holojax.model.responses.base import Circle
from holojax.solvers.formulation.element import DIRECTIONS, Element


class Codebook(NamedTuple):
    """An element, and if it has a table the best weights `[directions, N, lanes]` at no cost."""

    element: Element
    outermost: Cx | None

    @staticmethod
    def of(element: Element, dtype: Any) -> "Codebook":
        if element.table is None:
            return Codebook(element, None)
        element = element.replace(table=jax.tree.map(lambda x: x.astype(dtype), element.table))
        if element.states:  # each state pulls its own way
            return Codebook(element, None)
        pull = phasor(jnp.arange(DIRECTIONS, dtype=dtype)[:, None, None] / DIRECTIONS)
        return Codebook(element, _best_of_table(element, pull, 0.0)[0])

    @property
    def states(self) -> States:
        """Those for which a candidate has weights of its own."""
        return self.element.states

    def take(self, index: Array) -> "Codebook":
        if self.element.frequency is None:
            return self
        return Codebook(self.element.take(index), self.outermost and self.outermost[..., index])

    def for_candidates(self, draws: int, candidates: int) -> "Codebook":
        """With so many neighbouring lanes for each draw. A table over states is not copied."""
        each = self.take(jnp.repeat(jnp.arange(draws), candidates))
        if not self.states:
            return each
        return each._replace(element=each.element.replace(table=self.element.table))

    def weights(self, psi: Array) -> Cx:
        """q, complex for amplitudes too."""
        return Cx(psi, 0 * psi) if self.element.is_amplitude else self.element.weights(psi)

    def farthest(self, pull: Cx) -> Cx:
        """The weight with the most Re(q* pull)."""
        if self.outermost is None:
            return self.best(pull, 0.0)[0]
        _, elements, lanes = self.outermost.shape
        angle = rough_angle(pull)
        angle = Cx(angle, angle).stored().re  # apart from the look-up, which is not vectorised
        direction = (angle * DIRECTIONS + 0.5).astype(jnp.int32) % DIRECTIONS
        own = jnp.arange(elements * lanes, dtype=jnp.int32).reshape(elements, lanes)
        index = direction * (elements * lanes) + own
        pairs = jnp.stack([self.outermost.re.ravel(), self.outermost.im.ravel()], -1)
        found = jnp.take(pairs, index, 0, mode="clip")
        return Cx(found[..., 0], found[..., 1]).stored()

    def best(self, pull: Cx, cost: Any) -> tuple[Cx, Array]:
        """The weight with the most 2 Re(q* pull) - cost |q|², and its setting."""
        if self.element.table is not None:
            return (_best_for_states if self.states else _best_of_table)(self.element, pull, cost)
        if isinstance(circle := self.element.response, Circle):
            way = Cx(pull.re - cost * circle.centre.real, pull.im - cost * circle.centre.imag)
            size = way.abs2()
            way = Cx(jnp.where(size > 0, way.re, 1), way.im) * lax.rsqrt(nonzero(size))
            return circle.along(way), rough_angle(way)
        psi = jnp.clip(jnp.where(cost > 0, pull.re / nonzero(cost), pull.re > 0), 0, 1)
        return Cx(psi, 0 * psi), psi


def _best_of_table(element: Element, pull: Cx, cost: Any) -> tuple[Cx, Array]:
    """One reduction over the entries, which XLA fuses and vectorises."""
    settings, table = element.table
    axes = tuple(range(1, len(pull.shape) - 1))
    settings, table = jax.tree.map(lambda x: jnp.expand_dims(x, axes), (settings, table))
    scores = 2 * table.inner(pull) - times(cost, table.abs2())
    parts = tuple(jnp.broadcast_arrays(scores, table.re, table.im, settings))
    lowest = tuple(jnp.array(x, scores.dtype) for x in (-jnp.inf, 0, 0, 0))

    def better(a: tuple, b: tuple) -> tuple:
        # `jnp.where` would be a call, and XLA crashes on an unused reduction that holds one.
        return tuple(lax.select(b[0] > a[0], y, x) for x, y in zip(a, b, strict=True))

    _, re, im, psi = lax.reduce(parts, lowest, better, (0,))
    return Cx(re, im), psi


def _best_for_states(element: Element, pull: Cx, cost: Any) -> tuple[Cx, Array]:
    """The entry whose weights are best in the sum over the states, for each candidate."""
    settings, table = element.table[0], element.states.split(element.table[1])
    entries, elements, states, draws = table.shape
    parts = jnp.stack([2 * pull.re, 2 * pull.im, jnp.zeros_like(pull.re) - cost])
    parts = parts.reshape(3, elements, states, draws, -1)
    weights = jnp.stack([table.re, table.im, table.abs2()]).astype(parts.dtype)
    best = einsum("pensd,pnsdt->endt", weights, parts).argmax(0)
    chosen = (jnp.arange(entries)[:, None, None, None] == best[None]).astype(parts.dtype)
    q = einsum("pensd,endt->pnsdt", weights[:2], chosen).reshape(2, elements, -1)
    return Cx(q[0], q[1]), (chosen * settings[..., None]).sum(0).reshape(elements, -1)
