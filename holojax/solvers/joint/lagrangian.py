"""One start of `Joint`: rounds of L-BFGS on an augmented Lagrangian of the floors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import by_precision, nonzero, root
from holojax.solvers.joint import coordinates
from holojax.solvers.joint.coordinates import Basis, Point
from holojax.solvers.kernels import lbfgs
from holojax.solvers.kernels.lanes import Cx, grand_total, select, total
from holojax.solvers.model.kkt import estimate_prices
from holojax.solvers.model.signal import Links

STEPS = 12
_LEAST_PENALTY, _MOST_PENALTY = 10.0, 1e6


class Kept(NamedTuple):
    """The best design a start has seen.

    `merit` is its sum-rate in nats if it is feasible, else minus its worst relative shortfall.
    """

    w: Cx
    psi: Array
    prices: Array
    merit: Array


class Progress(NamedTuple):
    """How a start stands in the race.

    Attributes:
        score: the sum-rate it is heading for, in nats.
        hope: how much better than that it may yet turn out.
        slope: the least gradient norm it has reached.
        idle: rounds since it last gained anything.
    """

    score: Array
    hope: Array
    done: Array
    rounds: Array
    slope: Array
    idle: Array


class Climber(NamedTuple):
    """A start between rounds. `forces` are the floors' multipliers, `drift` their last change."""

    progress: Progress
    kept: Kept
    x: Array
    basis: Basis
    memory: lbfgs.Memory
    forces: Array
    drift: Array
    penalty: Array


def begin(links: Links, basis: Basis, x: Array, psi: Array, forces: Array) -> Climber:
    """A start at x. Known multipliers come with a penalty that holds it near its floors."""
    zero = jnp.zeros_like(x[0])
    w = jnp.zeros((links.feed.shape[1], *basis.stretch.shape[1:]), x.dtype)
    return Climber(
        progress=Progress(zero, zero, zero > 0, zero, zero + jnp.inf, zero),
        kept=Kept(Cx(w, w), psi, jnp.zeros_like(forces), zero - jnp.inf),
        x=x,
        basis=basis,
        memory=lbfgs.empty_memory(x),
        forces=forces,
        drift=jnp.zeros_like(forces),
        penalty=_LEAST_PENALTY + 30 * total(forces),
    )


def resume(links: Links, w: Cx, psi: Array, *, move_psi: bool) -> Climber:
    """A start at a given design, with the multipliers that hold it in place if it is optimal."""
    basis, x = coordinates.enter(links, w, psi, move_psi=move_psi)
    harvested = links.harvested((links.channel(psi) @ w).abs2())
    prices = estimate_prices(links, w, psi, move_psi=move_psi)
    forces = jnp.minimum(prices * coordinates.force_per_price(basis, harvested), 1e3)
    return begin(links, basis, x, psi, forces)


