"""The unknowns of `Joint`, as blocks of one real vector x.

A block owns its size, its bounds, its scale and its pull-back. One that a problem does not ask for,
or holds, has the size 0. `coordinates.py` says what X and V are.
"""

import abc
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, grand_total, round_up, total
from holojax.kernels.lbfgs import Box
from holojax.kernels.numerics import nonzero
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.formulation.terms import Terms

_LEAST_LOG_POWER = -50.0
"""Of the share of the budget. Only a problem that asks for nothing gets there."""
_POWER_UNIT = 2.0
"""One unit of x changes the beams' amplitude by a neper."""
AUXILIARY_UNIT = 4.0
"""Of the logarithm of a constraint's own variable, in one unit of x."""


class Basis(NamedTuple):
    """The free choices in the coordinates, `[..., lanes]` each.

    Attributes:
        loading: `[K+G]`, the diagonal of R.
        preconditioner: `[K+G, beams]`; X is this times x, so that all of x matters equally.
        whitener: `[2L, 2L]`, does the same for V; None if B is the identity.
        constraint_scale: the length of each constraint's gradient in x.
        constraint_unit: what its miss is relative to; None if all are relative already.
        objective_scale: the size of the Lagrangian's terms; the merit is divided by it.
        term_ratio: how many times as large as the objective's own terms they are.
        rounding: the relative error of the merit, from the condition of Γ + R.
        harm: `[K, beams]`, what the interference that no beam follows costs the merit; or None.
        held: `[N]`, the amplitudes if they are held.
        unit: `[N]`, ψ = unit · x; None for `constant_unit`.
        variable_unit: likewise, for the shares of the user's free variables, if there are any.
        auxiliary: the constraints' own variables at x = 0, if they have any.
    """

    loading: Array
    preconditioner: Array
    whitener: Array | None
    constraint_scale: Array
    constraint_unit: Array | None
    objective_scale: Array
    term_ratio: Array
    rounding: Array
    harm: Array | None
    held: Array | None
    unit: Array | None
    variable_unit: Any
    auxiliary: Any


class Unknowns(NamedTuple):
    """One entry for each block, in their order in x: its value, or a gradient in that."""

    heard: Any
    unheard: Any
    least: Any
    auxiliary: Any
    log_power: Any
    psi: Any
    variables: Any


class Steps(NamedTuple):
    """How far a step should change the beams, relative to their size, and each setting."""

    beam: float
    setting: float


def constant_unit(model: SignalModel) -> float:
    """About √N/2, and a power of two so that the bounds are hit exactly."""
    return 2.0 ** (round(math.log2(max(model.settings - model.free_variables, 1)) / 2) - 1)


def _product(matrix: Array | None, a: Cx) -> Cx:
    return a if matrix is None else Cx.unstack(total(matrix[:, :, None] * a.stack()[None], 1))


class _Block(abc.ABC):
    """Some entries of x. Unless it says otherwise they are unbounded, and its value is None if
    there are none."""

    is_boxed = False
    """Whether they are many like variables that mostly end at a bound."""
    is_leaking: Any = False
    """Whether each is of a beam that does not follow ψ."""

    def __init__(self, terms: Terms, basis: Basis) -> None:
        self.terms, self.model, self.basis = terms, terms.model, basis

    @property
    @abc.abstractmethod
    def size(self) -> int: ...

    @abc.abstractmethod
    def pack(self, value: Any) -> Array | Cx: ...

    @abc.abstractmethod
    def unpack(self, x: Array) -> Any: ...

    @abc.abstractmethod
    def pull_back(self, gradient: Any, value: Any) -> Array | Cx:
        """The gradient in x, from that in the value."""

    def held(self) -> Any:
        return None

    def bounds(self) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def step(self, steps: Steps) -> Any:
        """Of each entry."""
        return steps.beam


class _Beams(_Block):
    def _matrix(self, x: Array) -> Cx:
        return Cx.unstack(x.reshape(-1, *self.basis.preconditioner.shape[1:]))

    def _entries(self, rows: int) -> int:
        return 2 * rows * self.basis.preconditioner.shape[1] * self.model.states.size

    def step(self, steps: Steps) -> Any:
        entries = sum(kind(self.terms, self.basis).size for kind in (_Heard, _Unheard))
        if (mask := self.model.structure.mask) is not None:
            entries = (
                2
                * int(np.sum(mask))
                * self.model.states.size
                * (1 + self.model.structure.has_following)
            )
        return steps.beam / math.sqrt(entries / 8)


