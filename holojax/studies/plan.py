"""What a sweep is to compute."""

import contextlib
import dataclasses
import functools
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax

from holojax.io.readers import fields
from holojax.io.storage.netcdf import versions
from holojax.io.sweeps import identity, labels, manifest, summary
from holojax.io.sweeps.identity import plain
from holojax.io.sweeps.manifest import Coordinate, Manifest
from holojax.physics import surfaces
from holojax.physics.declarations import RATIO
from holojax.physics.from_text import KINDS
from holojax.physics.names import ours, taken
from holojax.physics.parameters import idle, warn_of_idle
from holojax.physics.scenario import Scenario
from holojax.physics.topic import parameters_of
from holojax.runtime import checks, limits
from holojax.solvers.bound.upper import NO_BOUND
from holojax.solvers.joint.solver import Joint, has_own_history
from holojax.solvers.method import Method
from holojax.solvers.names import METHODS, as_method
from holojax.studies import schemes
from holojax.studies.batches import chunk_size
from holojax.text import quantities, ranges
from holojax.text.words import known

_BYTES_PER_RESULT = 150


class Axis(NamedTuple):
    """A varied field. `values` are as `formats.fields` reads them."""

    name: str
    values: list[Any]
    labels: list[str]
    unit: str
    title: str = ""

    @property
    def decibels(self) -> str:
        """The unit in which the values were typed, if that is one of the decibels."""
        units = (re.search(r"\d\s*(db[mw]?)\s*$", label.lower()) for label in self.labels)
        typed = next((unit[1] for unit in units if unit), "")
        return {"db": "dB", "dbm": "dBm", "dbw": "dBW"}.get(typed, "")


class Series(NamedTuple):
    """What one set of chunks holds: a method's results, or with no method the upper bound."""

    scenario: Scenario
    scheme: str
    method: Method | None


class Cell(NamedTuple):
    """One point, scheme and method; `place` is its index in the results."""

    place: tuple[int, ...]
    scenario: Scenario
    scheme: str
    method: Method


def _settings(method: Method) -> Any:
    found = plain(method if dataclasses.is_dataclass(method) else vars(method))
    if isinstance(method, Joint) and not has_own_history(method):
        del found["history"]  # which changes no stored result, and earlier sweeps lack
    return found


def _axis(name: str, given: Any, own: Mapping[str, dataclasses.Field]) -> Axis:
    """`own` are the fields without a flag, whose text is read only if they have a unit."""
    name = name if name in own else known(name, [*fields.FIELDS, *own], "field")
    if not isinstance(given, str) and not hasattr(given, "__len__"):
        raise TypeError(f"vary: {name} needs a list of values, got {given!r}")
    limits.refuse_past(
        f"{name}: sweep points",
        len(given) if not isinstance(given, str) else 1,
        limits.SWEEP_POINTS,
        1e5 * len(given),
        "use fewer",
    )
    values, words = [], []
    unit = _own_unit(own[name], given) if name in own else fields.FIELDS[name].unit
    for item in [given] if isinstance(given, str) else given:
        if isinstance(item, str) and name not in own:
            texts = fields.expand(name, item)
            values += [fields.read_field(name, text) for text in texts]
            words += texts
        elif isinstance(item, str) and unit in KINDS and own[name].type not in (str, "str"):
            texts = ranges.expand(name, item, has_unit=unit != "1", bare_zero=True)
            read = functools.partial(quantities.quantity, kind=KINDS[unit], bare_zero=True)
            values += [quantities.read_named(name, read, text) for text in texts]
            words += texts
        else:
            values.append(item)
            words.append(manifest.default_label(name, len(words), plain(item)))
    if not values or len({json.dumps(plain(v)) for v in values}) < len(values):
        raise ValueError(f"vary: {name} needs at least one value, and no value twice")
    title = str(own[name].metadata.get("title", "")) if name in own else ""
    return Axis(name, values, words, "1" if unit == RATIO else unit, title)


def _own_unit(field: dataclasses.Field, given: Any) -> str:
    """As it is declared; or watts for a number whose values are typed as powers."""
    texts = [x for x in ([given] if isinstance(given, str) else given) if isinstance(x, str)]
    is_power = any(re.search(r"\d\s*(db[mw]|[kmuµnp]?w)\b", text, re.IGNORECASE) for text in texts)
    return str(
        field.metadata.get("unit", "W" * (is_power and isinstance(field.default, int | float)))
    )


