"""Coupling without an N x N matrix, against NumPy's dense solve."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.kernels import sizes, toeplitz
from holojax.model.coupling import GridCoupling, coupling_of
from holojax.model.metrics import fold_coupling
from holojax.runtime import limits
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import KEY, check
from tests.support.surfaces import normal


@pytest.fixture
def every_grid_is_large(monkeypatch):
    jax.clear_caches()
    monkeypatch.setattr(limits, "MATRIX_IS_FASTER", 0)
    yield
    jax.clear_caches()


def dense_coupling(s):
    z = np.asarray(s.impedance_matrix())
    inverse, source = np.linalg.inv(z), s.source_impedance
    return np.linalg.inv(np.eye(len(z)) + source * inverse) * (1 + source / z[0, 0])


@pytest.mark.parametrize("grid", [(1, 1), (1, 7), (6, 1), (7, 11)], ids=str)
def test_products_and_solves_agree_with_the_matrix(grid):
    rng = np.random.default_rng(33)
    row, column = np.divmod(np.arange(np.prod(grid)), grid[1])
    both = jax.jit(lambda t, x: (toeplitz.product(t, x), *toeplitz.solve(t, x)))
    for _ in range(8):
        table = normal(rng, *grid) / (1 + row + column).reshape(grid) ** 2
        table[0, 0] += 5
        table, x = (a * 10 ** rng.uniform(-30, 30) for a in (table, normal(rng, *grid)))
        matrix = table[abs(row[:, None] - row), abs(column[:, None] - column)]
        product, solved, converged = both(table, x)
        assert converged
        for found, exact in ((product, matrix), (solved, np.linalg.inv(matrix))):
            exact = exact @ x.ravel()
            assert_close(found.ravel(), exact, atol=1e-10 * abs(exact).max())


@pytest.mark.parametrize("coupling", ["paper", "passive"])
def test_folded_channels_agree_with_the_dense_solve(coupling, every_grid_is_large):
    rng, fold = np.random.default_rng(0), jax.jit(fold_coupling)
    for _ in range(12):
        s = hj.Scenario(
            elements=(9, 14),
            coupling=coupling,
            pitch=10 ** rng.uniform(-1.2, 0.2),
            dipole_length=rng.uniform(0.03, 0.12),
            source_impedance=10 ** rng.uniform(1, 5) * np.exp(1j * rng.uniform(-1, 1)),
        )
        problem = s.sample(KEY, 2)
        assert isinstance(coupling_of(problem), GridCoupling)
        for name in ("h_id", "h_eh"):
            exact = np.asarray(getattr(problem, name)) @ dense_coupling(s).conj()
            found = getattr(fold(problem), name)
            assert_close(found, exact, atol=1e-9 * abs(exact).max())


def test_an_accelerator_folds_many_channels_at_once(every_grid_is_large, monkeypatch):
    s = hj.Scenario(elements=(5, 7))
    problem = s.sample(KEY, 3)
    problem = problem.replace(h_id=problem.h_id.at[1, 0, 0].set(jnp.nan))
    monkeypatch.setattr(sizes, "grid_solves", lambda elements: 8)
    exact = np.asarray(problem.h_id) @ dense_coupling(s).conj()
    assert_close(jax.jit(fold_coupling)(problem).h_id, exact, 1e-9, some_nan=True)


def test_a_large_problem_holds_no_matrix_until_it_is_read():
    s = hj.Scenario(elements=(41, 50))
    problem = s.sample(KEY, 2)
    for held in (problem, problem.replace(power=1.0), problem.select(0)):
        assert max(x.size for x in map(np.asarray, jax.tree.leaves(held))) < 20 * 2050
    assert "with coupling" in repr(problem) and problem.replace(coupling=None).coupling is None
    assert_equal(problem.h_id, s.replace(coupling="none").sample(KEY, 2).h_id)
    assert isinstance(problem.coupling, jax.Array) and problem.coupling is problem.coupling
    w, psi = normal(np.random.default_rng(0), 6, 4), np.linspace(0, 1, 2050)
    exact = np.asarray(problem.h_id).conj() @ np.asarray(problem.coupling) * psi @ problem.feed @ w
    assert_close(hj.evaluate(problem, w, psi).signals[:, :2], exact, 1e-9)
    with pytest.raises(ValueError, match="a gradient has none"):
        _ = jax.tree.map(jnp.zeros_like, problem).coupling


@pytest.mark.slow
def test_no_ordinary_call_forms_the_matrix(every_grid_is_large, monkeypatch, tmp_path):
    class Even(hj.Method):
        def design(self, problem, key, fixed_psi=None):
            w = np.full((len(problem.h_id), 6, problem.beams), 1e-3)
            return w, np.ones((len(w), problem.settings)) if fixed_psi is None else fixed_psi

    monkeypatch.setattr(limits, "COUPLED_ELEMENTS", 9)  # so that forming it raises
    s = hj.Scenario(harvest_floor=0)
    problem = s.sample(KEY, 2).replace(power=1.0, rate_floor=0.0).select(slice(2))
    assert "with coupling" in repr(pickle.loads(pickle.dumps(problem)))
    found = hj.solve(problem, Even())
    assert_close(hj.evaluate(problem, found).sum_rate, found.sum_rate)
    slope = jax.grad(lambda x: hj.evaluate(problem.replace(noise=x), found).sum_rate[0])(1e-9)
    assert slope < 0
    vary = {"channel_error": [0, 0.1]}
    data = hj.sweep(tmp_path, s, vary, draws=2, methods=[Even()], schemes=["optimised", "hdma"])
    assert np.isfinite(data.sum_rate).all()


def test_what_needs_a_matrix_is_refused_past_its_limit():
    largest = hj.Scenario(elements=(256, 256))
    for call in (
        largest.coupling_matrix,
        largest.impedance_matrix,
        lambda: largest.replace(correlated=True),
        lambda: largest.replace(outage=0.05),
    ):
        with pytest.raises(ValueError, match="N x N matrix: 65,536 is past the limit"):
            call()


def test_a_solve_that_does_not_converge_is_never_used(every_grid_is_large, monkeypatch):
    s = hj.Scenario(elements=(4, 4))
    problem = s.sample(KEY, 2)
    jax.clear_caches()
    monkeypatch.setattr(toeplitz, "_MOST_STEPS", 1)
    assert np.isnan(fold_coupling(problem).h_id).all()
    assert_close(coupling_of(s.sample(KEY, 2)), dense_coupling(s), 1e-9)
    monkeypatch.setattr(limits, "COUPLED_ELEMENTS", 9)
    with pytest.raises(ValueError, match="does not converge"):
        s.sample(KEY, 2)


@pytest.mark.slow
def test_designs_and_bounds_are_those_of_the_matrix(every_grid_is_large):
    problem = hj.Scenario().sample(KEY, 12)
    dense = problem.replace(coupling=problem.coupling)
    found = hj.solve(problem)
    check(dense, found)
    assert_close(found.sum_rate, hj.solve(dense).sum_rate, 1e-9)
    assert_close(hj.upper_bound(problem), hj.upper_bound(dense), 1e-7)
    assert_close(hj.simulate(hj.Scenario(), 12).true_sum_rate, found.sum_rate, 1e-9)
    spoilt = hj.solve(problem.replace(h_id=problem.h_id.at[3, 0, 0].set(jnp.nan)))
    assert list(np.flatnonzero(spoilt.status == hj.Status.INVALID)) == [3]
    assert_equal(spoilt.sum_rate[4:], found.sum_rate[4:])
    w, psi = found.w, found.psi
    blurred = [hj.evaluate(p.replace(id_error=1e-9), w, psi).rates for p in (problem, dense)]
    assert_close(*blurred, 1e-9)
    with jax.enable_x64(False):
        narrow = hj.evaluate(hj.Scenario().sample(KEY, 12), np.asarray(w), np.asarray(psi))
    assert_close(narrow.harvested, found.harvested, 1e-3)


@pytest.mark.slow
def test_derivatives_are_those_of_the_matrix(every_grid_is_large):
    s = hj.Scenario(elements=(3, 4))
    w, psi = normal(np.random.default_rng(0), 6, 4) / 100, np.linspace(0.1, 1, 12)

    def rate(x, dense):
        own, source = x[1] + 1j * x[2], x[3] + 1j * x[4]
        changed = s.replace(pitch=x[0], antenna_impedance=own, source_impedance=source)
        problem = changed.sample(KEY, 2)
        problem = problem.replace(coupling=changed.coupling_matrix()) if dense else problem
        return hj.evaluate(problem, w, psi).sum_rate.sum()

    x = jnp.array([0.25, 0.8, -17.8, 50, 3])
    for derivative in (jax.grad, lambda f: jax.jit(jax.hessian(f), static_argnums=1)):
        found, exact = (derivative(rate)(x, dense) for dense in (False, True))
        assert_close(found, exact, 1e-7, 1e-12)
