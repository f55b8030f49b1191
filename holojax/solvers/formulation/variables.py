"""The user's variables in the solvers.

To a solver they are further settings: its ψ is the surface's settings, unless those are held, and
then each free entry's share of its range. Whatever is held is data of the problem.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, total
from holojax.kernels.numerics import nonzero
from holojax.kernels.states import States
from holojax.model import link, per_draw
from holojax.model.variables import Entry, Variables, by_name
from holojax.model.waveguide import Waveguide
from holojax.runtime.pytree import Record
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.formulation.transfer import TransferModel

_PROBES = 8
"""Random directions in H, along which a variable's effect on it is measured."""
_LEAST_SPEED = 2.0
"""Over its range, a variable counts as changing an element's weight at least so many times."""


class Linked(Record):
    """A link, with what turns its channels into scaled rows. Its arrays lead with D, or D and S.

    Attributes:
        h: `[K+G+M, N]`, the channels that it is given.
        factors: `[rows]`.
        coupling: C_M, `[N, N]` with or without those axes; or None.
    """

    link: link.Link
    h: Array
    factors: Array
    coupling: Array | None

    def map(self, f: Callable[[Array], Array]) -> Self:
        """With `f` of each array that has a batch."""
        c = self.coupling
        return self.replace(
            link=per_draw.with_arrays(f, self.link),
            h=f(self.h),
            factors=f(self.factors),
            coupling=c if c is None or c.ndim == 2 else f(c),
        )

    def rows(self, layout: tuple[Entry, ...], values: Array) -> Cx:
        """`[N, rows, lanes]`, once it is in lanes."""
        h = Cx.of(link.in_lanes(self.link, layout, self.h, values)[: len(self.factors)])
        rows = (h * self.factors[:, None]).H
        return rows if self.coupling is None else Waveguide(Cx.of(self.coupling)).collect(rows)


class Own(Record):
    """A scaled batch's variables.

    Attributes:
        held: `[D, entries]`, values of which those that are not free count.
        psi: `[D, settings]`, the surface's if they are held while a variable moves; else None.
        unit: `[D, free]`, the natural size of a change in each share.
        linked: if the channels follow a variable that moves.
    """

    variables: Variables
    held: Array
    psi: Array | None = None
    unit: Any = None
    linked: Linked | None = None

    @property
    def count(self) -> int:
        """Of the free entries."""
        return len(self.variables.free)

    @property
    def is_periodic(self) -> np.ndarray:
        """`[free, 1]`."""
        return self.variables.is_periodic[self.variables.free, None]

    @property
    def sizes(self) -> np.ndarray:
        """`[free, 1]`, how many entries each one's variable has."""
        sizes = [math.prod(entry.shape) for entry in self.variables.layout]
        return np.repeat(sizes, sizes)[self.variables.free, None].astype(self.held.dtype)

    def take(self, index: Any) -> Self:
        held, psi, unit = jax.tree.map(lambda x: x[index], (self.held, self.psi, self.unit))
        linked = self.linked and self.linked.map(lambda x: x[index])
        return self.replace(held=held, psi=psi, unit=unit, linked=linked)

    def in_lanes(self, states: States) -> Self:
        return self.replace(linked=self.linked and self.linked.map(states.to_lanes))

    def parts(self, psi: Array) -> tuple[Array, Array]:
        """From a solver's ψ `[D, ...]`: the surface's settings, and the values `[D, entries]`."""
        if not self.count:
            return psi, self.held
        settings, shares = psi[:, : -self.count], psi[:, -self.count :]
        return settings if self.psi is None else self.psi, self.variables.at_shares(
            shares, self.held
        )

    def joined(self, settings: Array, values: Array) -> Array:
        """The inverse."""
        if not self.count:
            return settings
        shares = self.variables.shares(values)
        return shares if self.psi is not None else jnp.concatenate([settings, shares], 1)


class _Following(NamedTuple):
    """What follows the shares, in each state: the values `[entries]`, and any linked rows."""

    values: Array
    rows: Cx | None


class _Known(NamedTuple):
    inner: SignalModel
    following: _Following
    pull_back: Callable[[_Following], tuple[Array]]


