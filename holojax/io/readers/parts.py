"""Complex numbers that a file holds as two real columns."""

import collections
import re
from collections.abc import Sequence

import numpy as np

from holojax.io.readers.containers.catalogue import Variable, as_complex

HOW = (
    "say what the columns hold with --parts: re,im if they alternate, re,re,im,im if all real "
    "parts come first, likewise with mag or db and deg or rad, or real if there are no parts"
)
_PAIRS = (("re", "im"), ("mag", "deg"), ("mag", "rad"), ("db", "deg"), ("db", "rad"))
_WORDS = {
    "db": "db",
    "deg": "deg|degs|degrees?|°",
    "rad": "rad|rads|radians?",
    "re": "re|real|realteil|inphase",
    "im": "im|imag|imaginary|imaginärteil|quadrature|q",
    "mag": "mag|magnitudes?|abs|amp|ampl|amplitudes?|mod|modulus|betrag",
    "phase": "phases?|pha?|phi|φ|theta|θ|ang|angles?|arg|∠",
}
"""What titles call each part. A unit comes first, since it says more."""
_SCALES = ("log", "lin", "linear")
"""As in a network analyser's `Log Mag(dB)`, whose partner is a plain `Phase`."""
_FIRST = ("re", "mag", "db")
_SECOND_IN_PROSE = re.compile(
    r"(?<![a-z])(im|imag|imaginary|phases?|i\W?q|interleaved)(?![a-z])", re.IGNORECASE
)


def _words(title: str) -> list[str]:
    title = re.sub(r"\|(.*)\|", r"abs \1", re.sub(r"(?i)in.phase", "inphase", title))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title.replace("dB", "Db")).lower()
    spaced = re.sub(r"(?<![a-z])([hz])(re|im|real|imag|[riq])(?![a-z])", r"\1 \2", spaced)
    return re.findall(r"[^\W\d_]+|\d+|[°∠]", spaced)


def titled(titles: Sequence[str]) -> list[tuple[str, tuple[str, ...]]]:
    """Each title's part, or "", and the words that say which number it belongs to."""
    split = [_words(title) for title in titles]
    used, words = {word for one in split for word in one}, dict(_WORDS)
    if {"i", "q"} <= used:
        words["re"] += "|i"
    elif {"r", "i"} <= used:
        words |= {"re": words["re"] + "|r", "im": words["im"] + "|i"}
    found = []
    for one in split:
        named = {p: w for p, known in words.items() for w in one if re.fullmatch(known, w)}
        which = tuple(w for w in one if w not in (*named.values(), *_SCALES))
        found.append((next(iter(named), ""), which))
    return found


def _read_option(parts: str) -> tuple[list[str], bool]:
    """The two parts in the file's order, and whether each fills half of the columns."""
    words = [part for part, _ in titled(re.split(r"[,;\s]+", parts.strip()))]
    halves = len(words) == 4 and words[::2] == words[1::2]
    pair = words[::2] if halves else words
    if tuple(pair) not in _PAIRS and tuple(pair[::-1]) not in _PAIRS:
        raise ValueError(f"parts: cannot read {parts!r}; {HOW}")
    return pair, halves


