"""What a solver returns."""

import dataclasses
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from holojax.io.storage import netcdf, saving
from holojax.model.shapes import (
    ELEMENT_ORDER,
    CountPerDraw,
    FlagPerDraw,
    FloatPerDraw,
    FoundAmplitudes,
    FoundBeams,
    PerEhUser,
    PerIdUser,
)
from holojax.runtime import blocks, checks
from holojax.runtime.pytree import Record
from holojax.text import statistics, summaries

if TYPE_CHECKING:
    import pandas
    import xarray

Arrays = dict[str, np.ndarray]


class Stored(NamedTuple):
    """A result's axes after `draw` in a file, and its unit."""

    axes: tuple[str, ...]
    unit: str


def result(unit: str, *axes: str, **default: Any) -> Any:
    """A field of `Solution` that files store."""
    return dataclasses.field(metadata={"stored": Stored(axes, unit)}, **default)


class Status(enum.IntEnum):
    """The verdict on one draw. `Solution.status` holds these as integers.

    Attributes:
        CONVERGED: 0. Feasible, and the optimality conditions hold within the method's tolerance.
        FEASIBLE: 1. Feasible, but the method stopped before that.
        INFEASIBLE: 2. No feasible design was found, which does not prove that none exists.
        INVALID: 3. The draw holds NaN, inf or a value out of range; or its network is singular, or
            its coupling's iterative solve does not converge.
    """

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
            "no feasible design was found: lower the floors, raise power or try more starts",
            "this draw holds NaN, inf or a value out of range: check its channels and powers, and "
            "whether its coupling or network is singular",
        )[self]


