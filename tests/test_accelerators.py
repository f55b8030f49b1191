"""What can be proved without an accelerator: float32, and clean programs for CUDA and TPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax import devices
from holojax.solvers.kernels import sizes
from tests.reference import KEY, check, sample

METHODS = pytest.mark.parametrize("method", [hj.Joint(), hj.Admm()], ids=["joint", "admm"])


def single(problem):
    return problem.replace(
        **{n: getattr(problem, n).astype(jnp.complex64) for n in ("h_id", "h_eh", "feed")}
    )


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


def test_a_key_gives_the_same_draws_in_both_precisions():
    wide = sample()
    with jax.enable_x64(False):
        narrow = sample()
    assert narrow.h_id.dtype == jnp.complex64
    np.testing.assert_allclose(narrow.h_id, wide.h_id, atol=1e-4 * abs(wide.h_id).max())


@METHODS
def test_traces_inside_a_users_shard_map(method):
    problem, each = sample(), jax.P("draws")
    mesh = jax.sharding.AbstractMesh((2,), ("draws",), (jax.sharding.AxisType.Auto,))

    def rates(h_id, h_eh):
        return hj.solve(problem.replace(h_id=h_id, h_eh=h_eh), method).rates

    mapped = jax.shard_map(rates, mesh=mesh, in_specs=each, out_specs=each)
    gradient = jax.eval_shape(jax.grad(lambda *h: mapped(*h).sum()), problem.h_id, problem.h_eh)
    assert gradient.shape == problem.h_id.shape


@METHODS
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators(method, platform, monkeypatch):
    def loss(scenario):
        s = hj.solve(scenario.sample(KEY, 512), method)
        return jnp.where(s.feasible, s.sum_rate + s.rates[:, 0], 0).sum()

    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    blocks = [sizes.block(sizes.Work(draws, 25, 4, 6)) for draws in (1, 1000, 10**6)]
    assert blocks[:2] == [16, 1024] and blocks[2] >= 16_384
    with jax.enable_x64(False):
        exported = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=[platform])
        text = exported(hj.Scenario()).mlir_module()
    assert "callback" not in text.replace("test_lowers", "") and not re.search(r"[x<]f64", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
