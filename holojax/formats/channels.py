"""Users' own channels, read into a `Problem`."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from holojax import checks
from holojax.formats.axes import HOW, PRESETS, arrange, read_roles
from holojax.formats.containers import Catalogue, describe, open_arrays
from holojax.formats.fields import known
from holojax.physics.scenario import Scenario
from holojax.problem import Problem

CONVENTIONS = ("paper", "hx")
Users = str | Sequence[int] | None
_MANY_USERS = 16


def read_channels(
    path: str | Path,
    *,
    variable: str | None = None,
    eh_variable: str | None = None,
    axes: str | Sequence[str | int] | None = None,
    preset: str | None = None,
    convention: str | None = None,
    decode: Users = None,
    harvest: Users = None,
    subcarriers: int | None = None,
    on_note: Callable[[str], object] = lambda note: None,
    **scenario: Any,
) -> Problem:
    """Read a `.npz`, `.npy`, `.mat`, HDF5 or netCDF file as a batch of draws.

    A file with `h_id` and `h_eh`, as `[draw, user, element]` or `[user, element]`, needs no
    option. `feed` and `coupling` are taken from the file if it has them.

    Args:
        path: the file.
        variable: the array that holds the channels.
        eh_variable: the array of the harvesting users, if they are apart.
        axes: the role of each axis: `draw`, `user`, `element`, `sum`, `complex`, or an index.
        preset: the axes and convention of a tool, such as `"sionna"` or `"quadriga"`.
        convention: `"paper"` for y = hᴴx, or `"hx"` for y = Hx.
        decode: which users decode, counted from 0: a list, or text such as `"0,2-3"`.
        harvest: which users harvest.
        subcarriers: with the preset `deepmimo`, the number of subcarriers of the OFDM grid.
        on_note: called with a sentence for each assumption made.
        **scenario: `Scenario` fields for all that the file does not hold, such as `elements`.
    """
    if preset is not None and axes is not None:
        raise ValueError("preset and axes both name the axes; give only one")
    preset = None if preset is None else known(preset, PRESETS, "preset")
    with open_arrays(Path(path)) as arrays:
        names = _choose(arrays, variable, eh_variable, preset)
        standard = _stem(names[0]) == "h_id"
        hardware = {
            name: arrays[key].load()
            for name in ("feed", "coupling")
            if (key := _find(arrays, name))
        }
        expected = (
            hardware["feed"].shape[-2:-1]
            if "feed" in hardware
            else (math.prod(scenario.get("elements", Scenario.elements)),)
        )
        missing = [] if axes or preset or standard else [f"its axis order: {HOW}"]
        if not (convention or preset or standard):
            missing.append("its convention: --convention hx for y = Hx, or paper for y = h^H x")
        if missing:
            raise ValueError(
                f"{names[0]} has shape {arrays[names[0]].shape}, but the file does not say "
                + "; nor ".join(missing)
            )
        parts = [_channels(arrays, name, axes, preset, expected) for name in names]
    h = parts[0]
    if len(parts) == 2 and not parts[1].size:
        parts[1] = h[:, :0]
    if h.shape[::2] != parts[-1].shape[::2] or not h.size:
        shapes = " and ".join(f"{n} {p.shape}" for n, p in zip(names, parts, strict=True))
        raise ValueError(f"as [draw, user, element], {shapes} are empty or disagree; {HOW}")
    if (
        preset
        and preset.startswith("sionna")
        and h.shape[1] > h.shape[2]
        and "elements" not in scenario
    ):
        raise ValueError(
            f"the preset {preset} finds {h.shape[1]} users and only {h.shape[2]} elements; "
            "if the surface is at the "
            "other end of the link, add or drop -uplink in the preset, and if not, confirm "
            "with --elements"
        )
    on_note(
        f"{' and '.join(names)}: {h.shape[0]} draws, {sum(p.shape[1] for p in parts)} users, "
        f"{h.shape[2]} elements"
    )
    h_id, h_eh = _split_users(parts, decode, harvest, standard)
    convention = known(convention or ("hx" if preset else "paper"), CONVENTIONS, "convention")
    on_note(
        "convention y = Hx, so the channels are conjugated"
        if convention == "hx"
        else "convention y = h^H x"
    )
    gain = 1.0
    if preset == "deepmimo":
        gain = checks.count("subcarriers", len(h) if subcarriers is None else subcarriers, 1) ** 0.5
        on_note(
            f"amplitudes multiplied by the root of {gain**2:.0f} subcarriers; "
            "--subcarriers sets that"
        )
    h_id, h_eh = (gain * (x.conj() if convention == "hx" else x) for x in (h_id, h_eh))
    return _complete(h_id, h_eh, hardware, scenario, on_note)


def _stem(name: str) -> str:
    return name.lower().rpartition(".")[2]


def _find(arrays: Catalogue, wanted: str) -> str | None:
    """The one array of that name, in any letter case and in any group."""
    if wanted in arrays and wanted not in ("h_id", "h_eh", "feed", "coupling"):
        return wanted
    matches = [
        name
        for name in arrays
        if wanted.lower().replace("/", ".").lstrip(".") in (name.lower(), _stem(name))
    ]
    if len(matches) > 1:
        raise ValueError(
            f"{wanted} could be {' or '.join(matches)}; give the full name with "
            "--variable, or keep one"
        )
    return matches[0] if matches else None


def _choose(
    arrays: Catalogue, variable: str | None, eh_variable: str | None, preset: str | None
) -> list[str]:
    names = []
    for option, wanted in (("variable", variable), ("eh_variable", eh_variable)):
        exact = wanted if wanted in arrays else wanted and _find(arrays, wanted)
        if wanted is not None and not exact:
            raise ValueError(f"{option}: there is no array {wanted!r}; {describe(arrays)}")
        names.append(exact)
    if names[0] is None and (first := _find(arrays, "h_id")):
        names = [first, names[1] or _find(arrays, "h_eh")]
    if names[0] is None:
        others = ("feed", "coupling", "h_eh", "tau" if preset else "")
        # The members of a cell that also appears stacked are not rivals to it.
        rivals = [
            n
            for n, v in arrays.items()
            if math.prod(v.shape) > 1
            and _stem(n) not in others
            and not ("{" in n and n.rpartition("{")[0] in arrays)
        ]
        if len(rivals) != 1:
            raise ValueError(
                f"{describe(arrays)}, and none is called h_id; name the channels with --variable"
            )
        names[0] = rivals[0]
    return [name for name in names if name]


def _channels(
    arrays: Catalogue, name: str, axes: Any, preset: str | None, expected: tuple[int, ...]
) -> np.ndarray:
    array, from_matlab = arrays[name].load(), arrays[name].from_matlab
    if not array.size:
        return np.zeros((0, 0, 0))
    if axes or preset:
        roles = read_roles(axes or PRESETS[preset or ""])
        if preset and preset.startswith("sionna") and array.ndim == 7:
            roles.insert(0, "draw" if np.iscomplexobj(array) or len(array) != 2 else "complex")
        return arrange(name, array, roles, from_matlab=from_matlab)
    shape = array.shape
    while array.ndim > 3 and 1 in (array.shape[0], array.shape[-1]):
        array = array[0] if array.shape[0] == 1 else array[..., 0]
    array = array.reshape((1,) * (3 - array.ndim) + array.shape)
    elsewhere = array.shape[-1:] != expected and (
        expected[0] in array.shape or array.shape[1] > min(_MANY_USERS, array.shape[2])
    )
    if array.ndim > 3 or elsewhere or (array.shape[-1:] != expected and array.shape[-1] <= 2):
        raise ValueError(f"{name} has shape {shape}, which may not be [draw, user, element]; {HOW}")
    return array


def _indices(name: str, users: Users, available: int) -> list[int]:
    if isinstance(users, str):
        spans = [
            re.fullmatch(r"(\d+)(?:(?:-|\.\.)(\d+))?", p)
            for p in users.replace(" ", "").split(",")
            if p
        ]
        if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
            raise ValueError(f"{name}: cannot read {users!r}; list users as in 0,1 or 0-3")
        users = [
            i
            for s in spans
            if s
            for i in range(int(s[1]), min(int(s[2] or s[1]), max(available, int(s[1]))) + 1)
        ]
    return [
        checks.count(f"{name} (users count from 0)", i, 0, available - 1)
        for i in (() if users is None else users)
    ]


def _split_users(
    parts: list[np.ndarray], decode: Users, harvest: Users, standard: bool
) -> tuple[np.ndarray, np.ndarray]:
    first, last = parts[0], parts[-1]
    everyone = decode is None and (
        len(parts) == 2 or (harvest is None and (standard or first.shape[1] == 1))
    )
    if decode is None and not everyone:
        raise ValueError(
            f"the file has {first.shape[1]} users; say which are served, as in --decode "
            "0,1 --harvest 2,3"
        )
    decoding = (
        list(range(first.shape[1])) if everyone else _indices("decode", decode, first.shape[1])
    )
    apart = len(parts) == 2
    harvesting = (
        list(range(last.shape[1]))
        if apart and harvest is None
        else _indices("harvest", harvest, last.shape[1])
    )
    lists = [decoding, harvesting] if apart else [decoding + harvesting]
    if not decoding or any(len(set(users)) < len(users) for users in lists):
        raise ValueError(
            "decode must list at least one user, and no user may be listed twice in "
            "decode and harvest"
        )
    return first[:, decoding], last[:, harvesting]


def _complete(
    h_id: np.ndarray,
    h_eh: np.ndarray,
    hardware: dict[str, np.ndarray],
    given: dict[str, Any],
    note: Callable[[str], object],
) -> Problem:
    """Take all that the file lacks from a scenario of the same size."""
    elements, sizes = h_id.shape[2], {"id_users": h_id.shape[1], "eh_users": h_eh.shape[1]}
    hardware = {name: value for name, value in hardware.items() if value.size}
    if "feed" in hardware:
        sizes["feeds"] = hardware["feed"].shape[-1]
    for name, size in sizes.items():
        if given.get(name, size) != size:
            raise ValueError(
                f"{name} is {given[name]}, but the file and the chosen users give {size}; "
                "drop it, or use --decode and --harvest"
            )
    if given.get("channel_error"):
        raise ValueError("channel_error applies to drawn channels only; drop it")
    if "coupling" in hardware and ("coupling" in given or "impedance" in given):
        if given.get("coupling") != "none":
            raise ValueError(
                "the file holds a coupling matrix and the options give another; drop one"
            )
        del hardware["coupling"]
    rows = max(r for r in range(1, math.isqrt(elements) + 1) if elements % r == 0)
    fields: dict[str, Any] = {"elements": (rows, elements // rows)} | given | sizes
    if "coupling" in hardware:
        fields["coupling"] = "none"
    s = Scenario(**fields)
    grid = "{}x{}".format(*s.elements)
    if math.prod(s.elements) != elements:
        raise ValueError(
            f"elements is {grid}, but the channels have {elements}; check --elements and --axes"
        )
    if "feed" not in hardware or s.coupling != "none":
        assumed = "" if "elements" in given else " (assumed; --elements sets it)"
        note(f"a {grid} grid{assumed}, row by row, at a pitch of {s.pitch:g} wavelengths")
    note("feed from the file" if "feed" in hardware else f"feed from the model, L = {s.feeds}")
    if s.coupling == "none":
        note("coupling from the file" if "coupling" in hardware else "no coupling")
    else:
        note(f"coupling from the {s.coupling} model; --coupling none if the channels include it")
    note(f"{s.id_users} users decode and {s.eh_users} harvest")
    note(f"power {s.power:g} W, noise {s.noise} W, harvest floor {s.harvest_floor} W")
    problem = s.sample(jax.random.key(0)).replace(h_id=h_id, h_eh=h_eh, **hardware)
    if problem.batch_shape != (len(h_id),):
        raise ValueError(
            f"feed and coupling must be one matrix, or one for each of the {len(h_id)} draws"
        )
    return problem
