"""The names of a sweep's chunks: a digest of the settings that decide them, and of nothing else.

A field at its default is left out, so that a release which adds one keeps every name.
"""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from holojax.io.sweeps.manifest import CLASS, Manifest
from holojax.model.own_goals import Constraint, Objective
from holojax.model.responses.base import Response
from holojax.model.surfaces.base import Surface
from holojax.physics.from_text import resolve
from holojax.physics.parameters import Parameters

_NAME_LENGTH = 20


def plain(value: Any) -> Any:
    """A value as JSON holds it. Complex numbers become `{"real": …, "imag": …}`.

    A user's response, surface or goal holds the name of its class beside its fields.
    """
    if dataclasses.is_dataclass(value):
        kind = type(value)
        own = (
            {CLASS: f"{kind.__module__}.{kind.__qualname__}"}
            if isinstance(value, Response | Objective | Constraint | Surface)
            else {}
        )
        return own | {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple) and any(map(dataclasses.is_dataclass, value)):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str):
        return value
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufcU":  # a user's own object; recomputing shows its changes
        return type(value).__name__
    return (
        {"real": array.real.tolist(), "imag": array.imag.tolist()}
        if array.dtype.kind == "c"
        else array.tolist()
    )


@functools.cache
def defaults() -> dict[str, Any]:
    """Of a scenario's fields, as JSON holds them."""
    return plain(Parameters())


def name(
    scenario: Mapping[str, Any], scheme: str, method: list[Any] | None, settings: Mapping[str, Any]
) -> str:
    """Of a method's chunks, or with no method the bound's.

    Args:
        scenario: its fields, as `plain` gives them.
        method: its label if that counts and else None, the name of its class, and its settings.
        settings: the sweep's seed and precision, and whether it stores designs and channels.
    """
    usual = defaults()
    own = {k: v for k, v in scenario.items() if k not in usual or v != usual[k]}
    common = [settings["seed"], settings["designs"] and method is not None, settings["precision"]]
    common += ["channels"] * bool(settings.get("channels") and method is not None)
    text = json.dumps([own, scheme, method, common], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_NAME_LENGTH]


def renamed(old: Manifest, new: Manifest) -> dict[str, str]:
    """For each of a stored sweep's names that the new sweep still wants, its name there."""
    bounds, found = {first: rest for first, *rest in new.cells}, dict[str, str]()
    for place, (stored, *bound) in zip(old.places(), old.cells, strict=True):
        for now in (n for n in (stored, *_names_today(old, place)) if n in bounds):
            found |= dict(zip([stored, *bound], [now, *bounds[now]], strict=False))
            break
    return found


def _names_today(sweep: Manifest, place: tuple[int, ...]) -> Iterator[str]:
    """What a cell of an earlier release would be called now, by our method or by a user's."""
    settings, (*point, scheme, method) = sweep.settings, place
    varied = {field: values[i] for (field, values), i in zip(settings["vary"], point, strict=True)}
    if "frequency" in varied:
        varied |= plain(resolve({"frequency": varied.pop("frequency")}, None))
    label, *rest = settings["methods"][method]
    for own in (None, label):
        yield name(
            settings["scenario"] | varied, settings["schemes"][scheme], [own, *rest], settings
        )
