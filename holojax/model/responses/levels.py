"""A user's own list of allowed settings, as a response on which they lie at equal steps."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.splines import hermite, monotone_slopes
from holojax.model.responses.base import Response, weights
from holojax.runtime import checks
from holojax.runtime.pytree import static


class AtLevels(Response):
    """The other response at `levels[i]`, where ψ = i / (len(levels) - 1), and smooth between."""

    response: Response
    levels: Any = static()

    def __post_init__(self) -> None:
        if checks.is_traced(self.levels):
            raise TypeError("levels cannot be traced; pass a list or a NumPy array")
        hint = "; they are settings ψ, so rescale them"
        levels = np.asarray(
            checks.require("levels", self.levels, checks.AMPLITUDE, hint, finite=True)
        )
        if levels.ndim != 1 or len(set(levels)) < 2:
            raise ValueError("levels must be a list of at least two different settings")
        self.settle(levels=tuple(np.unique(levels).astype(float).tolist()))

    def weight(self, psi: Array, frequency: Array) -> Array:
        steps, levels = np.linspace(0, 1, len(self.levels)), np.array(self.levels)
        table = (jnp.asarray(x, psi.dtype) for x in (levels, monotone_slopes(steps, levels)))
        return weights(self.response, hermite(steps, next(table), next(table), psi), frequency)

    def steps_of(self, settings: Array) -> Array:
        """The ψ of this response that stands for the other's settings."""
        levels = jnp.asarray(self.levels, settings.dtype)
        return jnp.interp(settings, levels, jnp.linspace(0, 1, len(levels), dtype=levels.dtype))

    def settings_of(self, psi: Array) -> Array:
        """The nearest of the `levels`."""
        index = jnp.round(psi * (len(self.levels) - 1)).astype(jnp.int32)
        return jnp.asarray(self.levels, psi.dtype)[index]
