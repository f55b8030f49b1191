"""Users' own solvers and channel models."""

import dataclasses
import importlib
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.model.functions import Function
from tests.support.compare import assert_close, assert_equal
from tests.support.methods import Given
from tests.support.reference import DRAWS, KEY, check, host, sample

START = hj.Admm(max_iterations=0)


def matched(xp, problem, psi):
    h = problem.h_id.conj() * psi[:, None] @ problem.feed
    w = xp.pad(h.conj().mT, ((0, 0), (0, 0), (0, problem.h_eh.shape[1])))
    return w * xp.sqrt(problem.power / (abs(w) ** 2).sum((1, 2)))[:, None, None], psi


class InNumpy(hj.Method):
    level: float = 1.0

    def design(self, problem, key, fixed_psi=None):
        p = host(problem)
        psi = np.full(p.h_id[:, 0].shape, self.level) if fixed_psi is None else fixed_psi
        return matched(np, p, np.asarray(psi))


@dataclasses.dataclass
class InJax(hj.Method):
    def design(self, problem, key):
        return matched(jnp, problem, jnp.ones(problem.h_id[:, 0].shape))


def test_numpy_and_jax_agree_and_are_judged_like_ours():
    problem = sample(harvest_floor=3e-7)
    problem = problem.replace(h_id=problem.h_id.at[0, 0, 0].set(jnp.nan))
    found = hj.solve(problem, InNumpy())
    check(problem.select(slice(1, None)), jax.tree.map(lambda x: x[1:], found))
    assert set(found.status.tolist()) == {1, 2, 3} and not found.gradient_ok.any()
    traced = jax.jit(lambda p: hj.solve(p, InJax()))(problem)
    assert_close(traced.sum_rate, found.sum_rate, 1e-10, some_nan=True)
    chex.assert_trees_all_equal_shapes_and_dtypes(found, traced, hj.solve(problem, START))
    assert hj.solve(problem.select(1), InNumpy(level=0.5)).psi.tolist() == [0.5] * 25
    with pytest.raises(TypeError, match=r"InNumpy\.design uses NumPy"):
        jax.jit(lambda p: hj.solve(p, InNumpy()))(problem)


def test_an_optimum_from_outside_is_converged_and_gets_its_prices():
    problem = sample(harvest_floor=8e-6)
    best = host(hj.solve(problem))
    w, psi = best.w.copy(), best.psi.copy()
    w[0], w[1], psi[2, 0] = np.nan, 1.01 * w[1], 1.5
    found = hj.solve(problem, Given(w, psi))
    assert found.status.tolist() == [hj.Status.INFEASIBLE] * 3 + [hj.Status.CONVERGED] * (DRAWS - 3)
    assert_close(found.floor_price[3:], best.floor_price[3:], 1e-5, 1e-2)
    assert not hj.solve(problem, Given(best.w, best.psi), fixed_psi=np.ones(25)).feasible.any()


def test_a_subclass_of_ours_can_build_on_its_design():
    class Halved(hj.Admm):
        def design(self, problem, key):
            w, psi = super().design(problem, key)
            return w / 2, psi

    problem = sample()
    found = hj.solve(problem, Halved(max_iterations=0))
    assert_close(found.w, hj.solve(problem, START).w / 2, atol=1e-12)


