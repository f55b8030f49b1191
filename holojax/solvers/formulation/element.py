"""The elements' response in lanes, scaled so that its largest weight is 1."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import abs2, nonzero, root
from holojax.kernels.states import States
from holojax.kernels.turns import phasor
from holojax.model.responses.amplitude import Amplitude
from holojax.model.responses.base import Circle, Response, weights
from holojax.runtime.pytree import Record

SAMPLES = 257
"""The settings at which a user's response is surveyed."""
ENTRIES = 32
"""Of its table. A step of the screen costs in proportion, and the finish makes up for the gaps."""
DIRECTIONS = 64
"""Of a pull, for each of which the screen keeps the table's best entry."""
_SURVEYED_STATES = 3
"""Its scale and the settings of its table follow so many states, from the first to the last."""
_LEAST_SPEED = 0.5
"""Of the mean. Where q hardly moves with ψ, its curvature limits a step instead."""


def needs_table(response: Response) -> bool:
    """Whether it has no closed form."""
    return not (type(response) is Amplitude or isinstance(response, Circle))


def _surveyed(response: Response, frequency: Array | None, like: Array) -> tuple[Array, Array]:
    """Equally spaced settings, and q there `[samples, N, lanes]`."""
    settings = jnp.linspace(0, 1, SAMPLES, dtype=like.dtype)
    each = jnp.broadcast_to(settings[:, None, None], (SAMPLES, 1, like.shape[-1]))
    return settings, weights(*lax.stop_gradient((response, each, frequency))).swapaxes(1, 2)


def is_finite(response: Response, frequency: Array | None, like: Array) -> Array:
    """`[D]`, whether a response gives a number at every setting, at frequencies `[D, ...]`."""
    if frequency is not None and frequency.ndim > 1:
        return lax.map(lambda each: is_finite(response, each, like), frequency.T).all(0)
    return jnp.isfinite(_surveyed(response, frequency, like)[1]).all((0, 1))


class Element(Record):
    """Each array has the lanes last, or a last axis of 1 if they share it.

    Attributes:
        states: those of the draw if q differs between them, and else none. The frequency, the
            weights and their slopes have a lane for each.
        frequency: `[lanes]`, or None for the carrier.
        peak: `[lanes]`, the largest |q|, which is divided out; None for a named response.
        pace: `[N, lanes]`, the length of the path that q takes; likewise.
        table: some settings and their weights, `[entries, N, lanes]` each; likewise.
        is_on_grid: whether the table holds every setting that is allowed.
    """

    response: Response = Amplitude()
    states: States = States()
    frequency: Any = None
    peak: Any = None
    pace: Any = None
    table: Any = None
    is_on_grid: bool = False

    @staticmethod
    def of(response: Response, frequency: Array | None, like: Array) -> "Element":
        """For settings like `[..., N]`, and frequencies `[D]` or `[D, S]`."""
        if not needs_table(response):
            return Element(response=response)
        states, few, surveyed = States(), States(), frequency
        if frequency is not None and frequency.ndim > 1:
            states, few = States(frequency.shape[1]), States(_SURVEYED_STATES)
            chosen = np.linspace(0, states.size - 1, few.size).astype(int)
            frequency, surveyed = states.to_lanes(frequency), few.to_lanes(frequency[:, chosen])
        settings, q = _surveyed(response, surveyed, like)
        q = jnp.where(jnp.isfinite(q), q, 0)
        peak = nonzero(root(few.most(abs2(q).max((0, 1)))))
        path = jnp.cumsum(few.mean(abs(jnp.diff(q, axis=0, prepend=q[:1]))), 0) / peak[None, None]
        # Equal steps along the path, since a resonance may fill only a sliver of the settings.
        marks = jnp.linspace(0, 1, ENTRIES, dtype=like.dtype)[:, None, None] * path[-1][None]
        index = jnp.minimum((path[None] < marks[:, None]).sum(1), SAMPLES - 1)
        element = Element(
            response=response, states=states, frequency=frequency, peak=peak, pace=path[-1]
        )
        if states:
            entries = jax.vmap(lax.stop_gradient(element).weights)(settings[index])
            entries = entries.map(lambda x: jnp.where(jnp.isfinite(x), x, 0))
        else:
            entries = Cx.of(jnp.take_along_axis(q, index, 0) / peak[None, None])
        return element.replace(table=(settings[index], entries))

    def on_grid(self, top: int, like: Array) -> "Element":
        """With a grid of settings like `[N, ...]` as its table, unless that would be long."""
        if (count := top + (not self.response.periodic)) > ENTRIES:
            return self
        lanes = 1 if self.frequency is None else len(self.peak)
        settings = jnp.arange(count, dtype=like.dtype)[:, None, None] / top
        settings = jnp.broadcast_to(settings, (count, len(like), lanes))
        q = Cx(settings, 0 * settings) if self.is_amplitude else jax.vmap(self.weights)(settings)
        return self.replace(table=(settings, q), is_on_grid=True)

    @property
    def is_level(self) -> bool:
        """Whether |q| is the same at every setting."""
        return isinstance(self.response, Circle) and not self.response.centre

    @property
    def is_amplitude(self) -> bool:
        """Whether q = ψ, so that it is real and its scale is free."""
        return type(self.response) is Amplitude

    def take(self, index: Any) -> "Element":
        if self.frequency is None:
            return self
        settings, peak, pace = (x[..., index] for x in (self.table[0], self.peak, self.pace))
        frequency, q = self.states.take((self.frequency, self.table[1]), index)
        return self.replace(frequency=frequency, peak=peak, pace=pace, table=(settings, q))

    def weights(self, psi: Array) -> Any:
        """q `[N, lanes]`: a `Cx`, or for amplitudes ψ itself."""
        if self.is_amplitude:
            return psi
        return self._with_slopes(psi)[0]

    def slopes(self, psi: Array) -> Cx:
        """dq/dψ."""
        return self._with_slopes(psi)[1]

    def _with_slopes(self, psi: Array) -> tuple[Cx, Cx]:
        """Stored, or XLA would compute them afresh for each user and feed."""
        if isinstance(self.response, Circle):
            u = phasor(psi).stored()
            return self.response.along(u), Cx(-u.im, u.re) * (2 * jnp.pi * self.response.radius)

        def scaled(psi: Array) -> Cx:
            q = Cx.of(weights(self.response, psi.T, self.frequency).T)
            return q * self.states.each(1 / self.peak).astype(psi.dtype)

        psi = self.states.each(psi)
        q, slopes = jax.jvp(scaled, (psi,), (psi * 0 + 1,))
        return q.stored(), slopes.stored()

    def powers(self, psi: Array) -> Array:
        """|q|²."""
        return psi**2 if self.is_amplitude else self.weights(psi).abs2()

    def half_power_slopes(self, psi: Array) -> Array:
        """Half of d|q|²/dψ."""
        return psi if self.is_amplitude else self.weights(psi).inner(self.slopes(psi))

    def speeds(self, psi: Array) -> Array:
        """About how far q moves for a unit of ψ."""
        if self.is_amplitude:
            return jnp.ones_like(psi)
        if isinstance(self.response, Circle):
            return jnp.full_like(psi, 2 * jnp.pi * self.response.radius)
        squares = self.states.mean(self.slopes(psi).abs2())
        return nonzero(root(squares + (_LEAST_SPEED * self.pace) ** 2))