class _Heard(_Beams):
    """X."""

    @property
    def size(self) -> int:
        return self._entries(len(self.basis.preconditioner))

    def pack(self, value: tuple[Cx, Array]) -> Cx:
        heard, power = value
        size = self.model.states.each(lax.rsqrt(power))
        return heard * (size[None, None] / self.basis.preconditioner)

    def unpack(self, x: Array) -> Cx:
        return self._matrix(x) * self.basis.preconditioner

    def pull_back(self, gradient: Cx, value: Cx) -> Cx:
        return gradient * self.basis.preconditioner


class _Unheard(_Beams):
    """V."""

    @property
    def size(self) -> int:
        return self._entries(
            self.model.feed.shape[1] * (self.terms.is_wide and self.model.held_w is None)
        )

    def pack(self, value: tuple[Cx, Array, Array]) -> Cx:
        (v, power, psi), states = value, self.model.states
        if (matrix := self.model.matrix(psi)) is not None:
            v = _product(self.basis.whitener, matrix @ v)
        return v * states.times(states.each(lax.rsqrt(power)), -0.5)

    def unpack(self, x: Array) -> Cx:
        back = None if self.basis.whitener is None else self.basis.whitener.swapaxes(0, 1)
        return self.model.structure.allowed(
            _product(back, self._matrix(self.model.states.times(x, 0.5)))
        )

    def held(self) -> Cx | None:
        return self.model.held_w

    @property
    def is_leaking(self) -> np.ndarray:
        each = ~self.model.structure.following
        shape = (
            2 * self.model.feed.shape[1],
            self.basis.preconditioner.shape[1],
            self.model.states.size,
        )
        return np.broadcast_to(each, shape).reshape(-1, 1)

    def pull_back(self, gradient: Cx, value: Cx) -> Cx:
        return self.model.states.times(
            _product(self.basis.whitener, self.model.structure.allowed(gradient)), 0.5
        )


class _Least(_Block):
    """The t of an objective that is the least of several terms."""

    @property
    def size(self) -> int:
        return int(self.terms.objective.is_least)

    def pack(self, value: Array) -> Array:
        return value / self.basis.objective_scale

    def unpack(self, x: Array) -> Array:
        return x[0] * self.basis.objective_scale

    def pull_back(self, gradient: Array, value: Array) -> Array:
        return gradient * self.basis.objective_scale

    def step(self, steps: Steps) -> float:
        return 0


class _Auxiliary(_Block):
    """The constraints' own variables, which are positive and move by factors."""

    @property
    def size(self) -> int:
        return 0 if self.basis.auxiliary is None else len(self.basis.auxiliary)

    def pack(self, value: Array) -> Array:
        return jnp.log(value / self.basis.auxiliary) / AUXILIARY_UNIT

    def unpack(self, x: Array) -> Array:
        return jnp.exp(x * AUXILIARY_UNIT) * self.basis.auxiliary

    def pull_back(self, gradient: Array, value: Array) -> Array:
        return gradient * value * AUXILIARY_UNIT


class _Power(_Block):
    """The logarithm of the share of the budget that is spent."""

    @property
    def size(self) -> int:
        return int(self.terms.wants_less_power and self.model.held_w is None)

    def held(self) -> Array | None:
        w = self.model.held_w
        return (
            None if w is None else jnp.log(nonzero(self.model.states.mean(grand_total(w.abs2()))))
        )

    def pack(self, value: Array) -> Array:
        return value / _POWER_UNIT

    def unpack(self, x: Array) -> Array:
        return x[0] * _POWER_UNIT

    def pull_back(self, gradient: Array, value: Array) -> Array:
        return gradient * _POWER_UNIT

    def bounds(self) -> tuple[float, float]:
        return _LEAST_LOG_POWER / _POWER_UNIT, 0


class _Settings(_Block):
    """ψ. Where only its shape counts it has no top, and a period has no ends."""

    @property
    def size(self) -> int:
        return (self.model.settings - self.model.free_variables) * (self.basis.held is None)

    @property
    def _is_open(self) -> bool:
        return self.terms.scale_free or self.model.element.response.periodic

    @property
    def is_boxed(self) -> bool:  # type: ignore[override]
        return not self._is_open

    @property
    def _unit(self) -> Array | float:
        return constant_unit(self.model) if self.basis.unit is None else self.basis.unit

    def pack(self, value: Array) -> Array:
        return value / self._unit

    def unpack(self, x: Array) -> Array:
        if self.basis.unit is None or self._is_open:
            return x * self._unit
        return jnp.where(x >= 1 / self._unit, 1, x * self._unit)

    def pull_back(self, gradient: Array, value: Array) -> Array:
        return gradient * self._unit

    def held(self) -> Array | None:
        return self.basis.held

    def bounds(self) -> tuple[Any, Any]:
        low = -np.inf if self.model.element.response.periodic else 0
        return low, np.inf if self._is_open else 1 / self._unit

    def step(self, steps: Steps) -> float:
        return steps.setting / constant_unit(self.model)


