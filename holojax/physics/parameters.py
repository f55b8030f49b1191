"""All the topics of a `Scenario`. Its flags, study files and docstring follow from here."""

import inspect
import warnings
from collections.abc import Collection, Sequence
from typing import Any, TypeVar

import numpy as np

from holojax.physics import (
    band,
    budget,
    channels,
    coupling,
    estimation,
    goals,
    harvesters,
    layout,
    names,
    sensing,
    surfaces,
    users,
    waveguides,
)
from holojax.physics.declarations import Only, declared
from holojax.physics.goals.energy_efficiency import ConsumptionFields
from holojax.physics.goals.secrecy import SecrecyFields
from holojax.physics.names import ours
from holojax.physics.surfaces import antenna, layers, ports
from holojax.runtime import limits


class Parameters(goals.GoalFields, estimation.EstimationFields):
    """The base of `Scenario` that holds its fields."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_sizes(self)
        for topic in (band, waveguides, coupling, surfaces, channels, harvesters, goals):
            topic.check(self)


S = TypeVar("S", bound=Parameters)
_TOPICS: dict[str, tuple[type, ...]] = {
    "The surface": (layout.LayoutFields,),
    "The users": (users.UserFields,),
    "The budget and the beams": (budget.BudgetFields,),
    "The harvester": (harvesters.HarvesterFields,),
    "The goal": (goals.GoalFields, ConsumptionFields, SecrecyFields),
    "The channels": (channels.ChannelFields, estimation.EstimationFields),
    "The waveguide": (waveguides.WaveguideFields,),
    "Coupling": (coupling.CouplingFields,),
    "Other surfaces": (
        antenna.AntennaFields,
        layers.LayerFields,
        ports.PortFields,
        surfaces.SurfaceFields,
    ),
    "The band": (band.BandFields,),
    "Sensing": (sensing.SensingFields,),
}
TOPICS = {
    title: {n: declared(kind)[n] for kind in kinds for n in inspect.get_annotations(kind)}
    for title, kinds in _TOPICS.items()
}
"""The fields by their heading in the help and the reference."""
PARAMETERS = {name: field for fields in TOPICS.values() for name, field in fields.items()}


def _check_sizes(s: Parameters) -> None:
    elements = ours(s).element_count
    has_matrix = elements <= limits.MATRIX_IS_FASTER
    has_matrix |= s.impedance is not None or ours(s).outage is not None
    square, states = s.correlated or (has_matrix and s.coupling != "none"), ours(s).subcarriers
    limits.check_sizes(
        elements, s.feeds or elements, counted_users(s), coupled=square, states=states
    )


def with_ours(s: S, **changes: Any) -> S:
    """A copy with those of the fields changed that mean in its class what they mean in ours."""
    return s.replace(**{n: x for n, x in changes.items() if n not in names.taken(type(s))})


def counted_users(s: Parameters) -> int:
    """What counts as K + G in the sizes of its problems."""
    return limits.counted_users(s.id_users + s.eh_users, ours(s).probe_count, ours(s).beams)


def idle(scenarios: Sequence[Parameters], asked: Collection[str]) -> dict[str, Only]:
    """Those of these fields that apply in none of the scenarios.

    A user's class may have a use of its own for any of them.
    """
    if not all(names.is_ours(type(s)) for s in scenarios):
        return {}
    rules = {n: only for n in asked if n in PARAMETERS and (only := PARAMETERS[n].only)}
    return {n: only for n, only in rules.items() if not any(map(only.holds, scenarios))}


def warn_of_idle(scenarios: Sequence[Parameters], varied: Collection[str] = ()) -> None:
    """Of each field that is varied, or not at its default, and applies in none of them."""
    for name, only in idle(scenarios, PARAMETERS).items():
        usual = getattr(Parameters, name)
        if name in varied or not all(np.array_equal(getattr(s, name), usual) for s in scenarios):
            warnings.warn(
                f"{name} changes nothing here; it applies only {only.words}", stacklevel=3
            )
