"""The design problem (P0)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax import checks
from holojax.pytree import Record, static
from holojax.shapes import CouplingMatrix, EhChannels, FeedMatrix, IdChannels

POWER_LIMITS = ("feed", "radiated")
CORE_AXES = {
    "h_id": 2,
    "h_eh": 2,
    "feed": 2,
    "coupling": 2,
    "power": 0,
    "noise": 1,
    "weights": 1,
    "harvest_floor": 1,
    "efficiency": 1,
}
"""How many trailing axes of each field belong to one draw."""

_WATTS = "; powers are in watts, so convert dBm with holojax.dbm"
RULES = {
    "power": (checks.NON_NEGATIVE, _WATTS),
    "noise": (checks.POSITIVE, _WATTS),
    "weights": (checks.NON_NEGATIVE, ""),
    "harvest_floor": (checks.NON_NEGATIVE, _WATTS),
    "efficiency": (checks.FRACTION, ""),
}


class Problem(Record):
    """One draw, or a batch of draws, of the problem (P0).

    A user with channel h hears hᴴ C Ψ Q w from the beam w. The task is to maximise
    Σ υ_k log₂(1 + SINR_k) over the beams W and the amplitudes ψ ∈ [0, 1]ᴺ, with
    ζ_g ‖h_gᴴ C Ψ Q W‖² ≥ Q_t for every harvesting user and the power within P_t.

    Leading axes are the batch and broadcast as in NumPy. The precision is that of the channels
    and the feed. NaN or inf in a draw is no error: that draw is reported as `INVALID`.

    Attributes:
        h_id: `[..., K, N]`, channels of the information users.
        h_eh: `[..., G, N]`, channels of the harvesting users. G may be 0, the default.
        feed: `[..., N, L]`, Q, from the L feeds to the N elements.
        coupling: `[..., N, N]`, C_M, or None for no coupling.
        power: `[...]`, P_t in watts.
        noise: `[..., K]`, σ² in watts.
        weights: `[..., K]`, υ.
        harvest_floor: `[..., G]`, Q_t in watts. Needed unless G is 0.
        efficiency: `[..., G]`, ζ.
        power_limit: `"feed"` limits ‖W‖², as the paper does; `"radiated"` limits ‖ΨQW‖².
    """

    h_id: IdChannels
    h_eh: EhChannels = None
    feed: FeedMatrix
    coupling: CouplingMatrix = None
    power: Any
    noise: Any
    weights: Any = 1.0
    harvest_floor: Any = None
    efficiency: Any = 1.0
    power_limit: str = static(default="feed")

    def __post_init__(self) -> None:
        checks.choice("power_limit", self.power_limit, POWER_LIMITS)
        arrays = self._matrices()
        users = {"K": arrays["h_id"].shape[-2], "G": arrays["h_eh"].shape[-2]}
        if self.harvest_floor is None:
            if users["G"]:
                raise TypeError("harvest_floor is needed with h_eh: give it in watts, or 0")
            self.settle(harvest_floor=0.0)
        for name, (rule, hint) in RULES.items():
            value = checks.require(name, getattr(self, name), rule, hint)
            axis = "K" if name in ("noise", "weights") else "G"
            if name != "power" and value.shape[-1:] not in ((), (1,), (users[axis],)):
                raise ValueError(
                    f"{name} has shape {value.shape}, but its last axis runs over the "
                    f"{axis} = {users[axis]} users; for one value per draw pass {name}[..., None]"
                )
            arrays[name] = jnp.asarray(value, jnp.finfo(arrays["h_id"].dtype).dtype)
        self.settle(**arrays)
        checks.common_batch(self._batch_shapes())

    def _matrices(self) -> dict[str, Array]:
        layouts = {"h_id": "K, N", "feed": "N, L", "h_eh": "G, N", "coupling": "N, N"}
        given = {
            name: checks.numeric(name, getattr(self, name), real=False)
            for name in layouts
            if name in ("h_id", "feed") or getattr(self, name) is not None
        }
        for name, value in given.items():
            if value.ndim < 2 or (name != "h_eh" and 0 in value.shape[-2:]):
                raise ValueError(
                    f"{name} must have shape [..., {layouts[name]}] with both at least 1, "
                    f"got {value.shape}"
                )
            elements = given["h_id"].shape[-1]
            sizes = zip(layouts[name].split(", "), value.shape[-2:], strict=True)
            if any(axis == "N" and size != elements for axis, size in sizes):
                raise ValueError(
                    f"{name} must have shape [..., {layouts[name]}] with N = {elements} as in "
                    f"h_id, got {value.shape}; check the order of the axes"
                )
        dtype = jnp.result_type(*(v for k, v in given.items() if k != "coupling"), jnp.complex64)
        given.setdefault("h_eh", jnp.zeros((0, elements)))
        return {name: jnp.asarray(value, dtype) for name, value in given.items()}

    def _batch_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {name: jnp.shape(getattr(self, name)) for name in self._arrays()}
        return {name: s[: max(len(s) - CORE_AXES[name], 0)] for name, s in shapes.items()}

    def _arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in CORE_AXES if getattr(self, name) is not None}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes that all fields broadcast to."""
        return checks.common_batch(self._batch_shapes())

    def select(self, index: Any) -> "Problem":
        """The draws at a NumPy-style index into the batch. Shared fields stay shared."""
        batch = self.batch_shape
        if not batch:
            raise IndexError("this Problem is a single draw: it has no batch axis to index")
        if isinstance(index, int) and not -batch[0] <= index < batch[0]:
            raise IndexError(f"draw {index} is outside the batch of shape {batch}")
        picked = jax.tree.map(lambda x: x, self)
        for name, own in self._batch_shapes().items():
            if own:
                value = getattr(self, name)
                picked.settle(
                    **{name: jnp.broadcast_to(value, batch + value.shape[len(own) :])[index]}
                )
        return picked


def check_beams(problem: Problem, w: Any, name: str = "w") -> Array:
    """The beams as an array `[..., L, K+G]` in the problem's precision."""
    w = checks.numeric(name, w, real=False)
    shape = (problem.feed.shape[-1], problem.h_id.shape[-2] + problem.h_eh.shape[-2])
    if w.shape[-2:] != shape:
        raise ValueError(
            f"{name} must have shape [..., L, K+G] = [..., {shape[0]}, {shape[1]}], one column "
            f"per beam with the information beams first, got {w.shape}"
        )
    return jnp.asarray(w, problem.h_id.dtype)


def check_amplitudes(problem: Problem, psi: Any, name: str = "psi") -> Array:
    """The amplitudes as an array `[..., N]` in the problem's precision."""
    psi = checks.require(name, psi, checks.AMPLITUDE, "; clip or rescale the amplitudes")
    elements = problem.h_id.shape[-1]
    if psi.shape[-1:] != (elements,):
        raise ValueError(
            f"{name} must have shape [..., N] = [..., {elements}], one amplitude per element "
            f"with the rows laid end to end, got {psi.shape}"
        )
    return jnp.asarray(psi, problem.power.dtype)
