"""Users' own channels, read into a `Problem`."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from holojax.io.readers import completion, presets, users
from holojax.io.readers import order as orders
from holojax.io.readers.axes import HOW, arrange, read_roles, standard_layout
from holojax.io.readers.containers import catalogue
from holojax.io.readers.containers.catalogue import Catalogue, find, stem
from holojax.io.readers.containers.opening import open_arrays
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import PRESETS
from holojax.io.readers.users import Users
from holojax.model.problem import HARDWARE, Problem
from holojax.physics.scenario import Scenario
from holojax.text.words import known

CONVENTIONS = ("paper", "hx")
_KNOWN = (*HARDWARE, *completion.NUMBERS)


def read_channels(
    path: str | Path,
    *,
    variable: str | None = None,
    eh_variable: str | None = None,
    axes: str | Sequence[str | int] | None = None,
    preset: str | None = None,
    convention: str | None = None,
    order: str | None = None,
    transmitter: int | None = None,
    polarisation: int | None = None,
    decode: Users = None,
    harvest: Users = None,
    subcarriers: int | None = None,
    on_note: Callable[[str], object] | None = None,
    **scenario: Any,
) -> Problem:
    """Read a `.npz`, `.npy`, `.mat`, HDF5, netCDF or text file as a batch of draws.

    A file with `h_id` and `h_eh`, as `[draw, user, element]` or `[user, element]`, needs no
    option. Its `feed`, `coupling`, `power`, `noise`, `weights` and floors are used too. The problem
    numbers the elements row by row from the bottom left, whatever the file's order.

    Args:
        path: the file.
        variable: the array that holds the channels.
        eh_variable: the array of the harvesting users, if they are apart.
        axes: the role of each axis: `draw`, `user`, `element`, `sum`, `complex`, or an index.
        preset: the axes, order and convention of a tool, such as `"sionna"` or `"quadriga"`.
        convention: `"paper"` for y = hᴴx, or `"hx"` for y = Hx.
        order: how the file numbers the elements: `"rows"` or `"columns"` from the bottom left,
            `"rows-from-top"` or `"columns-from-top"`.
        transmitter: with a preset, which of several is the surface, counted from 0.
        polarisation: 0 or 1, which to take if each element has two.
        decode: which users decode, counted from 0: a list, or text such as `"0,2-3"`.
        harvest: which users harvest.
        subcarriers: with the preset `deepmimo`, the number of subcarriers of the OFDM grid.
        on_note: called with a sentence for all that was read and assumed. Without it, the
            assumptions that change the numbers are given as a warning.
        **scenario: `Scenario` fields, such as `elements`. They override the file's.
    """
    preset = None if preset is None else known(preset, PRESETS, "preset")
    _check_options(preset, axes, subcarriers, transmitter)
    notes, order = Notes(on_note), orders.read_order(order, preset)
    grid = (
        Scenario(elements=scenario["elements"], coupling="none").elements
        if "elements" in scenario
        else None
    )
    with open_arrays(Path(path)) as arrays:
        names = _choose(arrays, variable, eh_variable, preset)
        standard = stem(names[0]) == "h_id"
        _require_layout(
            arrays,
            names[0],
            bool(axes or preset or standard),
            bool(convention or preset or standard),
        )
        stored = _stored(arrays, names, preset, scenario, notes)
        expected = stored["feed"].shape[-2:-1] if "feed" in stored else ()
        elements = expected[0] if expected else math.prod(grid or Scenario.elements)
        parts = [_channels(arrays, name, axes, preset, transmitter, elements) for name in names]
    parts = _matching(names, parts, preset, grid)
    draws, _, count = parts[0].shape
    available = [part.shape[1] for part in parts]
    notes.state(f"{' and '.join(names)}: {draws} draws, {sum(available)} users, {count} elements")
    chosen = users.choose(available, decode, harvest, standard)

    antennas = orders.ports(count, polarisation, preset, notes)
    surface = grid or orders.squarest(len(antennas))
    antennas = orders.ours(antennas, surface, order)
    hardware = completion.reorder_hardware(stored, antennas, count)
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
    gain = presets.deepmimo_gain(draws, subcarriers, notes) if preset == "deepmimo" else 1.0
    h = [
        part[:, some.indices][..., antennas]
        for part, some in zip((parts[0], parts[-1]), chosen, strict=True)
    ]
    with np.errstate(invalid="ignore"):
        h = [gain * (x.conj() if conjugate else x) for x in h]
    if silent := sum(int((x == 0).all(-1).sum()) for x in h):
        notes.state(f"{silent} of the chosen channels are all zeros, as for a user out of reach")
    problem = completion.complete(h, chosen, surface, hardware, stored, scenario, notes)
    notes.warn(path)
    return problem


def _check_options(preset: str | None, axes: Any, subcarriers: Any, transmitter: Any) -> None:
    if preset is not None and axes is not None:
        raise ValueError("preset and axes both name the axes; give only one")
    if subcarriers is not None and preset != "deepmimo":
        raise ValueError("subcarriers belongs to the preset deepmimo; give that, or drop it")
    if transmitter is not None and preset is None:
        raise ValueError("transmitter belongs to a preset; in --axes, give that axis an index")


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


def _choose(
    arrays: Catalogue, variable: str | None, eh_variable: str | None, preset: str | None
) -> list[str]:
    first, second = (
        wanted and catalogue.require(arrays, option, wanted)
        for option, wanted in (("variable", variable), ("eh_variable", eh_variable))
    )
    if not first and (first := find(arrays, "h_id")):
        second = second or find(arrays, "h_eh")
    if not first:
        rivals = [
            name
            for name, v in arrays.items()
            if math.prod(v.shape) > 1 and v.kind == "number" and not v.member
            if stem(name) not in (*_KNOWN, "h_eh", "tau" if preset else "") and name != second
        ]
        if len(rivals) > 1 and preset:
            usual = [name for name in rivals if stem(name) == PRESETS[preset].variable]
            rivals = [name for name in usual if "basestation" not in name] or rivals
        if len(rivals) != 1:
            raise ValueError(
                f"{catalogue.describe(arrays)}, and none is called h_id; name the channels with "
                "--variable"
            )
        first = rivals[0]
    return [name for name in (first, second) if name]


def _stored(
    arrays: Catalogue, names: list[str], preset: str | None, given: dict[str, Any], notes: Notes
) -> dict[str, np.ndarray]:
    """The file's other arrays that a problem uses and no option overrides; the rest is listed."""
    overridden = set(given) - {"feed"} | ({"coupling"} if "impedance" in given else set())
    if preset == "deepmimo":  # its `power` is that of each path
        overridden |= {"power"}
    # A field of the channels' own struct comes first. Any other must not be one of many alike.
    home = names[0].rpartition(".")[0]
    found: dict[str, str] = {}
    for name in _KNOWN:
        beside = {k: v for k, v in arrays.items() if k.rpartition(".")[0] == home and not v.cells}
        elsewhere = {k: v for k, v in arrays.items() if not v.cells or name in HARDWARE}
        if name not in overridden:
            key = find(beside, f"{home}.{name}") or find(elsewhere, name)
            found |= {name: key} if key and key not in names else {}
    used = {*names, *found.values()}
    unused = [name for name, v in arrays.items() if name not in used and not v.member]
    if unused:
        replaced = [name for name in unused if stem(name) in given]
        tell = notes.state if set(unused) <= {*replaced, "tau"} else notes.assume
        listed = [name + " (overridden)" * (name in replaced) for name in unused]
        tell(f"left unused: {catalogue.some(listed)}")
    return {name: arrays[key].load() for name, key in found.items()}


