"""Random numbers that are a plain function of their indices.

`jax.random` takes several kernels to compile, and longer to run than a generation of the screen.
"""

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.numerics import aligned

_GOLDEN = 0x9E3779B9


def mix(seed: Array, index: Array | int) -> Array:
    """A new uint32 seed for each index, by MurmurHash3's finaliser."""
    x = jnp.add(*aligned(seed, (jnp.asarray(index).astype(jnp.uint32) + 1) * jnp.uint32(_GOLDEN)))
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def seed_of(key: Array) -> Array:
    words = jax.random.key_data(key).ravel()
    return mix(mix(jnp.uint32(0), words[0]), words[-1])


def uniform_pair(seed: Array) -> tuple[Array, Array]:
    """Two float32 numbers in (0, 1), one from each half of the seed."""
    low, high = (
        (x.astype(jnp.int32).astype(jnp.float32) + 0.5) / 2**16 for x in (seed & 0xFFFF, seed >> 16)
    )
    return low, high
