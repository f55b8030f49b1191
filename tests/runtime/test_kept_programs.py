"""Programs kept between processes: never stale, private, bounded, at worst a compile."""

import errno
import json
import os
import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.kernels import numerics
from holojax.model import feasibility
from holojax.physics import users
from holojax.runtime import compiler, devices, executables, fingerprint, program_files, programs
from tests.support.compare import assert_equal
from tests.support.paths import ROOT

KEY, OTHER = "a" * 64, "b" * 64
SCRIPT = """
import sys, jax, numpy as np, holojax as hj
before, work = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="": "holojax" in fun_name and work.append(event)
)
problem = hj.Scenario(elements=(2, 2), feeds=2).sample(0, 2)
print(len(work) > 0, np.asarray(problem.h_id).tobytes().hex(), np.asarray(problem.coupling).sum())
assert jax.config.values == before
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOLOJAX_CACHE", str(tmp_path / "kept"))
    return program_files.folder()


def start(**variables):
    unset = ("HOLOJAX_CACHE", "JAX_COMPILATION_CACHE_DIR")
    environment = {k: v for k, v in os.environ.items() if k not in unset} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes)


def finish(process):
    """Whether it traced or compiled any program of ours, and its numbers."""
    output, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (0, "")
    return output.startswith("True"), output.partition(" ")[2]


def test_a_later_process_neither_traces_nor_compiles_and_mends_damage(tmp_path):
    home = {"XDG_CACHE_HOME": str(tmp_path)}
    both = home | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    both |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0", "TF_CPP_MIN_LOG_LEVEL": "3"}
    (_, numbers), (_, same) = map(finish, [start(**both), start(**home)])  # two at once
    assert numbers == same and finish(start(**home)) == (False, numbers)
    kept = tmp_path / "holojax" / "programs"
    assert not kept.stat().st_mode & 0o077
    for path in kept.iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    # JAX's own cache may now supply them, in a form that cannot be written again.
    assert finish(start(**both)) == (True, numbers)
    assert finish(start(**home))[1] == numbers


def call_of(static=(), tree=(1.0,), shape=()):
    structure = jax.tree.structure(tree)
    return fingerprint.Call(jax.devices()[0], fingerprint.settings(), static, structure, shape)


def key_of(f=numerics.abs2, **call):
    return fingerprint.of_source(call_of(**call), (), f)


def test_the_key_follows_all_that_can_change_a_program(monkeypatch):
    keys = [key_of(), key_of(numerics.root), key_of(static=(1,)), key_of(shape=(2,))]
    lowered = jax.jit(abs).lower(1.0)
    keys.append(fingerprint.of_text(call_of(), (), lowered))
    keys += [key_of(tree=hj.Joint(starts=starts)) for starts in (1, 2)]
    with jax.enable_x64(False):
        keys.append(key_of())
    with jax.default_matmul_precision("bfloat16"):
        keys.append(key_of())
    for owner, name, value in (
        (jax, "__version__", "9"),
        (fingerprint.jaxlib, "__version__", "9"),
        (fingerprint.Path, "read_text", lambda _: "flags : sse2"),
        (os, "environ", os.environ | {"XLA_FLAGS": "--xla_cpu_enable_fast_math=true"}),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            fingerprint._processor.cache_clear()
            keys.append(key_of())
    fingerprint._processor.cache_clear()
    fingerprint._source.append("an edit")
    keys += [key_of(), fingerprint.of_text(call_of(), (), lowered)]
    fingerprint._source.pop()
    assert None not in keys and len(set(keys)) == len(keys) and key_of() == keys[0]


def test_only_our_own_code_as_imported_is_known_without_tracing(monkeypatch):
    class Mine(hj.Scenario):
        pass

    assert key_of(tree=hj.Scenario()) and not key_of(tree=Mine()) and not key_of(static=(abs,))
    assert not key_of(key_of) and not key_of(devices.as_here(abs))
    for module in ("builtins", hj.Scenario.__module__):
        assert not key_of(tree=type("Scenario", (hj.Scenario,), {"__module__": module})())
    for owner, name in (
        (feasibility, "tolerance"),
        (hj.Scenario, "steering"),
        (numerics, "einsum"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, abs)
            assert key_of() is None


def test_a_trace_of_patched_code_is_never_kept_as_ours(folder, monkeypatch):
    """JAX still holds the trace of an inner program once the patch is undone."""
    scenario = hj.Scenario(elements=(1, 3), feeds=1, id_users=1, eh_users=0)
    with monkeypatch.context() as patch:
        patch.setattr(users, "place_user", lambda *_: jnp.zeros(2))
        assert not jax.jit(scenario.user_positions)(0).any()
    assert programs.state().is_patched
    scenario.user_positions(0)
    jax.clear_caches()
    assert not programs.state().is_patched and scenario.user_positions(0).all()


def test_programs_that_read_different_arguments_are_told_apart(folder):
    assert [programs.compiled(lambda *x, i=i: 2 * x[i])(3.0, 5.0) for i in (0, 1)] == [6, 10]


@pytest.mark.slow
def test_random_calls_in_one_folder_give_what_they_give_without_it(tmp_path):
    def results(folder, order):
        line = [sys.executable, "-m", "tests.support.random_calls", str(order)]
        environment = os.environ | {"HOLOJAX_CACHE": folder}
        return json.loads(subprocess.check_output(line, env=environment, cwd=ROOT, timeout=1800))

    plain = results("off", 0)
    assert len(set(plain.values())) > 0.9 * len(plain)
    for order in (1, 2):  # the second process finds every program there
        kept = results(str(tmp_path / "kept"), order)
        assert [name for name in plain if kept[name] != plain[name]] == []
    assert len(list((tmp_path / "kept").iterdir())) >= len(plain) / 2


def test_an_edit_to_a_users_function_is_never_missed(folder):
    table = np.zeros(100_000)

    def total():
        return programs.compiled(lambda x: (jnp.asarray(table) * x).sum())(np.ones(100_000))

    lowered = jax.jit(lambda x: jnp.asarray(table) * x).lower(1.0)
    kept = "jax.const" not in lowered.as_text()  # jax 0.12 leaves the table out of the text
    assert total() == 0 and total() == 0 and len(list(folder.iterdir())) == kept
    table[54_321] = 2
    assert total() == 2
    outside = programs.compiled(lambda x: jax.pure_callback(np.negative, x, x))
    assert outside(np.ones(2))[0] == -1 and len(list(folder.iterdir())) == 2 * kept


def test_a_loaded_program_returns_what_jax_can_differentiate_in(folder):
    made, loaded = (programs.compiled(lambda x: x + 1)(np.float64(2)) for _ in range(2))
    assert len(list(folder.iterdir())) == 1 and jax.typeof(loaded) == jax.typeof(made)
    assert jax.jit(jax.grad(lambda x: jnp.where(x > 0, x * x, 1)))(loaded) == 6


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_nothing_is_read_that_others_could_have_written(folder, monkeypatch):
    program_files.write(folder, KEY, b"program")
    entry = next(folder.iterdir())
    assert program_files.read(folder, KEY) == b"program" and not entry.stat().st_mode & 0o077
    os.link(entry, folder / f"{OTHER}.holojax")
    assert program_files.read(folder, OTHER) is None
    entry.chmod(0o620)
    assert program_files.read(folder, KEY) is None
    entry.chmod(0o600)
    folder.chmod(0o707)
    assert program_files.folder() is None
    folder.chmod(0o700)
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert program_files.folder() is None and program_files.read(folder, KEY) is None


def test_the_folder_is_bounded_and_holds_on_to_other_files(folder, monkeypatch):
    monkeypatch.setattr(program_files, "MOST_BYTES", 2500)
    (folder / "notes.holojax").write_bytes(bytes(9000))
    (folder / f"{KEY}.holojax.x.partial").touch()
    program_files.write(folder, KEY, bytes(1000))
    program_files.write(folder, OTHER, bytes(1000))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    assert program_files.read(folder, KEY)
    program_files.write(folder, "c" * 64, bytes(1000))
    assert sorted(path.name[0] for path in folder.iterdir()) == ["a", "c", "n"]


def test_a_full_disk_no_home_or_the_variable_cost_only_a_compile(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert programs.compiled(lambda x: x + 1)(1) == 2
    assert not list(folder.iterdir())
    (folder / "file").touch()
    for value in ("off", "0", str(folder / "file" / "below")):
        monkeypatch.setenv("HOLOJAX_CACHE", value)
        assert program_files.folder() is None and programs.compiled(lambda x: x + 2)(1) == 3


def test_the_widest_vectors_are_asked_for_unless_the_user_has_chosen(folder, monkeypatch):
    asked, compile_ = [], jax.stages.Lowered.compile

    def spy(lowered, options):
        asked.append(options)
        return compile_(lowered, options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    x = jnp.arange(100.0)
    for flags in ("", "--xla_cpu_prefer_vector_width=128"):
        monkeypatch.setenv("XLA_FLAGS", flags)
        assert_equal(programs.Program(lambda x: 2 * x)(x), 2 * np.arange(100))
    assert asked == [{"xla_cpu_prefer_vector_width": 512}, {}]


def test_loops_go_in_command_buffers_on_cuda_if_xla_lets_them(monkeypatch):
    def gpu(version):
        return types.SimpleNamespace(
            platform="gpu", client=types.SimpleNamespace(platform_version=version)
        )

    assert (
        "WHILE" in compiler.tuning(gpu("PJRT C API\ncuda 13000"))["xla_gpu_enable_command_buffer"]
    )
    assert compiler.tuning(gpu("PJRT C API\nrocm 70100")) == {}
    lowered = jax.jit(abs).lower(-2.0)
    for refused in ({"xla_no_such_option": 1}, {"xla_gpu_enable_command_buffer": "UNKNOWN"}):
        monkeypatch.setattr(compiler, "CUDA", refused)
        assert compiler.compile_for(lowered, gpu("cuda"))(-2.0) == 2


def test_a_program_that_calls_cusolver_may_be_kept():
    def called(f):
        lowered = jax.jit(f).trace(np.eye(3)).lower(lowering_platforms=("cuda",))
        return executables.libraries(lowered.as_text())

    found = called(lambda x: jnp.linalg.solve(x, jnp.linalg.cholesky(x)))
    assert "cusolver" in found and executables.may_be_kept(found)
    assert not executables.may_be_kept(called(jax.ffi.ffi_call("custom", np.eye(3))))


def test_equal_devices_compile_once_and_each_runs_its_own_copy(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
import jax, numpy as np
from holojax.kernels.numerics import abs2
from holojax.runtime import programs

names, program = [], programs.compiled(abs2)
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="": "holojax" in fun_name and names.append(event.rpartition("/")[2])
)
inputs = [jax.device_put(np.arange(3.0) + i, device) for i, device in enumerate(jax.devices())]
for x, y in zip(inputs, ThreadPoolExecutor(4).map(program, inputs)):
    assert y.device == x.device and (np.asarray(y) == np.asarray(x) ** 2).all()
print(names.count("backend_compile_duration"))
"""
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu", "HOLOJAX_CACHE": str(tmp_path)}
    line = {"args": [sys.executable, "-c", code], "env": os.environ | settings, "timeout": 300}
    assert [int(subprocess.check_output(**line)) for _ in range(2)] == [1, 0]
