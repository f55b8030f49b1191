"""What a sweep is to compute."""

import dataclasses
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from holojax import checks, limits
from holojax.formats import fields
from holojax.physics.scenario import Scenario
from holojax.solvers.method import Method
from holojax.studies import schemes
from holojax.studies.batches import check_seed
from holojax.studies.fingerprint import fingerprint, is_users

_BYTES_PER_RESULT = 150


class Axis(NamedTuple):
    """A varied field. `values` are as `formats.fields` reads them."""

    name: str
    values: list[Any]
    labels: list[str]

    @property
    def unit(self) -> str:
        return fields.FIELDS[self.name].unit if self.name in fields.FIELDS else ""


class Cell(NamedTuple):
    """One point, scheme and method; `place` is its index in the results."""

    place: tuple[int, ...]
    scenario: Scenario
    scheme: str
    method: Method


def plain(value: Any) -> Any:
    """A value as JSON holds it. Complex numbers become `{"real": …, "imag": …}`."""
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Method):
        return plain(vars(value))
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if value is None or isinstance(value, str):
        return value
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufcU":  # a user's own object, for which a fingerprint stands
        return type(value).__name__
    return (
        {"real": array.real.tolist(), "imag": array.imag.tolist()}
        if array.dtype.kind == "c"
        else array.tolist()
    )


def _axis(name: str, given: Any, own: Sequence[str]) -> Axis:
    """`own` are the fields that a user's subclass adds. Their values are taken as they are."""
    name = fields.known(name, [*fields.FIELDS, *own], "field")
    if not isinstance(given, str) and not hasattr(given, "__len__"):
        raise TypeError(f"vary: {name} needs a list of values, got {given!r}")
    limits.refuse_past(
        f"{name}: sweep points",
        len(given) if not isinstance(given, str) else 1,
        limits.SWEEP_POINTS,
        1e5 * len(given),
        "use fewer",
    )
    values, labels = [], []
    for item in [given] if isinstance(given, str) else given:
        if isinstance(item, str) and name not in own:
            texts = fields.expand(name, item)
            values += [fields.read_field(name, text) for text in texts]
            labels += texts
        else:
            values.append(item)
            labels.append(
                f"matrix {len(values)}" if name == "impedance" else json.dumps(plain(item))
            )
    if not values or len({json.dumps(plain(v)) for v in values}) < len(values):
        raise ValueError(f"vary: {name} needs at least one value, and no value twice")
    return Axis(name, values, labels)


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
        label: str,
    ) -> None:
        self.draws, self.seed = checks.count("draws", draws, 1), check_seed(seed)
        self.designs, self.label = bool(designs), re.sub(r"[\x00-\x1f\x7f]", " ", str(label))
        self._kind = type(scenario) if isinstance(scenario, Scenario) else Scenario
        own = [f.name for f in dataclasses.fields(self._kind) if f.name not in fields.FIELDS]  # type: ignore[arg-type]
        self.axes = [_axis(name, values, own) for name, values in vary.items()]
        _distinct("vary", ["", *(axis.name for axis in self.axes)])
        self.schemes = [schemes.scheme_name(name) for name in _listed(scheme_names)]
        _distinct("schemes", self.schemes)
        if not isinstance(methods, Mapping):
            chosen = [schemes.as_method(method) for method in _listed(methods)]
            _distinct(
                "methods (to compare settings of one, pass a dict of them)",
                [type(m).__name__ for m in chosen],
            )
            methods = {type(method).__name__.lower(): method for method in chosen}
        self.methods = {str(name): schemes.as_method(method) for name, method in methods.items()}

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
        self.cells = [
            Cell((*place, i, j), point, scheme, method)
            for place, point in self.points.items()
            for i, scheme in enumerate(self.schemes)
            for j, method in enumerate(self.methods.values())
        ]
        self.transmitters = [schemes.transmitter(cell.scenario, cell.scheme) for cell in self.cells]
        for scheme, method in itertools.product(self.schemes, self.methods.values()):
            schemes.check_method(method, scheme)
        self._settings = self._describe()

    def _points(self, base: Scenario | Mapping[str, Any]) -> dict[tuple[int, ...], Scenario]:
        if isinstance(base, Scenario):
            base = {f.name: getattr(base, f.name) for f in dataclasses.fields(base)}  # type: ignore[arg-type]
            if any(axis.name == "frequency" for axis in self.axes):
                del base["wavelength"]
        points = {}
        for place in itertools.product(*map(range, self.shape[:-2])):
            changes = {axis.name: axis.values[i] for axis, i in zip(self.axes, place, strict=True)}
            points[place] = self._kind(**fields.resolve({**base, **changes}))
        return points

    def _along(self, number: int) -> list[Any]:
        """The values of an axis as the scenarios hold them."""
        axis = self.axes[number]
        before, after = (0,) * number, (0,) * (len(self.axes) - number - 1)
        return [
            getattr(self.points[*before, i, *after], axis.name, v)
            for i, v in enumerate(axis.values)
        ]

    def coordinate(self, number: int) -> list[Any]:
        """An axis's values: numbers in the `Scenario`'s units if they all are, else text."""
        axis = self.axes[number]
        if axis.name == "elements":
            return ["{}x{}".format(*value) for value in axis.values]
        values = self._along(number)
        if all(isinstance(v, int | float) and not isinstance(v, bool) for v in values):
            return values
        return [
            str(v).lower() if isinstance(v, str | bool) else label
            for v, label in zip(values, axis.labels, strict=True)
        ]

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results, but for the number of draws."""
        return self._settings

    def _describe(self) -> dict[str, Any]:
        first = next(iter(self.points.values()))
        code = {
            f"the code or data of {role} ({type(part).__name__})": fingerprint(part)
            for role, part in [("the scenario", first), *self.methods.items()]
            if is_users(part)
        }
        vary = [[axis.name, [plain(v) for v in self._along(n)]] for n, axis in enumerate(self.axes)]
        return code | {
            "scenario": plain(first),
            "vary": vary,
            "schemes": self.schemes,
            "methods": [[name, type(m).__name__, plain(m)] for name, m in self.methods.items()],
            "seed": self.seed,
            "designs": self.designs,
            "label": self.label,
            "precision": jax.dtypes.canonicalize_dtype(float).name,
        }


def _listed(items: Any) -> Sequence[Any]:
    return [items] if isinstance(items, str | Method | type) else items
