"""Least power and max-min against their exact answers, and what must not change an answer."""

import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close
from tests.support.reference import check, host, measure, sample

DRAWS = 96
ARRAYS = pytest.mark.parametrize("users, antennas", [(6, 6), (5, 3)])


def channels(rng, users, antennas):
    """Gains over 60 dB, and in most draws a shared part that leaves the users nearly parallel."""
    own, shared = (rng.normal(size=(DRAWS, k, antennas, 2)) @ [1, 1j] for k in (users, 1))
    h = own + rng.choice([0, 3, 30, 300], (DRAWS, 1, 1)) * shared
    return (
        h / np.linalg.norm(h, axis=2, keepdims=True) * 10 ** rng.uniform(-2, 1, (DRAWS, users, 1))
    )


def uplink_sinr(h, powers):
    """Of the MMSE receivers. By duality, the same total power gives the downlink the same."""
    scaled = h * np.sqrt(powers)[..., None]
    errors = np.linalg.inv(np.eye(h.shape[1]) + scaled.conj() @ scaled.mT).diagonal(0, 1, 2)
    return 1 / errors.real - 1


def on_array(h, objective, **fields):
    antennas = h.shape[-1]
    problem = hj.Problem(h_id=h, feed=np.eye(antennas), noise=1.0, objective=objective, **fields)
    found = hj.solve(problem, fixed_psi=np.ones(antennas))
    check(problem, found)
    return found.objective


def least_power(users, antennas):
    """Channels, rate floors that some power meets, that power, and budgets up to 80 dB above."""
    rng = np.random.default_rng(users)
    h = channels(rng, users, antennas)
    rates = 10 ** rng.uniform(-1.5, 0.9, (DRAWS, 1)) * rng.uniform(0.2, 1, (DRAWS, users))
    load = 1 - 2**-rates
    load *= np.minimum(0.95 * antennas / load.sum(1, keepdims=True), 1)
    sinr, powers = load / (1 - load), np.ones((DRAWS, users))
    for _ in range(3000):
        powers *= sinr / uplink_sinr(h, powers)
    assert_close(uplink_sinr(h, powers), sinr, 1e-6)
    need = powers.sum(1)
    return h, np.log2(1 + sinr), need, need * 10 ** rng.uniform(0.001, 8, DRAWS)


@pytest.mark.slow
@pytest.mark.users_compiler
@ARRAYS
def test_least_power_is_exact(users, antennas):
    h, rates, need, budget = least_power(users, antennas)
    assert_close(on_array(h, "power", power=budget, rate_floor=rates), need, 1e-4)


@pytest.mark.slow
def test_a_slack_feed_limit_changes_nothing():
    h, rates, need, budget = least_power(4, 5)
    found = on_array(h, "power", power=budget, rate_floor=rates, feed_limit=need[:, None])
    assert_close(found, need, 1e-4)


@pytest.mark.slow
@ARRAYS
def test_max_min_is_exact(users, antennas):
    rng = np.random.default_rng(users)
    h, budget = channels(rng, users, antennas), 10 ** rng.uniform(-2, 6, DRAWS)
    weights, powers = 10 ** rng.uniform(-0.7, 0, (DRAWS, users)), np.ones((DRAWS, users))
    for _ in range(3000):
        rates = weights * np.log2(1 + uplink_sinr(h, powers))
        powers /= np.sqrt(rates)
        powers *= budget[:, None] / powers.sum(1, keepdims=True)
    assert_close(rates.min(1), rates.max(1), 1e-6)
    found = on_array(h, "min_rate", power=budget, weights=weights)
    assert_close(found, rates.min(1), 1e-4)


@pytest.mark.slow
def test_the_surfaces_least_power_ignores_the_budget_the_units_and_the_users_order():
    problem = sample(DRAWS, harvest_floor=1e-6).replace(rate_floor=4.0, objective="power")
    need = np.asarray(hj.solve(problem).objective)
    for times in (1.1, 1e3, 1e8):
        found = hj.solve(problem.replace(power=times * need)).objective
        assert np.mean(found / need) == pytest.approx(1, 1e-3)
    tiny = problem.replace(power=1e-11, noise=1e-20, harvest_floor=1e-15)
    assert np.mean(1e9 * hj.solve(tiny).objective / need) == pytest.approx(1, 1e-3)
    swapped = problem.replace(h_id=problem.h_id[:, ::-1], h_eh=problem.h_eh[:, ::-1])
    assert np.mean(hj.solve(swapped).objective / need) == pytest.approx(1, 5e-3)


@pytest.mark.slow
def test_each_side_of_the_rate_energy_region_reaches_the_others_points():
    floors = np.geomspace(1e-7, 6e-6, DRAWS)[:, None]
    problem = sample(DRAWS, harvest_floor=1e-6)
    by_rate = host(hj.solve(problem.replace(harvest_floor=floors)))
    rates, harvested, _ = measure(problem, by_rate.w, by_rate.psi)
    back = problem.replace(harvest_floor=0, rate_floor=0.995 * rates, objective="harvest")
    assert (hj.solve(back).objective >= 0.995 * harvested.sum(1)).all()

    floors = np.linspace(0.1, 0.9, DRAWS)[:, None] * rates
    by_harvest = host(hj.solve(back.replace(rate_floor=floors)))
    rates, harvested, _ = measure(problem, by_harvest.w, by_harvest.psi)
    back = problem.replace(harvest_floor=0.995 * harvested)
    again = host(hj.solve(back))
    assert (again.sum_rate >= 0.995 * rates.sum(1))[again.feasible].all()
    # Next to the very most harvest, the sum-rate's screen can miss the one ψ that gets there.
    assert again.feasible[DRAWS // 3 :].all() and again.feasible.mean() > 0.95
    assert hj.solve(back, init=by_harvest).feasible.all()
