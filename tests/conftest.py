import gc
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers already fill the cores

os.environ["MPLBACKEND"] = "agg"
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"

import hypothesis
import jax
import pytest

from holojax.cli.main import compile_quickly
from holojax.runtime import programs

pytest.register_assert_rewrite("tests.support")

if "HOLOJAX_USERS_COMPILER" not in os.environ:
    compile_quickly()  # the tests spend their time compiling, not running
    os.environ["XLA_FLAGS"] += (
        " --xla_cpu_parallel_codegen_split_count=1 --xla_backend_extra_options="
        "xla_cpu_optimize_for_size,xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"
    )
jax.config.update("jax_enable_x64", True)
gc.set_threshold(200_000, 30, 100)  # tracing makes many objects and little garbage
hypothesis.settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=25
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def kept_programs(tmp_path_factory):
    """One folder for all workers and the commands they start, and never the user's own."""
    root = tmp_path_factory.getbasetemp()
    shared = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    os.environ["HOLOJAX_CACHE"] = os.environ.get("HOLOJAX_TEST_CACHE") or str(shared / "programs")


@pytest.fixture(autouse=True)
def release_programs():
    """Programs hold memory maps, which are limited. A test's mocks would keep them from disk."""
    if programs.is_full() or programs.state().is_patched:
        jax.clear_caches()
        gc.collect()
