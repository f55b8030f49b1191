"""Chunks of draws, spread over every local device."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from holojax import checks
from holojax.physics.scenario import Scenario
from holojax.problem import Problem
from holojax.solution import Solution
from holojax.solvers import tuning
from holojax.solvers.method import Method
from holojax.solvers.socp import Socp
from holojax.solvers.solve import solve
from holojax.studies import schemes
from holojax.studies.schemes import Trial

_HOST_CHUNK = 8


def chunk_size(elements: int, method: Method) -> int:
    """Draws per chunk. It ignores the numbers of draws and devices, so results do too."""
    return _HOST_CHUNK if isinstance(method, Socp) else tuning.chunk(elements)


def check_seed(seed: int) -> int:
    return checks.count("seed", seed, 0, 2**32 - 1)


@functools.cache
def _spread(f: Callable[..., Any], *settings: Any) -> Any:
    """`f(shared, own, *settings)` compiled for all devices, each with its own share of `own`."""
    mesh, each = Mesh(np.array(jax.local_devices()), "draws"), PartitionSpec("draws")

    def local(shared: Any, own: Any) -> Any:
        return f(shared, own, *settings)

    return jax.jit(
        jax.shard_map(
            local, mesh=mesh, in_specs=(PartitionSpec(), each), out_specs=each, check_vma=False
        )
    )


def _trial(shared: tuple, first: Any, size: int, scheme: str) -> Trial:
    scenario, coupling, seed, method = shared
    return schemes.trial(scenario, coupling, jax.random.key(seed), first[0], size, scheme, method)


class Job:
    """One scenario, scheme and method, computed a chunk at a time."""

    def __init__(
        self, scenario: Scenario, scheme: str, method: Method, seed: int, size: int
    ) -> None:
        scenario = schemes.transmitter(scenario, scheme)
        # C_M costs O(N³), so it is computed once and not in every chunk.
        bare = scenario.replace(coupling="none", impedance=None)
        self._shared = (bare, scenario.coupling_matrix(), np.uint32(seed), method)
        self.size = size
        if isinstance(method, Socp):
            self._devices, self._run = 1, functools.partial(_trial, size=size, scheme=scheme)
        else:
            self._devices, self._run = jax.local_device_count(), _spread(_trial, size, scheme)

    def compile(self) -> None:
        """Compile ahead of `chunks`, so that the two can be timed apart."""
        firsts = np.zeros(self._devices, np.uint32)
        if hasattr(self._run, "lower"):
            self._run = self._run.lower(self._shared, firsts).compile()
        else:
            self._run(self._shared, firsts)

    def chunks(self, indices: Sequence[int]) -> Iterator[tuple[int, Trial]]:
        """Each chunk asked for, as NumPy arrays. Chunk i starts at draw i · size."""
        groups = [indices[i : i + self._devices] for i in range(0, len(indices), self._devices)]
        firsts = (
            np.resize(np.array(group, np.uint32), self._devices) * np.uint32(self.size)
            for group in groups
        )
        for group, found in zip(
            groups, _one_ahead(self._run(self._shared, x) for x in firsts), strict=True
        ):
            for place, index in enumerate(group):
                yield index, take(found, slice(place * self.size, (place + 1) * self.size))


def _one_ahead(results: Iterable[Any]) -> Iterator[Any]:
    """Fetch each result only once the next is under way, so that the devices never wait."""
    last = None
    for result in results:
        if last is not None:
            yield jax.device_get(last)
        last = result
    if last is not None:
        yield jax.device_get(last)


def take(tree: Any, index: slice) -> Any:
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
    devices = 1 if on_host else jax.local_device_count()
    size = devices * min(chunk_size(problem.feed.shape[-2], method), -(-draws // devices))
    run = functools.partial(_solve_share, bits=bits) if on_host else _spread(_solve_share, bits)
    shared, parts = (problem.select(0), method), []
    for first in range(0, draws, size):
        part = problem.select(jnp.minimum(first + jnp.arange(size), draws - 1))
        own = {
            name: x
            for name in ("h_id", "h_eh", "feed", "coupling")
            if (x := getattr(part, name)) is not None and x.ndim == 3
        }
        parts.append(jax.device_get(run(shared, own)))
        advance(min(size, draws - first))
    return join(parts, draws)
