"""Γ = H B⁻¹Hᴴ as a function of the weights q, for many candidates of each of a few draws.

The lanes run over the states if there are any, then over the draws, and then over the candidates.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import sizes
from holojax.kernels.inverses import invert
from holojax.kernels.lanes import Cx, by_groups, contract, diagonal, grouped_map, total
from holojax.kernels.numerics import nonzero, times
from holojax.solvers.formulation.scaled import Scaled
from holojax.solvers.formulation.signal import SignalModel
from holojax.solvers.formulation.transfer import TransferModel


class Slope(NamedTuple):
    """What is known of tr(Z Zᴴ Γ) at some weights. Where B = I, that is the pull alone.

    At fixed beams W = B⁻¹Hᴴ Z it is the sum of 2 Re(q* pull) - reaching |q|², and a constant.
    States that share their weights are summed.

    Attributes:
        pull: `[N]`, real or complex as q is.
        reaching: `[N]`, the power that reaches each element, as far as the budget counts it.
        freedom: `[N]`; times |q|² it is the element's leverage, from 0 to 1.
        antenna_gain: `[N]`, what each element would add as an antenna of its own.
        excess: under both limits, the fed power over the radiated power.
    """

    pull: Any
    reaching: Any = None
    freedom: Any = None
    antenna_gain: Any = None
    excess: Any = None


Gram = Callable[[Any, Array | None], tuple[Cx, Callable[[Cx], Slope]]]
"""From q `[N, lanes]` and the price ratio of `blended` to Γ, and to the map from Z to its slope."""


def blended(model: SignalModel, powers: Array, price_ratio: Array | None) -> Cx:
    """B⁻¹. Under both limits B weighs the fed against the radiated power by `price_ratio`."""
    feed = model.feed
    if price_ratio is not None:
        price_ratio = model.states.each(price_ratio)
        feed, powers = (
            feed._replace(fed=feed.fed * price_ratio / (1 + price_ratio)),
            powers / (1 + price_ratio)[None],
        )
    matrix = model.budget.matrix(feed, powers)
    assert matrix is not None
    return invert(matrix)


def _through_transfer(model: TransferModel, users: int, dtype: Any) -> Gram:
    """For any surface, where B = I. The pull is its transfer matrix's own derivative."""

    def at(q: Any, price_ratio: Array | None) -> tuple[Cx, Callable[[Cx], Slope]]:
        def for_candidates(x: Array) -> Array:
            return jnp.repeat(x, q.shape[-1] * model.alike.size // model.rows.shape[-1], -1)

        rows, feed = jax.tree.map(lambda x: x.astype(dtype), (model.rows[:, :users], model.feed))
        rows, like = rows.map(for_candidates), rows.re
        feed = (
            feed._replace(matrix=feed.matrix.map(for_candidates)) if feed.matrix.shape[2:] else feed
        )
        surface = model.surface.map(for_candidates, lambda x: for_candidates(x.astype(dtype)))
        surface = surface.replace(part=surface.part.in_precision(like))
        transfer, back = surface.linearised(model.alike.each(q), feed)
        h = contract(rows, transfer)
        return h @ h.H, lambda z: Slope(model.alike.total(back(rows.conj() @ ((z @ z.H) @ h))))

    return at


def is_summed(scaled: Scaled, users: int, dtype: Any, *, is_real: bool) -> bool:
    """Whether `gram_function` needs no product of matrices, even for several draws."""
    elements, feeds = scaled.feed.shape[-2:]
    shape = 2 * users * feeds * scaled.states.size, elements * (1 if is_real else 2)
    return scaled.surface is None and sizes.sums_plainly(2, *shape, dtype)


def gram_function(scaled: Scaled, users: int, dtype: Any, *, is_real: bool) -> Gram:
    """Γ among the first `users` users. H is a real matrix times q, shared by a draw's lanes."""
    model, rows = scaled.model(), scaled.rows[..., :users, :]
    if isinstance(model, TransferModel):
        return _through_transfer(model, users, dtype)
    states, alike = model.states, model.alike

    def grouped(x: Array) -> Array:
        """`[D, S, a, N]` as matrices: one for each state, or for all that share their weights."""
        if not states:
            return x
        x = x.swapaxes(1, 2) if alike else x.swapaxes(0, 1)
        return x.reshape(len(x), -1, x.shape[-1]) if alike else x.reshape(-1, *x.shape[2:])

    paths = times(rows[..., None, :], scaled.feed.mT[..., None, :, :])
    paths = paths if is_real else jnp.concatenate([paths, 1j * paths], -1)
    paths = jnp.stack([paths.real, paths.imag], -4).astype(dtype)
    paths = grouped(paths.reshape(*rows.shape[:-2], -1, paths.shape[-1]))
    pairs = rows[..., None, :] * rows[..., None, :, :].conj()
    pairs = grouped((pairs.real + pairs.imag).reshape(*rows.shape[:-2], -1, rows.shape[-1])).mT
    heard, back = grouped_map(paths)

    def at(q: Any, price_ratio: Array | None) -> tuple[Cx, Callable[[Cx], Slope]]:
        lanes, all_lanes = q.shape[-1], q.shape[-1] * alike.size
        h = heard(q if is_real else q.stack()).map(lambda x: x.reshape(users, -1, all_lanes))

        def pull_of(in_h: Cx) -> Any:
            pull = back(in_h.map(lambda x: x.reshape(-1, lanes)))
            return pull if is_real else Cx.unstack(pull)

        if scaled.budget.is_identity:
            return h @ h.H, lambda z: Slope(pull_of((z @ z.H) @ h))
        feed = model.feed.for_candidates(lanes // len(paths))
        powers = alike.each(q**2 if is_real else q.abs2())
        metric = blended(model.replace(feed=feed), powers, price_ratio)
        steer = metric @ h.H

        def slope(z: Cx) -> Slope:
            w, both = steer @ z, z @ z.H
            beams = w @ w.H
            reaching: Any = model.budget.pull_back(feed, beams)
            freedom, excess = nonzero(feed.quadratic(metric)), None
            if price_ratio is not None:
                fed = states.total(feed.fed * total(diagonal(beams.re)))
                excess = nonzero(fed) / nonzero(states.total(total(reaching * powers)))
                reaching, freedom = (
                    x / states.each(1 + price_ratio)[None] for x in (reaching, freedom)
                )
            antenna_gain = by_groups(pairs, (both.re + both.im).reshape(-1, lanes))
            pull = pull_of(z @ w.H)
            return Slope(pull, alike.total(reaching), alike.mean(freedom), antenna_gain, excess)

        return h @ steer, slope

    return at
