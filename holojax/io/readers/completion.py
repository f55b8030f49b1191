"""A `Problem` from a file's channels: the rest comes from options, the file, or the defaults."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from holojax.io.readers.band import Band, relative_frequencies
from holojax.io.readers.notes import Notes
from holojax.io.readers.users import Chosen
from holojax.model.coupling import coupling_of
from holojax.model.problem import FIELDS, HARDWARE, RULES, Problem
from holojax.model.responses.base import Response
from holojax.physics import goals, surfaces
from holojax.physics.hardware import feed_over, surface_over
from holojax.physics.harvesters import check_splitters_efficiency
from holojax.physics.scenario import Scenario
from holojax.physics.waveguides import with_leakage
from holojax.runtime import checks
from holojax.text import summaries

NUMBERS = tuple(RULES)
"""The powers, weights and floors that a file may hold."""


def reorder_hardware(stored: dict[str, np.ndarray], antennas: np.ndarray, count: int) -> dict:
    """A file's own Q and C_M, which number the elements as its channels do."""
    found = {}
    for name in HARDWARE:
        if name in stored and (x := stored[name]).size:
            axes = {"feed": "[element, feed]", "coupling": "[element, element]"}[name]
            square = name == "coupling"
            if (
                x.ndim < 2
                or x.shape[-2] not in (count, len(antennas))
                or (square and x.shape[-1] != x.shape[-2])
            ):
                raise ValueError(
                    f"{name} in the file has shape {x.shape}, but must be {axes} with {count} "
                    "elements; transpose it, or give it another name to leave it unused"
                )
            index = antennas if x.shape[-2] == count else np.argsort(np.argsort(antennas))
            found[name] = x[..., index, :][..., index] if square else x[..., index, :]
    return found


def _per_draw_and_user(name: str, x: np.ndarray, draws: int, users: Chosen | None) -> np.ndarray:
    """A file's list in a `Problem`'s shape, for the chosen users."""
    counts = {users.available, len(users.indices)} if users else set[int]()
    flag, shape = f"--{name.replace('_', '-')}", x.shape
    if np.iscomplexobj(x) and not x.imag.any():
        x = x.real
    if x.size == 1:
        return x.reshape(())
    if x.size == max(shape) and not (x.size == draws and x.size in counts):
        x = x.reshape((-1, 1) if x.size == draws and users else -1)
    elif x.size == draws and x.shape != (1, draws):
        raise ValueError(
            f"{name} in the file has {x.size} values, which could be one for each draw or for each "
            f"user; save it as [draw, user], or give {flag}"
        )
    if (
        users
        and x.ndim <= 2
        and x.shape[:-1] in ((), (1,), (draws,))
        and x.shape[-1] in counts | {1}
    ):
        return x[..., users.indices] if x.shape[-1] == users.available else x
    if not users and x.shape == (draws,):
        return x
    raise ValueError(
        f"{name} in the file has shape {shape}, which is not one value, or one for each draw"
        f"{' or user' * bool(users)}; give {flag} to override it"
    )


def _numbers(
    stored: dict[str, np.ndarray], draws: int, users: list[Chosen], feeds: int
) -> dict[str, Any]:
    by_axis, found = dict(zip("KGL", [*users, Chosen([*range(feeds)], feeds)], strict=True)), {}
    for name in NUMBERS:
        chosen = by_axis.get(FIELDS[name].axes)
        if name in stored and stored[name].size and (chosen is None or chosen.indices):
            value = _per_draw_and_user(name, stored[name], draws, chosen)
            rule, hint = RULES[name]
            found[name] = checks.require(f"{name} in the file", value, rule, hint)
    return found


def _scenario(sizes: dict[str, Any], hardware: dict, given: dict[str, Any]) -> Scenario:
    for name, size in sizes.items():
        if name != "elements" and given.get(name, size) != size:
            raise ValueError(
                f"{name} is {given[name]}, but the file and the chosen users give {size}; "
                "drop it, or use --decode and --harvest"
            )
    if "feed" in hardware and (
        own := {"strip_share", "network"} & {n for n, x in given.items() if x is not None}
    ):
        raise ValueError(
            f"{own.pop()} gives the feed matrix, but the file holds one too; give the file's "
            "another name to leave it unused"
        )
    uncoupled: dict[str, Any] = {"coupling": "none"} if "coupling" in hardware else {}
    s = Scenario(**given | sizes | uncoupled)
    if s.channel_error:
        raise ValueError(
            "channel_error applies to drawn channels; store id_error and eh_error in the file"
        )
    return s


def _check_hardware_states(hardware: dict[str, np.ndarray], draws: int, states: int) -> None:
    for name, x in hardware.items():
        batch = zip(x.shape[-3::-1], (states, draws), strict=False)
        if x.ndim > 4 or any(size not in (1, whole) for size, whole in batch):
            raise ValueError(
                f"{name} in the file has shape {x.shape}, but with shared_psi must be one matrix, "
                f"one for each of the {states} subcarriers, or [draw, subcarrier, ...] with "
                f"{draws} draws"
            )


def _over_states(numbers: dict[str, Any]) -> dict[str, Any]:
    """Those that have a value for each draw, with an axis by which it holds in every state."""
    return {n: np.expand_dims(x, 1) for n, x in numbers.items() if np.ndim(x) > FIELDS[n].core}


