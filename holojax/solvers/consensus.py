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
from holojax.solvers.lanes import eye, total, whiten
from holojax.solvers.newton import multiplier
from holojax.solvers.surrogates import Subproblem

Projection = Callable[[Subproblem, Array], Array]


class State(NamedTuple):
    """f₀ = `copy` and u₀ = `dual`; f_g = `shared` + `shifts`_g n_g and u_g = -`pushes`_g n_g."""

    copy: Array
    dual: Array
    shared: Array
    shifts: Array
    pushes: Array


def inner(a: Array, b: Array) -> Array:
    """⟨a, b⟩ over the axes `[n, columns]` just before the lanes."""
    product = a * b
    n, columns, lanes = product.shape[-3:]
    return total(product.reshape(*product.shape[:-3], n * columns, lanes), product.ndim - 3)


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


def cold(sub: Subproblem) -> State:
    zero = jnp.zeros_like(sub.offsets)
    return State(sub.start, jnp.zeros_like(sub.start), sub.start, zero, zero)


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
        along = total((s.shifts + s.pushes)[:, None, None] * sub.normals)
        mean = (s.copy - s.dual + (copies - 1) * s.shared + along) / copies
        x = mean + total(factor[:, :, None] * (target - apply(factor, mean))[:, None])
        aim = relaxation * x + (1 - relaxation) * s.copy + s.dual
        copy = project(sub, aim)
        shared = relaxation * x + (1 - relaxation) * s.shared
        carried = (1 - relaxation) * s.shifts - s.pushes
        pushes = jnp.maximum(sub.offsets - inner(sub.normals, shared) - carried, 0)
        return State(copy, aim - copy, shared, carried + pushes, pushes), x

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
