"""One of a file's arrays as channels: what its axes are, by option, preset or its own names."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from holojax.io.readers import amplitudes, axes, named_axes, parts, recognition
from holojax.io.readers.band import Band
from holojax.io.readers.containers.catalogue import Variable
from holojax.io.readers.containers.dimensions import Dimension
from holojax.io.readers.notes import Notes
from holojax.io.readers.presets import Layout
from holojax.physics.scenario import Scenario


class Options(NamedTuple):
    """Those that turn one array into `[draw, user, element]`.

    Attributes:
        roles: from `--axes`.
        layouts: the preset's.
        standard: whether the channels are called `h_id`, which has axes of its own.
    """

    roles: list[str]
    layouts: Sequence[Layout]
    standard: bool
    parts: str | None
    subcarriers: int | None
    shared_psi: bool
    evidence: recognition.Evidence


class Channels(NamedTuple):
    """`h` is `[draw, user, element]`, with the subcarriers after the draws if they share psi."""

    h: np.ndarray
    band: Band


def read(name: str, variable: Variable, options: Options, notes: Notes) -> Channels:
    paired = "complex" in options.roles
    if paired and options.parts:
        raise ValueError("parts and a complex axis both join real numbers; give only one")
    array = variable.load() if paired else parts.load(name, variable, options.parts)
    if not array.size:
        return Channels(np.zeros((0,) * (3 + options.shared_psi)), Band())
    layout, option, named = None, None, variable.dimensions
    if options.layouts:
        layout = recognition.choose(options.layouts, name, variable, array, options.evidence, notes)
        roles, option = recognition.roles(layout, variable), "--preset"
        array, roles = amplitudes.restore(layout, name, array, roles, options.subcarriers, notes)
        chosen = options.evidence.transmitter
        roles = recognition.pick_transmitter(layout, name, array.shape, roles, chosen)
    elif options.roles:
        roles, option = options.roles, "--axes"
        if variable.titles.long:
            roles = named_axes.by_name(named, array.shape, roles)
    else:
        roles = _unasked_roles(name, named, array.shape, options)
    roles = axes.for_each_axis(name, array.shape, roles, from_matlab=variable.from_matlab)
    named_axes.check(name, named, array.shape, roles, option, notes)
    usual = options.standard and roles[-2:] == ["user", "element"]
    named_axes.report(named, array.shape, roles, notes, confirmed=bool(option) or usual)
    if not (np.iscomplexobj(array) or "complex" in roles or options.parts):
        notes.assume(f"the channels are real (assumed; {parts.HOW})")
    h = axes.arrange(name, array, roles, shared_psi=options.shared_psi)
    return Channels(h, Band(_band_axis(named, array.shape, roles), layout, options.subcarriers))


def _unasked_roles(
    name: str, named: Sequence[Dimension], shape: tuple[int, ...], options: Options
) -> list[str]:
    """Those that the file gives, or else those of a `Problem`."""
    own = named_axes.own_roles(named, shape)
    if own and ("subcarrier" in own or not (options.shared_psi and options.standard)):
        return own
    if not options.standard:
        raise ValueError(
            f"{name} has shape {shape} and the axes {named_axes.listed(named)}, which do not say "
            f"enough; {axes.HOW}"
        )
    if options.shared_psi:
        return axes.standard_roles_with_states(name, shape)
    lengths = options.evidence.antennas or (math.prod(Scenario.elements),)
    elements = shape[-1] if shape and shape[-1] in lengths else min(lengths)
    return axes.standard_roles(name, shape, elements)


def _band_axis(named: Sequence[Dimension], shape: tuple[int, ...], roles: list[str]) -> Dimension:
    """The one axis of subcarriers, if the file gives their numbers or frequencies."""
    found = [each for each in zip(named, shape, roles, strict=False) if each[2] == "subcarrier"]
    for axis, size, _ in found if len(found) == 1 else ():
        if axis.role in ("subcarrier", None) and axis.ticks is not None and len(axis.ticks) == size:
            return axis
    return Dimension()
