"""What can be proved without an accelerator: float32, and clean programs for CUDA and TPU."""

import collections
import csv
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli import check as check_command
from holojax.cli.main import main
from holojax.kernels import sizes
from holojax.runtime import blocks, devices
from holojax.solvers.formulation.preparation import Holds, prepare
from holojax.solvers.joint.starts.base import searched
from holojax.solvers.joint.starts.duality import screen
from holojax.solvers.joint.starts.duality.start import Duality
from tests.support.compare import assert_close, assert_equal
from tests.support.paths import ROOT
from tests.support.reference import KEY, check, sample

METHODS = pytest.mark.parametrize("method", [hj.Joint(), hj.Admm()], ids=["joint", "admm"])
HARDWARE = {
    "response": "lorentzian",
    "power_limit": "both",
    "split_floor": 1e-9,
    "circuit_noise": 1e-11,
}


def single(problem):
    return problem.replace(
        **{n: getattr(problem, n).astype(jnp.complex64) for n in ("h_id", "h_eh", "feed")}
    )


@pytest.mark.slow
@METHODS
def test_float32_gives_the_same_rates_and_true_flags(method):
    for fields in ({}, {"power": 1.0}, {"harvest_floor": 2e-6}):
        problem = sample(**fields)
        narrow, wide = hj.solve(single(problem), method), hj.solve(problem, method)
        assert narrow.w.dtype == jnp.complex64 and narrow.sum_rate.dtype == jnp.float32
        check(problem, narrow, slack=1e-4)
        assert narrow.feasible.all()
        assert narrow.sum_rate.mean() == pytest.approx(float(wide.sum_rate.mean()), abs=0.02)
    for factor in (1e-6, 1e6):
        p = problem.replace(
            h_id=problem.h_id * factor,
            h_eh=problem.h_eh * factor,
            noise=1e-11 * factor**2,
            harvest_floor=2e-6 * factor**2,
        )
        assert hj.solve(single(p), method).sum_rate.mean() == pytest.approx(
            float(wide.sum_rate.mean()), abs=0.02
        )


@pytest.mark.slow
def test_float32_keeps_its_floors_under_the_radiated_limit_or_warns():
    problem = sample(64, power_limit="radiated", harvest_floor=1.3e-7)
    found = hj.solve(single(problem))
    check(problem, found, slack=1e-4)
    assert found.feasible.all() and (found.floor_price > 0).any(1).mean() > 0.25
    with pytest.warns(UserWarning, match="float32 can miss a floor"):
        hj.solve(single(problem.replace(harvest_floor=1.0)))


def test_a_key_gives_the_same_draws_in_both_precisions():
    wide = sample()
    with jax.enable_x64(False):
        narrow = sample()
    assert narrow.h_id.dtype == jnp.complex64
    assert_close(narrow.h_id, wide.h_id, atol=1e-4 * abs(wide.h_id).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    "method, fields",
    [
        ("joint", {}),
        ("admm", {}),
        ("joint", {"objective": "min_rate", "feed_limit": 3e-3}),
        ("joint", HARDWARE),
        ("joint", {"subcarriers": 3}),
    ],
    ids=str,
)
def test_traces_inside_a_users_shard_map(method, fields):
    problem, each = sample(**fields), jax.P("draws")
    mesh = jax.sharding.AbstractMesh((2,), ("draws",), (jax.sharding.AxisType.Auto,))

    def rates(h_id, h_eh):
        return hj.solve(problem.replace(h_id=h_id, h_eh=h_eh), method).rates

    mapped = jax.shard_map(rates, mesh=mesh, in_specs=each, out_specs=each)
    gradient = jax.eval_shape(jax.grad(lambda *h: mapped(*h).sum()), problem.h_id, problem.h_eh)
    assert gradient.shape == problem.h_id.shape


@pytest.mark.slow
@pytest.mark.parametrize(
    "method, fields",
    [("joint", {}), ("admm", {}), ("joint", HARDWARE | {"subcarriers": 2})],
    ids=str,
)
def test_lowers_for_accelerators(method, fields, monkeypatch):
    def loss(scenario):
        s = hj.solve(scenario.sample(KEY, 512), method)
        return jnp.where(s.feasible, s.sum_rate + s.rates[:, 0], 0).sum()

    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    with jax.enable_x64(False):
        exported = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=["cuda", "tpu"])
        text = exported(hj.Scenario(**fields)).mlir_module()
    assert "callback" not in text.replace("test_lowers", "") and not re.search(r"[x<]f64", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_an_accelerators_program_finds_the_same_designs(monkeypatch):
    problem = sample(16, harvest_floor=4e-6)
    usual = hj.solve(problem)
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    found = hj.solve(problem)
    check(problem, found)
    assert (found.status == hj.Status.CONVERGED).all()
    assert np.median(abs(found.sum_rate - usual.sum_rate)) < 1e-9
    assert found.sum_rate.mean() == pytest.approx(float(usual.sum_rate.mean()), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "admm"])
def test_packing_the_draws_that_need_more_changes_none(method, monkeypatch):
    """Floors from slack to out of reach, and weights that leave a user out and take it up again."""
    rng, draws = np.random.default_rng(0), 48
    floors, weights = (
        10 ** rng.uniform(-7, -4.2, (draws, 1)),
        10 ** rng.uniform(-1.5, 0, (draws, 2)),
    )
    problem = sample(draws).replace(harvest_floor=floors, weights=weights)
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    plain = hj.solve(problem, method)
    monkeypatch.setattr(sizes, "_TAIL_LANES", 8)
    monkeypatch.setattr(sizes, "_BUSY_WEIGHTS", 2**13)
    jax.clear_caches()
    packed = hj.solve(problem, method)
    assert 4 < (~plain.feasible).sum() < draws / 2
    assert_equal(packed.feasible, plain.feasible)
    assert np.nanquantile(abs(packed.sum_rate / plain.sum_rate - 1), 0.9) < 1e-8


