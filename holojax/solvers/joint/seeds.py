"""`Joint`'s starts: the screen's winners, and a design that the user gives."""

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels import hashing
from holojax.kernels.lanes import Cx, diagonal, eye, grand_total, select, to_lanes, total
from holojax.kernels.numerics import abs2, nonzero
from holojax.solvers.joint import coordinates, lagrangian
from holojax.solvers.joint.coordinates import Snapshot
from holojax.solvers.joint.effort import effort
from holojax.solvers.joint.lagrangian import StartState
from holojax.solvers.joint.population import Space
from holojax.solvers.joint.screen import Parent, Winner, screen
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.grid import on_grid
from holojax.solvers.model.kkt import estimate_prices
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.signal import SignalModel

_ENERGY_BEAM = 0.3
"""The amplitude of a new energy beam where a floor binds. A beam that is 0 would stay so."""


def screened(
    scaled: Scaled, starts: int, key: Array, parent: Parent | None, space: Space
) -> StartState:
    """`D · starts` starts, each the winner of its own search."""
    winner = screen(scaled, starts, key, parent, space, effort(scaled, space))
    draw, winner = jnp.arange(len(winner.value)) // starts, _or_plain(winner)
    # The screen may work in float32; held amplitudes, and those on a grid, must be exact.
    if space.top is not None:
        winner = winner._replace(psi=on_grid(jnp.round(winner.psi * float(space.top)), space.top))
    elif parent is not None:
        winner = winner._replace(psi=parent.psi[draw].T)
    model = (scaled if starts == 1 else scaled.take(draw)).model()
    return _from_winner(model, winner, move_psi=parent is None)


def _or_plain(winner: Winner) -> Winner:
    """The winner, or where the screen found no design at all, beams at everyone."""
    users, k, _ = winner.z.shape
    size = grand_total(winner.z.abs2())
    found = (size > 0) & jnp.isfinite(size + total(winner.prices)) & (total(winner.psi) > 0)
    aimed = (eye(users, k) | (jnp.arange(users) >= k)[:, None, None]).astype(size.dtype)
    plain = winner._replace(
        psi=jnp.ones_like(size), z=Cx(aimed, 0 * aimed), prices=jnp.zeros_like(size)
    )
    return select(found, winner, plain)


def _from_winner(model: SignalModel, winner: Winner, *, move_psi: bool) -> StartState:
    gram = model.steering(winner.psi)[1]
    z, (users, k, _) = winner.z, winner.z.shape
    if extra := energy_beams(users - k):
        seeds = hashing.mix(jnp.uint32(0), jnp.arange(users * extra).reshape(users, extra, 1))
        pattern = Cx(*(2 * x.astype(z.re.dtype) - 1 for x in hashing.uniform_pair(seeds)))
        priced = jnp.pad(winner.prices > 0, ((k, 0), (0, 0)))
        power = grand_total(z.inner(gram @ z)) / nonzero(total(priced * diagonal(gram.re)))
        z = Cx.join([z, pattern * (priced * _ENERGY_BEAM * jnp.sqrt(jnp.abs(power)))[:, None]], 1)
    y = gram @ z
    at = Snapshot(winner.psi, gram, z, y, nonzero(grand_total(z.inner(y))))
    return lagrangian.begin(model, at, winner.prices, move_psi=move_psi)


def in_lanes(model: SignalModel, w: Array, psi: Array) -> tuple[Cx, Array]:
    """A design `[D, ...]` in lanes, with as many of its energy beams as an optimum needs."""
    energy = w[..., model.k :]
    strongest = jnp.argsort(-abs2(energy).sum(1), -1)[:, None, : energy_beams(len(model.floors))]
    w = jnp.concatenate([w[..., : model.k], jnp.take_along_axis(energy, strongest, -1)], -1)
    return to_lanes((Cx.of(w), psi))


def from_design(model: SignalModel, w: Array, psi: Array, *, move_psi: bool) -> StartState:
    """A start at a design `[D, ...]`, with the prices that hold it in place if it is optimal."""
    beams, psi = in_lanes(model, w, psi)
    prices = estimate_prices(model, beams, psi, move_psi=move_psi)
    return lagrangian.begin(model, coordinates.enter(model, beams, psi), prices, move_psi=move_psi)


def put_first(given: StartState, pool: StartState, k: int) -> StartState:
    """The pool with `given` as each draw's first start, unless no information user hears it."""
    starts = pool.x.shape[-1] // given.x.shape[-1]
    heard = grand_total(given.at.y[:k].abs2()) > 0
    first = select(heard, given, jax.tree.map(lambda x: x[..., ::starts], pool))
    return jax.tree.map(lambda x, new: x.at[..., ::starts].set(new), pool, first)
