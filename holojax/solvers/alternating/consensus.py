"""The consensus ADMM that Algorithms 1 and 2 share.

x has a copy f₀ in the simple set and a copy f_g in each half-space, with scaled duals u = λ/ρ.
Projecting on a half-space is Lemma 1 with B̄ = 0 and moves along n_g alone, so f_g and u_g are
stored as one shared vector and a number each.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.numerics import nonzero, root
from holojax.solvers.alternating.surrogates import Subproblem
from holojax.solvers.kernels.lanes import alike, eye, sum_pair, total, whiten
from holojax.solvers.kernels.newton import multiplier

Projection = Callable[[Subproblem, Array], Array]
_INTERVAL = 50


class State(NamedTuple):
    """f₀ = `copy` and f₀ + u₀ = `aim`; f_g = `shared` + `shifts`_g n_g and u_g = -`pushes`_g n_g.

    In this form a step updates each array in place. `mean`, of all f - u, follows from the rest;
    carrying it keeps XLA from computing it again for every row of F.
    """

    copy: Array
    aim: Array
    shared: Array
    shifts: Array
    pushes: Array
    mean: Array

    @property
    def dual(self) -> Array:
        return self.aim - self.copy


def _state(
    sub: Subproblem, copy: Array, aim: Array, shared: Array, shifts: Array, pushes: Array
) -> State:
    along = total((shifts + pushes)[:, None, None] * sub.normals)
    mean = (2 * copy - aim + len(shifts) * shared + along) / (len(shifts) + 1)
    return State(copy, aim, shared, shifts, pushes, mean)


def inner(a: Array, b: Array) -> Array:
    """⟨a, b⟩ over the axes `[n, columns]` just before the lanes."""
    product = a * b
    axis = product.ndim - 3
    # As a pair, the sum gets a vectorised kernel of its own.
    once, again = sum_pair(product, product, axis)
    return total(once + again, axis) / 2


def apply(matrix: Array, x: Array) -> Array:
    """`[a, b, lanes] @ [b, c, lanes]`."""
    return total(matrix[:, :, None] * x[None], 1)


def onto_ball(sub: Subproblem, x: Array) -> Array:
    """(P8)."""
    return x * lax.rsqrt(jnp.maximum(inner(x, x), 1))


def onto_box(sub: Subproblem, x: Array) -> Array:
    """(P15); under the radiated limit, Lemma 1 for a diagonal B̄ inside the box."""
    if sub.ellipsoid is None:
        return jnp.clip(x, 0, 1)
    ellipsoid = sub.ellipsoid

    def shrunk(mu: Array) -> Array:
        return jnp.clip(x / (1 + mu * ellipsoid), 0, 1)

    return shrunk(multiplier(lambda mu: inner(ellipsoid, shrunk(mu) ** 2) - 1, sub.stiffness))


def begin(sub: Subproblem, dual: Array, pushes: Array) -> State:
    """Every copy at the iterate, with the given scaled duals."""
    return _state(sub, sub.start, sub.start + dual, sub.start, jnp.zeros_like(pushes), pushes)


def stepper(
    sub: Subproblem, project: Projection, penalty: Array, relaxation: float
) -> Callable[[State], tuple[State, Array]]:
    """Factor once, and return the function that takes one step and also gives its x.

    The x-update, (P6) or (P13), is v + Fᵀ(FFᵀ + cI)⁻¹(t - Fv) by Woodbury's identity, with v the
    mean of f - u and c = ρ(G+1)/2. The Cholesky factor of FFᵀ + cI is solved into F and t here.
    """
    copies, n = len(sub.offsets) + 1, sub.factor.shape[1]
    gram = total(sub.factor[:, None] * sub.factor[None], 2)
    loading = penalty * sub.stiffness * copies / 2
    loading = jnp.maximum(loading, 4 * jnp.finfo(gram.dtype).eps * gram.max((0, 1)))
    sides = jnp.concatenate([sub.factor, sub.target], 1)
    sides = whiten(gram + jnp.where(eye(len(gram)), loading, 0), sides, loading)
    factor, target = sides[:, :n], sides[:, n:]

    def step(s: State) -> tuple[State, Array]:
        x = s.mean + total(factor[:, :, None] * (target - apply(factor, s.mean))[:, None])
        aim = s.aim + relaxation * (x - s.copy)
        copy = project(sub, aim)
        shared = relaxation * x + (1 - relaxation) * s.shared
        carried = (1 - relaxation) * s.shifts - s.pushes
        pushes = jnp.maximum(sub.offsets - inner(sub.normals, shared) - carried, 0)
        return _state(sub, copy, aim, shared, carried + pushes, pushes), x

    return step


def objective(sub: Subproblem, x: Array) -> Array:
    miss = apply(sub.factor, x) - sub.target
    return inner(miss, miss)


def residuals(sub: Subproblem, old: State, new: State, x: Array) -> tuple[Array, Array]:
    """The primal residual (Σ‖x - f_g‖²)^½ and the dual residual over ρ, ‖Σ (f_g - f_g⁻)‖."""

    def copies(s: State) -> Array:
        return jnp.concatenate([s.copy[None], s.shared + s.shifts[:, None, None] * sub.normals])

    gap, drift = copies(new) - x, total(copies(new) - copies(old))
    return root(total(inner(gap, gap))), root(inner(drift, drift))


def converge(
    sub: Subproblem,
    project: Projection,
    penalty: Array | None,
    tolerance: Array | float,
    max_steps: int,
    *,
    trace: bool,
) -> tuple[State, Array, Array, Array]:
    """Iterate on one lane until both residuals are within the tolerance.

    Without a penalty, it is moved at intervals so that the residuals balance, each relative to
    its own variable. Returns the state, the steps taken, the last row of (objective, change in x,
    primal residual, dual residual), and every row if `trace` is set.
    """
    dtype = sub.start.dtype

    def unfinished(carry: tuple, limit: Array | int = max_steps) -> Array:
        return (carry[0] < jnp.minimum(limit, max_steps)) & (carry[3][2:].max() > tolerance)

    def stretch(carry: tuple) -> tuple:
        rho = carry[5]
        step = stepper(sub, project, rho, 1.0)

        def advance(carry: tuple) -> tuple:
            steps, old, old_x, _, record = carry
            state, x = step(old)
            change = root(inner(x - old_x, x - old_x))
            row = jnp.concatenate(
                [objective(sub, state.copy), change, *residuals(sub, old, state, x)]
            )
            return steps + 1, state, x, row, record.at[steps].set(row) if trace else record

        limit = carry[0] + _INTERVAL if penalty is None else max_steps
        steps, s, x, row, record = lax.while_loop(
            lambda c: unfinished(c, limit), advance, carry[:5]
        )
        if penalty is None:
            duals = root(inner(s.dual, s.dual) + total(s.pushes**2))
            ratio = root(row[2] * duals / nonzero(row[3] * root(inner(x, x))))[0]
            # Ever smaller moves, so that the penalty settles and ADMM's convergence holds.
            most = 1 + 4 / (1 + steps.astype(dtype) / 500) ** 2
            ratio = jnp.clip(rho * jnp.clip(ratio, 1 / most, most), 1e-2, 1e6) / rho
            s = _state(sub, s.copy, s.copy + s.dual / ratio, s.shared, s.shifts, s.pushes / ratio)
            rho *= ratio
        return steps, s, x, row, record, rho

    record = jnp.full((max_steps if trace else 0, 4), jnp.nan, dtype)
    rho = jnp.asarray(3 if penalty is None else penalty, dtype)
    start = (
        jnp.zeros((), jnp.int32),
        begin(sub, 0 * sub.start, 0 * sub.offsets),
        sub.start,
        jnp.full(4, jnp.inf, dtype),
        record,
        rho,
    )
    steps, state, _, row, record, _ = lax.while_loop(unfinished, stretch, alike(start, sub))
    return state, steps, row, record


def prices(sub: Subproblem, s: State, penalty: Array) -> Array:
    """The floors' multipliers, in nats per unit of received power."""
    return penalty * sub.stiffness * s.pushes / (2 * sub.lengths)


def safe_step(sub: Subproblem, candidate: Array) -> Array:
    """The best feasible point between the iterate and a candidate from the simple set.

    The iterate is feasible, so the result is too, and its objective is no higher.
    """
    move = candidate - sub.start
    slack = jnp.maximum(inner(sub.normals, sub.start) - sub.offsets, 0)
    used = -inner(sub.normals, move)
    room = jnp.where(used > slack, slack / nonzero(used), 1).min(0, initial=1)
    change = apply(sub.factor, move)
    gain, cost = inner(change, sub.target - apply(sub.factor, sub.start)), inner(change, change)
    best = jnp.where(gain > 0.5 * cost, 1, jnp.maximum(gain, 0) / nonzero(cost))
    return sub.start + jnp.minimum(best, room) * move
