"""Users' own channels, read into a `Problem`."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from holojax.io.readers import amplitudes, completion, networks, users, variables
from holojax.io.readers import arrays as one_array
from holojax.io.readers import order as orders
from holojax.io.readers.arrays import Channels, Options
from holojax.io.readers.axes import HOW, read_roles
from holojax.io.readers.band import Band
from holojax.io.readers.containers import catalogue
from holojax.io.readers.containers.catalogue import Catalogue, stem
from holojax.io.readers.containers.opening import open_arrays
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import PRESETS, Layout
from holojax.io.readers.recognition import Evidence
from holojax.io.readers.users import Users
from holojax.model.problem import Problem
from holojax.physics.scenario import Scenario
from holojax.text.words import known

CONVENTIONS = ("paper", "hx")


def read_channels(
    path: str | Path,
    *,
    variable: str | None = None,
    eh_variable: str | None = None,
    axes: str | Sequence[str | int] | None = None,
    parts: str | None = None,
    preset: str | None = None,
    convention: str | None = None,
    order: str | None = None,
    transmitter: int | None = None,
    polarisation: int | None = None,
    decode: Users = None,
    harvest: Users = None,
    probe: Users = None,
    subcarriers: int | None = None,
    shared_psi: bool = False,
    on_note: Callable[[str], object] | None = None,
    **scenario: Any,
) -> Problem:
    """Read your own channels from a `.npz`, `.npy`, `.mat`, HDF5, netCDF or text file.

    It returns a `Problem` with `h_id` as `[draws, K, N]` and `h_eh` as `[draws, G, N]`, for K
    information users, G harvesting users and N elements. A user with channel h hears y = hᴴx when
    the elements send x. What the file lacks, such as the feed matrix Q and the coupling C, comes
    from a `Scenario`. So pass `coupling="none"` unless you want the paper's coupling.

    A file with `h_id` and `h_eh`, as `[draw, user, element]` or `[user, element]`, needs no
    option. Its `feed`, `coupling`, `power`, `noise`, `weights` and floors are used too. The problem
    numbers the elements row by row from the bottom left, whatever the file's order.

    Args:
        path: the file.
        variable: the array that holds the channels, or one for each user: `"h1,h2"` or `"h*"`.
        eh_variable: the array of the harvesting users, if they are apart.
        axes: the role of each axis: `draw`, `subcarrier`, `user`, `element`, `sum`, `complex`, or
            an index. It is not needed where the file names its axes, and must not contradict it.
        parts: what real columns hold, if no titles say so: `"re,im"`, `"re,re,im,im"` for halves,
            likewise with `mag` or `db` and `deg` or `rad`, or `"real"`.
        preset: the axes, order and convention of a tool, such as `"sionna"` or `"quadriga"`.
        convention: `"paper"` for y = hᴴx, or `"hx"` for y = Hx.
        order: how the file numbers the elements: `"rows"` or `"columns"` from the bottom left,
            `"rows-from-top"` or `"columns-from-top"`.
        transmitter: with a preset, which of several is the surface, counted from 0.
        polarisation: 0 or 1, which to take if each element has two.
        decode: which users decode, counted from 0: a list, or text such as `"0,2-3"`.
        harvest: which users harvest.
        probe: which users only listen, as the probes. Without it, an array `h_probe` gives those.
        subcarriers: with the preset `deepmimo`, the number of subcarriers of the OFDM grid, or 1
            for paths in the time domain. By default that of the file's own parameters.
        shared_psi: whether the file's subcarriers are the states of one draw, and not draws of
            their own. `h_id` is then `[draw, subcarrier, user, element]`. The feed and the
            response follow `bandwidth`, which they span on the preset's own grid or else about
            the carrier. Without it they follow the file's frequencies or `relative_frequency`.
        on_note: called with a sentence for all that was read and assumed. Without it, the
            assumptions that change the numbers are given as a warning.
        **scenario: `Scenario` fields, such as `elements`. They override the file's.

    Example:
        >>> import numpy as np
        >>> import holojax as hj
        >>> h = 1e-3 * np.random.default_rng(0).normal(size=(25, 4, 8, 2)) @ [1, 1j]
        >>> np.savez("mine.npz", H=h)
        >>> problem = hj.read_channels(
        ...     "mine.npz", axes="element,user,draw", convention="hx", decode=[0, 1],
        ...     harvest=[2, 3], elements="5x5", coupling="none",
        ... )
        >>> problem.h_id.shape
        (8, 2, 25)
    """
    layouts = () if preset is None else PRESETS[known(preset, PRESETS, "preset")]
    tool = layouts[0] if layouts else None
    _check_options(tool, axes, subcarriers, transmitter)
    if "bandwidth" in scenario and not shared_psi:
        raise ValueError("bandwidth is that of subcarriers which share psi; add --shared-psi")
    notes = Notes(on_note)
    grid = (
        Scenario(elements=scenario["elements"], coupling="none").elements
        if "elements" in scenario
        else None
    )
    scenario |= networks.located(scenario, path)
    ports = networks.feeds_by_ports(scenario)
    with open_arrays(Path(path)) as arrays:
        groups = variables.choose(arrays, variable, eh_variable, tool)
        names = [name for group in groups for name in group]
        standard = stem(names[0]) in users.STANDARD
        listening = catalogue.find(arrays, "h_probe") if probe is None else None
        names += [listening] if listening and listening not in names else []
        _require_layout(
            arrays,
            names[0],
            bool(axes or preset or standard or any(x.role for x in arrays[names[0]].dimensions)),
            bool(convention or preset or standard),
        )
        stored = variables.stored(arrays, names, tool, shared_psi, scenario, notes)
        lengths = (*_antennas(stored, grid, polarisation), *ports)
        evidence = Evidence(arrays.keys(), lengths, transmitter)
        roles = read_roles(axes) if axes else []
        subcarriers = amplitudes.grid_size(arrays, tool, subcarriers, notes)
        options = Options(roles, layouts, standard, parts, subcarriers, shared_psi, evidence)
        read = {name: one_array.read(name, arrays[name], options, notes) for name in names}
    band = _common_band(read, shared_psi)
    names = [catalogue.some(group) for group in groups]
    sets = _matching(names, [_joined(group, read) for group in groups], tool, grid)
    order = orders.read_order(order, band.layout)
    draws, *states, _, count = sets[0].shape
    available = [part.shape[-2] for part in sets]
    batch = f"{draws} draws" + "".join(f" of S = {n} subcarriers that share psi" for n in states)
    notes.state(f"{' and '.join(names)}: {batch}, {sum(available)} users, {count} elements")
    role = "h_eh" if eh_variable and not variable and len(sets) == 1 else stem(names[0])
    chosen = users.choose(available, decode, harvest, role, listens=probe is not None)

    feeds = ports.get(count, 0)
    antennas = orders.ports(count - feeds, polarisation, band.layout, notes)
    surface = grid or orders.squarest(len(antennas))
    antennas = orders.ours(antennas, surface, order)
    hardware = completion.reorder_hardware(stored, antennas, count)
    if feeds:
        antennas = np.concatenate([np.arange(feeds), feeds + antennas])
        notes.state(f"the first {feeds} channels are those of the network's feeds")
    elif scenario.get("network") is not None:
        notes.assume(
            "no user hears the feeds' own waves (assumed; give channels from all the network's "
            "ports, the feeds' first)"
        )
    modelled = "feed" not in hardware or (
        "coupling" not in hardware and scenario.get("coupling") != "none"
    )
    if scenario.get("feeds", 0) is None and scenario.get("coupling") == "none":
        modelled = False
    _describe_grid(surface, order, notes, assumed=grid is None and (modelled or order != "rows"))

    conjugate = (
        known(convention or ("hx" if preset else "paper"), CONVENTIONS, "convention") == "hx"
    )
    notes.state(
        "convention y = Hx, so the channels are conjugated" if conjugate else "convention y = h^H x"
    )
    h = [
        part[..., some.indices, :][..., antennas]
        for part, some in zip((sets[0], sets[-1]), chosen, strict=True)
    ]
    if listening and read[listening].h.size:
        h.append(_matching([names[0], listening], [sets[0], read[listening].h], tool, grid)[1])
    elif probe is not None:
        h.append(sets[0][..., users.indices("probe", probe, available[0]), :])
    h[2:] = [x[..., antennas] for x in h[2:]]
    h = [x.conj() if conjugate else x for x in h]
    if silent := sum(int((x == 0).all(-1).sum()) for x in h):
        notes.state(f"{silent} of the chosen channels are all zeros, as for a user out of reach")
    problem = completion.complete(h, chosen, surface, band, hardware, stored, scenario, notes)
    notes.warn(path)
    return problem


def _check_options(tool: Layout | None, axes: Any, subcarriers: Any, transmitter: Any) -> None:
    if tool and axes is not None:
        raise ValueError("preset and axes both name the axes; give only one")
    if subcarriers is not None and not (tool and tool.partial):
        raise ValueError(
            "subcarriers belongs to the preset deepmimo; give that, or drop it. With "
            "--shared-psi the file's own axis gives their number"
        )
    if transmitter is not None and not tool:
        raise ValueError("transmitter belongs to a preset; in --axes, give that axis an index")


def _antennas(
    stored: dict[str, np.ndarray], grid: tuple[int, int] | None, polarisation: int | None
) -> tuple[int, ...]:
    """How many the file may have for the surface, with one polarisation or two, likelier first."""
    fed = stored["feed"].shape[-2:-1] if "feed" in stored else ()
    elements = fed[0] if fed else grid and math.prod(grid)
    counts = (elements, 2 * elements) if elements else ()
    return counts if polarisation is None else counts[::-1]


def _common_band(read: dict[str, Channels], shared_psi: bool) -> Band:
    """That of the first array, with which the others must agree."""
    (first, (_, band)), *others = read.items()
    for name, (h, other) in others:
        ticks = [x.axis.ticks for x in (band, other) if shared_psi and x.axis.ticks is not None]
        if h.size and (
            other.layout != band.layout
            or (len(ticks) == 2 and not np.array_equal(ticks[0], ticks[1]))
        ):
            raise ValueError(
                f"{first} and {name} have different layouts or subcarriers; save them alike"
            )
    return band


def _require_layout(arrays: Catalogue, name: str, has_axes: bool, has_convention: bool) -> None:
    missing = [] if has_axes else [f"its axis order: {HOW}"]
    if not has_convention:
        missing.append("its convention: --convention hx for y = Hx, or paper for y = h^H x")
    if missing:
        raise ValueError(
            f"{name} has shape {arrays[name].shape}, but the file does not say "
            + "; nor ".join(missing)
        )


def _describe_grid(grid: tuple[int, int], order: str, notes: Notes, *, assumed: bool) -> None:
    numbered = f"a {grid[0]}x{grid[1]} grid"
    if assumed:
        notes.assume(f"{numbered} (assumed, with one polarisation; --elements sets it)")
    else:
        notes.state(numbered)
    ours = orders.ORDERS["rows"]
    if order == "rows":
        notes.state(f"the file and psi number the elements {ours}; --order sets the file's")
    else:
        notes.state(f"the file numbers the elements {orders.ORDERS[order]}, and psi {ours}")


def _but_users(h: np.ndarray) -> tuple[int, ...]:
    return (*h.shape[:-2], h.shape[-1])


def _as_read(h: np.ndarray) -> str:
    return f"as [draw, {'subcarrier, ' * (h.ndim - 3)}user, element]"


def _joined(names: list[str], read: dict[str, Channels]) -> np.ndarray:
    """The users of several arrays, one after another."""
    each = {name: read[name].h for name in names}
    if len(set(map(_but_users, each.values()))) > 1:
        shapes = catalogue.some([f"{name} {h.shape}" for name, h in each.items()])
        raise ValueError(
            f"{_as_read(each[names[0]])}, {shapes} disagree; check --variable and --axes"
        )
    return np.concatenate(list(each.values()), -2)


def _matching(names: list[str], parts: list[np.ndarray], tool: Layout | None, grid: Any) -> list:
    """The arrays `[draw, user, element]`, refused if they cannot be what they were taken for."""
    h = parts[0]
    if len(parts) == 2 and not parts[1].size:
        parts = [h, h[..., :0, :]]
    shapes = " and ".join(f"{n} {p.shape}" for n, p in zip(names, parts, strict=True))
    if _but_users(h) != _but_users(parts[-1]) or not h.size:
        raise ValueError(f"{_as_read(h)}, {shapes} are empty or disagree; {HOW}")
    uplink = tool and tool.reverse and h.shape[-2] > h.shape[-1]
    if grid is None and (uplink or h.shape[-1] == 1 < h.shape[-2]):
        advice = f"give --preset {tool.reverse}" if tool and uplink else "check --axes"
        raise ValueError(
            f"{_as_read(h)}, {shapes} has more users than elements; {advice}, or "
            "confirm it with --elements"
        )
    return parts