def advance(links: Links, c: Climber, last_round: int) -> Climber:
    """One round: descend, then review the multipliers, the penalty, the basis and the record."""
    basis, box, rounds = c.basis, coordinates.bounds(links, c.basis), c.progress.rounds + 1
    target = by_precision(c.x, 1e-10, 1e-4)
    least = by_precision(c.x, 1e-10 if links.guard else 1e-11, 2e-5)
    # Aim just above the floors, so that they hold exactly; well above, if time is running out.
    hurry = (c.kept.merit < 0) & (rounds > 0.75 * last_round)
    margin = jnp.where(hurry, 1e-2, jnp.full_like(rounds, least))

    def pressure(heard: Array) -> tuple[Array, Array]:
        short = coordinates.shortfall(links, basis, heard, margin)
        forces = jnp.maximum(c.forces + c.penalty * short, 0)
        return jnp.maximum(short, -c.forces / c.penalty), forces

    def merit(x: Array) -> tuple[Array, Array]:
        point = coordinates.locate(links, basis, x)
        short, forces = pressure(point.heard)
        value = total(short * (c.forces + forces)) / 2 - links.sum_rate(point.heard) / basis.worth
        return value, coordinates.slope_in_x(links, basis, point, forces)

    # The radiated limit's matrix is as ill-conditioned as its guard allows.
    condition = by_precision(c.x, 1e5, 200) if links.guard else 100
    rounding = float(jnp.finfo(c.x.dtype).eps) * condition
    end = lbfgs.descend(merit, c.x, c.memory, box, STEPS, rounding)
    point = coordinates.locate(links, basis, end.x)
    drift, forces = pressure(point.heard)
    harvested, load = links.harvested(point.heard), 1 + total(forces)
    slope = root(total(lbfgs.free_gradient(end.x, end.gradient, box) ** 2)) / load
    missing = ((links.floors - harvested) / nonzero(links.floors)).max(0, initial=0)
    snug = ((forces == 0) | (harvested <= links.floors * (1 + 3 * margin))).all(0)
    converged = (missing == 0) & snug & (slope <= target) & ~hurry

    # Update the multipliers once that matters more than the gradient left. Raise the penalty if
    # their changes die down slowly, and lower it while the descent struggles.
    violation = root(total(drift**2))
    settled = (2 * slope * load <= c.penalty * violation) | (slope <= target) | (rounds <= 3)
    repeat = total(drift * c.drift) / nonzero(total(c.drift**2))
    swinging = (repeat < -0.5) & (100 * slope * load <= c.penalty * violation)
    slow = settled & (swinging | (repeat > 0.4) & (repeat < 1.2)) & (violation > target)
    hopeless = slow & (missing > 0) & (c.penalty >= _MOST_PENALTY) & (repeat > 0.9)
    penalty = c.penalty * jnp.where(slow, 4, jnp.where(settled, 1, 0.8)).astype(slope.dtype)

    standing = jnp.where(missing == 0, links.sum_rate(point.heard), -missing)
    noise = by_precision(c.x, 1e-7, 1e-3) * load * basis.worth
    keep = converged | (standing >= c.kept.merit - jnp.where(missing == 0, noise, 0))
    prices = forces / coordinates.force_per_price(basis, harvested)
    kept = select(keep, Kept(point.beams(), point.psi, prices, standing), c.kept)

    score = -end.value * basis.worth
    moved = jnp.abs(score - c.progress.score) > by_precision(c.x, 1e-13, 1e-5) * (1 + abs(score))
    busy = moved | (slope < 0.7 * c.progress.slope)
    idle = jnp.where(busy | slow, 0, c.progress.idle + 1)
    # A dying energy beam makes long plateaus. In float32 a plateau is the end of the precision.
    stuck = idle >= by_precision(c.x, 40, 8)
    done = converged | hopeless | (rounds >= last_round) | stuck
    # Active floors make the early scores unreliable, so they buy a start more time.
    hope = end.halfway - end.value + 10 * jnp.minimum(load - 1, 3) / rounds**2 - 0.01
    progress = Progress(
        score=jnp.where(done, kept.merit, jnp.maximum(score, kept.merit - noise)),
        hope=hope * basis.worth,
        done=done,
        rounds=rounds,
        slope=jnp.minimum(slope, c.progress.slope),
        idle=idle,
    )
    x, basis, memory = _refit(links, basis, point, end)
    forces, drift = select(settled, (forces, drift), (c.forces, c.drift))
    penalty = jnp.clip(penalty, _LEAST_PENALTY, _MOST_PENALTY)
    return Climber(progress, kept, x, basis, memory, forces, drift, penalty)


def _refit(
    links: Links, basis: Basis, point: Point, end: lbfgs.Descent
) -> tuple[Array, Basis, lbfgs.Memory]:
    """Replace a basis that no longer fits, and forget the curvature that was learnt in it."""
    move_psi, unit = not len(basis.held), lax.rsqrt(point.power)
    fresh = coordinates.fitted_basis(
        links, point.gram, point.heard, point.beams(), point.psi, move_psi=move_psi
    )
    fresh = fresh._replace(reach=basis.reach, worth=basis.worth)
    misfit = (fresh.stretch / (basis.stretch * unit)).reshape(-1, len(unit))
    misfit = jnp.concatenate([misfit, fresh.unit / basis.unit])
    stale = jnp.maximum(misfit, 1 / misfit).max(0) > 3
    z = point.z
    if min(links.feed.shape[:2]) < z.shape[0]:
        # With more users than feeds, part of X has no effect but to bend the valley.
        z = coordinates.least_norm(point.gram, point.y)
        idle = (z - point.z) * (basis.loading[:, None] / basis.stretch)
        stale |= grand_total(idle.abs2()) > 0.3 * point.power
    x = coordinates.pack(links, fresh, (point.y + z * fresh.loading[:, None]) * unit, point.psi)
    memory = end.memory._replace(inverse=jnp.where(stale, 0, end.memory.inverse))
    return *select(stale, (x, fresh), (end.x, basis)), memory
