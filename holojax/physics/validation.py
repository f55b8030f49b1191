"""The checks on a `Scenario`'s fields."""

import math
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from holojax import checks, limits
from holojax.checks import ANY, NON_NEGATIVE, POSITIVE
from holojax.problem import POWER_LIMITS, RULES

if TYPE_CHECKING:
    from holojax.physics.scenario import Scenario

CHOICES = {
    "power_limit": POWER_LIMITS,
    "coupling": ("paper", "passive", "none"),
    "harvester": ("linear", "logistic", "saturating"),
}
_SCALARS: dict[str, checks.Rule] = {
    **dict.fromkeys(("wavelength", "pitch", "dipole_length", "refractive_index"), POSITIVE),
    **dict.fromkeys(("path_gain", "saturation", "steepness"), POSITIVE),
    **dict.fromkeys(("attenuation", "id_exponent", "eh_exponent", "rician_factor"), NON_NEGATIVE),
    **dict.fromkeys(("channel_error", "sensitivity", "midpoint"), NON_NEGATIVE),
    **dict.fromkeys(("surface_height", "user_height"), ANY),
    "sector": (lambda x: (x < 0) | (x > 2 * math.pi + 1e-6), "from 0 to 2π radians"),
}


def checked_fields(s: "Scenario") -> dict[str, Any]:
    """The scenario's fields in one standard form, so that equal shapes never recompile."""
    fields = _sizes(s)
    for name, options in CHOICES.items():
        checks.choice(name, getattr(s, name), options)
    for name in ("near_field", "correlated"):
        if getattr(s, name) not in (True, False):
            raise TypeError(f"{name} must be True or False, got {getattr(s, name)!r}")

    def real(name: str, rule: checks.Rule, shapes: list[tuple[int, ...]], hint: str = "") -> None:
        value = checks.require(name, getattr(s, name), rule, hint, finite=True)
        fields[name] = _standard(name, value, shapes, float)

    k, g = fields["id_users"], fields["eh_users"]
    for name, rule in _SCALARS.items():
        real(name, rule, [()])
    for name, (rule, hint) in RULES.items():
        users = k if name in ("noise", "weights") else g
        real(name, rule, [()] if name == "power" else [(), (users,)], hint)
    for name in ("id_distance", "eh_distance"):
        real(name, NON_NEGATIVE, [(2,)])
        if not checks.is_traced(fields[name]) and fields[name][0] > fields[name][1]:
            raise ValueError(f"{name} must be (nearest, farthest); swap the two")
    for name, rows in (("feed_positions", s.feeds), ("id_positions", k), ("eh_positions", g)):
        if getattr(s, name) is not None:
            real(name, ANY, [(rows or 0, 2)])
    fields |= _impedances(s, math.prod(fields["elements"]))
    _check_saturation(s.harvester, fields["harvest_floor"], fields["saturation"])
    return fields


def _sizes(s: "Scenario") -> dict[str, Any]:
    if np.shape(s.elements) != (2,):
        raise ValueError(f"elements must be (rows, columns), such as (5, 5), got {s.elements!r}")
    rows, columns = (checks.count("elements", size, 1) for size in s.elements)
    feeds = None if s.feeds is None else checks.count("feeds", s.feeds, 1)
    k, g = checks.count("id_users", s.id_users, 1), checks.count("eh_users", s.eh_users, 0)
    square = s.coupling != "none" or s.correlated
    limits.check_sizes(rows * columns, feeds or rows * columns, k + g, coupled=square)
    return {"elements": (rows, columns), "feeds": feeds, "id_users": k, "eh_users": g}


def _impedances(s: "Scenario", elements: int) -> dict[str, Any]:
    fields = {}
    shapes = {"source_impedance": (), "antenna_impedance": (), "impedance": (elements, elements)}
    for name, shape in shapes.items():
        if name == "impedance" and s.impedance is None:
            continue
        value = _standard(
            name, checks.numeric(name, getattr(s, name), real=False), [shape], complex
        )
        if not checks.is_traced(value):
            if not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite, in ohms")
            if name != "source_impedance" and not np.diag(np.atleast_2d(value)).all():
                raise ValueError(f"{name}: an element's own impedance must not be zero")
        fields[name] = value
    if s.impedance is not None and s.coupling == "none":
        raise ValueError('impedance is given, but coupling is "none"; drop one of the two')
    return fields


def _standard(name: str, value: Any, shapes: list[tuple[int, ...]], kind: type) -> Any:
    if value.shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "one number" for shape in shapes)
        raise ValueError(f"{name} must be {wanted} in this scenario, got shape {value.shape}")
    if checks.is_traced(value):
        return jnp.asarray(value, kind)
    return np.asarray(value, kind) if value.ndim else kind(value)


def _check_saturation(harvester: str, floor: Any, saturation: Any) -> None:
    if harvester == "linear" or checks.is_traced((floor, saturation)):
        return
    highest = np.max(floor, initial=0)
    if highest > saturation or (highest == saturation and harvester == "logistic"):
        raise ValueError(
            f"harvest_floor of {highest:g} W is out of reach: the {harvester} harvester's "
            f"saturation is {saturation:g} W; lower the floor or raise saturation"
        )