class Solution(Record):
    """A design for each draw of a `Problem`, with what it achieves.

    Attributes:
        w: `[..., L, beams]`, the beams in √W, information beams first. With `shared_psi` they
            are `[..., S, L, beams]`, and the rates and powers are means over the states.
        psi: `[..., N]`, the settings, row by row from the bottom left. A `Surface` may have
            another number of them.
        rates: `[..., K]`, bit/s/Hz.
        sum_rate: `[...]`, weighted, in bit/s/Hz. NaN where the design is not feasible.
        harvested: `[..., G]`, watts. With a `Scenario`'s nonlinear harvester this is the
            radio-frequency power that reaches it, which `Scenario.dc_power` converts.
        radiated_power: `[...]`, ‖ΨQW‖² or ‖TW‖² in watts, unless the surface accounts for it.
        feasible: `[...]`, whether every constraint holds, to 1e-6 relative in float64 and 1e-4 in
            float32.
        status: `[...]`, a `Status`.
        iterations: `[...]`, outer iterations of Algorithm 3, or steps of `Joint`'s best start.
        kkt_residual: `[...]`, the relative error in the Karush-Kuhn-Tucker (KKT) conditions.
        power_price: `[...]`, bit/s/Hz gained per watt added to the budget.
        floor_price: `[..., G]`, bit/s/Hz lost per watt added to each floor.
        gradient_ok: `[...]`, whether derivatives of this draw are those of a local optimum.
        history: `[..., iterates]`, with `history=True`: the objective at the start, and after each
            round of `Joint` or iteration of Algorithm 3. It ends at `objective`, which it repeats.
        objective: `[...]`, the objective's value in its own units. NaN where not feasible. With
            another objective than the sum-rate, every price is in that one's units too.
        rate_price: `[..., K]`, lost per bit/s/Hz added to each `rate_floor`, if there is one.
        feed_price: `[..., L]`, gained per watt added to each `feed_limit`, if there is one.
        constraint_price: `[..., C]`, gained per unit added to each entry of `constraints`.
        feed_power: `[...]`, ‖W‖² in watts.
        split: `[..., K]`, the share that each information user harvests, with a `split_floor`.
        split_price: `[..., K]`, lost per watt added to each `split_floor`, if there is one.
        reflected_power: `[...]`, the watts that return to the feeds. With the next two and
            `radiated_power` it adds up to `feed_power`. The three are None unless the surface
            accounts for its power, as that of a `Scenario` with `strip_share` or `network` does.
        residual_power: `[...]`, the watts that are left at the strips' ends.
        dissipated_power: `[...]`, the watts that are lost as heat.
        variables: the problem's own unknowns, by name, `[..., *shape]` each; None if it has none.
    """

    w: FoundBeams = result("W^0.5", "feed", "beam")
    psi: FoundAmplitudes = result("1", "element")
    rates: PerIdUser = result("bit/s/Hz", "id_user")
    sum_rate: FloatPerDraw = result("bit/s/Hz")
    harvested: PerEhUser = result("W", "eh_user")
    radiated_power: FloatPerDraw = result("W")
    feasible: FlagPerDraw = result("1")
    status: CountPerDraw = result("1")
    iterations: CountPerDraw = result("1")
    kkt_residual: FloatPerDraw = result("1")
    power_price: FloatPerDraw = result("bit/s/Hz/W")
    floor_price: PerEhUser = result("bit/s/Hz/W", "eh_user")
    gradient_ok: FlagPerDraw = result("1")
    history: Float[Array, "... iterates"] | None = result("bit/s/Hz", "iterate", default=None)
    objective: FloatPerDraw = result("bit/s/Hz", default=None)
    rate_price: PerIdUser | None = result("bit/s/Hz/(bit/s/Hz)", "id_user", default=None)
    feed_price: Float[Array, "... L"] | None = result("bit/s/Hz/W", "feed", default=None)
    constraint_price: Float[Array, "... C"] | None = result("bit/s/Hz", "constraint", default=None)
    feed_power: FloatPerDraw = result("W", default=None)
    split: PerIdUser | None = result("1", "id_user", default=None)
    split_price: PerIdUser | None = result("bit/s/Hz/W", "id_user", default=None)
    reflected_power: FloatPerDraw | None = result("W", default=None)
    residual_power: FloatPerDraw | None = result("W", default=None)
    dissipated_power: FloatPerDraw | None = result("W", default=None)
    variables: dict[str, Array] | None = None

    def __repr__(self) -> str:
        if not summaries.are_arrays(self) or self.status.dtype.kind != "i":
            return summaries.fields(self)
        k, g, status = self.rates.shape[-1], self.harvested.shape[-1], np.asarray(self.status)
        sizes = f"K = {k}, G = {g}, N = {self.psi.shape[-1]}, L = {self.w.shape[-2]}"
        sizes = f"S = {self.w.shape[-3]}, {sizes}" if self.w.ndim > self.psi.ndim + 1 else sizes
        lines = {"sum_rate": statistics.describe(self.sum_rate, "bit/s/Hz")}
        if self.objective is not None and not np.array_equal(self.objective, self.sum_rate, True):
            lines = {"objective": statistics.describe(self.objective, "")} | lines
        if self.variables:
            lines["variables"] = ", ".join(self.variables)
        lines |= {s.name: f"{n:,}: {s.message}" for s in Status if (n := int((status == s).sum()))}
        return summaries.table(f"Solution of {summaries.draws(status.shape)}: {sizes}", lines)

    def select(self, index: Any) -> "Solution":
        """The draws at a NumPy-style index into the batch."""
        checks.draw_index("Solution", index, self.status.shape)
        return jax.tree.map(lambda x: blocks.pick(x, x.shape, index), self)

    def to_xarray(self) -> "xarray.Dataset":
        """A dataset as `open_results` gives. The last batch axis is `draw`, and w has two parts."""
        same = self.objective is None or np.array_equal(self.objective, self.sum_rate, True)
        return to_dataset(arrays_of(self), {}, unit="bit/s/Hz" if same else "objective")

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each draw, and a column for each number but the beams and the amplitudes."""
        data = self.to_xarray().drop_vars(["w_real", "w_imag", "psi", "history"], errors="ignore")
        batch, columns = data["status"].dims, {}
        for name, v in data.items():
            for index in np.ndindex(v.shape[len(batch) :]):
                columns["_".join(map(str, (name, *index)))] = v[(..., *index)]
        table = type(data)(columns).to_dataframe(batch)
        table["status"] = np.array([status.name for status in Status])[table["status"]]
        return table

    def save(self, path: str | Path) -> None:
        """Write a `.nc` file that `open_results` opens, or a `.mat` file."""
        saving.check_target(Path(path), "path")
        saving.save(self.to_xarray(), Path(path))


STORED: dict[str, Stored] = {
    field.name: field.metadata["stored"]
    for field in dataclasses.fields(Solution)  # type: ignore[arg-type]
    if "stored" in field.metadata
}
CHANNELS = {"h_id": "id_user", "h_eh": "eh_user", "h_probe": "probe"}
VARIABLES = {name: stored for name, stored in STORED.items() if name != "w"} | {
    "w_real": STORED["w"],
    "w_imag": STORED["w"],
    "true_sum_rate": STORED["sum_rate"],
    "true_harvested": STORED["harvested"],
    "floors_met": STORED["feasible"],
    "upper_bound": STORED["sum_rate"],
    **{
        f"{name}_{part}": Stored((users, "radiator"), "1")
        for name, users in CHANNELS.items()
        for part in ("real", "imag")
    },
}
"""What a file may hold: a `Solution`, with its beams in two real parts, a `Trial`, the bound,
and the channels."""
_LONG_NAMES = {
    "harvested": "harvested power; with a nonlinear harvester, the RF power that reaches it",
    "true_harvested": "harvested DC power on the true channels",
}
_BY_STATE = tuple(f"{name}_{part}" for name in ("w", *CHANNELS) for part in ("real", "imag"))
_OWN = "variable_"
"""What a file puts before the name of a user's variable. Its axes add `_axis_0` and so on."""


