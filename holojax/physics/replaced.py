"""The methods of a `Scenario` that a subclass has replaced, whose edits must be followed."""

import functools
from typing import Any

import jax
import numpy as np

from holojax.model.responses.base import Response
from holojax.model.responses.elementwise import notice_response
from holojax.physics.names import ours, taken
from holojax.runtime import edits

_OF_HARDWARE = (
    "relative_frequencies",
    "feed_layout",
    "feed_matrix",
    "impedance_matrix",
    "coupling_matrix",
)
_COMPILED = (*_OF_HARDWARE, "steering", "channels")
"""Those that are called inside a compiled program."""


@functools.cache
def _probe(name: str) -> Any:
    def called(s: Any, positions: Any) -> Any:
        given = {"channels": (jax.random.key(0), positions), "steering": (positions,)}
        return getattr(s, name)(*given.get(name, ()))

    return called


def notice_edits(s: Any) -> None:
    for name in _COMPILED:
        method = name not in taken(type(s)) and getattr(type(s), name, None)
        if method and not str(getattr(method, "__module__", "")).startswith(f"{__package__}."):
            edits.notice(_probe(name), s, np.zeros((s.id_users + s.eh_users, 2)))
    if isinstance(ours(s).response, Response):
        notice_response(ours(s).response, np.zeros(ours(s).element_count))