def _channels(
    arrays: Catalogue, name: str, axes: Any, preset: str | None, transmitter: Any, elements: int
) -> np.ndarray:
    variable = arrays[name]
    array = variable.load()
    if not array.size:
        return np.zeros((0, 0, 0))
    if preset:
        roles = presets.roles(preset, variable, array)
        roles = presets.pick_transmitter(name, array.shape, roles, transmitter)
    elif axes:
        roles = read_roles(axes)
    else:
        return standard_layout(name, array, elements)
    return arrange(name, array, roles, from_matlab=variable.from_matlab)


def _matching(names: list[str], parts: list[np.ndarray], preset: str | None, grid: Any) -> list:
    """The arrays `[draw, user, element]`, refused if they cannot be what they were taken for."""
    h = parts[0]
    if len(parts) == 2 and not parts[1].size:
        parts = [h, h[:, :0]]
    shapes = " and ".join(f"{n} {p.shape}" for n, p in zip(names, parts, strict=True))
    if h.shape[::2] != parts[-1].shape[::2] or not h.size:
        raise ValueError(f"as [draw, user, element], {shapes} are empty or disagree; {HOW}")
    uplink = preset and preset.startswith("sionna") and h.shape[1] > h.shape[2]
    if grid is None and (uplink or h.shape[2] == 1 < h.shape[1]):
        advice = "add or drop -uplink in the preset" if uplink else "check --axes"
        raise ValueError(
            f"as [draw, user, element], {shapes} has more users than elements; {advice}, or "
            "confirm it with --elements"
        )
    return parts
