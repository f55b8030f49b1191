"""The design problem (P0)."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.model.arrays import (
    OF_SURFACE,
    OWNERS,
    as_fields,
    changed,
    given,
    is_array,
    placed,
    unstacked,
)
from holojax.model.beam_mask import AsArray, checked_mask
from holojax.model.budgets import BUDGETS
from holojax.model.constraints.feed_limit import FeedLimit
from holojax.model.constraints.harvest_floor import HarvestFloor
from holojax.model.constraints.rate_floor import RateFloor
from holojax.model.constraints.split_floor import SplitFloor
from holojax.model.coupling import AsMatrix, GridCoupling, coupling_of
from holojax.model.fields import addition, declared, matrix, number
from holojax.model.link import Link, checked_link
from holojax.model.objectives import OBJECTIVES, needs_extra_beam
from holojax.model.own_code import as_array
from holojax.model.own_goals import Objective, checked_constraints, checked_objective
from holojax.model.responses import RESPONSES
from holojax.model.responses.base import Response
from holojax.model.shapes import CouplingMatrix, EhChannels, FeedMatrix, IdChannels, ProbeChannels
from holojax.model.surfaces.base import (
    Surface,
    SurfacePart,
    checked_surface,
    count_settings,
    part_of,
)
from holojax.model.variables import checked_variables
from holojax.runtime import blocks, checks
from holojax.runtime.pytree import (
    Record,
    Stackable,
    name_or_record,
    stacked_axes,
    static,
)
from holojax.text import quantities, summaries

USUAL_OUTAGE = 0.05
_OUTAGE: checks.Rule = (lambda x: (x <= 0) | (x > 0.5), "in (0, 0.5]")
_NOBODY = "nobody listens: give at least one row in h_id, h_eh or h_probe"
_CHANNELS = ("h_id", "h_eh", "h_probe")
_PAPERS = {
    "power_limit": ("feed", "radiated"),
    "objective": ("sum_rate",),
    "response": ("amplitude",),
    "shared_psi": (False,),
    "extra_beams": (None,),
    "constraints": ((),),
    "surface": (None,),
    "beam_mask": (None,),
}
"""The choices that the paper's methods can follow."""


