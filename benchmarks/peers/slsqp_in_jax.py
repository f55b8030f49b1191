"""(P0) by slsqp-jax, a general solver that JAX can batch. It gets SciPy's problem and starts."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from slsqp_jax import SLSQP, LBFGSConfig, SLSQPConfig, ToleranceConfig

from benchmarks.peers import slsqp

STEPS, PAIRS = 300, 20


def _design(x: jax.Array, shape: tuple[int, int]) -> tuple[jax.Array, jax.Array]:
    size = shape[0] * shape[1]
    return (x[:size] + 1j * x[size : 2 * size]).reshape(shape), x[2 * size :]


def _local_optimum(rows: jax.Array, feed: jax.Array, w: jax.Array, psi: jax.Array) -> tuple:
    """With unit weights, and a beam for each information user."""
    k, size = w.shape[1], 2 * w.size

    def heard(x: jax.Array, rows: jax.Array) -> jax.Array:
        beams, settings = _design(x, w.shape)
        y = (rows * settings[None]) @ (feed @ beams)
        return y.real**2 + y.imag**2

    def loss(x: jax.Array, rows: jax.Array) -> tuple[jax.Array, None]:
        powers = heard(x, rows[:k])
        rest = 1 + (powers * (1 - np.eye(k))).sum(1)
        return -jnp.log1p(powers.diagonal() / rest).sum(), None

    def slack(x: jax.Array, rows: jax.Array) -> jax.Array:
        return jnp.append(jnp.log(heard(x, rows[k:]).sum(1)), 1 - x[:size] @ x[:size])

    solver = SLSQP(
        ineq_constraint_fn=slack,
        n_ineq_constraints=len(rows) - k + 1,
        bounds=np.array([(-np.inf, np.inf)] * size + [(0, 1)] * len(psi)),
        config=SLSQPConfig(
            tolerance=ToleranceConfig(max_steps=STEPS), lbfgs=LBFGSConfig(memory=PAIRS)
        ),
    )
    start = jnp.concatenate([w.real.ravel(), w.imag.ravel(), psi])
    options = {"has_aux": True, "max_steps": STEPS, "throw": False}
    return _design(optimistix.minimise(loss, solver, start, rows, **options).value, w.shape)


@functools.partial(jax.jit, static_argnums=4)
def _local_optima(
    rows: jax.Array, feed: jax.Array, w: jax.Array, psi: jax.Array, together: int | None
) -> tuple:
    def one(each: tuple) -> tuple:
        return _local_optimum(each[0], feed, *each[1:])

    return jax.lax.map(one, (rows, w, psi), batch_size=together)


def best_of(draws: list[slsqp.Draw], starts: int, together: int | None = None) -> np.ndarray:
    """Each draw's best sum-rate, with so many runs under one `vmap`, or one at a time."""
    runs = []
    for draw in draws:
        rng, k = np.random.default_rng(0), len(draw.weights)
        points = (slsqp.random_start(draw, rng) for _ in range(starts))
        runs += [(draw.rows, w[:, :k], psi) for w, psi in points]
    rows, w, psi = map(np.array, zip(*runs, strict=True))
    found = jax.device_get(_local_optima(rows, draws[0].feed, w, psi, together))
    each = zip((draw for draw in draws for _ in range(starts)), *found, strict=True)
    rates = [slsqp.score(draw, *draw.at_full_power(*design)) for draw, *design in each]
    return np.fmax.reduce(np.reshape(rates, (-1, starts)), 1)