def _inner_fields(s: Scenario) -> Iterator[tuple[str, dataclasses.Field]]:
    """Those of a user's own parts, as `objective.idle` or `constraints.0.most`."""
    holders = {
        "objective": ours(s).objective,
        "response": ours(s).response,
        "surface": ours(s).surface,
    }
    holders |= {f"constraints.{i}": each for i, each in enumerate(ours(s).constraints)}
    holders |= {"constraints": ours(s).constraints[0]} if len(ours(s).constraints) == 1 else {}
    for name, holder in holders.items():
        if not isinstance(holder, str | None):
            yield from ((f"{name}.{field.name}", field) for field in dataclasses.fields(holder))


def _with_inner(values: dict[str, Any], change: tuple[str, Any]) -> dict[str, Any]:
    (name, *number, field), value = change[0].split("."), change[1]
    listed, i = [*values[name]] if name == "constraints" else [values[name]], int(*number)
    if not hasattr(listed[i] if i < len(listed) else None, field):
        raise ValueError(f"vary: {change[0]} is no field of every {name} that is varied")
    listed[i] = listed[i].replace(**{field: value})
    return values | {name: listed if name == "constraints" else listed[0]}


def _distinct(what: str, names: Sequence[str]) -> None:
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{what} must name at least one, and none twice")


