"""The least secrecy rate, with the harvesting users as eavesdroppers who do not collude.

The beams beyond the users' own serve as artificial noise (Goel and Negi, IEEE Trans. Wireless
Commun. 7, 2008).
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.evaluation import Evaluation
from holojax.model.own_goals import Objective
from holojax.physics.declarations import (
    Number,
    Only,
    parameter,
)
from holojax.physics.names import ours
from holojax.physics.users import UserFields
from holojax.runtime.checks import POSITIVE


class SecrecyFields(UserFields):
    """The eavesdroppers."""

    eavesdropper_noise: Any = parameter(
        "W",
        Number(POSITIVE, per="eh_users", optional=True),
        "of the harvesting users, in place of the information users' mean noise",
        default=None,
        only=Only("for the objective secrecy", lambda x: x.objective == "secrecy"),
    )


class Secrecy(Objective):
    """`noise` is the eavesdroppers', or None for the mean of the information users'."""

    noise: Any = None
    title: ClassVar[str] = "Least secrecy rate"
    unit: ClassVar[str] = "bit/s/Hz"

    @classmethod
    def of(cls, s: SecrecyFields) -> "Secrecy":
        if not (s.id_users and s.eh_users):
            raise ValueError(
                'objective "secrecy" needs an information user, and a harvesting user as the '
                "eavesdropper; raise id_users or eh_users"
            )
        return cls(noise=ours(s).eavesdropper_noise)

    def terms(self, e: Evaluation) -> Array:
        """R_k less the rate at which harvester g could decode beam k, for each pair."""
        k, g, beams = len(e.rates), len(e.harvested), e.signals.shape[-1]
        noise = e.noise.mean() if self.noise is None else self.noise
        heard = e.signals[..., k : k + g, :].reshape(-1, g, beams)  # with or without states
        heard = (heard.real**2 + heard.imag**2) / jnp.reshape(noise, (1, -1, 1))
        others = jnp.where(np.eye(k, beams, dtype=bool)[None, None], 0, heard[:, :, None]).sum(-1)
        overheard = jnp.log1p(heard[..., :k] / (1 + others)).mean(0) / jnp.log(2)
        return (e.rates[None] - overheard).ravel()
