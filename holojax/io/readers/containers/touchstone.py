"""Touchstone files, through scikit-rf."""

import dataclasses
import io
import re
from pathlib import Path

import numpy as np

from holojax.io.readers.containers import touchstone_header
from holojax.io.readers.containers.catalogue import Refusal

_SUFFIX = re.compile(r"\.([ghsyz]\d+p|ts)", re.IGNORECASE)
_OPTION_LINE = re.compile(
    rb"^\s*(#(?=.*\b[sr]\b|.*hz\s+[ghyz]\b)([ \t]*([kmg]?hz|[ghsyz]|ri|ma|db|r[ \t]+[\d.]+)\b){3}"
    rb"|\[version\]\s*2)",
    re.IGNORECASE | re.MULTILINE,
)
_AS_SIMULATED = re.compile(
    r"^\s*!.*\b(not|no|non|un|without)[ -]*(been )?(re-?)?normali[sz]",
    re.IGNORECASE | re.MULTILINE,
)
"""A solver's word that each port keeps its own impedance, whatever the option line says."""
_PORT_IMPEDANCES = re.compile(r"^\s*! ?port impedance[\s!]*[-+.\d]", re.IGNORECASE | re.MULTILINE)
_SAME_FREQUENCY = 1e-6
"""Relative. Files round their frequencies, and a carrier passes through a wavelength."""
_LARGEST_STEP = 0.1
"""The most that an entry of S may change between two frequencies for a line to join them."""


@dataclasses.dataclass(frozen=True)
class Network:
    """S `[frequency, port, port]`, its reference impedances or NaN, and its kind of waves."""

    name: str
    frequencies: np.ndarray
    scattering: np.ndarray
    reference: np.ndarray
    waves: str

    def impedance(self, carrier: float) -> np.ndarray:
        """Z in ohms at a frequency in hertz."""
        from skrf.network import s2z

        s, z0 = self.at(carrier)
        if np.isnan(z0).any():
            raise ValueError(
                f"{self.name} is not renormalised, and does not give its ports' own impedances; "
                "export it renormalised to 50 ohm, or export Z"
            )
        return s2z(s[None], z0[None], s_def=self.waves)[0]

    def conj(self) -> "Network":
        return dataclasses.replace(
            self, scattering=self.scattering.conj(), reference=self.reference.conj()
        )

    def at(self, carrier: float) -> tuple[np.ndarray, np.ndarray]:
        """S and its reference impedances. Between two of the file's frequencies, on a line."""
        f = self.frequencies
        low = high = int(abs(f - carrier).argmin())
        if abs(f[low] - carrier) > _SAME_FREQUENCY * carrier:
            if not f[0] < carrier < f[-1]:
                span = " to ".join(dict.fromkeys(map(_gigahertz, f[[0, -1]])))
                raise ValueError(
                    f"{self.name} holds {span}, but the carrier is {_gigahertz(carrier)}; set it "
                    "with --frequency"
                )
            high = int(np.searchsorted(f, carrier))
            low = high - 1
        if abs(self.scattering[high] - self.scattering[low]).max() > _LARGEST_STEP:
            raise ValueError(
                f"{self.name} changes too much from {_gigahertz(f[low])} to {_gigahertz(f[high])} "
                f"to give it at {_gigahertz(carrier)}; choose one of them with --frequency, or "
                "export it at the carrier"
            )
        share = (carrier - f[low]) / (f[high] - f[low]) if high > low else 0.0
        s, z0 = ((1 - share) * x[low] + share * x[high] for x in (self.scattering, self.reference))
        return s, z0


def _gigahertz(frequency: float) -> str:
    return f"{frequency / 1e9:.8g}GHz"


def is_touchstone(path: Path, head: bytes = b"") -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix) or _OPTION_LINE.search(head))


def read(path: Path, text: str) -> Network:
    try:
        from skrf.io.touchstone import Touchstone  # skrf.Network may unpickle a file
    except ImportError:
        raise Refusal(
            "a Touchstone file needs scikit-rf: pip install 'holojax[touchstone]'"
        ) from None
    lacks_reference = bool(_AS_SIMULATED.search(text)) and not _PORT_IMPEDANCES.search(text)
    text, resistances = touchstone_header.regular(text)
    stream = io.StringIO(text)
    stream.name = path.name
    file = Touchstone(stream)
    frequencies, scattering = file.get_sparameter_arrays()
    if not len(frequencies):
        raise Refusal("it holds no frequency; is the file cut short?")
    if file.frequency_nb not in (None, len(frequencies)):
        raise Refusal(
            f"it declares {file.frequency_nb} frequencies and holds {len(frequencies)}; is the "
            "file cut short?"
        )
    if scattering.shape[1:] != (file.rank,) * 2 or file.s_flat.shape[1] < file.rank:
        raise Refusal(f"it has too few entries for {file.rank} ports; is the file cut short?")
    if np.shape(file.z0) != scattering.shape[:2]:
        raise Refusal("its comments do not give an impedance for every port and frequency")
    if len(set(resistances)) > 1:
        if np.size(file.resistance) == 1:  # an older release that was installed on its own
            raise Refusal(
                "a resistance for each port needs a newer scikit-rf: pip install --upgrade "
                "'holojax[touchstone]'"
            )
        if file.version == "1.0" and file.parameter != "s":
            raise Refusal("it is normalised to a resistance for each port; export S, or version 2")
    if (np.diff(frequencies) <= 0).any():
        raise Refusal("its frequencies do not rise; export one sweep of one design")
    # scikit-rf scales every kind of version 1 as if it were Z.
    if (file.version == "1.0" and file.parameter not in "sz") or set(file.port_modes) - {"S"}:
        raise Refusal("it holds Y, G, H or mixed-mode parameters; export single-ended S or Z")
    reference = np.asarray(file.z0, complex)
    if (lacks_reference and file.parameter == "s") or not reference.all():  # CST writes R 0
        reference = np.full_like(reference, np.nan)
    return Network(path.name, frequencies, scattering, reference, file.s_def or "power")
