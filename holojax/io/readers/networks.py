"""An impedance or a scattering matrix from `FILE` or `FILE:VARIABLE`."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from holojax.io.readers import parts
from holojax.io.readers.containers import catalogue, touchstone
from holojax.io.readers.containers.opening import (
    open_arrays,
    read_network,
    split_conjugate,
    split_source,
)
from holojax.io.readers.containers.touchstone import Network
from holojax.model.surfaces import passivity
from holojax.physics import from_text
from holojax.physics.parameters import PARAMETERS
from holojax.physics.scenario import Scenario
from holojax.runtime import checks


def located(values: Mapping[str, Any], channels: str | Path) -> dict[str, str]:
    """Those that name a matrix, where a name that is no file's is a variable of the channels'."""

    def locate(source: str) -> str:
        path = split_source(split_conjugate(source)[0])[0]
        return source if path.exists() or touchstone.is_touchstone(path) else f"{channels}:{source}"

    return {n: locate(x) for n in from_text.MATRICES if isinstance(x := values.get(n), str) and x}


def feeds_by_ports(given: Mapping[str, Any]) -> dict[int, int]:
    """L by L + N, if a `network` is given. Channels of that length begin with the feeds'."""
    if given.get("network") is None:
        return {}
    own = {n: x for n, x in given.items() if n in ("network", "feeds", "frequency", "wavelength")}
    own = from_text.keywords(own, PARAMETERS, Scenario.wavelength)
    return dict.fromkeys(np.shape(own["network"])[:1], own.get("feeds", Scenario.feeds) or 0)


def read_matrix(name: str, source: str) -> np.ndarray | Network:
    """The matrix for that field, or a Touchstone file's network, which waits for the carrier."""
    source, is_conjugate = split_conjugate(source)
    if is_conjugate:
        return read_matrix(name, source).conj()
    path, wanted = split_source(source)
    try:
        if touchstone.is_touchstone(path):
            return read_network(path)
        matrix = _only_matrix(path, wanted)
        if name == "impedance" and passivity.may_be_scattering(matrix):
            raise ValueError(f"{source} {passivity.NOT_IN_OHMS}")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return matrix


def _from_file(name: str, source: str | os.PathLike, frequency: Any) -> Any:
    return from_text.MATRICES[name](read_matrix(name, os.fspath(source)), frequency)


def _from_network(name: str, network: Network, frequency: Any) -> np.ndarray:
    if checks.is_traced(frequency):
        raise TypeError(f"{name}: a Touchstone file needs a wavelength that is not traced")
    try:
        return _AT_CARRIER[name](network, float(frequency))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _power_waves(network: Network, carrier: float) -> np.ndarray:
    """S, for waves whose squares are powers. At complex references not every kind's are."""
    scattering, reference = network.at(carrier)
    if np.any(reference.imag) and network.waves != "power":
        from skrf.network import s2s

        return s2s(scattering[None], reference[None], "power", network.waves)[0]
    return scattering


_AT_CARRIER = {"impedance": Network.impedance, "network": _power_waves}
for _name, _at in from_text.MATRICES.items():
    _at.register(str | os.PathLike, functools.partial(_from_file, _name))
    _at.register(Network, functools.partial(_from_network, _name))


def _only_matrix(path: Path, wanted: str | None) -> np.ndarray:
    with open_arrays(path) as arrays:
        if wanted is None:
            square = [
                name
                for name, v in arrays.items()
                if v.kind == "number" and not v.cells
                if v.titles.lines or (len(v.shape) == 2 and v.shape[0] == v.shape[1] > 1)
            ]
            if len(square) != 1:
                advice = f"name one, as in {path}:{square[0]}" if square else "none is square"
                raise ValueError(f"{catalogue.describe(arrays)}; {advice}")
            wanted = square[0]
        name = catalogue.require(arrays, str(path), wanted)
        return np.atleast_2d(parts.load(name, arrays[name], None).squeeze())
