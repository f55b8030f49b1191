"""How a `Scenario` field is declared: once, with its default, unit, check and help.

A check returns the value in one standard form, so that equal shapes never recompile. It may read
the sizes from the scenario, since those are declared, and so checked, first.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from holojax.model import per_draw
from holojax.model.beam_mask import checked_mask
from holojax.model.own_goals import checked_constraints, checked_objective
from holojax.model.problem import check_response
from holojax.model.responses import RESPONSES
from holojax.model.surfaces import passivity
from holojax.model.surfaces.base import checked_surface, part_of
from holojax.physics.rectifier import Rectifier
from holojax.runtime import checks

RATIO = "ratio"
"""The unit of a power ratio. It is stored as "1", but typed in dB or marked as linear."""
_AHEAD: checks.Rule = (lambda x: abs(x) > math.pi / 2, "ahead of the surface, within ±π/2")


class Check(Protocol):
    def __call__(self, name: str, value: Any, scenario: Any) -> Any: ...


class Only(NamedTuple):
    """When a field applies: in words that follow "only", and as a test of a scenario.

    With a `switch`, the field that makes it apply, a sweep or a command refuses it instead.
    """

    words: str
    holds: Callable[[Any], Any]
    switch: str = ""


class Parameter(NamedTuple):
    """A field's declaration.

    Attributes:
        written: the default as it would be typed in a flag, if it can be.
        bare_zero: whether a flag may give 0 without a unit.
        only: when it applies, unless that is always.
    """

    unit: str
    check: Check
    help: str
    written: str
    bare_zero: bool
    only: Only | None


def parameter(
    unit: str,
    check: Check,
    help: str,
    *,
    default: Any,
    written: str = "",
    bare_zero: bool = False,
    only: Only | None = None,
) -> Any:
    """A dataclass field. Sizes, words and switches are static: a new value recompiles."""
    static = isinstance(check, Grid | Count | Choice | Switch | Curve | BeamMask)
    declared = Parameter(unit, check, help, written or _written(default), bare_zero, only)
    metadata = {"static": static, "named": isinstance(check, Element | Goal), "parameter": declared}
    return dataclasses.field(default=default, metadata=metadata)


def _written(default: Any) -> str:
    if default is None or default == ():
        return ""
    return f"{default:g}" if isinstance(default, float) else str(default).lower()


def declared(cls: type) -> dict[str, Parameter]:
    """A class's declarations, in order."""
    return {
        f.name: f.metadata["parameter"]
        for f in dataclasses.fields(cls)
        if "parameter" in f.metadata
    }


def _standard(name: str, value: Any, shapes: list[tuple[int, ...]], kind: type) -> Any:
    if value.shape not in shapes:
        wanted = " or ".join(f"of shape {shape}" if shape else "one number" for shape in shapes)
        raise ValueError(f"{name} must be {wanted} in this scenario, got shape {value.shape}")
    if checks.is_traced(value):
        return jnp.asarray(value, kind)
    return np.asarray(value, kind) if value.ndim else kind(value)


def square(elements: int) -> tuple[int, int]:
    side = math.isqrt(elements)
    if side**2 != elements:
        raise ValueError(f"{elements} elements make no square; give rows and columns, as in 4x8")
    return side, side


class Grid:
    """(rows, columns), or the number of elements of a square."""

    def __call__(self, name: str, value: Any, scenario: Any) -> tuple[int, ...]:
        if np.shape(value) == ():
            return square(checks.count(name, value, 1))
        if np.shape(value) != (2,):
            raise ValueError(f"{name} must be (rows, columns), such as (5, 5), got {value!r}")
        return tuple(checks.count(name, size, 1) for size in value)


@dataclasses.dataclass
class Count:
    least: int
    optional: bool = False

    def __call__(self, name: str, value: Any, scenario: Any) -> int | None:
        return None if value is None and self.optional else checks.count(name, value, self.least)


@dataclasses.dataclass
class Choice:
    options: tuple[str, ...]

    def __call__(self, name: str, value: Any, scenario: Any) -> str:
        return checks.choice(name, value, self.options)


class Element:
    """The name of a response, or a user's own. It is static only while it is a name."""

    options = tuple(RESPONSES)

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        check_response(value)
        return value


@dataclasses.dataclass
class Curve:
    """The name of a harvester's model, or a measured curve."""

    options: tuple[str, ...]

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if isinstance(value, str):
            return checks.choice(name, value, self.options)
        return value if isinstance(value, Rectifier) else Rectifier.of(value)


@dataclasses.dataclass
class Goal:
    """The name of an objective, or a user's own. It is static only while it is a name."""

    options: tuple[str, ...]

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        return per_draw.refuse_in(name, checked_objective(value, self.options))


class BeamMask:
    """None, a name, or `[L, beams]`. The sizes come later, and are checked then."""

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if value is None or isinstance(value, str):
            return value and checks.choice(name, value, ["diagonal"])
        return checked_mask(value, *(np.shape(value) if np.ndim(value) == 2 else (1, 1)))