def test_only_the_draws_that_miss_a_floor_get_the_priced_screen(monkeypatch):
    climbed, seen = screen._climbed, collections.Counter()

    def counting(*arguments):
        lanes = arguments[-1].settings.psi.shape[-1]
        jax.debug.callback(lambda: seen.update({arguments[-2]: lanes}))
        return climbed(*arguments)

    monkeypatch.setattr(screen, "_climbed", counting)
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    monkeypatch.setattr(sizes, "_BUSY_WEIGHTS", 2**13)  # four searches
    problem = sample(64).replace(harvest_floor=np.where(np.arange(64) % 16, 0, 8e-6)[:, None])
    scaled = prepare(problem, None, None, None, None, Holds()).scaled
    jax.clear_caches()
    jax.block_until_ready(
        searched(scaled, KEY, np.zeros(64, np.int32), None, Duality(), 1, True, None)
    )
    jax.effects_barrier()
    assert seen[False] == 2 * 64 * 64 and 3 * 4 * 64 <= seen[True] <= 7 * 4 * 64


@pytest.mark.parametrize("batch", [(), (5,), (3, 47)])
def test_blocks_stay_on_an_accelerator_and_give_the_same(batch, monkeypatch):
    rng = np.random.default_rng(0)
    x, y = jnp.asarray(rng.normal(size=(*batch, 2))), jnp.asarray(rng.normal(size=(*batch[1:], 1)))
    own = {"x": blocks.Rows(x, (2,)), "y": blocks.Rows(y, (2,)), "z": blocks.Rows(3.0, ())}
    expected, convert = np.asarray(x) * np.asarray(y) + 3, np.asarray

    def on_the_host(x, *rest, **options):
        assert not isinstance(x, jax.Array)
        return convert(x, *rest, **options)

    def f(_, rows, live):
        assert isinstance(rows["x"], jax.Array)
        return {"sum": rows["x"] * rows["y"] + rows["z"][:, None], "live": jnp.asarray(live)}

    with monkeypatch.context() as patch:
        patch.setattr(devices, "on_cpu", lambda: False)
        patch.setattr(np, "asarray", on_the_host)
        found = blocks.run(f, (), own, batch, lambda: 32)
    assert_close(found["sum"], expected, 1e-14)
    assert found["live"].shape == batch and found["live"].all() and not found["sum"].committed


@pytest.mark.slow
def test_the_benchmark_of_a_device_passes_on_the_cpu(tmp_path):
    line = [sys.executable, "-m", "benchmarks.gpu_bench", "--small", "--out", tmp_path / "rows.csv"]
    subprocess.run(line, cwd=ROOT, check=True, timeout=1800)
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert [row["passed"] for row in rows[:8]] == ["True"] * 8
    assert [float(row["draws/s"]) > 0 for row in rows[8:]] == [True] * 2


@pytest.mark.slow
def test_a_batch_is_spread_over_the_accelerators_unless_it_is_placed():
    code = """
import jax, numpy as np, holojax as hj
from holojax.runtime import devices
from holojax.solvers import solve

problem, method, used = hj.Scenario(eh_users=0).sample(0, 20), hj.Admm(max_iterations=1), []
usual, solve_block = hj.solve(problem, method).sum_rate, solve._solve

def spy(*arguments):
    found = solve_block(*arguments)
    used.append((found.w.device.id, len(found.w)))
    return found

devices.on_cpu, solve._solve = lambda: False, spy
np.testing.assert_allclose(hj.solve(problem, method).sum_rate, usual, 1e-9)
assert sorted(used) == [(0, 16), (1, 16)], used
placed = hj.solve(jax.device_put(problem.select(slice(9)), jax.devices()[1]), method)
assert used[2:] == [(1, 16)] and placed.w.device.id == 1, used
"""
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
    subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=True, timeout=300)


@pytest.mark.slow
def test_check_tells_agreement_from_a_device_that_is_off(monkeypatch, capsys):
    assert main(["check", "--draws", "24"]) == 0
    assert "the results agree" in capsys.readouterr().out
    rates = iter([10.0, 10.0, 10.1, 10.1])
    monkeypatch.setattr(check_command, "_CALLS", {"Joint": lambda _: np.full(24, next(rates))})
    assert main(["check", "--draws", "24"]) == 2
    assert "Joint: the device disagrees" in capsys.readouterr().err


def test_check_finds_the_cpu_that_jax_platforms_hides():
    code = """
import sys, numpy as np
from holojax.cli import check, main

check._CALLS = {"Joint": lambda problem: np.ones(problem.batch_shape)}
sys.exit(main.main(["check", "--draws", "2"]))
"""
    settings = os.environ | {"JAX_PLATFORMS": "cuda"}
    ended = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, timeout=300
    )
    assert ended.returncode == 0 and b"the results agree" in ended.stdout


def test_once_jax_has_started_without_the_cpu_check_says_so(monkeypatch, capsys):
    listed = jax.local_devices

    def without_cpu(backend=None):
        return listed(backend=backend and "hidden")

    monkeypatch.setattr(jax, "local_devices", without_cpu)
    assert main(["check"]) == 2 and "needs the CPU too" in capsys.readouterr().err
    assert devices.cpu() is None
