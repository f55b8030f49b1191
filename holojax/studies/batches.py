"""Chunks of draws, spread over every local device."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from holojax import checks
from holojax.physics.scenario import Scenario, with_error
from holojax.problem import Problem
from holojax.solution import Solution
from holojax.solvers.kernels import sizes
from holojax.solvers.method import Method, is_compiled, is_ours
from holojax.solvers.solve import solve
from holojax.studies import devices, schemes
from holojax.studies.schemes import Trial

_SOCP_CHUNK, _USERS_CHUNK = 8, 32
"""Draws per chunk on the host. A chunk is solved whole, and a crash loses it."""


def chunk_size(elements: int, method: Method) -> int:
    """Draws per chunk. It ignores the numbers of draws and devices, so results do too."""
    if is_compiled(method):
        return sizes.chunk(elements)
    return _SOCP_CHUNK if is_ours(method) else _USERS_CHUNK


def check_seed(seed: int) -> int:
    return checks.count("seed", seed, 0, 2**32 - 1)


def _draw(shared: tuple, first: Any, size: int) -> tuple[Problem, Problem]:
    """A chunk's true and estimated problems, behind an axis for the device."""
    scenario, seed = shared
    key, first = jax.random.key(seed), first[0]
    truth = scenario.sample(key, size, first=first)
    if type(scenario).estimate is Scenario.estimate:
        return take((truth, with_error(scenario, truth, key, size, first)), None)
    return take((truth, scenario.estimate(key, size, first=first)), None)


def _trial(shared: tuple, drawn: tuple[Problem, Problem], scheme: str) -> Trial:
    scenario, coupling, method, key = shared
    truth, estimate = take(drawn, 0)
    if coupling is not None:
        truth, estimate = truth.replace(coupling=coupling), estimate.replace(coupling=coupling)
    return schemes.trial(scenario, truth, estimate, scheme, method, key)


def _check_first(scenario: Scenario, seed: int, size: int) -> None:
    """Refuse a user's `sample` that would give every chunk the same draws."""
    one, two = (_draw((scenario, seed), [first], size)[0].h_id[0] for first in (0, size))
    if np.array_equal(one, two) and not (one == one[0]).all():
        raise ValueError(
            f"{type(scenario).__name__}.sample ignores first, so every chunk would repeat the same "
            "draws; make draw i depend on first + i, or replace channels and not sample"
        )


class Job:
    """One scenario, scheme and method, computed a chunk at a time.

    Drawing is a program of its own, so it compiles once for all schemes and methods. A user's own
    `sample`, `estimate` or method is called as it is, on the host, since it may use NumPy.
    """

    def __init__(
        self, scenario: Scenario, scheme: str, method: Method, seed: int, size: int
    ) -> None:
        schemes.check_method(method, scheme)
        scenario, coupling = schemes.transmitter(scenario, scheme), None
        if type(scenario) is Scenario:
            # C_M costs O(N³), so it is computed once and not in every chunk.
            coupling = scenario.coupling_matrix()
            scenario = scenario.replace(coupling="none", impedance=None)
        ours = type(scenario).sample is Scenario.sample
        if not ours:
            _check_first(scenario, seed, size)
        self.size, self._on_host = size, not is_compiled(method)
        self._host_draws = (
            self._on_host or not ours or type(scenario).estimate is not Scenario.estimate
        )
        self._devices = 1 if self._on_host else jax.local_device_count()
        self._source, self._design = (scenario, np.uint32(seed)), (scenario, coupling, method)
        self._trial = _placed(_trial, scheme, on_host=self._on_host)

    def _inputs(self, group: Sequence[int]) -> tuple[tuple, tuple[Problem, Problem]]:
        firsts = np.resize(np.array(group, np.uint32), self._devices) * np.uint32(self.size)
        if self._host_draws:
            parts = [_draw(self._source, [int(first)], self.size) for first in firsts]
            drawn = join(parts, self._devices)
        else:
            drawn = devices.spread(_draw, self.size)(self._source, firsts)
        # Our methods give every draw the same starts. A user's may draw afresh for each chunk.
        own = not is_ours(self._design[2])
        key = jax.random.fold_in(jax.random.key(0), firsts[0]) if own else None
        return (*self._design, key), drawn

    def compile(self) -> None:
        """Compile ahead of `chunks`, so that the two can be timed apart."""
        if self._on_host:
            self._trial(*self._inputs([0]))
        else:
            self._trial = self._trial.lower(*self._inputs([0])).compile()

    def chunks(self, indices: Sequence[int]) -> Iterator[tuple[int, Trial]]:
        """Each chunk asked for, as NumPy arrays. Chunk i starts at draw i · size."""
        groups = [indices[i : i + self._devices] for i in range(0, len(indices), self._devices)]
        if self._host_draws:  # a user's code need not be safe on threads
            results = _each(
                lambda x: self._trial(*x), map(self._inputs, groups), on_host=self._on_host
            )
        else:
            results = _each(lambda g: self._trial(*self._inputs(g)), groups, on_host=False)
        for group, found in zip(groups, results, strict=True):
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
    (draws,), on_host = problem.batch_shape, not is_compiled(method)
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
