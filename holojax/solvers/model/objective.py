"""The objective: the weighted sum-rate in nats, from received powers `[K+G, beams, lanes]`."""

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import diagonal, eye, total
from holojax.solvers.model.signal import SignalModel


def signal_and_noise(model: SignalModel, received: Array) -> tuple[Array, Array]:
    """`[K, lanes]` each: the power of a user's own beam, and that of the rest plus the noise."""
    at_id = received[: model.k]
    return diagonal(at_id), 1 + total(jnp.where(eye(*at_id.shape[:2]), 0, at_id), 1)


def rates(model: SignalModel, received: Array) -> Array:
    signal, noise = signal_and_noise(model, received)
    return jnp.log1p(signal / noise)


def value(model: SignalModel, received: Array) -> Array:
    return total(model.weights * rates(model, received))


def gradient(model: SignalModel, received: Array) -> Array:
    """In the powers at the information users: `[K, beams, lanes]`."""
    signal, noise = signal_and_noise(model, received)
    own = model.weights / (signal + noise)
    return jnp.where(
        eye(model.k, received.shape[1]), own[:, None], -(own * signal / noise)[:, None]
    )


def sensitivities(model: SignalModel, received: Array) -> Array:
    """υ SINR / (1 + SINR) `[K, lanes]`: the gain from a relative rise in each user's signal."""
    signal, noise = signal_and_noise(model, received)
    return model.weights * signal / (signal + noise)
