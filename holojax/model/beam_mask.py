"""Which feeds may carry which beams."""

from typing import Any

import numpy as np

from holojax.runtime import checks

Mask = tuple[tuple[bool, ...], ...]
"""`[L, beams]`, as a compiled program is told of it."""


def checked_mask(given: Any, feeds: int, beams: int) -> Mask | None:
    if given is None:
        return None
    if checks.is_traced(given):
        raise TypeError("beam_mask is part of the compiled program, so give it as a NumPy array")
    if isinstance(given, str):
        checks.choice("beam_mask", given, ["diagonal"])
        given = np.eye(feeds, beams)
    mask = np.asarray(checks.numeric("beam_mask", given))
    if mask.shape != (feeds, beams):
        raise ValueError(
            f"beam_mask must have shape [L, beams] = {(feeds, beams)}, got {mask.shape}. All draws "
            "share it, and extra_beams sets how many beams follow the information users'"
        )
    if not np.isin(mask, (0, 1)).all() or not mask.any():
        raise ValueError("beam_mask must hold True and False, or 1 and 0, with at least one True")
    return tuple(map(tuple, mask.astype(bool).tolist()))


class AsArray:
    """`Problem.beam_mask`, which users read as an array."""

    def __get__(self, problem: Any, kind: type | None = None) -> np.ndarray | None:
        held = None if problem is None else vars(problem)["beam_mask"]
        return None if held is None else np.array(held)

    def __set__(self, problem: Any, value: Any) -> None:
        problem.settle(beam_mask=value)
