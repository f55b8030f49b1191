"""Sweeps: their files, and real crashes, devices and processes."""

import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import jax
import pytest
import scipy.io

import holojax as hj
from holojax.cli.main import main
from holojax.io.sweeps import chunks as stored_chunks
from tests.support.compare import assert_close, assert_equal
from tests.support.paths import DATA
from tests.support.reference import sample
from tests.support.sweeps import LABEL, arguments, chunks, free_port

# A job started in the background ignores SIGINT, and its children inherit that.
IN_A_TERMINAL = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("holojax", run_name="__main__")
"""


@pytest.fixture
def start():
    started = []

    def popen(folder, *more, devices=1, **variables):
        command = [sys.executable, "-c", IN_A_TERMINAL, *arguments(folder), *more]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)} | variables
        started.append(
            subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield popen
    for process in started:
        process.kill()
        process.communicate()


def finish(process):
    errors = process.communicate(timeout=400)[1]
    return process.returncode, errors


def wait_for(folder, count, process):
    deadline = time.monotonic() + 400
    while len(chunks(folder)) < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def assert_same(folder, whole):
    with hj.open_results(folder) as a, hj.open_results(whole) as b:
        assert a.identical(b)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert main([*arguments(folder), "--mat"]) == 0
    return folder


def test_files(whole):
    with hj.open_results(whole) as data:
        assert data.sum_rate.dims == ("power", "scheme", "method", "draw")
        assert (data.sum_rate.units, data.power.units, data.format_version) == ("bit/s/Hz", "W", 1)
        assert json.loads(data.settings)["scenario"]["pitch"] == 0.25 and "jax" in data.versions
        rates = data.sum_rate.sel(power=0.01).values.ravel()
        assert_close(rates[:24], hj.solve(sample()).sum_rate, 1e-8)
        assert_equal(scipy.io.loadmat(whole / "results.mat")["psi"], data.psi)
    with (whole / "summary.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert rows[1]["label"] == "'" + LABEL and float(rows[1]["sum_rate"]) == pytest.approx(
        rates.mean()
    )
    assert (whole / "sum_rate.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
def test_interrupted_then_killed_then_resumed(whole, tmp_path, start, capsys):
    process = start(tmp_path)
    wait_for(tmp_path, 2, process)
    process.send_signal(signal.SIGSTOP)
    assert main(arguments(tmp_path)) == 2 and "another sweep" in capsys.readouterr().err
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGCONT)
    code, errors = finish(process)
    assert code == 130 and "Traceback" not in errors
    process = start(tmp_path)
    wait_for(tmp_path, len(chunks(tmp_path)) + 2, process)
    process.kill()
    assert finish(process)[0] == -signal.SIGKILL and not (tmp_path / "results.nc").exists()
    assert main(arguments(tmp_path)) == 0
    assert_same(tmp_path, whole)


@pytest.mark.slow
def test_three_devices_agree_with_one(whole, tmp_path, start):
    assert finish(start(tmp_path, "--draws", "1000", devices=3))[0] == 0
    with hj.open_results(tmp_path) as three, hj.open_results(whole) as one:
        assert_close(three.sum_rate, one.sum_rate[..., :1000], 1e-10)
        assert_equal(three.status, one.status[..., :1000])


def test_full_disk_extension_and_damage(whole, tmp_path, monkeypatch, capsys):
    assert main(arguments(tmp_path, 300)) == 0
    before = (tmp_path / "results.nc").read_bytes()

    def full(file, **_):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(stored_chunks.np, "savez", full)
        assert main(arguments(tmp_path)) == 1 and "resumes" in capsys.readouterr().err
    assert (tmp_path / "results.nc").read_bytes() == before
    cut, flipped, sound, swapped = chunks(tmp_path)
    cut.write_bytes(cut.read_bytes()[:1000])
    flipped.write_bytes(flipped.read_bytes()[:9000] + b"wrong" + flipped.read_bytes()[9005:])
    shutil.copy(sound, swapped)
    stamp = sound.stat().st_mtime_ns
    assert main(arguments(tmp_path)) == 0 and sound.stat().st_mtime_ns == stamp
    assert_same(tmp_path, whole)


@pytest.mark.parametrize(
    "more, message",
    [(["--seed", "1"], "seed"), (["--pitch", "3mm"], "pitch"), (["--draws", "10"], "10000 draws")],
)
def test_other_settings_are_refused(whole, more, message, capsys):
    before = {p: p.stat().st_mtime_ns for p in whole.glob("[rs]*")}
    assert main([*arguments(whole), *more]) == 2 and message in capsys.readouterr().err
    assert before == {p: p.stat().st_mtime_ns for p in whole.glob("[rs]*")}


def test_a_strangers_files_are_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="already holds"):
        hj.sweep(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


@pytest.mark.slow
def test_two_processes_lose_one_and_resume_as_a_slurm_job(whole, tmp_path, start):
    address = f"127.0.0.1:{free_port([0])}"
    first = [
        start(tmp_path, "--coordinator", address, "--processes", "2", "--process-id", str(i))
        for i in range(2)
    ]
    wait_for(tmp_path, 4, first[1])
    for process in first:
        process.terminate()
    assert [finish(process)[0] for process in first] == [-signal.SIGTERM] * 2
    assert not (tmp_path / "results.nc").exists()
    port = free_port(range(61440, 65536))  # JAX takes the port from the job's number
    job = {
        "SLURM_JOB_ID": str(port),
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_NTASKS": "2",
        "SLURM_LOCALID": "0",
    }
    second = [
        start(tmp_path, "--slurm", "--bind", f"127.0.0.1:{port}", SLURM_PROCID=str(i), **job)
        for i in range(2)
    ]
    assert [finish(process)[0] for process in second] == [0, 0]
    assert_same(tmp_path, whole)


@pytest.mark.slow
def test_points_of_different_shapes_from_python(tmp_path):
    methods = {"start": hj.Admm(max_iterations=0)}
    vary = {"eh_users": [0, 1], "pitch": "0.2..0.3lambda:0.1"}
    with hj.sweep(tmp_path, hj.Scenario(elements=(2, 2)), vary, draws=5, methods=methods) as data:
        assert data.harvested.shape == (2, 2, 1, 1, 5, 1) and list(data.pitch) == [0.2, 0.3]
        assert data.harvested[0].isnull().all() and (data.harvested[1] > 0).all()


def test_format_1_still_opens():
    with hj.open_results(DATA / "format-1.nc") as data:
        problem = hj.Scenario(power=float(data.power[1])).sample(jax.random.key(int(data.seed)), 3)
        point = data.isel(power=1, scheme=0, method=0)
        found = hj.evaluate(problem, (point.w_real + 1j * point.w_imag).values, point.psi.values)
        assert_close(found.sum_rate, point.sum_rate, 1e-6)
        assert set(data.data_vars) >= {
            "status",
            "rates",
            "harvested",
            "floor_price",
            "true_sum_rate",
        }
