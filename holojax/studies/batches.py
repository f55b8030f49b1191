"""Many draws of one scenario, a chunk at a time, on every core or local device."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from holojax.kernels.sizes import Work
from holojax.model.problem import Problem, channels
from holojax.model.solution import Arrays, arrays_of
from holojax.physics.hardware import quickest_coupling
from holojax.physics.names import ours
from holojax.physics.parameters import counted_users, warn_of_idle
from holojax.physics.scenario import Scenario, check_states, with_error
from holojax.runtime import checks, devices, limits, tiling
from holojax.runtime.progress import Progress, reporting
from holojax.solvers.bound.upper import upper_bound
from holojax.solvers.method import Method, is_compiled, is_ours
from holojax.solvers.names import as_method
from holojax.solvers.solve import block_size, solve
from holojax.studies import baselines, padding, schemes, statistical
from holojax.studies.schemes import Trial

_USERS_CHUNK = 32
"""Draws per chunk for a user's own method. A crash loses the chunks that are under way."""
_LEAST_CHUNK = 16
"""Of a compiled method. Fewer draws would not be worth their file. Each state counts as one."""


def work_of(scenario: Scenario, draws: int) -> Work:
    elements = math.prod(scenario.elements)
    users = counted_users(scenario)
    return Work(draws, elements, users, scenario.feeds or elements, ours(scenario).subcarriers)


