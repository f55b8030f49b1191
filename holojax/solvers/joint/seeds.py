"""Starting points for `Joint`. Every draw gets the same ones, so none depends on its batch."""

import jax
import jax.numpy as jnp
from jax import Array

from holojax.solvers.joint import coordinates, lagrangian
from holojax.solvers.kernels.lanes import Cx, diagonal, eye
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.signal import energy_beams


def seeds(scaled: Scaled, starts: int, key: Array, held: Array | None) -> lagrangian.Climber:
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
    links = scaled.take(draw).links()
    psi = uniform[:elements] if held is None else held[draw].T

    priority = jnp.where(links.weights > 0, uniform[elements : elements + k], -1)
    served = ((priority[:, None] < priority).sum(1) < feeds) & (links.weights > 0)
    gram = links.steering(psi)[1]
    gains = diagonal(gram.re)
    noise = jnp.where(served, 1, gains[:k] + 1)
    basis = coordinates.plain_basis(links, gains, noise, beams, psi[:0] if held is None else psi)
    if users > 4:  # the channels of a few users are near enough to orthogonal
        basis = coordinates.refine_stretch(links, basis, gram)

    at_eh = Cx.unstack(2 * uniform[elements + k :].reshape(2 * users, beams, -1) - 1)[k:] * 0.6
    own = eye(k, beams) * (0.1 + 0.9 * served.astype(psi.dtype))[:, None]
    seed = Cx(jnp.concatenate([own, at_eh.re]), jnp.concatenate([0 * own, at_eh.im]))
    x = coordinates.pack(links, basis, seed * basis.stretch, psi)
    return lagrangian.begin(links, basis, x, psi, jnp.zeros_like(links.floors))