class Problem(Record, Stackable):
    r"""The channels and limits of one draw, or of a batch of draws: the paper's problem (P0).

    L feeds drive N elements, which serve K information users and G harvesting users. A user with
    channel h hears hᴴ C Ψ Q w from the beam w, a column of W. Ψ = diag(q) holds the weights that
    the elements take at their settings ψ; in the paper q = ψ. By default the task is

    .. math::
        \max_{W, \psi} \sum_k \upsilon_k \log_2(1 + \mathrm{SINR}_k) \quad \text{subject to}

        \zeta_g \|h_g^H C \Psi Q W\|^2 \ge Q_t, \quad \|W\|^2 \le P_t, \quad 0 \le \psi_n \le 1.

    `evaluate` defines the signal to interference and noise ratio (SINR).

    Leading axes are the batch and broadcast as in NumPy. The precision is that of the channels
    and the feed. NaN or inf in a draw is no error: that draw is reported as `INVALID`.

    Attributes:
        h_id: `[..., K, N]`, channels of the information users. Leave it out for K = 0.
        h_eh: `[..., G, N]`, channels of the harvesting users. G may be 0, the default.
        feed: `[..., N, L]`, Q, from the L feeds to the N elements. Leave it out for a digital
            array, which sends W itself: then L = N, and there are no settings.
        coupling: `[..., N, N]`, C_M, or None for no coupling. That of a `Scenario` with more than
            2,048 elements is formed only when you read it, which costs O(N³).
        power: `[...]`, P_t in watts.
        noise: `[..., K]`, σ² in watts. Needed unless K is 0.
        weights: `[..., K]`, υ.
        harvest_floor: `[..., G]`, Q_t in watts. Needed unless G is 0.
        efficiency: `[..., G]`, ζ.
        power_limit: `"feed"` limits ‖W‖², as the paper does; `"radiated"` limits ‖ΨQW‖²;
            `"both"` limits each of them.
        rate_floor: `[..., K]`, the least rate of each information user, in bit/s/Hz.
        feed_limit: `[..., L]`, the most power on each feed, in watts; inf for no limit.
        id_error: `[..., K]`; the true h is the given one plus independent CN(0, error) entries.
        eh_error: `[..., G]`, likewise.
        outage: `[..., G]`; with `eh_error`, how often a floor may be missed. 0.05 by default.
        objective: what `solve` optimises unless it is told otherwise: a name, or your `Objective`.
        response: how ψ gives q: `"amplitude"`, `"lorentzian"`, `"phase"` or your own `Response`.
        relative_frequency: `[...]`, the frequency over the carrier's, for the response. 1 if None.
        split_floor: `[..., K]`, the RF watts that each information user must also harvest, by
            splitting what it receives.
        circuit_noise: `[..., K]`, the watts of noise after the splitter; `noise` comes before it.
        shared_psi: whether the last batch axis holds S *states* of one draw, such as subcarriers.
            They share ψ and the budget, and each has its own beams. Rates and powers are then
            means over the states. The matrices, `noise`, `relative_frequency` and the errors may
            differ between states; every other field holds for the whole draw.
        h_probe: `[..., M, N]`, channels of *probes*, which only listen, through the same coupling:
            targets, eavesdroppers or further antennas. Your own goal reads them in `signals`.
        extra_beams: the most beams beyond the K of the information users. G + M if None.
        constraints: your own, as a list of `Constraint`. Any that `solve` is given come on top.
        draw_values: `[..., V]`, real numbers of each draw that your own goal can read.
        surface: a `Network`, a `Stack` or your own `Surface`, whose transfer matrix T then takes
            the place of Ψ Q. None is the paper's.
        variables: unknowns of your own, as a dictionary from names to `Variable`.
        link: your `Link`, which makes the channels follow those variables.
        beam_mask: `[L, beams]`; W is exactly 0 where it is false. `"diagonal"` is a transmitter
            with no digital precoder, and blocks are several transmitters. All draws share it.

    Example:
        >>> import holojax as hj
        >>> drawn = hj.Scenario().sample(0, 8)  # or your own NumPy arrays
        >>> problem = hj.Problem(
        ...     h_id=drawn.h_id, h_eh=drawn.h_eh, feed=drawn.feed, coupling=drawn.coupling,
        ...     power=hj.dbm(10), noise=hj.dbm(-80), harvest_floor=1e-7,
        ... )
        >>> problem.h_id.shape, problem.feed.shape, problem.batch_shape
        ((8, 2, 25), (25, 6), (8,))
    """

    h_id: IdChannels = matrix("K, N", default=None)
    h_eh: EhChannels = matrix("G, N", default=None)
    feed: FeedMatrix = matrix("N, L", hardware=True, default=None)
    coupling: CouplingMatrix = matrix("N, N", hardware=True, default=None)
    power: Any = number("", checks.NON_NEGATIVE, "W")
    noise: Any = number("K", checks.POSITIVE, "W", by_state=True, default=None)
    weights: Any = number("K", checks.NON_NEGATIVE, default=1.0)
    harvest_floor: Any = number("G", checks.NON_NEGATIVE, "W", kind=HarvestFloor, default=None)
    efficiency: Any = number("G", checks.FRACTION, default=1.0)
    power_limit: str = static(default="feed")
    rate_floor: Any = addition("K", checks.NON_NEGATIVE, kind=RateFloor)
    feed_limit: Any = addition("L", checks.POSITIVE, "W", kind=FeedLimit)
    id_error: Any = addition("K", checks.NON_NEGATIVE, by_state=True)
    eh_error: Any = addition("G", checks.NON_NEGATIVE, by_state=True)
    outage: Any = number("G", _OUTAGE, default=None)
    objective: str | Objective = name_or_record(default="sum_rate")
    response: str | Response = name_or_record(default="amplitude")
    relative_frequency: Any = number("", checks.POSITIVE, by_state=True, default=None)
    split_floor: Any = addition("K", checks.NON_NEGATIVE, "W", kind=SplitFloor)
    circuit_noise: Any = addition("K", checks.NON_NEGATIVE, "W")
    shared_psi: bool = static(default=False)
    h_probe: ProbeChannels = matrix("M, N", is_addition=True, default=None)
    extra_beams: int | None = static(default=None)
    constraints: Any = ()
    draw_values: Any = addition("V", checks.ANY)
    surface: Surface | None = None
    variables: Any = None
    link: Link | None = None
    beam_mask: Any = static(default=None)

    def __post_init__(self) -> None:
        checks.choice("power_limit", self.power_limit, list(BUDGETS))
        checked_objective(self.objective, list(OBJECTIVES))
        self.settle(constraints=checked_constraints(self.constraints))
        if self.draw_values is not None:
            values = checks.numeric("draw_values", self.draw_values)
            self.settle(draw_values=values if values.ndim else values[None])
        check_response(self.response)
        self.settle(variables=checked_variables(self.variables), link=checked_link(self.link))
        self._check_digital()
        if isinstance(self.surface, SurfacePart) and (rows := list(channels(self).values())):
            surface, feed = self.surface.heard_through(max((0, *np.shape(rows[0])[-1:])), self.feed)
            self.settle(surface=surface, feed=feed)
        arrays = self._matrices()
        self.settle(**arrays)
        users = self.sizes
        self._check_beams()
        self._check_surface()
        if self.noise is None:
            if users["K"]:
                raise TypeError("noise is needed with h_id: give it in watts")
            self.settle(noise=1.0)
        if self.harvest_floor is None:
            if users["G"]:
                raise TypeError("harvest_floor is needed with h_eh: give it in watts, or 0")
            self.settle(harvest_floor=0.0)
        for name, field in declared(type(self)).items():
            value, axis = vars(self)[name], field.axes
            if field.rule is None or (value is None and field.is_optional):
                continue
            if isinstance(value, str) and field.unit == "W":
                value = quantities.read_named(name, _watts, value)
            value = checks.require(name, value, field.rule, field.hint)
            if axis and value.shape[-1:] not in ((), (1,), (users[axis],)):
                raise ValueError(
                    f"{name} has shape {value.shape}, but its last axis runs over the "
                    f"{axis} = {users[axis]} {'feeds' if axis == 'L' else 'users'}; "
                    f"for one value per draw pass {name}[..., None]"
                )
            arrays[name] = as_array(value, jnp.finfo(arrays["h_id"].dtype).dtype)
        self.settle(**arrays)
        self.settle(**{name: placed(self, name, getattr(self, name)) for name in OWNERS})
        checks.common_batch(self._batch_shapes())
        self._check_states()
        if self.surface is not None:
            count_settings(self.surface, *self.feed.shape[-2:], has_variables=bool(self.variables))

    def _check_digital(self) -> None:
        if self.feed is None and (self.surface is not None or self.response != "amplitude"):
            raise TypeError(
                f"feed is needed with a {'response' if self.surface is None else 'surface'}: "
                "without it the array is digital. For a feed at each element, give np.eye(N)"
            )

    def _check_beams(self) -> None:
        if not self.receivers:
            raise TypeError(_NOBODY)
        if self.extra_beams is None and needs_extra_beam(self.objective):
            self.settle(extra_beams=None if self.receivers > self.sizes["K"] else 1)
        if self.extra_beams is not None:
            least = int(not self.sizes["K"])
            self.settle(extra_beams=checks.count("extra_beams", self.extra_beams, least))
        self.settle(beam_mask=checked_mask(vars(self)["beam_mask"], self.sizes["L"], self.beams))

    def _check_surface(self) -> None:
        self.settle(surface=checked_surface(self.surface))
        if self.surface is None:
            return
        part = part_of(self.surface)
        part.check(np.broadcast_to(0j, self.feed.shape[-2:]))  # type: ignore[arg-type]
        if part.has_losses and self.power_limit != "feed":
            raise ValueError(
                f'power_limit "{self.power_limit}" has no meaning for this surface, which accounts '
                'for all that it is fed and radiates less; use "feed"'
            )
        own = {OF_SURFACE + n: as_array(getattr(part, n), self.feed.dtype) for n in part.batched}
        self.settle(**as_fields(self, own))

    def _check_states(self) -> None:
        if not isinstance(self.shared_psi, bool | np.bool_):
            raise TypeError(f"shared_psi must be True or False, got {self.shared_psi!r}")
        self.settle(shared_psi=bool(self.shared_psi))
        if not self.shared_psi:
            return
        if self.batch_shape[-1:] in ((), (0,)):
            raise ValueError(
                "shared_psi needs at least one state: give h_id the shape [..., S, K, N], got "
                f"{self.h_id.shape}"
            )
        for name, field, x in given(self):
            if field.by_state or checks.is_traced(x):
                continue
            x = np.asarray(x)
            first = field.first_state(x, keep=True)
            if ((x != first) & np.isfinite(x) & np.isfinite(first)).any():
                raise ValueError(
                    f"{name} differs along the last batch axis, which holds the states, but it "
                    "holds for a whole draw; for one value per draw pass "
                    f"{name}[..., None{', :' * field.core}]"
                )

    def _matrices(self) -> dict[str, Array]:
        layouts = {name: f.axes for name, f in declared(type(self)).items() if f.rule is None}
        found = {
            name: checks.numeric(name, getattr(self, name), real=False)
            for name in layouts
            if is_array(vars(self)[name])
        }
        if not found.keys() & {*_CHANNELS, "feed"}:
            raise TypeError(_NOBODY)
        first = next((name for name in _CHANNELS if name in found), "feed")
        for name, value in sorted(found.items(), key=lambda item: item[0] != first):
            if value.ndim < 2 or 0 in value.shape[-1 if name in _CHANNELS else -2 :]:
                raise ValueError(
                    f"{name} must have shape [..., {layouts[name]}] with "
                    f"{'N' if name in _CHANNELS else 'both'} at least 1, got {value.shape}"
                )
            elements = found[first].shape[-2 if first == "feed" else -1]
            sizes = zip(layouts[name].split(", "), value.shape[-2:], strict=True)
            if any(axis == "N" and size != elements for axis, size in sizes):
                raise ValueError(
                    f"{name} must have shape [..., {layouts[name]}] with N = {elements} as in "
                    f"{first}, got {value.shape}; check the order of the axes"
                )
        grid = coupling_of(self)
        if isinstance(grid, GridCoupling) and grid.impedances.size != elements:
            raise ValueError(
                f"coupling is of {grid.impedances.size} elements, but N = {elements} in {first}"
            )
        dtype = jnp.result_type(*(v for k, v in found.items() if k != "coupling"), jnp.complex64)
        found = dict.fromkeys(("h_id", "h_eh"), np.zeros((0, elements))) | found
        return {name: as_array(value, dtype) for name, value in found.items()}

    def _batch_shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: jnp.shape(x)[: max(jnp.ndim(x) - field.core, 0)] for name, field, x in given(self)
        }

    @property
    def sizes(self) -> dict[str, int]:
        """K, G, N and L by name, and M and V if there is an `h_probe` or `draw_values`."""
        (k, n), g = self.h_id.shape[-2:], self.h_eh.shape[-2]
        probes = {} if self.h_probe is None else {"M": self.h_probe.shape[-2]}
        values = {} if self.draw_values is None else {"V": self.draw_values.shape[-1]}
        feeds = n if self.feed is None else self.feed.shape[-1]
        return {"K": k, "G": g, "N": n, "L": feeds} | probes | values

    @property
    def receivers(self) -> int:
        """K + G + M, the rows of `Evaluation.signals`."""
        return sum(h.shape[-2] for h in channels(self).values())

    @property
    def beams(self) -> int:
        """The columns of w: K + `extra_beams`, or else K + G + M."""
        return self.receivers if self.extra_beams is None else self.sizes["K"] + self.extra_beams

    @property
    def settings(self) -> int:
        """The entries of ψ: N, unless the `surface` has another number; 0 without a `feed`."""
        return 0 if self.feed is None else count_settings(self.surface, *self.feed.shape[-2:])

    @property
    def additions(self) -> list[str]:
        """The names of the fields by which this is more than the paper's problem."""
        own = [name for name in ("variables", "link") if getattr(self, name) is not None]
        return additions(self, type(self)) + own

    def __repr__(self) -> str:
        if not summaries.are_arrays([x for _, _, x in given(self)]):
            return summaries.fields(self)
        sizes = ", ".join(f"{name} = {size}" for name, size in self.sizes.items())
        coupling = "no coupling" if coupling_of(self) is None else "with coupling"
        lines = {
            name: f"{summaries.values(x)} {field.unit}".strip()
            for name, field, x in given(self)
            if field.rule and self.sizes.get(field.axes, 1)
        }
        batch = self.batch_shape
        if self.shared_psi:
            batch, sizes = batch[:-1], f"S = {batch[-1]}, {sizes}"
        title = f"Problem of {summaries.draws(batch)}: {sizes}, {coupling}"
        names = [name for name in (*_PAPERS, "link", "variables") if name != "beam_mask"]
        choices = {name: _named(x) for name in names if (x := getattr(self, name))}
        if (mask := self.beam_mask) is not None:
            choices["beam_mask"] = f"{mask.sum()} of {mask.size} entries"
        return summaries.table(f"{title}, {self.h_id.dtype}", lines | choices)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes that all fields broadcast to. With `shared_psi`, the last is S."""
        return checks.common_batch(unstacked(self)._batch_shapes())

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        return Record.replace(unstacked(self), **changes)  # type: ignore[return-value]

    def select(self, index: Any) -> "Problem":
        """The draws at a NumPy-style index into the batch. Shared fields stay shared."""
        if stacked_axes(self):
            return unstacked(self).select(index)
        batch = self.batch_shape
        checks.draw_index("Problem", index, batch[: len(batch) - self.shared_psi])
        axes = sum(i is not None for i in index) if isinstance(index, tuple) else 1
        if self.shared_psi and axes >= len(batch):
            raise IndexError(
                "select picks draws, and the last batch axis holds their states; to pick among "
                "those, use replace(shared_psi=False) first"
            )
        shapes = self._batch_shapes()
        picked = {
            name: blocks.pick(x, batch + x.shape[len(shapes[name]) :], index)
            for name, _, x in given(self)
            if len(shapes[name]) > self.shared_psi
        }
        return changed(self, picked)


Problem.coupling = AsMatrix()  # type: ignore[assignment, misc]
Problem.beam_mask = AsArray()  # type: ignore[misc]
FIELDS = declared(Problem)
HARDWARE = tuple(name for name, field in FIELDS.items() if field.is_hardware)
RULES = {
    name: (field.rule, field.hint)
    for name, field in FIELDS.items()
    if field.rule and field.axes != "V"
}
"""Of the powers, weights and floors: the allowed values, and a hint for one that is not."""


def _named(choice: Any) -> str:
    if isinstance(choice, tuple | dict):
        return ", ".join(map(_named, choice))
    return type(choice).__name__ if isinstance(choice, Record) else str(choice)


def check_response(response: Any) -> None:
    if isinstance(response, str):
        checks.choice("response", response, list(RESPONSES))
    elif not isinstance(response, Response):
        raise TypeError(
            f"response must be one of {', '.join(RESPONSES)}, or an instance of your subclass of "
            f"holojax.Response, got {response!r}"
        )


def channels(problem: Problem) -> dict[str, Array]:
    """Those that it has, in the order of the receivers."""
    return {name: h for name in _CHANNELS if (h := getattr(problem, name)) is not None}


def additions(holder: Any, kind: type[Problem] = Problem) -> list[str]:
    """The fields by which a problem, or a scenario, is more than the paper's problem."""
    names = [name for name, field in declared(kind).items() if field.is_addition]
    names = [name for name in names if getattr(holder, name, None) is not None]
    return names + [
        name for name, own in _PAPERS.items() if not _is_among(getattr(holder, name, own[0]), own)
    ]


def _is_among(value: Any, choices: tuple) -> bool:
    return not isinstance(value, np.ndarray) and value in choices


def papers_part(problem: Problem) -> Problem:
    """The problem without its additions."""
    return changed(problem, {name: _PAPERS.get(name, [None])[0] for name in problem.additions})


def _watts(text: str) -> Any:
    return np.squeeze(quantities.quantities(text, quantities.POWER, bare_zero=True))
