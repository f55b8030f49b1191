"""`Joint` finds the optima that leave users out, and its closed form is the real rate."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from benchmarks.peers import wmmse
from benchmarks.problems import scenarios
from holojax.kernels.lanes import Cx
from holojax.solvers.joint.starts.duality.exchange import exchange
from holojax.solvers.joint.starts.duality.rates import Powers, WeightedRates
from holojax.solvers.joint.starts.duality.targets import Targets
from tests.support.compare import assert_close
from tests.support.reference import check, host, sample

UNEVEN = [
    {"weights": [0.1, 1.0]},
    {"rician_factor": 1e3, "sector": 0.5},
    {"weights": [1.0, 0.1], "harvest_floor": 3e-6},
    {"rician_factor": 1e4, "sector": 0.2, "harvest_floor": 3e-6},
]


@pytest.mark.parametrize("fields", UNEVEN, ids=str)
def test_never_behind_serving_one_user_alone(fields):
    problem = sample(**fields)
    found = host(hj.solve(problem))
    check(problem, found)
    for only in np.eye(2):
        weights = problem.weights * only
        alone = hj.solve(problem.replace(weights=weights if weights.ndim else only))
        assert (found.sum_rate >= 0.995 * alone.sum_rate)[alone.feasible].all()
    assert (found.rates == 0).any() and not ((found.rates > 0) & (found.rates < 1e-6)).any()


def test_two_users_with_one_channel_converge():
    problem = sample()
    found = hj.solve(problem.replace(h_id=problem.h_id[:, np.array([0, 0])]))
    assert (found.status == hj.Status.CONVERGED).all() and (found.rates.min(1) == 0).all()


@pytest.mark.slow
def test_a_user_who_is_left_out_spoils_no_gradient():
    problem = sample(weights=[0.1, 1.0])
    best = hj.solve(problem)
    out = np.asarray((best.rates == 0).any(1))
    assert out.sum() > 3 and best.gradient_ok[out].all()

    def rates(power, **start):
        return hj.solve(problem.replace(power=power), **start).rates

    slope = jax.jvp(rates, (0.01,), (1.0,))[1]
    up, down = (rates(0.01 + d, init=(best.w, best.psi)) for d in (1e-6, -1e-6))
    assert_close(slope[out], ((up - down) / 2e-6)[out], 1e-4, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("snr", [10, 30])
def test_chooses_the_users_of_a_digital_array_as_well_as_wmmse(snr):
    problem, psi = scenarios.digital_array(8, 4, snr, 8, 0)
    found = hj.solve(problem, fixed_psi=psi)
    channels = host(problem.h_id).conj() * np.sqrt(hj.db(snr))
    peer = np.array([wmmse.best_of(h, np.ones(8), 40, 100) for h in channels])
    assert (found.sum_rate >= peer - 1e-3).all()


def uplink_rate(h, weights, shares):
    """By each user's MMSE receiver, in nats."""
    covariance = np.eye(h.shape[1]) + (h.conj().T * shares) @ h
    useful = shares * np.einsum("kl,lm,km->k", h, np.linalg.inv(covariance), h.conj()).real
    return -weights @ np.log(1 - useful)


def lanes(h, *vectors):
    return Cx.of(jnp.asarray(h @ h.conj().T)[..., None]), *(
        jnp.asarray(v)[:, None] for v in vectors
    )


def test_the_closed_form_is_the_rate_of_its_beams():
    rng = np.random.default_rng(0)
    h, weights = 3 * rng.normal(size=(3, 4, 2)) @ [1, 1j], np.array([1, 0.6, 0.8])
    gram, w, shares, none = lanes(h, weights, np.full(3, 1 / 3), np.zeros(0))
    read, uplink = jax.jit(WeightedRates().read), Powers(shares, none)
    for _ in range(60):
        reading = read(gram, Targets(w, none, none, w**0), uplink, jnp.ones((2, 1)))
        uplink = reading.state
    beams = h.conj().T @ np.asarray(reading.z.complex()[..., 0])
    downlink = wmmse.sum_rate(h, beams / np.linalg.norm(beams), weights) * np.log(2)
    assert reading.score[0] == pytest.approx(downlink, 1e-9)
    assert downlink == pytest.approx(uplink_rate(h, weights, np.asarray(uplink.shares[:, 0])), 1e-9)


def test_an_exchange_is_the_best_of_all_swaps():
    rng, weights, swapped = np.random.default_rng(0), np.ones(6), 0
    shares = np.array([1, 1, 1, 0, 0, 0]) / 3
    for h in 30 * rng.normal(size=(8, 6, 3, 2)) @ [1, 1j]:
        after = np.asarray(exchange(*lanes(h, weights, shares)))[:, 0]
        options = [shares] + [
            shares + (np.eye(6)[j] - np.eye(6)[i]) / 3
            for i, j in itertools.product(range(3), range(3, 6))
        ]
        best = max(uplink_rate(h, weights, option) for option in options)
        assert uplink_rate(h, weights, after) == pytest.approx(best, 1e-3)
        swapped += not np.allclose(after, shares)
    assert swapped > 3
