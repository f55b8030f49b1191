"""An axis of a sweep as a reader sees it: in words, symbols and the unit it was given in."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from holojax.io.sweeps import labels

if TYPE_CHECKING:
    import xarray

SCHEMES = {
    "optimised": "RHS opt.",
    "fixed": "RHS fix.",
    "conventional": "Tra. BS",
    "phased": "Phased array",
    "hybrid": "Hybrid array",
    "hdma": "HDMA",
    "robust": "RHS opt., robust",
    "naive": "RHS opt., naive",
    "statistical": "RHS statistical",
    "random": "RHS random",
    "alternating": "RHS alternating",
    "zero_forcing": "RHS zero-forcing",
}
"""As the paper's figures name them."""
_METHODS = {"joint": "Joint", "admm": "ADMM", "socp": "SOCP", "slsqp": "SLSQP"}
_WORDS = {
    "elements": "Elements N",
    "feeds": "RF chains L",
    "id_users": "Information users K",
    "eh_users": "Harvesting users G",
    "subcarriers": "Subcarriers S",
    "power": "Power budget Pₜ",
    "noise": "Noise σ²",
    "harvest_floor": "Harvest floor Qₜ",
    "weights": "Weights υ",
    "efficiency": "Efficiency ζ",
    "targets": "Target azimuth",
    "crb_limit": "Limit on the Cramér-Rao bound",
    "id_distance": "Distance to decode",
    "eh_distance": "Distance to harvest",
    "id_exponent": "Path-loss exponent, decoding",
    "eh_exponent": "Path-loss exponent, harvesting",
}
_DECIBELS = {"dB": 0, "dBW": 0, "dBm": 30}
_USUALLY_DBM = ("power", "noise")
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
_UNITS = {"1": "", "wavelengths": "λ", "Np/wavelength": "Np/λ", "ohm": "Ω"}


def scheme_words(scheme: str) -> str:
    return SCHEMES.get(scheme, f"RHS dis. {scheme.removesuffix('bit')}-bit")


def scaled_unit(values: Any, unit: str) -> tuple[float, str]:
    """A divisor and its unit, so that the largest of the values has a few digits."""
    top = np.max(np.abs(values), where=np.isfinite(values), initial=0)
    if unit == "rad":
        return math.pi / 180, "°"
    if unit not in ("W", "Hz", "m", "s") or not top:
        return 1.0, _UNITS.get(unit, unit)
    prefix = next((p for p, size in _PREFIXES.items() if top >= size / 10 ** (p == "µ")), "p")
    return _PREFIXES[prefix], prefix + unit


class Quantity(NamedTuple):
    """`values` are as stored. `shown` are numbers in `unit`, or text where they cannot be."""

    name: str
    values: list[Any]
    shown: list[Any]
    unit: str
    own_title: str = ""

    @staticmethod
    def axes_of(data: "xarray.Dataset") -> list["Quantity"]:
        """The varied fields, then the scheme and the method."""
        if not {"scheme", "method", "draw"} <= set(data.dims):
            raise ValueError(
                "these results are not a whole sweep's; keep its scheme and method axes by "
                'selecting with lists, as in data.sel(scheme=["fixed"])'
            )
        titles = labels.settings_of(data).get(labels.TITLES, {})
        found = (Quantity.of(data[name]) for name in data["status"].dims[:-1])
        return [axis._replace(own_title=titles.get(axis.name, "")) for axis in found]

    @staticmethod
    def of(coordinate: "xarray.DataArray") -> "Quantity":
        name, values = str(coordinate.name), coordinate.values.tolist()
        if isinstance(values[0], str):
            names = {"scheme": scheme_words, "method": lambda m: _METHODS.get(m, m)}
            words = names.get(
                name, lambda text: "none" if text == "null" else text.replace("_", " ")
            )
            shown = [v.replace("x", "×") if name == "elements" else words(v) for v in values]
            return Quantity(name, values, shown, "")
        usual = "dBm" if name in _USUALLY_DBM and min(values) > 0 else ""
        if unit := coordinate.attrs.get("shown_in", usual):
            with np.errstate(divide="ignore"):
                levels = np.round(10 * np.log10(values) + _DECIBELS[unit], 9) + 0.0
            return Quantity(name, values, levels.tolist(), unit)
        divisor, unit = scaled_unit(values, coordinate.attrs.get("units", ""))
        return Quantity(name, values, [value / divisor for value in values], unit)

    @property
    def title(self) -> str:
        plain = self.name.rpartition(".")[2].replace("_", " ").capitalize()
        return self.own_title or _WORDS.get(self.name, plain)

    def text(self, i: int) -> str:
        """One value with its unit."""
        value = self.shown[i]
        if isinstance(value, str):
            return value
        number = f"{value:.4g}".replace("-", "−").replace("inf", "∞")
        return f"{number}{' ' * (self.unit not in ('', '°'))}{self.unit}"

    def words(self, i: int) -> str:
        """One value, with the name of what it is unless that is plain."""
        return (
            self.text(i) if self.name in ("scheme", "method") else f"{self.title} = {self.text(i)}"
        )

    def columns(self, i: int) -> dict[str, Any]:
        """For a table: the stored value, and the decibels if it is shown in those."""
        levels = {f"{self.name}_{self.unit}": self.shown[i]} if self.unit in _DECIBELS else {}
        return {self.name: self.values[i]} | levels

    def abscissa(self) -> tuple[list[Any], str]:
        """Where each value lies along a plot's axis, or its words there; and that axis's label."""
        if self.name == "elements":
            counts = [math.prod(map(int, v.split("x"))) for v in self.values]
            return counts if len(set(counts)) == len(counts) else self.shown, self.title
        if isinstance(self.shown[0], str) or not np.isfinite(self.shown).all():
            return [self.text(i) for i in range(len(self.values))], self.title
        return self.shown, f"{self.title} ({self.unit})" if self.unit else self.title