class Plan:
    """A sweep's settings, checked in full before anything is computed or written."""

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any],
        vary: Mapping[str, Any],
        scheme_names: Sequence[str],
        methods: Sequence[Method | str] | Mapping[str, Method],
        draws: int,
        seed: int,
        designs: bool,
        bound: bool,
        label: str,
        reference: str | None = None,
        channels: bool = False,
    ) -> None:
        self.draws, self.seed = checks.count("draws", draws, 1), checks.seed(seed)
        self.designs, self.channels, self.bound = (
            bool(designs or channels),
            bool(channels),
            bool(bound),
        )
        self.label = re.sub(r"[\x00-\x1f\x7f]", " ", str(label))
        self._kind = type(scenario) if isinstance(scenario, Scenario) else Scenario
        flags = fields.FIELDS.keys() & {*parameters_of(self._kind), "frequency"}
        own = {f.name: f for f in dataclasses.fields(self._kind) if f.name not in flags}  # type: ignore[arg-type]
        own |= dict(_inner_fields(scenario)) if isinstance(scenario, Scenario) else {}
        self.axes = [_axis(name, values, own) for name, values in vary.items()]
        _distinct("vary", ["", *(axis.name for axis in self.axes)])
        self.schemes = [schemes.scheme_name(name) for name in _listed(scheme_names)]
        _distinct("schemes", self.schemes)
        if not isinstance(methods, Mapping):
            chosen = [as_method(method) for method in _listed(methods)]
            _distinct(
                "methods (to compare settings of one, pass a dict of them)",
                [type(m).__name__ for m in chosen],
            )
            methods = {type(method).__name__.lower(): method for method in chosen}
        self.methods = {str(name): as_method(method) for name, method in methods.items()}
        self.reference = reference
        if reference is not None and reference not in self.methods:
            with contextlib.suppress(ValueError):
                self.reference = schemes.scheme_name(reference)
        summary.reference_of(self.schemes, [*self.methods], self.reference)

        self.shape = (
            *(len(axis.values) for axis in self.axes),
            len(self.schemes),
            len(self.methods),
        )
        points, results = math.prod(self.shape[:-2]), math.prod(self.shape) * self.draws
        n_bytes = _BYTES_PER_RESULT * results
        limits.refuse_past(
            "sweep points", points, limits.SWEEP_POINTS, n_bytes, "vary fewer values"
        )
        limits.refuse_past(
            "draws over all points", results, limits.RESULTS, n_bytes, "use fewer draws"
        )
        self.points = self._points(scenario)
        self._check_noticed()
        self.cells = [
            Cell((*place, i, j), point, scheme, method)
            for place, point in self.points.items()
            for i, scheme in enumerate(self.schemes)
            for j, method in enumerate(self.methods.values())
        ]
        self.transmitters = [schemes.transmitter(cell.scenario, cell.scheme) for cell in self.cells]
        if bound and not all(s.id_users for s in self.transmitters):
            raise ValueError("bound is on the sum-rate, so it needs an information user")
        if bound and any(map(surfaces.asked, self.transmitters)):
            raise ValueError(NO_BOUND)
        for cell in self.cells:
            schemes.check_method(cell.method, cell.scheme, cell.scenario)
        self.tasks: dict[str, Series] = {}
        self._names = [
            [
                self._add(Series(*cell[1:]), list(self.methods)[cell.place[-1]]),
                *([self._add(Series(sender, "optimised", None))] if bound else []),
            ]
            for cell, sender in zip(self.cells, self.transmitters, strict=True)
        ]

    def _check_noticed(self) -> None:
        """Say so if a field would change no point."""
        points, varied = list(self.points.values()), [axis.name for axis in self.axes]
        for name, only in idle(points, varied).items():
            if only.switch:
                raise ValueError(f"vary: {name} changes nothing here; set {only.switch}")
        warn_of_idle(points, varied)

    def _add(self, task: Series, label: str | None = None) -> str:
        """The name of a task's chunks. Only their labels can tell two methods of a user's apart."""
        scenario, scheme, method = task
        parts = None
        if method is not None:
            built_in = type(method) in METHODS.values()
            parts = [None if built_in else label, type(method).__name__, _settings(method)]
        name = identity.name(plain(scenario), scheme, parts, self._common())
        self.tasks.setdefault(name, task)
        return name

    def _common(self) -> dict[str, Any]:
        precision = jax.dtypes.canonicalize_dtype(float).name
        more = {"channels": True} if self.channels else {}
        return {"seed": self.seed, "designs": self.designs, "precision": precision} | more

    def describe(self, name: str) -> str:
        """Where a task's results stand, in words."""
        place = next(c.place for c, n in zip(self.cells, self._names, strict=True) if name in n)
        bound = "the upper bound at " * (self.tasks[name].method is None)
        return bound + self.manifest().describe(place)

    def _points(self, base: Scenario | Mapping[str, Any]) -> dict[tuple[int, ...], Scenario]:
        if isinstance(base, Scenario):
            base = {f.name: getattr(base, f.name) for f in dataclasses.fields(base)}  # type: ignore[arg-type]
        points = {}
        for place in itertools.product(*map(range, self.shape[:-2])):
            changes = {axis.name: axis.values[i] for axis, i in zip(self.axes, place, strict=True)}
            inner = {name: changes.pop(name) for name in list(changes) if "." in name}
            whole = fields.without(base, changes) | changes
            points[place] = self._kind(**functools.reduce(_with_inner, inner.items(), whole))
        return points

    def _along(self, number: int) -> list[Any]:
        """The values of an axis as the scenarios hold them, and as JSON does."""
        axis = self.axes[number]
        before, after = (0,) * number, (0,) * (len(self.axes) - number - 1)
        return [
            plain(getattr(self.points[*before, i, *after], axis.name, v))
            for i, v in enumerate(axis.values)
        ]

    def manifest(self) -> Manifest:
        coordinates = [
            Coordinate(
                manifest.GOAL if a.name == "objective" else a.name,
                manifest.axis_values(a.name, self._along(n), a.labels),
                a.unit,
                a.decibels,
            )
            for n, a in enumerate(self.axes)
        ]
        coordinates += [Coordinate("scheme", self.schemes), Coordinate("method", [*self.methods])]
        sizes = {
            name: chunk_size(schemes.transmitter(scenario, scheme), method, self.draws)
            for name, (scenario, scheme, method) in self.tasks.items()
        }
        settings = json.loads(json.dumps(self._describe()))
        return Manifest(
            manifest.FORMAT_VERSION,
            versions(),
            settings,
            self.draws,
            coordinates,
            self._names,
            sizes,
        )

    def _describe(self) -> dict[str, Any]:
        first = next(iter(self.points.values()))
        vary = [[axis.name, self._along(n)] for n, axis in enumerate(self.axes)]
        return (
            self._common()
            | {
                "scenario": plain(first),
                "vary": vary,
                "schemes": self.schemes,
                "methods": [
                    [name, type(m).__name__, _settings(m)] for name, m in self.methods.items()
                ],
                "bound": self.bound,
                "label": self.label,
            }
            | labels.of_own([ours(s).objective for s in self.points.values()])
            | labels.of_axes({axis.name: axis.title for axis in self.axes})
            | ({labels.TAKEN: ["objective"]} if "objective" in taken(self._kind) else {})
        )


def _listed(items: Any) -> Sequence[Any]:
    return [items] if isinstance(items, str | Method | type) else items
