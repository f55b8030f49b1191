"""Rate splitting with one common stream."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.objectives.base import ObjectivePart
from holojax.model.parts import NATS_PER_BIT, Delivered, signal_and_interference

_OF_PLAIN_RATES = ("rate_floor", "split_floor", "id_error")
"""The fields whose meaning rests on rates with no common stream."""


class RateSplitting(ObjectivePart):
    """Every information user decodes the first extra beam and removes it, and then its own.

    The common rate is the least at which any of them can, and the user of most weight gets it.
    """

    name: ClassVar[str] = "rate_splitting"
    title: ClassVar[str] = "Sum-rate with rate splitting"
    sum_rate_title: ClassVar[str] = "Sum-rate with the common stream left undecoded"
    needs: ClassVar[str] = "K"
    needs_extra_beam: ClassVar[bool] = True
    is_least: ClassVar[bool] = True

    @property
    def reads(self) -> frozenset[str]:
        return frozenset({"signals"})

    def check(self, holder: Any) -> None:
        if asked := [name for name in _OF_PLAIN_RATES if getattr(holder, name, None) is not None]:
            raise ValueError(
                f'objective "{self.name}" cannot work with {asked[0]}, which counts the common '
                "stream as interference; write the goal with shares of your own, as the gallery's "
                "rate splitting does"
            )

    def value(self, got: Delivered) -> Array:
        return self.terms(got).min(0) / NATS_PER_BIT

    def terms(self, got: Delivered) -> Array:
        k, beams = got.heard.shape[:2]
        is_common = (np.arange(beams) == k).reshape(1, -1, *[1] * (got.heard.ndim - 2))
        own, others = signal_and_interference(jnp.where(is_common, 0, got.heard))
        private = got.over_states(jnp.log1p(own / (1 + others)))
        common = got.over_states(jnp.log1p(got.heard[:, k] / (1 + own + others)))
        return (got.weights * private).sum(0)[None] + got.weights.max(0)[None] * common
