"""The check that each weight of a user's response depends on its own element's setting alone."""

from typing import Any

import jax
import numpy as np

from holojax.model.responses.base import Response, weights
from holojax.runtime import blocks, edits, programs

_ROUNDING = 1000
"""A weight may move by so many eps of the largest, since vector lanes can round differently."""

_weights = programs.light(weights)


def notice_response(response: Response, psi: Any) -> None:
    """Follow any edit to a user's response, for settings like one draw's `psi`."""
    edits.notice(weights, response, psi, np.ones((), psi.dtype))


def known_weights(response: Response, psi: Any, frequency: Any = None) -> np.ndarray | None:
    """q on the host, with NaN for inf; or None if the response's fields have no value yet."""
    known = blocks.value_of(response)
    if len(jax.tree.leaves(known)) < len(jax.tree.leaves(response)):
        return None
    notice_response(known, np.zeros(psi.shape[-1], psi.dtype))
    with jax.ensure_compile_time_eval():
        q = np.asarray(_weights(known, psi, frequency))
    return np.where(np.isfinite(q), q, np.nan)


def require_elementwise(response: Response, elements: int, frequency: jax.Array | None) -> None:
    """Change half the settings in turn, so that each element is changed while each other is not.

    Under `jit` or `vmap`, parameters that have no value yet cannot be checked.
    """
    at = blocks.value_of(frequency)
    at = None if at is None else np.nan_to_num(np.asarray(at).flat[0], nan=1, posinf=1)
    old, new = np.random.default_rng(0).uniform(size=(2, elements))
    bits = np.arange(elements) >> np.arange(elements.bit_length())[:, None] & 1 > 0
    changed = np.concatenate([np.zeros((1, elements), bool), bits, ~bits])
    if (q := known_weights(response, np.where(changed, new, old), at)) is None:
        return
    most = _ROUNDING * np.finfo(q.dtype).eps * np.fmax.reduce(abs(q), None)
    if (moved := (abs(q - q[0]) > most) & ~changed).any():
        raise ValueError(
            f"response: {type(response).__name__}.weight is not elementwise: the weight of element "
            f"{moved.any(0).argmax()} changes with the settings of others, and the search needs "
            "each to depend on its own alone. Write it so, or hold the settings with fixed_psi"
        )
