"""Gaussian numbers that a key keeps from one version of JAX to the next.

JAX's uniform numbers are fixed by their bits. Its normal ones pass through an inverse error
function whose approximation changes between versions, by up to 3e-5. So this module holds its own:
that of M. Giles, "Approximating the erfinv function" (2011), which jax 0.10 uses too.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# With w = -log(1 - x²), erfinv(x) / x is a polynomial in w - 2.5 up to w = 5, and in √w - 3 beyond.
_TAIL_START, _CENTRE_SHIFT, _TAIL_SHIFT = 5.0, 2.5, 3.0
_CENTRE_AND_TAIL = np.array(
    [
        (2.81022636e-08, -2.00214257e-04),
        (3.43273939e-07, 1.00950558e-04),
        (-3.52338770e-06, 1.34934322e-03),
        (-4.39150654e-06, -3.67342844e-03),
        (2.18580870e-04, 5.73950773e-03),
        (-1.25372503e-03, -7.62246130e-03),
        (-4.17768164e-03, 9.43887047e-03),
        (2.46640727e-01, 1.00167406e00),
        (1.50140941e00, 2.83297682e00),
    ],
    np.float32,
)
_ABOVE_MINUS_ONE = np.nextafter(np.float32(-1), np.float32(0))


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Independent N(0, 1) numbers in float32."""
    x = jax.random.uniform(key, shape, jnp.float32, _ABOVE_MINUS_ONE, 1)
    w = -jnp.log1p(x * -x)
    central = w < _TAIL_START
    at = jnp.where(central, w - _CENTRE_SHIFT, jnp.sqrt(w) - _TAIL_SHIFT)
    ratio, *lower = (jnp.where(central, centre, tail) for centre, tail in _CENTRE_AND_TAIL)
    for coefficient in lower:
        ratio = coefficient + ratio * at
    return (ratio * x) * 2**0.5


def complex_normal(key: Array, size: int) -> Array:
    """`[size]` independent CN(0, 1) numbers."""
    real, imag = normal(key, (2, size)).astype(float)
    return (real + 1j * imag) * 0.5**0.5
