"""What a compiled GPU program would do: its kernels, the bytes that they move, and its branches.

How often each loop turns and each branch is taken depends on the draws. So the same program runs
on the CPU, with counters.
"""

import collections
import contextlib
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax import lax

LAUNCH_SECONDS, BYTES_PER_SECOND = 1.5e-6, 2.5e12
"""An H100's least time for a kernel in a command buffer, and the bandwidth that it sustains."""
_KERNELS = {"fusion", "custom-call", "copy", "sort", "dot", "scatter", "reduce"}
_PARTIAL = {"gather", "dynamic-slice", "slice"}
"""These read only as much as they give."""
_IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}
"""These write only the operand with that number."""
_COMPUTATION = re.compile(r"^(ENTRY )?(%\S+) .*?\{\n(.*?)^\}", re.M | re.S)
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?(%\S+) = (.*?) ([a-z-]+)\(([^)]*)\)(.*)")
_SHAPE = re.compile(r"[a-z]+(\d*)\[([\d,]*)\]")
_CALLED = re.compile(r"(?:calls|body|condition|to_apply|_computations?)=(\{.*?\}|\S+)")
_NAME, _TRIPS = re.compile(r"%[\w.-]+"), re.compile(r"known_trip_count\W+n\W+(\d+)")
_SITE = re.compile(r"site(\d+)/(?:while|cond)\"")


class Instruction(NamedTuple):
    bytes: int
    code: str
    operands: list[str]
    called: list[str]
    text: str


class Cost(NamedTuple):
    """Of a whole run. `seconds` gives each kernel its launch or its bytes, whichever is longer."""

    kernels: float
    bytes: float
    seconds: float
    branches: float


class Loop(NamedTuple):
    """The function that made it, its turns in the whole run, and the kernels of its own body."""

    maker: str
    turns: float
    kernels: int


class Counts(NamedTuple):
    """For each loop or branch, in the order of tracing: its maker, and its bodies' runs."""

    makers: list[str]
    runs: collections.Counter


@contextlib.contextmanager
def marked(*, counting: bool) -> Iterator[Counts]:
    """Number each loop and branch that is traced. `counting` makes them report when they run."""
    counts = Counts([], collections.Counter())

    def counted(site: int, way: int, body: Callable) -> Callable:
        def run(*state: Any) -> Any:
            jax.debug.callback(lambda: counts.runs.update([(site, way)]))
            return body(*state)

        return run if counting else body

    def marking(original: Callable, places: tuple[int, ...]) -> Callable:
        def call(*arguments: Any, **options: Any) -> Any:
            site, given = len(counts.makers), list(arguments)
            maker = getattr(given[places[0]], "func", given[places[0]])
            counts.makers.append(f"{maker.__module__}.{maker.__name__}")
            for way, place in enumerate(places):
                given[place] = counted(site, way, given[place])
            with jax.named_scope(f"site{site}"):
                return original(*given, **options)

        return call

    bodies = {"while_loop": (1,), "fori_loop": (2,), "cond": (2, 1)}
    jax.clear_caches()
    with mock.patch.multiple(lax, **{n: marking(getattr(lax, n), p) for n, p in bodies.items()}):
        yield counts
    jax.clear_caches()


def _size(shapes: str) -> int:
    found = _SHAPE.findall(shapes)
    sizes = (math.prod(map(int, filter(None, dims.split(",")))) for _, dims in found)
    return sum(n * int(bits or 8) // 8 for n, (bits, _) in zip(sizes, found, strict=True))


class Module:
    """The text of a compiled program. With no `counts`, each open loop turns once."""

    def __init__(self, text: str, counts: Counts | None = None) -> None:
        self._counts, self._bodies, self.loops = counts, {}, list[Loop]()
        for is_entry, name, body in _COMPUTATION.findall(text):
            self._entry = name if is_entry else getattr(self, "_entry", None)
            self._bodies[name] = {
                m[1]: Instruction(
                    _size(m[2]),
                    m[3],
                    _NAME.findall(m[4]),
                    _NAME.findall(" ".join(_CALLED.findall(m[5]))),
                    m[5],
                )
                for m in filter(None, map(_INSTRUCTION.match, body.splitlines()))
            }
        self.cost = Cost(*self._cost(self._entry, 1).tolist())

    def _moved(self, kernel: Instruction, around: dict[str, Instruction]) -> int:
        """Each operand is read once, or as far as it is sliced, and the result is written once."""
        if kernel.code != "fusion":
            return kernel.bytes + sum(around[name].bytes for name in kernel.operands)
        body, moved = self._bodies[kernel.called[0]], kernel.bytes
        used = {n for i in body.values() if i.code not in ("tuple", "bitcast") for n in i.operands}

        @functools.cache
        def read(name: str) -> int:
            users = [(n, i) for n, i in body.items() if name in i.operands]
            parts = (
                read(n)
                if i.code == "bitcast"
                else body[name].bytes
                if i.operands[0] != name
                else i.bytes
                if i.code in _PARTIAL
                else body[name].bytes * (i.code not in _IN_PLACE)
                for n, i in users
            )
            return min(body[name].bytes, sum(parts))

        for name, each in body.items():
            if each.code == "parameter":
                moved += read(name)
            elif each.code in _IN_PLACE and name not in used:
                moved += body[each.operands[_IN_PLACE[each.code]]].bytes - each.bytes
        return moved

    def _runs(self, each: Instruction, way: int) -> int | None:
        site = _SITE.search(each.text)
        return self._counts.runs[int(site[1]), way] if site and self._counts else None

    def _cost(self, name: str, runs: float) -> np.ndarray:
        total, body = np.zeros(4), self._bodies[name]
        for each in body.values():
            if each.code == "while":
                trips, site = _TRIPS.search(each.text), _SITE.search(each.text)
                turns = runs * int(trips[1]) if trips else self._runs(each, 0)
                turns = runs if turns is None else turns
                total += sum(self._cost(inner, turns) for inner in each.called)
                own = itertools.chain(*(self._bodies[inner].values() for inner in each.called))
                maker = self._counts.makers[int(site[1])] if site and self._counts else ""
                self.loops.append(Loop(maker, turns, sum(i.code in _KERNELS for i in own)))
            elif each.code == "conditional":
                ways = [self._runs(each, way) for way in range(len(each.called))]
                ways = ways[::-1] if "true_computation" in each.text else ways
                shares = [1] * len(ways) if None in ways else np.divide(ways, max(sum(ways), 1))
                costs = [self._cost(c, runs * s) for c, s in zip(each.called, shares, strict=True)]
                total += max(costs, key=tuple) if None in ways else sum(costs)
                total[3] += runs
            elif each.code in ("call", "async-start"):
                total += self._cost(each.called[0], runs)
            elif each.code in _KERNELS:
                moved = self._moved(each, body)
                seconds = max(LAUNCH_SECONDS, moved / BYTES_PER_SECOND)
                total += runs * np.array([1, moved, seconds, 0])
        return total
