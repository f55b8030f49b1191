"""Chunks of draws, spread over every local device."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from holojax import checks
from holojax.physics.scenario import Scenario
from holojax.problem import Problem
from holojax.solution import Solution
from holojax.solvers.alternating.socp import Socp
from holojax.solvers.kernels import sizes
from holojax.solvers.method import Method
from holojax.solvers.solve import solve
from holojax.studies import devices, schemes
from holojax.studies.schemes import Trial

_HOST_CHUNK = 8


def chunk_size(elements: int, method: Method) -> int:
    """Draws per chunk. It ignores the numbers of draws and devices, so results do too."""
    return _HOST_CHUNK if isinstance(method, Socp) else sizes.chunk(elements)


def check_seed(seed: int) -> int:
    return checks.count("seed", seed, 0, 2**32 - 1)


def _draw(shared: tuple, first: Any, size: int) -> tuple[Problem, Problem]:
    """A chunk's true and estimated problems, behind an axis for the device."""
    scenario, seed = shared
    key = jax.random.key(seed)
    pair = tuple(draw(key, size, first=first[0]) for draw in (scenario.sample, scenario.estimate))
    return take(pair, None)


def _trial(shared: tuple, drawn: tuple[Problem, Problem], scheme: str) -> Trial:
    scenario, coupling, method = shared
    truth, estimate = (problem.replace(coupling=coupling) for problem in take(drawn, 0))
    return schemes.trial(scenario, truth, estimate, scheme, method)


class Job:
    """One scenario, scheme and method, computed a chunk at a time.

    Drawing is a program of its own, so it compiles once for all schemes and methods.
    """

    def __init__(
        self, scenario: Scenario, scheme: str, method: Method, seed: int, size: int
    ) -> None:
        scenario = schemes.transmitter(scenario, scheme)
        # C_M costs O(N³), so it is computed once and not in every chunk.
        bare = scenario.replace(coupling="none", impedance=None)
        self._source, self._design = (
            (bare, np.uint32(seed)),
            (bare, scenario.coupling_matrix(), method),
        )
        self.size, self._on_host = size, isinstance(method, Socp)
        self._devices = 1 if self._on_host else jax.local_device_count()
        self._draw = _placed(_draw, size, on_host=self._on_host)
        self._trial = _placed(_trial, scheme, on_host=self._on_host)

    def compile(self) -> None:
        """Compile ahead of `chunks`, so that the two can be timed apart."""
        drawn = self._draw(self._source, np.zeros(self._devices, np.uint32))
        if self._on_host:
            self._trial(self._design, drawn)
        else:
            self._trial = self._trial.lower(self._design, drawn).compile()

    def chunks(self, indices: Sequence[int]) -> Iterator[tuple[int, Trial]]:
        """Each chunk asked for, as NumPy arrays. Chunk i starts at draw i · size."""

        def run(group: Sequence[int]) -> Trial:
            firsts = np.resize(np.array(group, np.uint32), self._devices) * np.uint32(self.size)
            return self._trial(self._design, self._draw(self._source, firsts))

        groups = [indices[i : i + self._devices] for i in range(0, len(indices), self._devices)]
        for group, found in zip(groups, _each(run, groups, on_host=self._on_host), strict=True):
            for place, index in enumerate(group):
                yield index, take(found, slice(place * self.size, (place + 1) * self.size))


def _placed(f: Callable[..., Any], setting: Any, *, on_host: bool) -> Any:
    """`f(shared, own, setting)` on the devices, or as it is for a method that runs on the host."""
    return (lambda shared, own: f(shared, own, setting)) if on_host else devices.spread(f, setting)


def _each(run: Callable[[Any], Any], items: Iterable[Any], *, on_host: bool) -> Iterator[Any]:
    """CVXPY's models are shared between calls, so on the host the calls take turns."""
    return map(jax.device_get, map(run, items)) if on_host else devices.overlapped(run, items)


def take(tree: Any, index: int | slice | None) -> Any:
    return jax.tree.map(lambda x: x[index], tree)


def join(parts: Sequence[Any], draws: int) -> Any:
    return jax.tree.map(lambda *x: np.concatenate(x)[:draws], *parts)


def simulate(
    scenario: Scenario,
    draws: int,
    method: Method | str = "joint",
    *,
    scheme: str = "optimised",
    seed: int = 0,
) -> Trial:
    """Design for many draws, in chunks and on every local device.

    The draws are those of `scenario.sample(jax.random.key(seed), draws)`. With a
    `channel_error` each design is made on `scenario.estimate` and checked on the truth.

    Args:
        scenario: the set-up.
        draws: how many.
        method: a method, or its name.
        scheme: `"optimised"`, `"fixed"`, `"1bit"` (or any number of bits), `"conventional"` or
            `"hdma"`.
        seed: of the channels.
    """
    method, draws = schemes.as_method(method), checks.count("draws", draws, 1)
    size = chunk_size(int(np.prod(scenario.elements)), method)
    job = Job(scenario, schemes.scheme_name(scheme), method, check_seed(seed), size)
    return join([part for _, part in job.chunks(range(-(-draws // size)))], draws)


def _solve_share(shared: tuple, own: dict[str, Any], bits: int | None) -> Solution:
    problem, method = shared
    return solve(problem.replace(**own), method, bits=bits)


def solve_in_chunks(
    problem: Problem, method: Method, bits: int | None, advance: Callable[[int], object]
) -> Solution:
    """`solve` for a batch with one axis, on every local device. `advance` hears of each chunk."""
    (draws,), on_host = problem.batch_shape, isinstance(method, Socp)
    count = 1 if on_host else jax.local_device_count()
    size = count * min(chunk_size(problem.feed.shape[-2], method), -(-draws // count))
    solve_share, shared = _placed(_solve_share, bits, on_host=on_host), (problem.select(0), method)

    def run(first: int) -> Solution:
        part = problem.select(jnp.minimum(first + jnp.arange(size), draws - 1))
        own = {
            name: x
            for name in ("h_id", "h_eh", "feed", "coupling")
            if (x := getattr(part, name)) is not None and x.ndim == 3
        }
        return solve_share(shared, own)

    parts: list[Solution] = []
    for found in _each(run, range(0, draws, size), on_host=on_host):
        advance(min(size, draws - size * len(parts)))
        parts.append(found)
    return join(parts, draws)