class _Variables(_Block):
    """The user's own, as shares of their ranges."""

    @property
    def size(self) -> int:
        return self.model.free_variables

    def pack(self, value: Array) -> Array:
        return value / self.basis.variable_unit

    def unpack(self, x: Array) -> Array:
        return jnp.where(x >= self.bounds()[1], 1, x * self.basis.variable_unit)

    def pull_back(self, gradient: Array, value: Array) -> Array:
        return gradient * self.basis.variable_unit

    def bounds(self) -> tuple[Any, Any]:
        periodic = self.model.own.is_periodic
        return np.where(periodic, -np.inf, 0), jnp.where(
            periodic, np.inf, 1 / self.basis.variable_unit
        )

    def step(self, steps: Steps) -> Any:
        return steps.setting / np.sqrt(self.model.own.sizes)


_KINDS = Unknowns(_Heard, _Unheard, _Least, _Auxiliary, _Power, _Settings, _Variables)


def apart(model: SignalModel, psi: Any) -> tuple[Any, Any]:
    """A solver's ψ, or a gradient in it, as the values of the last two blocks."""
    count = model.free_variables
    return (psi[:-count], psi[-count:]) if count else (psi, None)


def together(values: Unknowns) -> Array:
    """The inverse."""
    parts = [x for x in (values.psi, values.variables) if x is not None]
    return parts[0] if len(parts) == 1 else jnp.concatenate(parts)


class Blocks:
    """All of x, `[length, lanes]`. It ends in idle zeros up to a length that sums quickly."""

    def __init__(self, terms: Terms, basis: Basis) -> None:
        self._blocks: list[_Block] = [kind(terms, basis) for kind in _KINDS]
        self._like = basis.objective_scale
        self._ends = [0, *itertools.accumulate(block.size for block in self._blocks)]
        self.length = round_up(self._ends[-1])

    def _joined(self, parts: list[Array | Cx]) -> Array:
        lanes = len(self._like)
        flat = [(x.stack() if isinstance(x, Cx) else x).reshape(-1, lanes) for x in parts]
        idle = jnp.zeros_like(flat[0], shape=(self.length - self._ends[-1], lanes))
        return jnp.concatenate([*flat, idle])

    def _column(self, of_block: Callable[[_Block], Any], idle: Any) -> Any:
        """A value for each block, as `[length, 1]` in NumPy unless one differs between lanes."""
        pairs = [(of_block(block), block.size) for block in self._blocks if block.size]
        pairs.append((idle, self.length - self._ends[-1]))
        xp: Any = jnp if any(isinstance(x, jax.Array) for x, _ in pairs) else np
        lanes = max(np.shape(x)[-1] if np.ndim(x) else 1 for x, _ in pairs)
        kind = bool if isinstance(idle, bool) else self._like.dtype
        return xp.concatenate([xp.broadcast_to(xp.asarray(x, kind), (n, lanes)) for x, n in pairs])

    def pack(self, values: Unknowns) -> Array:
        pairs = zip(self._blocks, values, strict=True)
        return self._joined([block.pack(value) for block, value in pairs if block.size])

    def unpack(self, x: Array) -> Unknowns:
        pairs = zip(self._blocks, itertools.pairwise(self._ends), strict=True)
        return Unknowns(*(each.unpack(x[a:b]) if b > a else each.held() for each, (a, b) in pairs))

    def pull_back(self, gradients: Unknowns, values: Unknowns) -> Array:
        each = zip(self._blocks, gradients, values, strict=True)
        return self._joined([block.pull_back(*both) for block, *both in each if block.size])

    def bounds(self) -> Box:
        """The idle entries count as settings do."""
        is_idle_boxed = any(block.is_boxed for block in self._blocks)
        return Box(
            self._column(lambda block: block.bounds()[0], 0),
            self._column(lambda block: block.bounds()[1], np.inf),
            self._column(lambda block: block.is_boxed, is_idle_boxed),
        )

    def leaking(self) -> Any:
        """`[length, 1]`."""
        return self._column(lambda block: block.is_leaking, False)

    def steps(self, steps: Steps) -> Array:
        """`[length, 1]`, in x."""
        return self._column(lambda block: block.step(steps), 0)
