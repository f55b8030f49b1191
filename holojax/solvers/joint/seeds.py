"""Starting points for `Joint`. Every draw gets the same ones, so none depends on its batch."""

import jax
import jax.numpy as jnp
from jax import Array

from holojax.solvers.joint import coordinates, lagrangian
from holojax.solvers.kernels.lanes import Cx, diagonal, eye
from holojax.solvers.model.constraints import energy_beams
from holojax.solvers.model.scaled import Scaled


def seeds(scaled: Scaled, starts: int, key: Array, held: Array | None) -> lagrangian.StartState:
    """`D · starts` lanes, draw by draw.

    Each has random amplitudes, a beam for each of up to L randomly chosen information users with
    nulls at the others, and a random signal at the harvesting users.
    """
    draws, users, elements = scaled.rows.shape
    k, feeds = scaled.weights.shape[1], scaled.feed.shape[-1]
    beams = k + energy_beams(users - k)
    uniform = jax.random.uniform(key, (starts, elements + k + 2 * users * beams), jnp.float32)
    uniform = jnp.tile(uniform.T.astype(scaled.weights.dtype), (1, draws))
    draw = jnp.arange(draws * starts) // starts
    model = scaled.take(draw).model()
    psi = uniform[:elements] if held is None else held[draw].T

    priority = jnp.where(model.weights > 0, uniform[elements : elements + k], -1)
    served = ((priority[:, None] < priority).sum(1) < feeds) & (model.weights > 0)
    gram = model.steering(psi)[1]
    gains = diagonal(gram.re)
    noise = jnp.where(served, 1, gains[:k] + 1)
    basis = coordinates.plain_basis(model, gains, noise, beams, psi[:0] if held is None else psi)
    if users > 4:  # the channels of a few users are near enough to orthogonal
        basis = coordinates.refine_preconditioner(model, basis, gram)

    at_eh = Cx.unstack(2 * uniform[elements + k :].reshape(2 * users, beams, -1) - 1)[k:] * 0.6
    own = eye(k, beams) * (0.1 + 0.9 * served.astype(psi.dtype))[:, None]
    seed = Cx(jnp.concatenate([own, at_eh.re]), jnp.concatenate([0 * own, at_eh.im]))
    x = coordinates.pack(model, basis, seed * basis.preconditioner, psi)
    return lagrangian.begin(model, basis, x, psi, jnp.zeros_like(model.floors))
