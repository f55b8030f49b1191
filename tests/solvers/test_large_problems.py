"""Many users, many elements, and a sweep over sizes."""

import threading

import jax
import numpy as np
import pytest

import holojax as hj
from holojax.runtime import devices
from holojax.solvers.solve import solve
from holojax.studies import lookahead, padding
from holojax.studies.plan import Series
from tests.support.compare import assert_close
from tests.support.reference import check, sample


@pytest.mark.slow
def test_many_users_converge_though_most_of_them_are_idle():
    problem = sample(4, id_users=8, eh_users=4, feeds=16, elements=(4, 4), harvest_floor=1e-6)
    found = hj.solve(problem, hj.Joint(max_steps=600))
    check(problem, found)
    assert (found.status == hj.Status.CONVERGED).all()
    assert (found.rates == 0).any() and (found.floor_price > 0).any()


@pytest.mark.slow
def test_a_sweep_over_sizes_shares_a_program_and_gives_what_solve_gives(tmp_path, monkeypatch):
    solved = set()

    def spy(problem, *arguments, **options):
        solved.add(problem.sizes["N"])
        return solve(problem, *arguments, **options)

    monkeypatch.setattr(padding, "solve", spy)
    scenario = hj.Scenario(harvest_floor=2e-6)
    sizes = {"elements": [(6, 6), (8, 8)]}
    with hj.sweep(tmp_path, scenario, sizes, draws=32, designs=True) as data:
        small = data.isel(elements=0).squeeze().load()
    problem = scenario.replace(elements=(6, 6)).sample(0, 32)
    exact = jax.device_get(hj.solve(problem))
    assert solved == {64} and small["gradient_ok"].all()
    assert np.isnan(small["psi"][:, 36:]).all()
    assert float(small["sum_rate"].mean()) == pytest.approx(exact.sum_rate.mean(), rel=1e-4)
    assert (abs(small["sum_rate"] - exact.sum_rate) < 1e-9).mean() > 0.9
    w = small["w_real"].values + 1j * small["w_imag"].values
    again = hj.evaluate(problem, w, small["psi"].values[:, :36])
    assert_close(again.sum_rate, small["sum_rate"], 1e-9)


def test_later_shapes_compile_on_a_thread_but_never_a_users_own_code(monkeypatch):
    class Mine(hj.Scenario):
        pass

    ahead, both = {}, threading.Barrier(2, timeout=60)

    def spy(task, size):
        ahead[size] = threading.current_thread()
        both.wait()

    monkeypatch.setattr(lookahead, "_compile", spy)
    monkeypatch.setattr(devices, "cores", lambda: 2)
    scenarios = {
        "first": hj.Scenario(),
        "same shape": hj.Scenario(power=1.0),
        "own": Mine(elements=(3, 3)),
        "too large": hj.Scenario(elements=(64, 64)),
        "new shape": hj.Scenario(elements=(4, 4)),
    }
    tasks = {name: Series(s, "optimised", hj.Joint()) for name, s in scenarios.items()}
    turns = lookahead.in_turn(tasks, {name: name for name in tasks})
    assert next(turns) == "first"
    both.wait()
    assert list(turns) == list(tasks)[1:]
    assert list(ahead) == ["new shape"] and ahead["new shape"] is not threading.current_thread()


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields, most_steps", [({}, 100), ({"response": "lorentzian"}, 300)], ids=["real", "complex"]
)
def test_a_large_surface_converges_in_few_steps(fields, most_steps):
    problem = hj.Scenario(elements=(96, 96), coupling="none", **fields).sample(0, 4)
    found = hj.solve(problem)
    assert (found.status == hj.Status.CONVERGED).all() and found.iterations.mean() < most_steps
    assert (found.sum_rate > 0.95 * hj.upper_bound(problem)).all()
