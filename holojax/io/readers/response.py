"""A measured element from a file: a table, named arrays, or a Touchstone file for each setting."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from holojax.io.readers.containers import catalogue, opening, touchstone
from holojax.io.readers.containers.catalogue import Catalogue
from holojax.io.readers.element_tables import Weights, weights_of
from holojax.model.responses.tabulated import MOST_KNOTS, Tabulated
from holojax.physics import from_text
from holojax.runtime import checks

_SAME = 1e-6
"""A table of one frequency must lie within this share of the carrier."""
_THINNING_ERROR = 1e-6
"""Of too many frequencies, those go that the spline through the others gives within this."""
_TRACE = re.compile(r"(.*):(s(\d)[,_]?(\d))", re.IGNORECASE)
_NUMBER = re.compile(r"((?:(?<![^_= (\[])-|(?<![^_= (\[-])(?:m|neg|minus))?\d+(?:[.,p]\d+)?)")
"""In a file's name. `1p5` is 1.5, and `_m2` is -2."""


@from_text.response_at.register
def read_response(source: str | os.PathLike, carrier: Any) -> Tabulated:
    """With its frequencies relative to the carrier's, which is in hertz."""
    if checks.is_traced(carrier):
        raise TypeError("response: a file needs a wavelength that is not traced")
    source, is_conjugate = opening.split_conjugate(os.fspath(source))
    trace = None if Path(source).exists() else _TRACE.fullmatch(source)
    path, wanted = (Path(trace[1]), trace[2]) if trace else opening.split_source(source)
    try:
        settings, hertz, weights = _read(path, wanted)
        weights = weights.conj() if is_conjugate else weights
        if hertz is not None and not hertz.min() * (1 - _SAME) <= carrier <= hertz.max() * (
            1 + _SAME
        ):
            raise ValueError(
                f"its frequencies, {hertz.min():.6g} to {hertz.max():.6g} Hz, do not hold the "
                f"carrier of {carrier:.6g} Hz; set frequency, or check their unit"
            )
        if hertz is None or len(hertz) == 1:
            return Tabulated(settings=settings, weights=weights.squeeze())
        kept = _thinned(hertz / carrier, weights)
        return Tabulated(
            settings=settings, weights=weights[kept], frequencies=hertz[kept] / carrier
        )
    except (ValueError, TypeError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"response: {path}: {cause}") from None


def _read(path: Path, wanted: str | None) -> Weights:
    if path.is_dir() or touchstone.is_touchstone(path):
        files = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
        return _of_networks(sorted(filter(touchstone.is_touchstone, files)), wanted)
    if (tables := opening.read_tables(path)) is not None:
        return weights_of(tables, wanted)
    with opening.open_arrays(path) as arrays:
        return _of_arrays(arrays)


def _of_arrays(arrays: Catalogue) -> Weights:
    settings, weights = (
        arrays[catalogue.require(arrays, "its arrays", name)].load().squeeze()
        for name in ("settings", "weights")
    )
    name = catalogue.find(arrays, "frequencies")
    return settings, arrays[name].load().ravel() if name else None, weights


def _of_networks(files: list[Path], wanted: str | None) -> Weights:
    if len(files) < 2:
        raise ValueError(
            "a Touchstone file holds one setting; give their folder, or a pattern such as "
            "cell_*.s1p that fits two or more"
        )
    first, *others = networks = [opening.read_network(file) for file in files]
    for other in others:
        if other.scattering.shape != first.scattering.shape or not (
            np.allclose(other.frequencies, first.frequencies, _SAME, 0)
            and np.allclose(other.reference, first.reference, equal_nan=True)
        ):
            raise ValueError(
                f"{first.name} and {other.name} differ in their ports, frequencies or reference "
                "impedances; export them alike"
            )
    ports, trace = first.scattering.shape[1], _TRACE.fullmatch(f":{wanted or 'S11'}")
    if (
        not trace
        or (ports > 1 and not wanted)
        or not {*map(int, trace.groups()[2:])} <= {*range(1, ports + 1)}
    ):
        raise ValueError(f"the files have {ports} ports; choose a trace, as in FILES:S{ports}1")
    weights = [network.scattering[:, int(trace[3]) - 1, int(trace[4]) - 1] for network in networks]
    return _in_names(files), first.frequencies, np.stack(weights, 1)


def _in_names(files: list[Path]) -> np.ndarray:
    """The one number by which their names differ."""

    def value(word: str) -> float:
        return float(re.sub("[,p]", ".", re.sub("^[a-z]+", "-", word)))

    split = [_NUMBER.split(file.stem) for file in files]
    if len({tuple(words[::2]) for words in split}) == 1:
        numbers = np.array([[value(word) for word in words[1::2]] for words in split])
        varying = numbers[:, np.ptp(numbers, axis=0) > 0]
        if varying.shape[1] == 1:
            return varying[:, 0]
    raise ValueError(
        "the files' names must differ in one number alone, which is the setting, as in "
        f"cell_-1.5V.s1p and cell_2V.s1p; got {catalogue.some([file.name for file in files])}"
    )


def _thinned(frequencies: np.ndarray, weights: np.ndarray) -> Any:
    """Those to keep of a sweep that a table cannot hold. The worst fitted join, pass by pass."""
    if len(frequencies) <= MOST_KNOTS or len(weights) != len(frequencies):
        return slice(None)
    from scipy.interpolate import CubicSpline

    order = np.argsort(frequencies)
    f, weights = frequencies[order], weights[order]
    kept = np.unique([0, len(f) - 1, *np.argsort(abs(f - 1))[:4]])
    while len(kept) < MOST_KNOTS:
        errors = abs(CubicSpline(f[kept], weights[kept])(f) - weights).max(1)
        gaps = np.split(np.arange(len(f)), kept[1:])
        worst = [gap[errors[gap].argmax()] for gap in gaps if errors[gap].max() > _THINNING_ERROR]
        if not worst:
            break
        nearest = sorted(worst, key=lambda i: abs(f[i] - 1))[: MOST_KNOTS - len(kept)]
        kept = np.union1d(kept, nearest)
    return order[kept]
