"""One program for any batch, and work that fits the machine."""

import re
import signal
import threading

import jax
import jax.numpy as jnp
import nbclient
import nbformat
import numpy as np
import pytest

import holojax as hj
from holojax.runtime import limits, programs
from tests.support.compare import assert_close, assert_equal
from tests.support.methods import compiled
from tests.support.reference import KEY, sample


def test_a_program_that_comes_from_disk_counts_as_compiled():
    for _ in range(2):
        programs.state().executables.clear()
        with compiled() as names:
            hj.Scenario(elements=(1, 2), feeds=1).user_positions(0, 2)
        assert "_positions" in names


@pytest.mark.parametrize("method", ["joint", "admm"])
def test_any_batch_reuses_the_programs_and_changes_no_draw(method):
    def rates(draws):
        problem = sample(draws, harvest_floor=2e-6)
        return hj.evaluate(problem, hj.solve(problem, method)).sum_rate

    first = np.asarray(rates(24))
    with compiled() as names:
        one, many = rates(None), rates(700)
    assert names == [] and one == first[0]
    assert_equal(np.asarray(many)[:24], first)


@pytest.mark.slow
@pytest.mark.parametrize("method", [hj.Joint(), hj.Admm(max_iterations=2)], ids=["joint", "admm"])
def test_an_eager_gradient_is_the_sum_over_its_draws_and_compiles_no_solver_again(method):
    def slope(first, draws):
        def rate(scenario):
            return jnp.sum(hj.solve(scenario.sample(KEY, draws, first=first), method).sum_rate)

        found = jax.grad(rate)(hj.Scenario())
        return np.array([found.power, found.pitch])

    few = slope(0, 5)
    with compiled() as names:
        rest, whole = slope(5, 295), slope(0, 300)
    assert_close(few + rest, whole, 1e-9)
    assert not [name for name in names if re.search("search|refine|report", name)]


def test_progress_is_reported_and_an_interrupt_stops_the_work(capsys):
    problem, heard = sample(5000), []

    def listen(done, total):
        heard.append((done, total))
        if done > 500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hj.solve(problem, progress=listen)
    assert heard == [(0, 5000), (256, 5000), (512, 5000)]
    hj.simulate(hj.Scenario(), 300, progress=True)
    assert "300/300 draws" in capsys.readouterr().err


def test_ctrl_c_stops_a_solve_between_its_blocks():
    problem, heard = sample(100_000), []

    def listen(done, total):
        heard.append(done)
        if done == 512:
            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            hj.solve(problem, progress=listen)
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard[-1] < 100_000


def test_a_notebook_gets_one_progress_line():
    code = """
from holojax.runtime.progress import reporting
with reporting("Joint", 9) as report:
    report(4, 9), report(9, 9)
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    (line,) = nbclient.execute(notebook, kernel_name="python3", timeout=300).cells[0].outputs
    assert line.data["text/plain"].startswith("Joint 9/9 draws, 0:00:0")


def test_a_light_program_is_the_same_function_inside_jit_and_grad():
    f = programs.light(lambda x: (x**3).sum())
    x = jnp.arange(3.0)
    assert f(x) == jax.jit(f)(x) == jax.jit(lambda: f(x))() == 9
    assert_equal(jax.jit(jax.vjp(f, x)[1])(1.0)[0], [0, 3, 12])


def test_a_job_that_cannot_fit_is_refused_at_once(monkeypatch):
    problem = sample()
    monkeypatch.setattr(limits, "memory", lambda: 2e9)
    with pytest.raises(ValueError, match=r"machine has 2 GB; use fewer draws"):
        hj.solve(problem.replace(power=np.ones((50_000, 1))))
    with pytest.raises(ValueError, match="do without what needs that matrix"):
        hj.Scenario(elements=(80, 80)).coupling_matrix()


def test_socp_does_not_depend_on_the_solves_before_it():
    problem, method = sample(harvest_floor=2e-6), hj.Socp(max_iterations=2)
    alone = hj.solve(problem.select(5), method)
    assert_equal(hj.solve(problem.select(slice(6)), method).w[5], alone.w)