class Constraints:
    """A user's own. They have no flag."""

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        return per_draw.refuse_in(name, checked_constraints(value))


class OwnSurface:
    """None, or a user's own. It has no flag."""

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if checked_surface(value) is None:
            return None
        part = part_of(per_draw.refuse_in(name, value))
        if any(np.ndim(getattr(part, field)) > core for field, core in part.batched.items()):
            raise ValueError(f"{name} has a batch, but all draws share it; put it in a Problem")
        return value


class Scattering:
    """None, or `[L + N, L + N]`."""

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if value is None:
            return None
        value, feeds = checks.numeric(name, value, real=False), scenario.feeds
        if feeds is None or value.shape != (feeds + scenario.element_count,) * 2:
            raise ValueError(
                f"{name} has shape {value.shape}, but needs a port for each of the {feeds} feeds "
                f"and then each of the {scenario.element_count} elements; set feeds and elements"
            )
        if not checks.is_traced(value) and not np.isfinite(value).all():
            raise ValueError(f"{name} must be finite")
        return _standard(name, value, [value.shape], complex)


class Targets:
    """None, an azimuth or `[M]` of them, or `[M, 2]` positions."""

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if value is None:
            return None
        hint = "; azimuths are in radians, positions are pairs, and drawn_targets takes a count"
        if isinstance(value, int) and value:
            raise ValueError(f"{name} is the whole number {value}{hint}")
        value = checks.numeric(name, value)
        value = checks.require(
            name, value, _AHEAD if value.ndim < 2 else checks.ANY, hint, finite=True
        )
        count = max(len(value), 1) if value.ndim else 1
        return _standard(name, value, [(), (count,), (count, 2)], float)


class Switch:
    def __call__(self, name: str, value: Any, scenario: Any) -> bool:
        if value not in (True, False):
            raise TypeError(f"{name} must be True or False, got {value!r}")
        return bool(value)


@dataclasses.dataclass
class Number:
    """A real number; with `per`, the name of a count of users, also one for each of those.

    An `optional` one may be None, and an `infinite` one inf.
    """

    rule: checks.Rule
    hint: str = ""
    per: str | None = None
    optional: bool = False
    infinite: bool = False

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if value is None and self.optional:
            return None
        if self.infinite and isinstance(value, float) and value == math.inf:
            return math.inf
        value = checks.require(name, value, self.rule, self.hint, finite=True)
        count = getattr(scenario, self.per) if self.per else 0
        each = [(math.prod(scenario.elements) if count is None else count,)] if self.per else []
        return _standard(name, value, [(), *each], float)


class Ring:
    """(nearest, farthest), or one distance for both."""

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        value = checks.require(name, value, checks.NON_NEGATIVE, finite=True)
        value = _standard(name, value.repeat(2) if not value.ndim else value, [(2,)], float)
        if not checks.is_traced(value) and value[0] > value[1]:
            raise ValueError(f"{name} must be (nearest, farthest); swap the two")
        return value


@dataclasses.dataclass
class Points:
    """None, or a pair of coordinates for each of the things that the field `per` counts."""

    per: str

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if value is None:
            return None
        value = checks.require(name, value, checks.ANY, finite=True)
        return _standard(name, value, [(getattr(scenario, self.per) or 0, 2)], float)


@dataclasses.dataclass
class Impedance:
    """A complex number, or with `matrix` None or `[N, N]`. An element's `own` cannot be zero."""

    own: bool
    matrix: bool = False

    def __call__(self, name: str, value: Any, scenario: Any) -> Any:
        if self.matrix and value is None:
            return None
        shape = (math.prod(scenario.elements),) * (2 * self.matrix)
        value = _standard(name, checks.numeric(name, value, real=False), [shape], complex)
        if not checks.is_traced(value):
            if not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite, in ohms")
            if self.matrix and passivity.may_be_scattering(value):
                warnings.warn(f"{name} {passivity.NOT_IN_OHMS}", stacklevel=2)
            if self.own and not np.diag(np.atleast_2d(value)).all():
                raise ValueError(f"{name}: an element's own impedance must not be zero")
        return value


def describe(field: Parameter) -> str:
    """A field's help, with the forms that it takes, and when it applies."""
    words, per = field.help, isinstance(field.check, Number) and field.check.per
    if isinstance(field.check, Choice | Element | Goal | Curve):
        words += f": {', '.join(field.check.options)}"
    elif per:
        each = {"feeds": "feed", "target_count": "target"}.get(per, "user")
        words += f"; one value, or one per {each}"
    return f"{words}; only {field.only.words}" if field.only else words


def section(title: str, fields: dict[str, Parameter]) -> str:
    """Some fields as a section of a docstring."""
    units = {name: f" [{f.unit}]" * (f.unit not in ("", "1")) for name, f in fields.items()}
    lines = [f"    {name}{unit}: {describe(fields[name])}." for name, unit in units.items()]
    return "\n".join([f"{title}:", *lines])
