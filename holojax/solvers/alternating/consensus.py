"""One step of the consensus ADMM that Algorithms 1 and 2 share.

| here | Algorithm 1 | Algorithm 2 |
|---|---|---|
| x | w_IE | ψ |
| f₀, its copy in the simple set | f₀, in the ball | φ₀, in the box |
| f_g, its copy in half-space g | f_g | φ_g |
| u_g, the scaled duals | λ_g / ρ | τ_g / η |

Projecting on a half-space moves along its normal n_g alone, so f_g and u_g are stored as one
shared vector and a number each.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.inverses import whiten
from holojax.kernels.lanes import eye, product, sums, total
from holojax.kernels.newton import multiplier
from holojax.kernels.numerics import nonzero, times
from holojax.solvers.alternating.surrogates import Subproblem

Projection = Callable[[Subproblem, Array], Array]
_ROUNDING_ALLOWANCE = 4
"""c is at least so many eps of FFᵀ, or the factorisation would not see it."""


class State(NamedTuple):
    """f₀ = `copy`, f₀ + u₀ = `aim`, f_g = `shared` + `shifts`_g n_g, u_g = -`scaled_duals`_g n_g.

    In this form a step updates each array in place. `mean`, of all f - u, follows from the rest;
    carrying it keeps XLA from computing it again for every row of F.
    """

    copy: Array
    aim: Array
    shared: Array
    shifts: Array
    scaled_duals: Array
    mean: Array

    @property
    def dual(self) -> Array:
        return self.aim - self.copy


def assemble(
    sub: Subproblem, copy: Array, aim: Array, shared: Array, shifts: Array, scaled_duals: Array
) -> State:
    along = total((shifts + scaled_duals)[:, None, None] * sub.normals)
    mean = (2 * copy - aim + len(shifts) * shared + along) / (len(shifts) + 1)
    return State(copy, aim, shared, shifts, scaled_duals, mean)


def inner(a: Array, b: Array) -> Array:
    """⟨a, b⟩ over the axes `[n, columns]` just before the lanes."""
    product = times(a, b)
    axis = product.ndim - 3
    # As a pair, the sum gets a vectorised kernel of its own.
    once, again = sums((product, product), axis)
    return total(once + again, axis) / 2


def onto_ball(sub: Subproblem, x: Array) -> Array:
    """(P8)."""
    return x * lax.rsqrt(jnp.maximum(inner(x, x), 1))[None, None]


def onto_box(sub: Subproblem, x: Array) -> Array:
    """(P15); under the radiated limit, Lemma 1 for a diagonal B̄ inside the box."""
    if sub.ellipsoid is None:
        return jnp.clip(x, 0, 1)
    ellipsoid = sub.ellipsoid

    def shrunk(mu: Array) -> Array:
        return jnp.clip(x / (1 + mu[None, None] * ellipsoid), 0, 1)

    return shrunk(multiplier(lambda mu: inner(ellipsoid, shrunk(mu) ** 2) - 1, sub.penalty_scale))


def begin(sub: Subproblem, dual: Array, scaled_duals: Array) -> State:
    """Every copy at the iterate, with the given scaled duals."""
    return assemble(
        sub, sub.start, sub.start + dual, sub.start, jnp.zeros_like(scaled_duals), scaled_duals
    )


def factorise(sub: Subproblem, penalty: Array) -> Callable[[Array], Array]:
    """The x-update (P6) or (P13), as a function of v, the mean of f - u. With c = ρ(G+1)/2 it is

        (FᵀF + cI)⁻¹(Fᵀt + cv) = v + Fᵀ(FFᵀ + cI)⁻¹(t - Fv)

    by Woodbury's identity, and the smaller of the two matrices is the one that is factored.
    """
    rank, n, _ = sub.factor.shape
    short = sub.factor if rank <= n else sub.factor.swapaxes(0, 1)
    gram = product(short, short.swapaxes(0, 1))
    loading = penalty * sub.penalty_scale * (len(sub.offsets) + 1) / 2
    least = _ROUNDING_ALLOWANCE * jnp.finfo(gram.dtype).eps * gram.max((0, 1))
    loading = jnp.maximum(loading, least)
    sides = [sub.factor, sub.target]
    if rank > n:
        sides = [
            eye(n) * jnp.sqrt(loading)[None, None],
            product(short, sub.target) * lax.rsqrt(loading)[None, None],
        ]
    loaded = gram + jnp.where(eye(len(gram)), loading[None, None], 0)
    factor, target = jnp.split(whiten(loaded, jnp.concatenate(sides, 1), loading), [n], 1)

    def update_x(mean: Array) -> Array:
        if rank > n:
            return total(factor[:, :, None] * (target + product(factor, mean))[:, None])
        return mean + total(factor[:, :, None] * (target - product(factor, mean))[:, None])

    return update_x


def onto_half_spaces(sub: Subproblem, shared: Array, shifts: Array) -> Array:
    """(P7g) or (P14g): how far along n_g the point `shared` + `shifts`_g n_g must move.

    This is Lemma 1 with B = I and B̄ = 0, whose multiplier has a closed form.
    """
    return jnp.maximum(sub.offsets - inner(sub.normals, shared) - shifts, 0)


def stepper(
    sub: Subproblem, project: Projection, penalty: Array, relaxation: float
) -> Callable[[State], tuple[State, Array]]:
    """Factor once, and return the loop's body in Algorithm 1 or 2: the next state, and its x.

    A `relaxation` of 1 is the paper's step; otherwise f + relaxation · (x - f) stands in for x.
    """
    update_x = factorise(sub, penalty)

    def step(s: State) -> tuple[State, Array]:
        x = update_x(s.mean)  # line 3
        # Lines 4 to 6: f_g is the projection of x + u_g.
        shared = relaxation * x + (1 - relaxation) * s.shared
        shifts = (1 - relaxation) * s.shifts - s.scaled_duals
        moves = onto_half_spaces(sub, shared, shifts)
        # Line 7, or 7 to 9 of Algorithm 2: f₀ is the projection of x + u₀.
        aim = s.aim + relaxation * (x - s.copy)
        copy = project(sub, aim)
        # The dual updates u ← u + x - f leave what each projection took away: u₀ = aim - copy,
        # and u_g = -moves_g n_g.
        return assemble(sub, copy, aim, shared, shifts + moves, scaled_duals=moves), x

    return step


def objective(sub: Subproblem, x: Array) -> Array:
    miss = product(sub.factor, x) - sub.target
    return inner(miss, miss)


def prices(sub: Subproblem, s: State, penalty: Array) -> Array:
    """The floors' multipliers, in nats per unit of received power."""
    return (penalty * sub.penalty_scale)[None] * s.scaled_duals / (2 * sub.lengths)


def safe_step(sub: Subproblem, candidate: Array) -> Array:
    """The best feasible point between the iterate and a candidate from the simple set.

    The iterate is feasible, so the result is too, and its objective is no higher.
    """
    move = candidate - sub.start
    slack = jnp.maximum(inner(sub.normals, sub.start) - sub.offsets, 0)
    used = -inner(sub.normals, move)
    room = jnp.where(used > slack, slack / nonzero(used), 1).min(0, initial=1)
    change = product(sub.factor, move)
    gain, cost = inner(change, sub.target - product(sub.factor, sub.start)), inner(change, change)
    best = jnp.where(gain > 0.5 * cost, 1, jnp.maximum(gain, 0) / nonzero(cost))
    return sub.start + jnp.minimum(best, room)[None, None] * move
