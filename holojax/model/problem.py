"""The design problem (P0)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.shapes import CouplingMatrix, EhChannels, FeedMatrix, IdChannels
from holojax.runtime import blocks, checks
from holojax.runtime.pytree import Record, static
from holojax.text import quantities, summaries

POWER_LIMITS = ("feed", "radiated")
OBJECTIVES = {"sum_rate": "bit/s/Hz", "min_rate": "bit/s/Hz", "harvest": "W", "power": "W"}
"""The named objectives, and their units."""
OPTIONAL = {"rate_floor": "K", "feed_limit": "L", "id_error": "K", "eh_error": "G", "outage": "G"}
"""The lists that the paper's problem lacks, and what each runs over."""
USUAL_OUTAGE = 0.05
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
} | dict.fromkeys(OPTIONAL, 1)
"""How many trailing axes of each field belong to one draw."""

PER_USER = {"noise": "K", "weights": "K", "harvest_floor": "G", "efficiency": "G"} | OPTIONAL
"""What the last axis of each list runs over."""
HARDWARE = ("feed", "coupling")
"""The matrices that draws usually share, and that are not copied for each."""

_WATTS = "; powers are in watts, so convert dBm with holojax.dbm"
RULES = {
    "power": (checks.NON_NEGATIVE, _WATTS),
    "noise": (checks.POSITIVE, _WATTS),
    "weights": (checks.NON_NEGATIVE, ""),
    "harvest_floor": (checks.NON_NEGATIVE, _WATTS),
    "efficiency": (checks.FRACTION, ""),
    "rate_floor": (checks.NON_NEGATIVE, ""),
    "feed_limit": (checks.POSITIVE, _WATTS),
    "id_error": (checks.NON_NEGATIVE, ""),
    "eh_error": (checks.NON_NEGATIVE, ""),
    "outage": ((lambda x: (x <= 0) | (x > 0.5), "in (0, 0.5]"), ""),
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
        rate_floor: `[..., K]`, the least rate of each information user, in bit/s/Hz.
        feed_limit: `[..., L]`, the most power on each feed, in watts; inf for no limit.
        id_error: `[..., K]`; the true h is the given one plus independent CN(0, error) entries.
        eh_error: `[..., G]`, likewise.
        outage: `[..., G]`; with `eh_error`, how often a floor may be missed. 0.05 by default.
        objective: what `solve` optimises unless it is told otherwise.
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
    rate_floor: Any = None
    feed_limit: Any = None
    id_error: Any = None
    eh_error: Any = None
    outage: Any = None
    objective: str = static(default="sum_rate")

    def __post_init__(self) -> None:
        checks.choice("power_limit", self.power_limit, POWER_LIMITS)
        checks.choice("objective", self.objective, list(OBJECTIVES))
        arrays = self._matrices()
        self.settle(**arrays)
        users = self.sizes
        if self.harvest_floor is None:
            if users["G"]:
                raise TypeError("harvest_floor is needed with h_eh: give it in watts, or 0")
            self.settle(harvest_floor=0.0)
        for name, (rule, hint) in RULES.items():
            value, axis = getattr(self, name), PER_USER.get(name)
            if value is None and name in OPTIONAL:
                continue
            if isinstance(value, str) and hint == _WATTS:
                value = quantities.read_named(name, _watts, value)
            value = checks.require(name, value, rule, hint)
            if axis and value.shape[-1:] not in ((), (1,), (users[axis],)):
                raise ValueError(
                    f"{name} has shape {value.shape}, but its last axis runs over the "
                    f"{axis} = {users[axis]} {'feeds' if axis == 'L' else 'users'}; "
                    f"for one value per draw pass {name}[..., None]"
                )
            arrays[name] = _as_array(value, jnp.finfo(arrays["h_id"].dtype).dtype)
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
        given.setdefault("h_eh", np.zeros((0, elements)))
        return {name: _as_array(value, dtype) for name, value in given.items()}

    def _batch_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {name: jnp.shape(getattr(self, name)) for name in self._arrays()}
        return {name: s[: max(len(s) - CORE_AXES[name], 0)] for name, s in shapes.items()}

    def _arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in CORE_AXES if getattr(self, name) is not None}

    @property
    def sizes(self) -> dict[str, int]:
        """K, G, N and L by name."""
        (k, n), g = self.h_id.shape[-2:], self.h_eh.shape[-2]
        return {"K": k, "G": g, "N": n, "L": self.feed.shape[-1]}

    @property
    def additions(self) -> list[str]:
        """The names of the fields by which this is more than the paper's problem."""
        lists = [n for n in OPTIONAL if getattr(self, n) is not None and n != "outage"]
        return lists + ["objective"] * (self.objective != "sum_rate")

    def __repr__(self) -> str:
        if not summaries.are_arrays(self._arrays()):
            return summaries.fields(self)
        sizes = ", ".join(f"{name} = {size}" for name, size in self.sizes.items())
        coupling = "no coupling" if self.coupling is None else "with coupling"
        lines = {
            name: summaries.values(getattr(self, name)) + " W" * (hint == _WATTS)
            for name, (_, hint) in RULES.items()
            if getattr(self, name) is not None and self.sizes.get(PER_USER.get(name, ""), 1)
        }
        title = f"Problem of {summaries.draws(self.batch_shape)}: {sizes}, {coupling}"
        return summaries.table(
            f"{title}, {self.h_id.dtype}",
            lines | {"power_limit": self.power_limit, "objective": self.objective},
        )

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes that all fields broadcast to."""
        return checks.common_batch(self._batch_shapes())

    def select(self, index: Any) -> "Problem":
        """The draws at a NumPy-style index into the batch. Shared fields stay shared."""
        batch = self.batch_shape
        checks.draw_index("Problem", index, batch)
        picked = jax.tree.map(lambda x: x, self)
        for name, own in self._batch_shapes().items():
            if own:
                value = getattr(self, name)
                picked.settle(**{name: blocks.pick(value, batch + value.shape[len(own) :], index)})
        return picked


def papers_part(problem: Problem) -> Problem:
    """The problem without its additions."""
    plain = jax.tree.map(lambda x: x, problem)
    plain.settle(objective="sum_rate", **dict.fromkeys(OPTIONAL))
    return plain


def _watts(text: str) -> Any:
    return np.squeeze(quantities.quantities(text, quantities.POWER, bare_zero=True))


def _as_array(value: Any, dtype: Any) -> Array:
    """`jnp.asarray`, which would compile a program for each new shape of a NumPy array."""
    if isinstance(value, np.ndarray):
        with np.errstate(over="ignore"):  # inf marks that draw
            return jax.device_put(value.astype(dtype))
    return jnp.asarray(value, dtype)


def check_beams(problem: Problem, w: Any, name: str = "w") -> Array:
    """The beams as an array `[..., L, K+G]` in the problem's precision."""
    w = checks.numeric(name, w, real=False)
    shape = (problem.feed.shape[-1], problem.h_id.shape[-2] + problem.h_eh.shape[-2])
    if w.shape[-2:] != shape:
        raise ValueError(
            f"{name} must have shape [..., L, K+G] = [..., {shape[0]}, {shape[1]}], one column "
            f"per beam with the information beams first, got {w.shape}"
        )
    return _as_array(w, problem.h_id.dtype)


