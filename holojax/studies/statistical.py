"""Two time scales: ψ follows where the users stand, and only the beams follow the fading."""

import math

import numpy as np
from jax import Array

from holojax.model.arrays import as_fields, given
from holojax.model.problem import Problem
from holojax.physics.names import ours
from holojax.physics.scenario import Scenario, other_fadings
from holojax.runtime import limits
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import Method, is_ours
from holojax.solvers.solve import solve

FADINGS = 32
"""How many ψ is designed on. With fewer it fits their accidents, and more cost in proportion."""


def _subcarriers(s: Scenario) -> np.ndarray:
    """The one on which each fading is seen: all equally often, or if many, an even spread."""
    count = FADINGS + (-FADINGS % ours(s).subcarriers if ours(s).subcarriers < FADINGS else 0)
    return (2 * np.arange(count) + 1) * ours(s).subcarriers // (2 * count)


def check(s: Scenario, draws: int) -> None:
    """Refuse a scenario whose fadings cannot be drawn, or not for so many draws at once."""
    if type(s).sample is not Scenario.sample:
        raise ValueError(
            f"scheme statistical draws more fadings at the same positions, which {type(s).__name__}"
            ".sample cannot give; replace channels and not sample, or pass solve your own fadings "
            "with shared_psi"
        )
    elements, states = math.prod(s.elements), len(_subcarriers(s))
    shape = (elements, max(ours(s).receivers, ours(s).beams), s.feeds or elements, states)
    limits.require_memory(
        f"scheme statistical: {states} fadings at N = {elements:,}",
        limits.process_bytes(*shape, coupled=False, draws=draws),
        "use a smaller surface, or another scheme",
    )


def fadings(s: Scenario, truth: Problem, key: Array, first: int) -> Problem:
    """The draws `truth` of `s.sample`, with other fadings of their users as the states."""
    picks = _subcarriers(s)
    h_id, h_eh = other_fadings(s, key, len(truth.h_id), first, picks)
    by_subcarrier = {
        name: np.asarray(x)[picks]
        for name, field, x in given(truth)
        if (field.is_hardware or name == "relative_frequency") and x.ndim > field.core
    }
    for name in ("h_probe", "draw_values"):  # the targets do not fade
        if (x := getattr(truth, name)) is not None:
            by_subcarrier[name] = (
                np.asarray(x)[:, picks] if ours(s).shared_psi else np.asarray(x)[:, None]
            )
    return truth.replace(h_id=h_id, h_eh=h_eh, shared_psi=True, **as_fields(truth, by_subcarrier))


def settings(problem: Problem, method: Method) -> Array:
    """ψ for those fadings. Only `Joint` is known to follow states, so it stands in for the rest."""
    return solve(problem, method if is_ours(method) and isinstance(method, Joint) else Joint()).psi
