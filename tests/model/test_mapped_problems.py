"""A `Problem` that `jax.vmap` or a stack has made is a batch of the problems that went in."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close
from tests.support.reference import sample

W, PSI = np.eye(6, 4) * 0.01 + 0j, np.ones(25)


def rates(problem):
    return hj.evaluate(problem, W, PSI).sum_rate


@pytest.mark.parametrize("draws", [None, 2])
def test_a_value_for_each_draw_is_not_one_for_each_user(draws):
    def make(noise):
        return hj.Scenario(noise=noise).sample(0, draws)

    noises = jnp.array([1e-13, 1e-9])
    each = [make(noise) for noise in noises]
    expected = np.array([rates(one) for one in each])
    for mapped in (jax.vmap(make)(noises), jax.tree.map(lambda *x: jnp.stack(x), *each)):
        assert mapped.batch_shape == expected.shape
        for got in (rates(mapped), jax.jit(rates)(mapped), jax.vmap(rates)(mapped)):
            assert_close(got, expected)
        assert_close(rates(mapped.select(1)), expected[1])
        assert_close(rates(mapped.replace(weights=2.0)), 2 * expected)


def test_solve_reads_it_so_too():
    floors = jnp.array([1e-7, 4e-6])
    mapped = jax.vmap(lambda floor: hj.Scenario(harvest_floor=floor).sample(0))(floors)
    found = hj.solve(mapped)
    assert found.harvested[1].min() >= 4e-6 and found.sum_rate[0] > found.sum_rate[1]


def test_structures_and_jacobians_keep_their_shapes():
    problem = sample(2)
    assert jax.tree.structure(problem) == jax.tree.structure(problem.select(0))
    assert jax.jacobian(rates)(problem).noise.shape == (2,)


def test_a_field_that_draws_must_share_is_kept_if_they_do_and_else_refused():
    class Lossy(hj.Response):
        gain: float

        def weight(self, psi, frequency):
            return self.gain * psi

    def make(gain):
        return sample(None).replace(response=Lossy(gain=gain))

    assert_close(rates(jax.vmap(make)(jnp.full(2, 0.5))), [rates(make(0.5))] * 2)
    with pytest.raises(ValueError, match=r"response\.gain was mapped"):
        rates(jax.vmap(make)(jnp.array([0.5, 1])))