def check_amplitudes(problem: Problem, psi: Any, name: str = "psi") -> Array:
    """The amplitudes as an array `[..., N]` in the problem's precision."""
    psi = checks.require(name, psi, checks.AMPLITUDE, "; clip or rescale the amplitudes")
    elements = problem.h_id.shape[-1]
    if psi.shape[-1:] != (elements,):
        raise ValueError(
            f"{name} must have shape [..., N] = [..., {elements}], one amplitude per element "
            f"with the rows laid end to end, got {psi.shape}"
        )
    return _as_array(psi, problem.power.dtype)


def design_blocks(
    f: Callable[..., Any],
    shared: Any,
    problem: Problem,
    w: Any,
    psi: Any,
    size: Any,
    **options: Any,
) -> Any:
    """`f(shared, problem, w, psi, live)` by `blocks.run`. In a block every list is written out."""
    given, sizes = {"w": w, "psi": psi}, problem.sizes
    shapes = {"w": (sizes["L"], sizes["K"] + sizes["G"]), "psi": (sizes["N"],)}
    batch = batch_shape(problem, w, psi)
    own = {name: blocks.PerDraw(x, shapes[name]) for name, x in given.items() if x is not None}
    hardware = jax.tree.map(lambda x: x, problem)
    for name, core in CORE_AXES.items():
        x = getattr(problem, name)
        if x is not None and (name not in HARDWARE or x.ndim > core):
            shape = (sizes[PER_USER[name]],) if name in PER_USER else x.shape[x.ndim - core :]
            own[name] = blocks.PerDraw(x, shape)
            hardware.settle(**{name: None})

    def block(shared: tuple, rows: dict[str, Any], live: Any) -> Any:
        part, design = jax.tree.map(lambda x: x, shared[1]), [rows.pop(n, None) for n in given]
        part.settle(**rows)
        return f(shared[0], part, *design, live)

    return blocks.run(block, (shared, hardware), own, batch, size, **options)


def batch_shape(problem: Problem, w: Array | None, psi: Array | None) -> tuple[int, ...]:
    shapes = {
        "problem": problem.batch_shape,
        "w": jnp.shape(w)[:-2] if w is not None else (),
        "psi": jnp.shape(psi)[:-1] if psi is not None else (),
    }
    return checks.common_batch(shapes)