class VariableModel(SignalModel):
    """Another model, whose rows and surface follow the variables.

    That model gives the derivatives in the settings, and JAX those in the variables.

    Attributes:
        known: what its methods share, after `at`.
    """

    inner: SignalModel
    known: Any = None

    @property
    def free_variables(self) -> int:
        return self.own.count

    @property
    def settings(self) -> int:
        return self.inner.settings * (self.own.psi is None) + self.own.count

    @property
    def scale_free(self) -> bool:
        return False

    @property
    def periodic(self) -> np.ndarray:
        of_surface = np.full((self.settings - self.own.count, 1), self.inner.periodic)
        return np.concatenate([of_surface, self.own.is_periodic])

    @property
    def unconnected(self) -> Array:
        low, high, free = self.own.variables.low, self.own.variables.high, self.own.variables.free
        is_fixed = jnp.broadcast_to((low == high)[free, None], self.own.unit.T.shape)
        return self._joined(lambda: self.inner.unconnected, is_fixed)

    def _joined(self, of_settings: Callable[[], Array], of_variables: Array) -> Array:
        return (
            of_variables
            if self.own.psi is not None
            else jnp.concatenate([of_settings(), of_variables])
        )

    def _following(self, shares: Array) -> _Following:
        values = self.states.each(self.own.variables.at_shares(shares.T, self.own.held).T)
        layout, linked = self.own.variables.layout, self.own.linked
        return _Following(values, None if linked is None else linked.rows(layout, values).stored())

    def _inner_at(self, following: _Following) -> SignalModel:
        inner = self.inner if following.rows is None else self.inner.replace(rows=following.rows)
        if not (isinstance(inner, TransferModel) and inner.surface.part.reads_variables):
            return inner
        each = {
            name: per_draw.of_shape(jnp.moveaxis(x, 0, -1), x.shape[1:])
            for name, x in by_name(self.own.variables.layout, following.values.T).items()
        }
        return inner.replace(surface=inner.surface.replace(part=inner.surface.part.reading(each)))

    def _settings_in(self, psi: Array) -> Array:
        return psi[: -self.own.count] if self.own.psi is None else self.own.psi.T

    def of_surface(self, psi: Array) -> tuple[SignalModel, Array]:
        if self.known is not None:
            return self.known.inner, self._settings_in(psi)
        return self._inner_at(self._following(psi[-self.own.count :])), self._settings_in(psi)

    def at(self, psi: Array) -> Self:
        if self.known is not None:
            return self
        following, pull_back = jax.vjp(self._following, psi[-self.own.count :])
        inner = self._inner_at(following).at(self._settings_in(psi))
        return self.replace(known=_Known(inner, following, pull_back))

    def _ask(self, method: str, psi: Array, *rest: Any) -> Any:
        inner, settings = self.of_surface(psi)
        return getattr(inner, method)(settings, *rest)

    def element_weights(self, psi: Array) -> Any:
        return self._ask("element_weights", psi)

    def transfer(self, psi: Array) -> Cx:
        return self._ask("transfer", psi)

    def radiating(self, psi: Array) -> tuple[Waveguide, Array]:
        return self._ask("radiating", psi)

    def channel(self, psi: Array) -> Cx:
        return self._ask("channel", psi)

    def emitted(self, w: Cx, psi: Array) -> Cx:
        inner, settings = self.of_surface(psi)
        return inner.emitted(w, settings)

    def powers(self, w: Cx, psi: Array, emitted: Cx) -> Array:
        inner, settings = self.of_surface(psi)
        return inner.powers(w, settings, emitted)

    def _in_variables(
        self, f: Callable[[SignalModel, Array], Any], psi: Array, weights: Any
    ) -> Array:
        """The gradient in the shares of ⟨weights, f(model, settings)⟩."""
        known, settings = self.at(psi).known, self._settings_in(psi)
        (slope,) = jax.vjp(lambda x: f(self._inner_at(x), settings), known.following)[1](weights)
        return known.pull_back(slope)[0]

    def pull_back(self, psi: Array, in_h: Cx) -> Array:
        in_shares = self._in_variables(lambda model, x: model.channel(x), psi, in_h)
        return self._joined(lambda: self._ask("pull_back", psi, in_h), in_shares)

    def pull_back_metric(self, psi: Array, steer: Cx, in_h: Cx) -> Array | float:
        if self.budget.is_identity:
            return 0.0
        in_shares = self._in_variables(SignalModel.matrix, psi, (steer @ in_h).H * -0.5)
        return self._joined(lambda: self._ask("pull_back_metric", psi, steer, in_h), in_shares)

    def spending(self, w: Cx, psi: Array) -> tuple[Cx, Array | float]:
        inner, settings = self.of_surface(psi)
        in_w, in_settings = inner.spending(w, settings)
        if self.budget.is_identity:
            return in_w, 0.0
        half = jnp.full_like(psi[0], 0.5)
        in_shares = self._in_variables(lambda model, x: model.power(w, x), psi, half)
        return in_w, self._joined(lambda: jnp.asarray(in_settings), in_shares)

    def optimality_scales(self, w: Cx, psi: Array) -> tuple[Any, Array, Array]:
        inner, settings = self.of_surface(psi)
        if not inner.settings:
            feed, powers = inner.radiating(settings)
            return (
                self.budget.stationarity_scales(feed, w, powers)[0],
                self.own.unit.T,
                self.own.unit.T,
            )
        w_scale, *each = inner.optimality_scales(w, settings)
        unit, factor = (self._joined(lambda x=x: x + 0 * settings, self.own.unit.T) for x in each)  # type: ignore[misc]
        return w_scale, unit, factor

    def magnitudes(self, psi: Array) -> Array:
        variables = self.own.variables
        values = abs(self.own.parts(psi.T)[1]) / nonzero(variables.high - variables.low)[None]
        shares = jnp.minimum(values[:, variables.free].T, 1)
        return self._joined(lambda: jnp.ones_like(psi[: -self.own.count]), shares)

    def natural_units(self, psi: Array) -> Array:
        """`[free, lanes]`: the change in each share that would change H by its own size there."""
        model = self.of_surface(psi)[0]
        sizes = nonzero(total(model.rows.abs2())) * self.feed.shape[1] * self.rows.shape[1]
        shape = (_PROBES, self.rows.shape[1], self.feed.shape[1], 1)
        probes = Cx(*np.random.default_rng(0).choice([-1, 1], (2, *shape)).astype(psi.dtype))
        probes = probes * jax.lax.rsqrt(sizes)[:, None]
        slopes = jax.vmap(lambda x: self._in_variables(lambda m, s: m.channel(s), psi, x))(probes)
        squares = self.states.times(jnp.nan_to_num(slopes**2).mean(0), -1)
        return jax.lax.rsqrt(squares + _LEAST_SPEED**2 / self.own.sizes)
