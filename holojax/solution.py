"""What a solver returns."""

import dataclasses
import enum
from typing import Any, NamedTuple

from jax import Array
from jaxtyping import Float

from holojax.pytree import Record
from holojax.shapes import (
    CountPerDraw,
    FlagPerDraw,
    FoundAmplitudes,
    FoundBeams,
    PerDraw,
    PerEhUser,
    PerIdUser,
)


class Stored(NamedTuple):
    """A result's axes after `draw` in a file, and its unit."""

    axes: tuple[str, ...]
    unit: str


def result(unit: str, *axes: str) -> Any:
    """A field of `Solution` that files store."""
    return dataclasses.field(metadata={"stored": Stored(axes, unit)})


class Status(enum.IntEnum):
    """The verdict on one draw. `Solution.status` holds these as integers."""

    CONVERGED = 0
    FEASIBLE = 1
    INFEASIBLE = 2
    INVALID = 3

    @property
    def message(self) -> str:
        """What the status means, and what to do about it."""
        return (
            "feasible, with the KKT residual within tolerance",
            "feasible, but stopped short of a stationary point: use Joint, more steps or float64",
            "no feasible design was found: lower harvest_floor, raise power or try more starts",
            "this draw holds NaN, inf or a value out of range: check its channels and powers",
        )[self]


class Solution(Record):
    """A design for each draw of a `Problem`, with what it achieves.

    Attributes:
        w: `[..., L, K+G]`, the beams in √W, information beams first.
        psi: `[..., N]`, the amplitudes.
        rates: `[..., K]`, bit/s/Hz.
        sum_rate: `[...]`, weighted, in bit/s/Hz. NaN where the design is not feasible.
        harvested: `[..., G]`, watts.
        radiated_power: `[...]`, ‖ΨQW‖² in watts.
        feasible: `[...]`, whether every constraint of (P0) holds, to 1e-6 relative in float64
            and 1e-4 in float32.
        status: `[...]`, a `Status`.
        iterations: `[...]`, outer iterations of Algorithm 3, or steps of `Joint`'s best start.
        kkt_residual: `[...]`, the relative error in the optimality conditions of (P0).
        power_price: `[...]`, bit/s/Hz gained per watt added to the budget.
        floor_price: `[..., G]`, bit/s/Hz lost per watt added to each floor.
        gradient_ok: `[...]`, whether derivatives of this draw are those of a local optimum.
        history: `[..., iterations + 1]`, the sum-rate at the start and after each iteration of
            Algorithm 3, when the method was asked for it.
    """

    w: FoundBeams = result("W^0.5", "feed", "beam")
    psi: FoundAmplitudes = result("1", "element")
    rates: PerIdUser = result("bit/s/Hz", "id_user")
    sum_rate: PerDraw = result("bit/s/Hz")
    harvested: PerEhUser = result("W", "eh_user")
    radiated_power: PerDraw = result("W")
    feasible: FlagPerDraw = result("1")
    status: CountPerDraw = result("1")
    iterations: CountPerDraw = result("1")
    kkt_residual: PerDraw = result("1")
    power_price: PerDraw = result("bit/s/Hz/W")
    floor_price: PerEhUser = result("bit/s/Hz/W", "eh_user")
    gradient_ok: FlagPerDraw = dataclasses.field()
    history: Float[Array, "... iterates"] | None = None


STORED: dict[str, Stored] = {
    field.name: field.metadata["stored"]
    for field in dataclasses.fields(Solution)  # type: ignore[arg-type]
    if "stored" in field.metadata
}