def _probes(s: Scenario, h: list[np.ndarray], gain_floor: Any, has_states: bool) -> dict[str, Any]:
    """A file's probes are the targets of a gain floor. A scenario's are alike in each draw."""
    if s.target_count and (h or s.drawn_targets or has_states):
        raise ValueError(
            "with a file, targets must be given and not drawn, and need one subcarrier and no "
            "probes in the file; or put them in the file as h_probe, and give gain_floor alone"
        )
    if not h or gain_floor is None:
        return {"h_probe": h[0]} if h else {}
    aimed = s.replace(drawn_targets=h[0].shape[-2], gain_floor=gain_floor)
    return {"h_probe": h[0], "constraints": goals.constraints_of(aimed)}


def complete(
    h: list[np.ndarray],
    users: list[Chosen],
    grid: tuple[int, int],
    band: Band,
    hardware: dict[str, np.ndarray],
    stored: dict[str, np.ndarray],
    given: dict[str, Any],
    notes: Notes,
) -> Problem:
    """The problem of `[h_id, h_eh]` and any `h_probe`. What is `given` wins over the `stored`."""
    (draws, *states), stored, given = h[0].shape[:-2], dict(stored), dict(given)
    gain_floor = given.pop("gain_floor", None) if h[2:] else None
    listed = stored.pop("relative_frequency", None) if states else None
    sizes: dict[str, Any] = {
        "id_users": h[0].shape[-2],
        "eh_users": h[1].shape[-2],
        "elements": grid,
    }
    if "feed" in hardware:
        sizes["feeds"] = hardware["feed"].shape[-1]
    numbers = _numbers(
        stored,
        draws,
        users,
        sizes.get("feeds", given.get("feeds", Scenario.feeds)) or math.prod(grid),
    )
    # A scenario holds no value for each draw; it does apply the harvester's model to the rest.
    shared = {
        n: x
        for n, x in numbers.items()
        if n in Scenario.__dataclass_fields__ and x.ndim <= FIELDS[n].core
    }  # type: ignore[attr-defined]
    # A scenario needs a listener, and knows nothing of a file's probes.
    spare = {"eh_users": 1} if not sizes["id_users"] + sizes["eh_users"] else {}
    s = _scenario(sizes | spare, hardware, shared | given | spare)
    each = {name: x for name, x in numbers.items() if name not in shared}
    each |= {} if s.outage is None else {"outage": s.outage}
    if s.harvester != "linear" and {"harvest_floor", "split_floor", "efficiency"} & each.keys():
        raise ValueError("a floor for each draw needs the linear harvester; drop --harvester")
    if "split_floor" in each or s.split_floor is not None:
        check_splitters_efficiency(each.get("efficiency", s.efficiency), s.harvester)
    converted = {"split_floor": each["split_floor"] / s.efficiency} if "split_floor" in each else {}
    if "feed" in hardware and s.leakage is not None:
        converted["feed"] = with_leakage(jnp.asarray(hardware["feed"], complex), s.leakage)
    if states:
        converted |= _over_states({n: converted.get(n, x) for n, x in each.items()})
        frequencies = relative_frequencies(band, s, states[0], listed, given, notes)
        converted |= {"shared_psi": True, "relative_frequency": frequencies}
        if frequencies is not None and "feed" not in hardware:
            converted["feed"] = feed_over(s, frequencies)
        if frequencies is not None and surfaces.asked(s):
            converted["surface"] = surface_over(s, frequencies)
        _check_hardware_states(hardware, draws, states[0])
    if h[2:] or s.target_count:
        converted |= _probes(s, h[2:], gain_floor, bool(states))
    problem = s.sample(0).replace(h_id=h[0], h_eh=h[1], **hardware | each | converted)
    if problem.batch_shape != (draws, *states):
        raise ValueError(
            f"feed and coupling must be one matrix, or one for each of the {draws} draws"
        )

    feeds = s.feeds or math.prod(grid)
    notes.state("feed from the file" if "feed" in hardware else f"feed from the model, L = {feeds}")
    for name in ("waveguide", "leakage", "response", "power_limit"):
        if (value := given.get(name)) is not None:
            own = isinstance(value, Response)
            notes.state(f"{name} {type(value).__name__ if own else getattr(s, name)} (given)")
    beside = " beside the surface's own" * (problem.surface is not None)
    for name in surfaces.asked(s):
        notes.state(f"the surface from {name}, with {problem.settings} settings")
    if coupling_of(problem) is None or "coupling" in hardware:
        notes.state("coupling from the file" if "coupling" in hardware else "no coupling" + beside)
    elif "coupling" in given or "impedance" in given:
        source = f"the {s.coupling} model" if s.impedance is None else "the impedance matrix"
        notes.state(f"coupling from {source}")
    else:
        notes.assume(
            "coupling from the paper's model (assumed; --coupling none if the channels include it)"
        )
    if "feed" not in hardware or s.coupling != "none":
        notes.state(f"a pitch of {s.pitch:g} wavelengths")
    notes.state(f"{sizes['id_users']} users decode and {sizes['eh_users']} harvest")
    if h[2:]:
        notes.state(f"{h[2].shape[-2]} probes only listen")
    for name in NUMBERS:
        value = each.get(name, getattr(s, name, None))
        source = "given" if name in given else "from the file" if name in numbers else "the default"
        if value is not None and problem.sizes.get(FIELDS[name].axes, 1):
            unit = " W" * bool(RULES[name][1])
            notes.state(f"{name} {summaries.values(np.asarray(value))}{unit} ({source})")
    return problem
