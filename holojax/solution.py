"""What a solver returns."""

import enum

from jax import Array

from holojax.pytree import Record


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

    w: Array
    psi: Array
    rates: Array
    sum_rate: Array
    harvested: Array
    radiated_power: Array
    feasible: Array
    status: Array
    iterations: Array
    kkt_residual: Array
    power_price: Array
    floor_price: Array
    gradient_ok: Array
    history: Array | None = None
