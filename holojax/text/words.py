"""Names as people type them, and what they probably meant."""

import difflib
import re
from collections.abc import Iterable

from holojax.text.decoding import plain_signs

_LIKENESS = 0.7
"""How alike a name must be to be suggested. At 0.6, `bits` would suggest `weights`."""
_FEW_CHOICES = 8
_SYNONYMS = {
    ("power", "noise"): "snr snr_db",
    ("bits", "scheme"): "bits bit resolution quantisation quantization levels",
    ("elements",): "n antennas grid size rows columns",
    ("feeds",): "l rf_chains chains",
    ("id_users",): "k users",
    ("eh_users",): "g harvesters",
    ("power",): "p pt p_t budget tx_power transmit_power pmax p_max",
    ("noise",): "sigma sigma2 n0 noise_power noise_floor",
    ("harvest_floor",): "q qt q_t floor threshold",
    ("rate_floor",): "min_rate minimum_rate qos",
    ("frequency",): "f fc freq carrier",
    ("wavelength",): "lambda",
    ("pitch",): "spacing",
    ("rician_factor",): "k_factor kappa rice rician",
    ("id_distance", "eh_distance"): "distance",
    ("channel_error",): "error csi_error nmse",
    ("efficiency",): "zeta",
    ("draws",): "trials samples runs realisations realizations",
    ("method", "methods"): "solver algorithm",
    ("out",): "o output save",
}


def spelling(word: object) -> str:
    """Lower case, with `_` for `-` and for spaces."""
    return re.sub(r"[-\s]+", "_", plain_signs(str(word)).strip().lower())


def nearest(word: str, options: Iterable[str]) -> list[str]:
    """The options that a word may mean: its synonyms, or else the one spelt most like it."""
    plain, spellings = spelling(word), {spelling(option): option for option in options}
    for meanings, words in _SYNONYMS.items():
        if plain in words.split() and (found := [spellings[m] for m in meanings if m in spellings]):
            return found
    close = difflib.get_close_matches(plain, spellings, 1, _LIKENESS)
    return [spellings[s] for s in close or [s for s in spellings if plain and s.startswith(plain)]]


def known(word: str, options: Iterable[str], what: str) -> str:
    """The option that a word spells, in any case and with `-` or a space for `_`."""
    spellings = {spelling(option): option for option in options}
    if spelling(word) in spellings:
        return spellings[spelling(word)]
    meant = nearest(word, spellings.values())
    advice = f"; did you mean {' or '.join(map(repr, meant))}?" if meant else "."
    if not meant and spelling(word) in _SYNONYMS["bits", "scheme"].split():
        advice = "; amplitudes of few bits are schemes, such as 1bit and 2bit."
    elif not meant or len(spellings) < _FEW_CHOICES:
        advice += f" The choices are {', '.join(spellings.values())}."
    raise ValueError(f"unknown {what} {word!r}{advice}")


def lower(title: str) -> str:
    """A title as it stands within a sentence."""
    return title[:1].lower() + title[1:]
