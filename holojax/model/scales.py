"""The scales of a user's function at one design, which comes with no limit to be relative to.

The size of its terms, Σ |x ∂f/∂x|, serves most functions. It is far too large where terms cancel,
as in the inverse of a nearly singular matrix, and it is 0 where they vanish, as in an exact null or
an exact fit. So it is held against what the function does over a finite distance.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.numerics import abs2, by_precision, root
from holojax.model import feasibility

Fields = dict[str, Array]

_GIVEN = ("noise", "draw_values")
"""The fields that no design changes."""
_SAMPLES, _CHANGE = 3, 0.3
"""So many times, each entry is changed by up to this share of itself."""
_LINEAR = 10.0
"""Its terms are taken at their word if its response to such a change is within this factor."""
_ROUNDING = 4
"""Each entry is taken to be wrong by so many eps."""
_SOLVABLE, _MOST_WIDENING = 1e-3, 100.0
"""A search cannot keep to the tolerance of less than this share of the terms. So the unit of a miss
may widen to that, but to no more than so many times the limit."""
_MOST_DOUBT = 1e-2
"""Of the limit. Where rounding may be more, a design that is near it does not count as feasible."""
_VANISHING = (1e-8, 1e-5)
"""A function that is 0 when nothing is sent has no limit. Its entries may be off by this share of
their usual size, in float64 and float32."""
_VANISHING_SIZE = 0.1
"""Its terms count as at least this share of what entries of the usual size would make."""


class Scales(NamedTuple):
    """Each holds a number for every entry of the function.

    Attributes:
        objective_size: of its terms, as an objective.
        constraint_size: likewise, as a constraint.
        allowance: how far below 0 a constraint may be and count as met.
        is_undecided: whether rounding leaves open if it is met.
        is_flat: whether it has no slope, and the value that it has when nothing is sent.
    """

    value: Array
    objective_size: Array
    constraint_size: Array
    allowance: Array
    is_undecided: Array
    is_flat: Array


def scales(f: Callable[[Fields], Array], read: Fields, unaimed: Fields) -> Scales:
    """Of `f(read)` in one draw. `unaimed` is `Delivered.unaimed`."""
    floats = {n: x for n, x in read.items() if jnp.issubdtype(x.dtype, jnp.inexact)}
    design = {n: x for n, x in floats.items() if n not in _GIVEN}
    value, pull_back = jax.vjp(lambda some: f(read | some), floats)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(value), dtype=value.dtype) + 0 * value[None])

    def moved_by(changes: Fields) -> Array:
        each = [jax.vmap(jnp.ravel)(abs(slopes[n]) * x[None]) for n, x in changes.items()]
        return _finite(jnp.concatenate([0 * value[:, None], *each], 1)).sum(1)

    terms = moved_by({n: abs(x) for n, x in design.items()})
    usual = moved_by({n: _usual(n, x, unaimed) for n, x in design.items()})
    errors = {n: _error(n, x, unaimed) for n, x in floats.items()}
    rounding = _ROUNDING * jnp.finfo(value.dtype).eps * moved_by(errors)
    silent, response = _at_a_distance(lambda some: f(read | some), design, value)

    is_linear = (response < _LINEAR * terms) & (terms < _LINEAR * response)
    limit = jnp.where(_finite(silent) != 0, abs(silent), response)
    limit = jnp.maximum(limit, _SOLVABLE * terms * is_linear)
    unit = jnp.minimum(terms, jnp.clip(_SOLVABLE * terms, limit, _MOST_WIDENING * limit))
    has_no_limit, most_doubt = silent == 0, _MOST_DOUBT * limit
    vanishing = jnp.maximum(by_precision(value, *_VANISHING) * usual, rounding)
    unsure = jnp.where(has_no_limit, vanishing, jnp.minimum(rounding, most_doubt))
    return Scales(
        value=value,
        objective_size=response,
        constraint_size=jnp.where(
            has_no_limit,
            jnp.maximum(terms, _VANISHING_SIZE * usual),
            jnp.where(is_linear, terms, jnp.minimum(terms, limit)),
        ),
        allowance=feasibility.tolerance(value) * unit + unsure,
        is_undecided=~has_no_limit & (rounding > most_doubt) & (abs(value) < rounding),
        is_flat=(usual == 0) & (value == silent) & bool(design),
    )


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def _usual(name: str, x: Array, unaimed: Fields) -> Array:
    """The size that each entry would have if nothing made it small."""
    if name not in unaimed:
        return jnp.maximum(abs(x), root(abs2(x).sum() / max(x.size, 1)))
    each = unaimed[name][:, None] if jnp.iscomplexobj(x) else unaimed[name]
    return jnp.maximum(abs(x), jnp.broadcast_to(each, x.shape))


def _error(name: str, x: Array, unaimed: Fields) -> Array:
    """In eps. What a receiver hears is a sum over the elements, and keeps that sum's error."""
    if name not in unaimed:
        return abs(x)
    usual = _usual(name, x, unaimed)
    return usual if jnp.iscomplexobj(x) else 2 * root(usual) * root(abs(x))


def _at_a_distance(
    f: Callable[[Fields], Array], design: Fields, value: Array
) -> tuple[Array, Array]:
    """The value when nothing is sent, and its largest change for each share of change."""
    rng = np.random.default_rng(0)

    def changed(x: Array) -> Array:
        lots = rng.uniform(-1, 1, (_SAMPLES, *x.shape, 2)) @ [1, 1j]
        lots[0] = -1
        factors = 1 + _CHANGE * (lots if jnp.iscomplexobj(x) else lots.real)
        return x[None] * np.concatenate([np.zeros((1, *x.shape)), factors]).astype(x.dtype)

    found = jax.vmap(f, axis_size=1 + _SAMPLES)({n: changed(x) for n, x in design.items()})
    return found[0], _finite(abs(found[1:] - value[None])).max(0) / _CHANGE
