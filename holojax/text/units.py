"""Decibels. Everything else in holojax is linear, and powers are in watts."""

from typing import Any

import jax.numpy as jnp
import numpy as np


def db(decibels: Any) -> Any:
    """The power ratio that is so many dB: `db(20)` is 100."""
    return 10.0 ** ((np.asarray(decibels) if isinstance(decibels, list | tuple) else decibels) / 10)


def dbm(decibel_milliwatts: Any) -> Any:
    """The power in watts that is so many dBm: `dbm(30)` is 1."""
    return db(decibel_milliwatts) / 1000


def to_db(ratio: Any) -> Any:
    """A power ratio in dB."""
    return 10 * jnp.log10(jnp.asarray(ratio))


def to_dbm(watts: Any) -> Any:
    """A power in watts, in dBm."""
    return to_db(watts) + 30
