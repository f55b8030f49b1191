"""Which of a file's arrays are the channels, and which others a problem uses."""

import math
import re
from typing import Any

import numpy as np

from holojax.io.readers import completion, named_axes
from holojax.io.readers.containers import catalogue
from holojax.io.readers.containers.catalogue import Catalogue, find, stem
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import Layout
from holojax.io.readers.users import STANDARD
from holojax.model.problem import HARDWARE

_KNOWN = (*HARDWARE, *completion.NUMBERS)


def _named(arrays: Catalogue, option: str, wanted: str | None) -> list[str]:
    """The arrays of a list such as `h1,h2`, in which `h*` is `h` with each number in turn."""
    if not wanted or wanted in arrays:
        return [wanted] if wanted else []
    names = []
    for item in map(str.strip, wanted.split(",")):
        pattern = re.compile(r"(?:.*\.)?" + re.escape(item).replace(r"\*", r"(\d+)"), re.IGNORECASE)
        matches = [m for name in arrays if "*" in item and (m := pattern.fullmatch(name))]
        matches.sort(key=lambda m: [*map(int, m.groups())])
        names += [m[0] for m in matches] or [catalogue.require(arrays, option, item)]
    if len(set(names)) < len(names):
        raise ValueError(f"{option}: {wanted!r} names an array twice; list each once")
    return names


def choose(
    arrays: Catalogue, variable: str | None, eh_variable: str | None, tool: Layout | None
) -> list[list[str]]:
    """The arrays of the users, and then those of the harvesting users if they are apart."""
    first, second = _named(arrays, "variable", variable), _named(arrays, "eh_variable", eh_variable)
    if not first and (first := _named(arrays, "variable", find(arrays, "h_id"))):
        second = second or _named(arrays, "eh_variable", find(arrays, "h_eh"))
    if not variable and first and not math.prod(arrays[first[0]].shape) and second:
        return [second]
    if not first:
        first = [
            name
            for name, v in arrays.items()
            if math.prod(v.shape) > 1 and v.kind == "number" and not v.member
            if stem(name) not in (*_KNOWN, *STANDARD, "tau" if tool else "") and name not in second
        ]
        if len(first) > 1 and tool:
            usual = [name for name in first if stem(name) == tool.variable]
            first = [
                name for name in usual if not set(re.split(r"\W", name)) & {*tool.others}
            ] or first
        alone = second or [name for x in STANDARD[1:] if (name := find(arrays, x))]
        if alone and not first:
            return [second or alone[:1]]
        if len(first) != 1:
            likely = catalogue.likely_first({name: arrays[name] for name in first})
            numbered = [name for name in likely[:2] if name[-1:].isdecimal()]
            each = f", or one for each user with --variable {','.join(numbered)}"
            raise ValueError(
                f"{catalogue.describe(arrays)}, and none is called h_id; name the channels with "
                f"--variable{each * (len(numbered) == 2)}"
            )
    return [names for names in (first, second) if names]


def stored(
    arrays: Catalogue,
    names: list[str],
    tool: Layout | None,
    shared_psi: bool,
    given: dict[str, Any],
    notes: Notes,
) -> dict[str, np.ndarray]:
    """The file's other arrays that a problem uses and no option overrides; the rest is listed."""
    overridden = set(given) - {"feed"} | ({"coupling"} if "impedance" in given else set())
    if "waveguide" in given:
        overridden |= {"feed"}
    overridden |= set(tool.others if tool else ())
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
    unused = [name for name in catalogue.likely_first(arrays) if name not in used]
    if unused:
        replaced = [name for name in unused if stem(name) in given]
        tell = notes.state if set(unused) <= {*replaced, "tau"} else notes.assume
        listed = [name + " (overridden)" * (name in replaced) for name in unused]
        tell(f"left unused: {catalogue.some(listed)}")
    return {name: named_axes.in_our_order(name, arrays[x], shared_psi) for name, x in found.items()}