@pytest.mark.parametrize(
    "method, options, message",
    [
        (Given(np.ones((DRAWS, 6, 2)), np.ones((DRAWS, 25))), {}, r"w of shape \[D, L, K\+G\]"),
        (Given(np.ones((DRAWS, 6, 4)), np.ones(25)), {}, r"psi of shape \[D, N\] = \(24, 25\)"),
        (Given(np.ones((DRAWS, 6, 4)), np.ones((DRAWS, 25)) * 1j), {}, "psi of Given.* real"),
        (Given(None), {}, "a pair"),
        (InJax(), {"bits": 1}, "InJax cannot work with bits"),
    ],
)
def test_wrong_answers_get_a_clear_error(method, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hj.solve(sample(), method, **options)


class Shadowed(hj.Scenario):
    spread: float = 6.0
    layers: int = 2

    def channels(self, key, positions):
        loss = self.spread * jax.random.normal(key, (self.layers, len(positions), 1)).mean(0)
        return super().channels(key, positions) * 10 ** (loss / 20)


class Tabled(hj.Scenario):
    def sample(self, key, draws=None, *, first=0):
        table = [np.random.default_rng(first + i).normal(size=(4, 25)) for i in range(draws)]
        h = 1e-3 * np.array(table, complex)
        return super().sample(key, draws).replace(h_id=h[:, :2], h_eh=h[:, 2:], coupling=None)


@pytest.mark.parametrize("method", [START, InNumpy()], ids=["ours", "theirs"])
@pytest.mark.parametrize("scenario", [Shadowed(), Tabled()], ids=["channels", "sample"])
def test_simulate_draws_from_a_users_model(scenario, method):
    direct = hj.solve(scenario.sample(KEY, 300), method).sum_rate
    assert_close(hj.simulate(scenario, 300, method).true_sum_rate, direct, 1e-8, some_nan=True)
    noisy = scenario.replace(channel_error=0.1)
    truth, estimate = noisy.sample(KEY, 300).h_id, noisy.estimate(KEY, 300).h_id
    error = (abs(estimate - truth) ** 2).sum(-1) / (abs(truth) ** 2).sum(-1)
    assert error.mean() == pytest.approx(0.1, rel=0.05)


def test_models_that_would_mislead_are_refused():
    class Repeats(hj.Scenario):
        def sample(self, key, draws=None, *, first=0):
            return super().sample(key, draws)

    class Transposed(hj.Scenario):
        def channels(self, key, positions):
            return super().channels(key, positions).T

    with pytest.raises(ValueError, match="ignores first"):
        hj.simulate(Repeats(), 1000, InNumpy())
    with pytest.raises(ValueError, match=r"Transposed.channels must return shape \[K\+G, N\]"):
        Transposed().sample(KEY, 3)


def test_sweep_of_a_users_own_field_and_method(tmp_path):
    settings = {"draws": 40, "methods": [START, InNumpy()], "schemes": ["optimised", "hdma"]}
    with hj.sweep(tmp_path, Shadowed(), {"spread": [0.0, 9.0]}, **settings) as data:
        for spread in (0.0, 9.0):
            direct = hj.solve(Shadowed(spread=spread).sample(KEY, 40), InNumpy()).sum_rate
            stored = data.sum_rate.loc[spread, "optimised", "innumpy"]
            assert_close(stored, direct, 1e-8, some_nan=True)
    with pytest.raises(TypeError, match=r"scheme fixed: InJax .* fixed_psi"):
        hj.sweep(tmp_path / "new", schemes=["fixed"], methods=[InJax()])
    assert not (tmp_path / "new").exists()


SOURCE = """
import functools, jax, numpy as np
import holojax as hj
import helpers

TABLE = np.array([1.0, 0.5])

@jax.jit
def shrink(x, by=1.0):
    return x * by * 0.9

class Mine(hj.Method):
    steps = 3

    def design(self, problem, key):
        from late import value
        w = np.full((len(problem.power), 6, 4), 0.01 * TABLE[1] * helpers.gain() * value)
        return w, shrink(np.ones((len(w), 25)))

class Model(hj.Scenario):
    def channels(self, key, positions):
        return 2.0 * super().channels(key, positions)
"""
FILES = {"mine": SOURCE, "helpers": "def gain():\n    return 1.25\n", "late": "value = 0.75\n"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def edited(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    return edited


def run_edited(folder, module, draws=40, **options):
    with hj.sweep(folder, module.Model(), draws=draws, methods=[module.Mine()], **options) as data:
        return data.rates.values.reshape(draws, -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "old, new", [("0.01", "0.011"), ("1.25", "1.5"), ("0.75", "0.25"), ("2.0", "2.1")]
)
def test_a_sweep_resumes_only_while_its_draws_come_out_the_same(load, tmp_path, old, new):
    out = tmp_path / "out"
    first = run_edited(out, load())
    files = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    for draws in (40, 70):
        with pytest.raises(ValueError, match=r"method mine.* differs in .*--resume-anyway"):
            run_edited(out, load(old, new), draws)
    assert files == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    mixed = run_edited(out, load(old, new), 70, resume_anyway=True)
    assert_equal(mixed[:32], first[:32])


@pytest.mark.slow
def test_rounding_and_comments_do_not_stop_a_sweep(load, tmp_path):
    first = run_edited(tmp_path / "out", load())
    run_edited(tmp_path / "out", load("class Mine", "# a comment\nclass Mine"), 50)
    grown = run_edited(tmp_path / "out", load("1.25", "1.25000001"), 70)
    assert_equal(grown[:32], first[:32])


def test_methods_that_differ_only_in_an_object_keep_their_own_results(tmp_path):
    class Level(hj.Method):
        rule = None

        def design(self, problem, key):
            draws = len(problem.power)
            return np.full((draws, 6, 4), 0.01), np.full((draws, 25), self.rule())

    methods = {"low": Level(rule=lambda: 0.1), "high": Level(rule=lambda: 1.0)}
    with hj.sweep(tmp_path, hj.Scenario(harvest_floor=0), draws=5, methods=methods) as data:
        low, high = (data.radiated_power.sel(solver=name).values for name in methods)
    assert_close(high, 100 * low)


def test_functions_share_a_program_only_if_their_derivatives_agree_too():
    problem = hj.Scenario().sample(0, 1)

    def program(f):
        return Function.of("objective", "value", [lambda e: f(e.sum_rate)], problem, 0).program

    def with_slope(slope):
        f = jax.custom_jvp(lambda x: x)
        f.defjvp(lambda x, dx: (f(*x), slope(x[0]) * dx[0]))
        return f

    def on_host(f):
        return lambda x: jax.pure_callback(f, jax.typeof(x), x)

    def one(x):
        return 1.0 + 0 * x

    assert program(with_slope(one)) == program(with_slope(one))
    assert program(lambda x: jax.nn.softplus(x)) == program(jax.nn.softplus)
    assert program(with_slope(one)) != program(with_slope(lambda x: -1.0 + 0 * x))
    assert program(with_slope(with_slope(one))) != program(with_slope(with_slope(jax.numpy.sin)))
    assert program(on_host(lambda x: x)) != program(on_host(lambda x: -x))
