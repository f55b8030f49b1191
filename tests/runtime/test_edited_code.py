"""Users' code is followed when a value or a helper that it reads changes, as in a notebook."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.runtime import programs
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import sample

W, PSI = np.full((6, 4), 0.01 + 0j), np.ones(25)


def radiated(problem):
    return np.asarray(hj.evaluate(problem, W, PSI[: problem.settings]).radiated_power)


def with_kind(kind, gain):
    class Lossy(hj.Response):
        def weight(self, psi, frequency):
            return gain[0](psi)

    class Dimmed(hj.Surface):
        def transfer(self, q, feed):
            return gain[0](q[:, None] * feed)

    return sample(3).replace(**{kind: {"response": Lossy, "surface": Dimmed}[kind]()})


@pytest.mark.parametrize("kind", ["response", "surface"])
def test_evaluate_follows_a_helper_a_number_and_an_array_edited_in_place(kind):
    gain, table = [lambda x: x], np.ones(25)
    problem = with_kind(kind, gain)
    whole = radiated(problem)
    gain[0] = lambda x: 0.5 * x
    assert_close(radiated(problem), whole / 4)
    gain[0] = lambda x: x * table.reshape(-1, *[1] * (x.ndim - 1))
    assert_close(radiated(problem), whole)
    table *= 0.1
    assert_close(radiated(problem.select(slice(2))), whole[:2] / 100)
    traced = jax.jit(lambda p: hj.evaluate(p, W, PSI).radiated_power)
    assert_close(traced(problem), whole / 100)


def test_unchanged_code_and_other_programs_stay_compiled():
    gain, plain = [lambda x: x], sample(3)
    problem = with_kind("response", gain)
    radiated(plain)
    ours = dict(programs.state().executables)
    radiated(problem)
    before = dict(programs.state().executables)
    radiated(problem)
    assert programs.state().executables == before
    gain[0] = lambda x: -x
    radiated(problem)
    assert programs.state().executables.items() >= ours.items()


@pytest.mark.parametrize("method", ["channels", "steering", "feed_matrix", "impedance_matrix"])
def test_a_scenario_follows_each_method_that_a_subclass_replaces(method):
    def made(gain):
        def scaled(self, *arguments):
            return gain[0] * getattr(hj.Scenario, method)(self, *arguments)

        return type("Mine", (hj.Scenario,), {method: scaled})(elements="2x2", feeds=2)

    def drawn(scenario):
        problem = scenario.sample(0, 2)
        return np.concatenate([np.ravel(x) for x in (problem.h_id, problem.feed, problem.coupling)])

    scenario = made(gain := [1.0])
    first, gain[0] = drawn(scenario), 0.5
    assert not np.allclose(drawn(scenario), first, 1e-6, 0)
    assert_equal(drawn(scenario), drawn(made([0.5])))


@pytest.mark.slow
def test_solve_and_the_bound_follow_a_response():
    gain = [1.0]

    class Lossy(hj.Response):
        def weight(self, psi, frequency):
            return gain[0] * jnp.ones_like(psi)

    problem = hj.Problem(h_id=np.ones((1, 2)), feed=np.eye(2), power=1, noise=1, response=Lossy())
    for gain[0] in (1.0, 0.5):
        exact = np.log2(1 + 2 * gain[0] ** 2)
        assert hj.solve(problem, hj.Slsqp(starts=1)).sum_rate == pytest.approx(exact)
        assert exact <= hj.upper_bound(problem) < 1.2 * exact
