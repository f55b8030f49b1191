"""The Cramér-Rao bound on the targets' azimuths (Li et al., IEEE Trans. Signal Process. 56, 2008).

The echo is G C X with G = Σ α b aᴴ, where each complex α is unknown. The Fisher matrix is
F_ij = (2T/σ²) Re tr(∂ᵢG C X Xᴴ Cᴴ ∂ⱼGᴴ). Each such trace is a sum of products of two small Gram
matrices: that of the b and their derivatives, and that of what the a and their derivatives hear.
The first is the draw's `draw_values`, and the second comes from the last probes.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Constraint, Objective
from holojax.physics.names import ours
from holojax.physics.sensing import SensingFields


def _swept(matrix: Array, count: int) -> Array:
    """The Schur complement of its first rows. A pivot that is not positive makes it NaN."""
    for _ in range(count):
        pivot = jnp.where(matrix[0, 0].real > 0, matrix[0, 0].real, jnp.nan)
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / pivot)
    return matrix


def variances(e: Evaluation, targets: int, echo_snr: Any) -> Array:
    """`[M]`, in rad². `echo_snr` is 2T |α|² / σ². With no information a variance is infinite."""
    m, beams = targets, e.signals.shape[-1]
    heard = e.signals[..., -2 * m :, :].reshape(-1, 2 * m, beams) * jnp.sqrt(echo_snr)
    sent = (heard[:, :, None] * heard[:, None].conj()).sum(-1).mean(0).reshape(2, m, 2, m)
    real, imag = e.draw_values.reshape(2, 2, m, 2, m)
    echo = real + 1j * imag

    # The blocks in α and in the angles, where ∂G = ḃ aᴴ + b ȧᴴ.
    plain = echo[0, :, 0] * sent[0, :, 0]
    mixed = echo[1, :, 0] * sent[0, :, 0] + echo[0, :, 0] * sent[1, :, 0]
    angles = sum(echo[i, :, j] * sent[1 - i, :, 1 - j] for i in (0, 1) for j in (0, 1))
    fisher = _swept(jnp.block([[plain, mixed.conj().T], [mixed, angles]]), m).real
    one = jnp.eye(m, dtype=fisher.dtype)
    found = -jnp.diagonal(_swept(jnp.block([[fisher, one], [one, 0 * one]]), m))
    return jnp.where(jnp.isnan(found), jnp.inf, found)


def _echo_snr(s: SensingFields) -> Any:
    if ours(s).subcarriers > 1:
        raise ValueError("the Cramér-Rao bound is for one subcarrier; use gain_floor over a band")
    return (
        2
        * ours(s).snapshots
        * ours(s).echo_gain
        / (s.noise if jnp.ndim(s.noise) == 0 else s.noise.mean())
    )


class CramerRao(Objective):
    """The sum of the targets' variances."""

    targets: int
    echo_snr: float
    title: ClassVar[str] = "Cramér-Rao bound"
    unit: ClassVar[str] = "rad²"
    minimise: ClassVar[bool] = True

    @classmethod
    def of(cls, s: SensingFields) -> "CramerRao":
        return cls(targets=ours(s).target_count, echo_snr=_echo_snr(s))

    def value(self, e: Evaluation) -> Array:
        return variances(e, self.targets, self.echo_snr).sum()


class CramerRaoLimit(Constraint):
    """Each target's variance is at most `limit`."""

    limit: Any
    targets: int
    echo_snr: float

    @classmethod
    def of(cls, s: SensingFields) -> "CramerRaoLimit":
        return cls(limit=ours(s).crb_limit, targets=ours(s).target_count, echo_snr=_echo_snr(s))

    def slack(self, e: Evaluation) -> Array:
        """The information is smooth where the variance is not. At 0 the two have one slope."""
        return self.limit * (self.limit / variances(e, self.targets, self.echo_snr) - 1)