def chunk_size(
    scenario: Scenario, method: Method | None, draws: int, *, processes: int | None = None
) -> int:
    """Draws per chunk, for so many processes to share: by default all that there are.

    On a CPU it ignores the numbers of draws, cores and processes, so results do too.
    """
    if method is not None and not is_ours(method):
        return -(-_USERS_CHUNK // ours(scenario).subcarriers)
    size = block_size(work_of(scenario, draws), method)
    if method is not None and not is_compiled(method):
        return size
    if not devices.on_cpu():
        ways = devices.count() * (processes or jax.process_count())
        size = tiling.of_batch(draws, size, ways).step
    return max(size, _LEAST_CHUNK // ours(scenario).subcarriers)


class Job:
    """One scenario, scheme and method. With no method, the upper bound of the same problems.

    If it is one of many, as in a sweep, it shares a program with those of nearly its size.
    """

    def __init__(
        self,
        scenario: Scenario,
        scheme: str,
        method: Method | None,
        seed: int,
        size: int,
        *,
        is_one_of_many: bool = False,
    ) -> None:
        self._padded_draws = padding.MOST_DRAWS * is_one_of_many
        if method is not None:
            schemes.check_method(method, scheme, scenario)
        self._scenario, self._coupling = schemes.transmitter(scenario, scheme), None
        self._scheme, self._method, self._key, self.size = (
            scheme,
            method,
            jax.random.key(seed),
            size,
        )
        if scheme == "statistical" and method is not None:
            statistical.check(self._scenario, size)
        kind = type(scenario)
        self._own_draws = (
            kind.sample is not Scenario.sample or kind.estimate is not Scenario.estimate
        )
        if kind is Scenario:
            # C_M is costly, so it is computed once and not in every chunk.
            self._coupling = jax.device_get(quickest_coupling(self._scenario))
            if self._coupling is not None:
                self._scenario = self._scenario.replace(coupling="none", impedance=None)
        if kind.sample is not Scenario.sample:
            self._check_first()

    def _check_first(self) -> None:
        """Refuse a user's `sample` that would give every chunk the same draws."""
        count = max(self.size, 2)
        one, two = (self._draw(first, count)[0].h_id for first in (0, count))
        if np.array_equal(one, two) and not (one == one[:1]).all():
            raise ValueError(
                f"{type(self._scenario).__name__}.sample ignores first, so every chunk would "
                "repeat the same draws; make draw i depend on first + i, or replace channels "
                "and not sample"
            )

    def _draw(self, first: int, count: int) -> list[Problem]:
        """The true and the estimated problems."""
        s = self._scenario
        truth = s.sample(self._key, count, first=first)
        if type(s).estimate is Scenario.estimate:
            both = [truth, with_error(s, truth, self._key, count, first)]
        else:
            both = [truth, s.estimate(self._key, count, first=first)]
            for problem in both:
                check_states(s, problem)
        for problem in both if self._coupling is not None else ():
            problem.settle(coupling=self._coupling)
        return both

    def _solve(self, first: int, truth: Problem, estimate: Problem) -> Any:
        if self._method is None:
            return upper_bound(estimate)
        # Our methods give every draw the same starts. A user's may draw afresh for each chunk.
        key = None if is_ours(self._method) else jax.random.fold_in(jax.random.key(0), first)
        s, scheme, method = self._scenario, self._scheme, self._method
        if scheme == "statistical":
            held = statistical.settings(statistical.fadings(s, truth, self._key, first), method)
        elif scheme in schemes.FROM_RANDOM_SETTINGS:
            held = baselines.random_settings(estimate, self._key, first)
        else:
            held = schemes.held_amplitudes(estimate, scheme, ours(s).waveguide)
        solver = padding.solve_padded if first < self._padded_draws else solve
        return schemes.trial(s, truth, estimate, scheme, method, held, key, solver)

    @property
    def is_threaded(self) -> bool:
        """A user's code need not be safe on threads, and calls share CVXPY's models."""
        return self._method is None or is_compiled(self._method)

    def compute(self, first: int, count: int) -> Any:
        return jax.device_get(self._solve(first, *self._draw(first, count)))

    def arrays(self, found: Any, *, designs: bool) -> Arrays:
        """A chunk's results, by their names in a file."""
        if self._method is None:
            return {"upper_bound": found}
        return arrays_of(designs=designs, history=None, **found._asdict())

    def channels(self, first: int, count: int) -> Arrays:
        """Likewise, the channels that its designs are made for."""
        problem, found = self._draw(first, count)[1], dict[str, Any]()
        for name, h in channels(problem).items() if self._method is not None else ():
            x = np.broadcast_to(np.asarray(h), problem.batch_shape + h.shape[-2:])
            found |= {f"{name}_real": x.real, f"{name}_imag": x.imag}
        return found

    def chunks(self, indices: Sequence[int], draws: int) -> Iterator[tuple[int, Any]]:
        """Each chunk asked for, as NumPy arrays. Chunk i starts at draw i · size."""
        spans = ((i * self.size, min(self.size, draws - i * self.size)) for i in indices)
        # `solve` spreads a chunk by itself, which is better than leaving a device without one.
        if len(indices) < max(devices.count(), 2) or not self.is_threaded:
            results: Iterator[Any] = (self.compute(*span) for span in spans)
        elif self._own_draws:
            drawn = ((first, *self._draw(first, count)) for first, count in spans)
            results = devices.overlapped(lambda each: self._solve(*each), drawn)
        else:
            results = devices.overlapped(lambda span: self.compute(*span), spans)
        return zip(indices, results, strict=True)

    def warm(self, draws: int) -> None:
        """Compile what `all` will run for so many draws, on each device that will run it."""
        if devices.on_cpu():  # one draw needs the programs of any number
            self.compute(0, 1)
            return
        # After the first, each round of full chunks gives every device the same program again.
        one_round = self.size * (devices.count() if self.is_threaded else 1)
        self.all(min(draws, one_round + draws % one_round), None)

    def all(self, draws: int, progress: Progress) -> Any:
        parts = []
        with reporting(progress, draws) as report:
            for index, part in self.chunks(range(-(-draws // self.size)), draws):
                parts.append(part)
                report(min((index + 1) * self.size, draws), draws)
        return join(parts, draws)


def join(parts: Sequence[Any], draws: int) -> Any:
    return jax.tree.map(lambda *x: np.concatenate(x)[:draws], *parts)


def job_for(scenario: Scenario, draws: int, method: Method | None, scheme: str, seed: int) -> Job:
    """A job whose results are all held in memory, refused if they cannot be."""
    sender = schemes.transmitter(scenario, scheme)
    needed = draws * limits.result_bytes(*work_of(sender, draws).shape)
    limits.require_memory(f"draws: {draws:,} at once", needed, "use fewer draws, or a sweep")
    size = chunk_size(sender, method, draws, processes=1)
    return Job(scenario, scheme, method, checks.seed(seed), size)


def simulate(
    scenario: Scenario,
    draws: int,
    method: Method | str = "joint",
    *,
    scheme: str = "optimised",
    seed: int = 0,
    progress: Progress = None,
) -> Trial:
    r"""Run a Monte Carlo study of one scheme, and judge each design on the true channels.

    The draws are those of `scenario.sample(jax.random.key(seed), draws)`, taken a chunk at a
    time. With a `channel_error` each design is made on `scenario.estimate`, which is

    .. math::
        \hat{h} = h + e,

    where h is a user's true channel, `[N]`, and e is independent Gaussian error whose power is
    `channel_error` times the channel's mean power. It returns a `Trial`, whose `true_sum_rate` is
    `[draws]` and whose `true_harvested` is `[draws, G]`, for G harvesting users.

    Args:
        scenario: the set-up.
        draws: how many.
        method: a method, or its name.
        scheme: `"optimised"`, `"fixed"`, `"1bit"` (or any number of bits), `"conventional"`,
            `"phased"`, `"hybrid"`, `"hdma"`, `"statistical"`, `"random"`, `"alternating"` or
            `"zero_forcing"`; under a channel error also `"robust"` or `"naive"`.
        seed: of the channels.
        progress: True shows a progress line; a function is called with (done, total).

    Example:
        >>> import holojax as hj
        >>> trial = hj.simulate(hj.Scenario(channel_error="-20dB"), 8)
        >>> trial.true_harvested.shape
        (8, 2)
        >>> print(trial.true_sum_rate.mean() < trial.solution.sum_rate.mean())
        True
    """
    method, draws = as_method(method), checks.count("draws", draws, 1)
    job = job_for(scenario, draws, method, schemes.scheme_name(scheme), seed)
    warn_of_idle([scenario])
    return job.all(draws, progress)
