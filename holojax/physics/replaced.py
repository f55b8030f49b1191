"""The methods of a `Scenario` that a subclass has replaced, whose edits must be followed."""

import functools
from typing import Any

import jax
import numpy as np

from holojax.model.responses.base import Response
from holojax.model.responses.elementwise import notice_response
from holojax.physics.names import our_base, ours, taken
from holojax.physics.users import UserFields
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
    def called(s: UserFields, positions: Any) -> Any:
        given = {"channels": (jax.random.key(0), positions), "steering": (positions,)}
        return getattr(s, name)(*given.get(name, ()))

    return called


def is_replaced(s: UserFields, name: str) -> bool:
    """Whether a user has put a method of their own under that name."""
    method = getattr(type(s), name)
    is_ours = str(getattr(method, "__module__", "")).startswith(f"{__package__}.")
    return not is_ours or method is not getattr(our_base(type(s)), name)


def notice_edits(s: UserFields) -> None:
    for name in _COMPILED:
        if name not in taken(type(s)) and is_replaced(s, name):
            edits.notice(_probe(name), s, np.zeros((s.id_users + s.eh_users, 2)))
    if isinstance(ours(s).response, Response):
        notice_response(ours(s).response, np.zeros(ours(s).element_count))
