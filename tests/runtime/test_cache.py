"""`cache_programs` turns JAX's own cache on, and leaves its files to JAX."""

import os
import subprocess
import sys

import jax
import jaxlib.utils
import pytest

from holojax.runtime import programs

SCRIPT = """
import sys, jax, holojax as hj
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
print(hj.cache_programs(), jax.config.jax_compilation_cache_max_size)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda key: hj.Scenario().user_positions(key).sum())(0), any(hits))
print(hj.cache_programs(sys.argv[1]), jax.config.jax_compilation_cache_max_size)
"""


def test_a_later_process_finds_a_users_program_and_only_our_folder_is_bounded(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)}
    line = [sys.executable, "-c", SCRIPT, str(tmp_path / "own")]
    first, second = (
        subprocess.check_output(line, env=environment, text=True, timeout=300) for _ in range(2)
    )
    assert second == first.replace("False", "True") != first
    assert first.splitlines()[::2] == [
        f"{tmp_path / 'holojax' / 'jax'} {2**30}",
        f"{tmp_path / 'own'} -1",
    ]


@pytest.mark.skipif(not jax.__version__.startswith("0.10."), reason="the alarm is jax 0.10's")
def test_the_log_is_held_back_only_while_our_own_programs_load(monkeypatch, tmp_path):
    levels = []
    monkeypatch.setattr(jaxlib.utils, "absl_set_min_log_level", levels.append)
    monkeypatch.setenv("HOLOJAX_CACHE", str(tmp_path / "kept"))
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", "1")
    for expected in ([], [3, 1]):
        programs.compiled(lambda x: x + 1)(1.0)
        assert levels == expected