def _combine(name: str, kinds: Sequence[str], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if kinds[0] == "re":
        return as_complex(first, second)
    if kinds[0] == "mag" and (first < 0).any():
        raise ValueError(f"{name} has negative magnitudes; for dB, give --parts db,{kinds[1]}")
    size = 10 ** (first / 20) if kinds[0] == "db" else first
    return size * np.exp(1j * (np.radians(second) if kinds[1] == "deg" else second))


def _by_titles(
    name: str, array: np.ndarray, titles: Sequence[str], given: list[str] | None
) -> np.ndarray | None:
    """The last axis joined as its titles say, or None if they name no two parts."""
    named = titled(titles)
    sides = [
        [i for i, (part, _) in enumerate(named) if part and (part in _FIRST) == first]
        for first in (True, False)
    ]
    if not all(sides):
        return None
    waiting = collections.defaultdict(list)
    for i in sides[1]:
        waiting[named[i][1]].append(i)
    pairs = [(i, waiting[named[i][1]].pop(0)) for i in sides[0] if waiting[named[i][1]]]
    if alone := set(range(len(titles))).difference(*pairs):
        if given:
            return None
        raise ValueError(
            f"{name}: the titles name parts of complex numbers, but {titles[min(alone)]!r} has no "
            f"partner; delete or rename it, or {HOW}"
        )
    columns = []
    for i, j in pairs:
        kinds = said = (named[i][0], named[j][0])
        if given:  # it may add the units that the titles leave out
            first, second = sorted(given, key=lambda part: part not in _FIRST)
            kinds = (
                first if said[0] == "mag" else said[0],
                second if said[1] == "phase" else said[1],
            )
        if kinds not in _PAIRS or (given and set(kinds) != set(given)):
            raise ValueError(
                f"{name}: {titles[i]!r} and {titles[j]!r} "
                f"{'disagree with --parts' if given else 'do not say their units'}; put deg or rad "
                "in the titles, or give --parts mag,deg or mag,rad, with db for a magnitude in dB"
            )
        columns.append(_combine(name, kinds, array[..., i], array[..., j]))
    return _by_number(np.stack(columns, -1), [titles[i] for i, _ in pairs])


def _by_number(array: np.ndarray, titles: Sequence[str]) -> np.ndarray:
    """The columns in the order of their numbers, since tools sort titles as h1, h10, h2."""
    numbers = [re.findall(r"\d+", title) for title in titles]
    if not numbers or any(len(found) != 1 for found in numbers):
        return array
    order = [int(found[0]) for found in numbers]
    return array[..., np.argsort(order)] if len(set(order)) == len(order) else array


def _refuse_strangers(name: str, titles: Sequence[str]) -> None:
    stems = [re.sub(r"[\W\d_]", "", title.lower()) for title in titles]
    usual, count = collections.Counter(stems).most_common(1)[0] if stems else ("", 0)
    if len(stems) / 2 < count < len(stems):
        odd = next(title for title, stem in zip(titles, stems, strict=True) if stem != usual)
        raise ValueError(
            f"{name}: the column {odd!r} is unlike the others, such as "
            f"{titles[stems.index(usual)]!r}; delete it, or call it 'user' if it numbers the users"
        )


def load(name: str, variable: Variable, parts: str | None) -> np.ndarray:
    """The array, with its last axis joined as `parts` or a table's own titles say."""
    array, titles = variable.load(), variable.titles
    plain = parts is not None and parts.strip().lower() == "real"
    given, halves = (None, False) if parts is None or plain else _read_option(parts)
    if not (plain or np.iscomplexobj(array)):
        for line in titles.columns[::-1]:
            if (joined := _by_titles(name, array, line, given)) is not None:
                return joined
        if (joined := _by_titles(name, array.T, titles.rows, given)) is not None:
            return joined.T
        if not given and (said := [x for x in titles.lines if _SECOND_IN_PROSE.search(x)]):
            raise ValueError(f"{name}: {said[0][:60]!r} speaks of parts of complex numbers; {HOW}")
    if not given:
        last = titles.columns[-1] if titles.columns else ()
        if not plain and {part for part, _ in titled(last)} in ({"mag"}, {"db"}):
            raise ValueError(
                f"{name}: the titles name magnitudes but no phases; add them, or {HOW}"
            )
        _refuse_strangers(name, last)
        return _by_number(array, last)
    if np.iscomplexobj(array) or not array.ndim or array.shape[-1] % 2:
        raise ValueError(
            f"parts: {name} {array.shape} must be real, with an even number of columns; drop "
            "--parts, or any column of labels"
        )
    both = np.split(array, 2, -1) if halves else [array[..., 0::2], array[..., 1::2]]
    step = 1 if given[0] in _FIRST else -1
    return _combine(name, given[::step], *both[::step])
