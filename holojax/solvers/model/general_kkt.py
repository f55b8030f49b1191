"""The optimality conditions of a general problem, checked on a design whichever solver made it.

The variables are the beams' direction, ψ, the logarithm of the power that is spent, and max-min's
t. The budget is then a bound on that logarithm, and its multiplier is the slope there.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, grand_total, total
from holojax.kernels.numerics import by_precision, nonzero, root
from holojax.solvers.model import kkt
from holojax.solvers.model.kkt import Verdict
from holojax.solvers.model.terms import Terms, jacobian, sensitivities

_NEARLY_ACTIVE = 1e-2
"""A constraint met by less than this, relatively, may get a multiplier."""


class _Slopes(NamedTuple):
    """The rows at a design, the size of their terms, and their gradients `[rows, ..., lanes]`."""

    w: Cx
    log_power: Array
    rows: Array
    sizes: Array
    in_w: Cx
    in_psi: Array
    in_power: Array
    in_t: Array

    def normals(self, free: Array, budget: Array) -> Array:
        """`[rows + 1, variables, lanes]`; the last row is the budget's."""
        in_w = [x.reshape(len(x), -1, x.shape[-1]) for x in (self.in_w.re, self.in_w.im)]
        rest = [jnp.where(free, self.in_psi, 0), self.in_t[:, None], self.in_power[:, None]]
        found = jnp.concatenate([*in_w, *rest], 1)
        last = (jnp.arange(found.shape[1]) == found.shape[1] - 1)[:, None] * -budget
        return jnp.concatenate([found, last[None]])


def _slopes(terms: Terms, w: Cx, psi: Array) -> _Slopes:
    model = terms.model
    log_power, w = jnp.log(nonzero(model.power(w, psi))), model.at_full_power(w, psi)

    def rows(w: Cx, psi: Array, log_power: Array, t: Array) -> Array:
        return terms.rows(terms.levels(model.channel(psi) @ w, w, psi, log_power), t)

    levels = terms.levels(model.channel(psi) @ w, w, psi, log_power)
    t = terms.least_rate(levels)
    values, slopes = jacobian(rows, w, psi, log_power, t)
    sizes = sensitivities(levels, jacobian(terms.rows, levels, t)[1][0])
    return _Slopes(w, log_power, values, sizes, *slopes)


def units(terms: Terms, sizes: Array) -> Array:
    """`[constraints, lanes]`: what a miss is relative to. Our own rows are relative already."""
    ours = jnp.arange(len(sizes) - 1)[:, None] < sum(terms.counts[:3])
    return jnp.where(ours, 1, nonzero(sizes[1:]))


def estimate_multipliers(terms: Terms, w: Cx, psi: Array, *, move_psi: bool) -> Array:
    """`[constraints, lanes]`, by least squares, for those that a design only just meets."""
    s = _slopes(terms, w, psi)
    slack = jnp.concatenate([s.rows[1:] / units(terms, s.sizes), -s.log_power[None]])
    free = (psi > 0) & ((psi < 1) | terms.scale_free) & move_psi
    normals = s.normals(free, jnp.ones_like(s.log_power))
    return kkt.least_squares_multipliers(normals[1:], normals[0], slack < _NEARLY_ACTIVE)[:-1]


def residual(terms: Terms, w: Cx, psi: Array, multipliers: Array, *, move_psi: bool) -> Verdict:
    """As `kkt.kkt_residual`, over every constraint. The price is that of the power's logarithm."""
    s, budget, feed = _slopes(terms, w, psi), terms.model.budget, terms.model.feed
    weights = jnp.concatenate([jnp.ones_like(s.rows[:1]), multipliers])
    in_w = (s.in_w * weights[:, None, None]).sum()
    in_psi, price = total(s.in_psi * weights[:, None]), total(s.in_power * weights)
    size, slack = 2 * nonzero(total(weights * s.sizes)), s.rows[1:] / units(terms, s.sizes)
    w_scale, psi_scale = budget.stationarity_scales(feed, s.w, psi)
    unit, push = budget.amplitude_unit(feed, s.w, psi), in_psi * psi_scale / size
    spare = -jnp.expm1(s.log_power)
    errors = [
        root(grand_total(in_w.abs2()) * w_scale)[None] / size,
        jnp.abs(jnp.clip(push, -psi / unit, (1 - psi) / unit)) * move_psi,
        -slack,
        2 * multipliers * jnp.abs(s.rows[1:]) / size,
        jnp.stack([-spare, 2 * jnp.abs(price * spare) / size, -2 * price / size]),
        jnp.abs(total(s.in_t * weights))[None],
    ]

    gap = by_precision(psi, *kkt.CLEAR_GAP)
    active = jnp.concatenate([multipliers * s.sizes[1:], price[None]]) > gap * size / 2
    # A constraint may cost little and still bind, as a weak user's rate does.
    active = active.at[:-1].set(
        active[:-1] | (multipliers * s.sizes[1:] > gap**2 * size) & (slack < gap**2)
    )
    regular = (active | (jnp.concatenate([slack, spare[None]]) > gap)).all(0)
    free, clear = kkt.amplitude_status(psi, push, unit, terms.scale_free)
    normals = s.normals(free & move_psi, jnp.ones_like(price))[1:]
    regular &= (clear | (not move_psi)) & kkt.independent(normals, active)
    return Verdict(jnp.concatenate(errors).max(0), jnp.where(spare > gap, 0, price), regular)