def arrays_of(solution: Solution, *, designs: bool = True, **more: Any) -> Arrays:
    """The arrays to store, by their names in a file."""
    found = {name: getattr(solution, name, None) for name in VARIABLES} | more
    found |= {_OWN + name: x for name, x in (solution.variables or {}).items()}
    if designs:
        w = np.asarray(solution.w)
        found |= {"w_real": w.real, "w_imag": w.imag}
    else:
        del found["psi"]
    return {name: np.asarray(x) for name, x in found.items() if x is not None}


def has_states(arrays: Arrays) -> bool:
    """Whether they hold beams, and those have a state axis."""
    return "w_real" in arrays and arrays["w_real"].ndim > arrays["psi"].ndim + 1


def with_state_axis(arrays: Arrays) -> Arrays:
    """The arrays beside others that have states: any that could gets an axis of one."""
    if has_states(arrays):
        return arrays
    return {name: x[..., None, :, :] if name in _BY_STATE else x for name, x in arrays.items()}


def layout(
    name: str, outer: tuple[str, ...], unit: str, rank: int, *, states: bool
) -> netcdf.Layout:
    """A variable's axes and attributes, of which `rank` follow the axes `outer` and `draw`.

    `unit` is the objective's, in which the prices are too. With `states` the beams have that axis.
    """
    if name.startswith(_OWN):
        return netcdf.Layout((*outer, "draw", *(f"{name}_axis_{i}" for i in range(rank))), {})
    own = VARIABLES[name].unit
    priced = name in ("objective", "history") or name.endswith("_price")
    attributes: dict[str, Any] = {"units": own.replace("bit/s/Hz", unit, 1) if priced else own}
    if name in _LONG_NAMES:
        attributes["long_name"] = _LONG_NAMES[name]
    if name == "status":
        attributes["flag_values"] = np.array(list(Status), np.int32)
        attributes["flag_meanings"] = " ".join(status.name for status in Status)
    if name == "psi":
        attributes["order"] = ELEMENT_ORDER
    state = ("state",) if states and name in _BY_STATE else ()
    return netcdf.Layout((*outer, "draw", *state, *VARIABLES[name].axes), attributes)


def to_dataset(
    arrays: Arrays,
    settings: dict[str, Any],
    outer: tuple[str, ...] | None = None,
    *,
    unit: str = "bit/s/Hz",
) -> "xarray.Dataset":
    """Arrays in memory as a file holds them. A single draw gets a `draw` axis too."""
    import xarray

    batch = arrays["status"].ndim
    outer = tuple(f"batch_{i}" for i in range(batch - 1)) if outer is None else outer
    layouts = {
        name: layout(name, outer, unit, x.ndim - batch, states=has_states(arrays))
        for name, x in arrays.items()
    }
    variables = {
        name: (layouts[name].axes, x if batch else x[None], layouts[name].attributes)
        for name, x in arrays.items()
    }
    return xarray.Dataset(variables, attrs=netcdf.attributes(settings))
