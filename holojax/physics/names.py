"""Whose a name is, where both `Scenario` and a user's subclass of it declare one.

A subclass may be older than any of our names but the first release's. So a later name that it
declares is its own, and holojax reads that name through `ours`, which then gives the default.
"""

import dataclasses
import types
import weakref
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

S = TypeVar("S")

FIRST = frozenset(
    """elements feeds id_users eh_users power power_limit noise weights harvest_floor efficiency
    wavelength pitch refractive_index attenuation feed_positions coupling dipole_length
    source_impedance antenna_impedance impedance surface_height user_height sector id_distance
    eh_distance id_positions eh_positions path_gain id_exponent eh_exponent rician_factor near_field
    correlated channel_error harvester saturation sensitivity steepness midpoint sample estimate
    user_positions steering feed_layout feed_matrix impedance_matrix coupling_matrix dc_power
    conventional replace settle""".split()  # noqa: SIM905
)
"""The names of the first release, which are always ours."""
_REDECLARABLE = frozenset(
    """objective rate_floor feed_limit outage response split_floor circuit_noise subcarriers
    bandwidth delay_spread waveguide leakage constraints extra_beams amplifier_efficiency
    static_power chain_power element_power eavesdropper_noise targets drawn_targets target_distance
    gain_floor crb_limit echo_gain snapshots""".split()  # noqa: SIM905
)
"""Released programs may declare these fields to change their defaults, so they stay ours where the
new default is one that they accept. This list never grows."""
_HOOKS = frozenset({"channels", "relative_frequencies", "phased", "hybrid", "target_positions"})
"""Likewise, these stay ours where a subclass declares a method."""

_taken: weakref.WeakKeyDictionary[type, frozenset[str]] = weakref.WeakKeyDictionary()


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith(f"{__package__}.")


def our_base(kind: type) -> type:
    return next(filter(is_ours, kind.__mro__))


def taken(kind: type) -> frozenset[str]:
    """Those of our names that a class has for its own."""
    return _taken.get(kind, frozenset())


def take(kind: type, names: set[str]) -> None:
    _taken[kind] = taken(kind) | names


def sort_out(kind: type, fields: Mapping[str, Any]) -> None:
    """Decide whose each name is. Call it with our fields, before a class becomes a dataclass."""
    base, annotated = our_base(kind), kind.__annotations__
    later = {n for n in (*vars(kind), *annotated) if hasattr(base, n) and n[0] != "_"} - FIRST
    own = set[str]()
    for name in later:
        value = getattr(kind, name)
        value = value.default if isinstance(value, dataclasses.Field) else value
        if name in _HOOKS and callable(value):
            continue
        if name in _REDECLARABLE and name in annotated and _accepts(fields[name], value):
            continue
        own.add(name)
        if name in fields:  # so that a method or a constant of that name is no field
            annotated.setdefault(name, ClassVar)
    take(kind, own.union(*map(taken, kind.__mro__[1:])))


def _accepts(field: Any, default: Any) -> bool:
    """Whether a field takes this default. A list may have any length: the sizes come later."""
    if default is dataclasses.MISSING:
        return True
    per = getattr(field.check, "per", None) or "elements"
    try:
        count = len(default) if np.ndim(default) else 1
        field.check("", default, types.SimpleNamespace(**{per: count}))
    except (ValueError, TypeError):
        return False
    return True


class _Ours:
    def __init__(self, scenario: Any) -> None:
        self._scenario = scenario

    def __getattr__(self, name: str) -> Any:
        kind = type(self._scenario)
        if name not in taken(kind):
            return getattr(self._scenario, name)
        default = getattr(our_base(kind), name)
        return default.__get__(self._scenario) if hasattr(default, "__get__") else default


def ours(scenario: S) -> S:
    """To read one attribute from, as holojax means it. Pass the scenario itself on."""
    return cast(S, _Ours(scenario)) if taken(type(scenario)) else scenario
