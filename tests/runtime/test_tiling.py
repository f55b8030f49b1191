"""How batches are shared among mock GPUs, which may run out of memory."""

import collections
import contextlib
import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli import run
from holojax.runtime import blocks, devices, tiling
from holojax.solvers.solve import block_size
from holojax.studies import batches
from tests.support.compare import assert_equal

SCENARIO = hj.Scenario(coupling="none")
FULL = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 14001000000 bytes."


class Gpu(NamedTuple):
    id: int
    platform = "gpu"
    device_kind = "T4"

    def memory_stats(self):
        return {"bytes_limit": 12 * 10**9}


class Call(NamedTuple):
    device: int
    width: int
    live: int


@pytest.fixture
def gpus(monkeypatch):
    """Makes JAX list so many GPUs. Which of them a thread has chosen is only noted."""
    thread = threading.local()

    @contextlib.contextmanager
    def default_device(device):
        before, thread.device = devices.chosen(), device
        try:
            yield
        finally:
            thread.device = before

    def install(count):
        monkeypatch.setattr(devices, "chosen", lambda: getattr(thread, "device", None))
        monkeypatch.setattr(jax, "default_device", default_device)
        monkeypatch.setattr(jax, "local_devices", lambda: [Gpu(i) for i in range(count)])
        monkeypatch.setattr(blocks, "_fitting", {})

    return install


def doubled(x, calls, *, most=None, fits=np.inf, error=None):
    """2x, in the blocks of a solver."""

    def f(shared, rows, live):
        calls.append(Call(devices.current().id, len(live), int(live.sum())))
        if len(live) > fits:
            raise error or jax.errors.JaxRuntimeError(FULL)
        return 2 * rows["x"]

    def size():
        return most or block_size(batches.work_of(SCENARIO, len(x)))

    return blocks.run(f, (), {"x": blocks.Rows(x, ())}, x.shape, size, share=True)


def job_of(draws, calls):
    """A job that has no solver to compile."""
    job = batches.job_for(SCENARIO, draws, hj.Joint(), "optimised", 0)
    job.compute = lambda first, count: np.asarray(doubled(np.arange(first, first + count), calls))
    return job


def assert_well_shared(calls, draws, count):
    loads = collections.Counter()
    for call in calls:
        loads[call.device] += call.width
    assert sum(call.live for call in calls) == draws and len(loads) == count
    assert max(loads.values()) <= 1.25 * draws / count


@pytest.mark.parametrize(
    "count, draws, width", [(4, 1000, 256), (4, 40_000, 10_240), (1, 10_000, 10_240), (1, 1, 16)]
)
def test_each_gpu_gets_one_block_of_its_share(gpus, count, draws, width):
    gpus(count)
    doubled(np.arange(draws), calls := [])
    assert sorted(calls) == [Call(i, width, draws // count) for i in range(count)]


@pytest.mark.slow
def test_any_large_batch_uses_every_gpu_and_is_padded_by_a_quarter_at_most(gpus):
    rng = np.random.default_rng(0)
    for _ in range(60):
        gpus(count := int(rng.integers(1, 9)))
        draws = int(count * 129 * 300 ** rng.random())
        most = int(rng.integers(max(8, draws // 100), draws * 2))
        x, calls, in_chunks = np.arange(draws), [], []
        assert_equal(doubled(x, calls, most=most), 2 * x)
        assert_well_shared(calls, draws, count)
        assert len({call.width for call in calls}) == 1 and calls[0].width <= most
        assert_equal(job_of(draws, in_chunks).all(draws, None), 2 * x)
        assert_well_shared(in_chunks, draws, count)


def test_few_widths_are_compiled_and_a_few_draws_stay_on_one_gpu(gpus):
    gpus(4)
    widths = {tiling.of_batch(draws, 2**14, 1).width for draws in range(1, 1025)}
    assert sorted(widths) == [16, 128, 160, 192, 224, 256, 320, 384, 448, 512, 640, 768, 896, 1024]
    assert tiling.of_batch(16, 2**14, 4) == (16, 16)
    assert tiling.of_batch(16, 8, 4) == (4, 4)  # unless each is a large one


def test_a_sweeps_chunks_reach_every_host_and_on_a_cpu_ignore_them(gpus, monkeypatch):
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    assert {batches.chunk_size(SCENARIO, hj.Joint(), n) for n in (1, 1000, 10**6)} == {256}
    gpus(2)
    assert batches.chunk_size(SCENARIO, hj.Joint(), 8000) == 1000
    assert job_of(8000, []).size == 4000


def test_stored_chunks_that_are_fewer_than_the_gpus_are_spread(gpus):
    gpus(4)
    job = job_of(1, calls := [])
    job.size = 8192
    assert [(i, len(x)) for i, x in job.chunks([0, 1], 10_000)] == [(0, 8192), (1, 1808)]
    assert_well_shared(calls, 10_000, 4)


@pytest.mark.parametrize("count", [1, 3, 4])
@pytest.mark.parametrize("draws", [1, 20, 1000, 1025, 40_000, 400_003])
def test_run_warms_the_programs_that_it_then_times(gpus, count, draws):
    gpus(count)
    job = job_of(draws, calls := [])
    run._compile({("optimised", hj.Joint()): job}, draws)
    warmed = calls.copy()
    calls.clear()
    job.all(draws, None)
    assert {call[:2] for call in warmed} == {call[:2] for call in calls}
    assert len(warmed) <= 2 * count


@pytest.mark.parametrize("count", [1, 4])
def test_out_of_memory_goes_on_with_smaller_blocks_and_remembers_them(gpus, count):
    gpus(count)
    x = np.arange(10_001)
    with pytest.warns(UserWarning, match=r"\(T4\) ran out of memory .* going on with at most"):
        assert_equal(doubled(x, [], fits=300), 2 * x)
    assert_equal(doubled(x, calls := [], fits=300), 2 * x)
    assert max(call.width for call in calls) <= 300
    assert_well_shared(calls, len(x), count)


def test_a_gradient_goes_through_smaller_blocks(gpus):
    gpus(1)
    weights = np.arange(11.0)
    with pytest.warns(UserWarning, match="ran out of memory"):
        slopes = jax.grad(lambda x: doubled(x, [], fits=4) @ weights)(jnp.ones(11))
    assert_equal(slopes, 2 * weights)


def test_what_smaller_blocks_cannot_mend_is_an_error(gpus):
    x = np.arange(3)
    with pytest.raises(jax.errors.JaxRuntimeError):  # a CPU's results keep to one width
        doubled(x, [], fits=1)
    gpus(1)
    with pytest.raises(RuntimeError, match="illegal address"):
        doubled(x, [], fits=1, error=RuntimeError("INTERNAL: illegal address"))
    with pytest.raises(ValueError, match=r"for a single draw.*JAX_PLATFORMS=cpu"), pytest.warns():
        doubled(x, [], fits=0, error=ValueError("CUDA_ERROR_OUT_OF_MEMORY"))


def test_a_failed_cufft_plan_counts_as_a_lack_of_memory(gpus):
    gpus(1)
    words = (
        "INTERNAL: fft_plan != nullptr Failed to create cuFFT batched plan with scratch allocator"
    )
    with pytest.warns(UserWarning, match="ran out of memory"):
        found = doubled(
            np.arange(64), [], most=64, fits=16, error=jax.errors.JaxRuntimeError(words)
        )
    assert_equal(found, 2 * np.arange(64))
