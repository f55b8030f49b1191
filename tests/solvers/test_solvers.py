"""What `Admm`, `Socp` and `Joint` promise on ordinary problems."""

import gc
import itertools
import sys

import chex
import jax
import numpy as np
import pytest

import holojax as hj
from benchmarks.peers import numpy_admm, slsqp
from holojax.runtime import programs
from holojax.solvers.alternating import cone
from tests.support.compare import assert_close, assert_equal
from tests.support.methods import compiled
from tests.support.reference import DRAWS, check, host, measure, rows, sample

METHODS = pytest.mark.parametrize("method", [hj.Joint(), hj.Admm()], ids=["joint", "admm"])


@pytest.mark.parametrize("floor", [1e-7, 2e-6, 8e-6])
def test_admm_iterates_are_feasible_and_never_fall(floor):
    problem = sample(harvest_floor=floor)
    found = hj.solve(problem, hj.Admm(history=True))
    check(problem, found)
    assert found.feasible.all() and (np.diff(found.history) >= 0).all()
    assert_close(found.history[:, -1], found.sum_rate, 1e-10)
    assert (found.history[:, -1] > found.history[:, 0] + 0.1).all()
    step = first = hj.algorithms.feasible_start(problem)
    assert ((abs(step.w[..., :2]) ** 2).sum(1) > 0.01 * 0.01).all()
    for _ in range(6):
        last, step = (
            step,
            hj.solve(problem, hj.Admm(max_iterations=1, inner_steps=5), init=(step.w, step.psi)),
        )
        check(problem, step)
        assert step.feasible.all() and (step.sum_rate >= last.sum_rate - 1e-10).all()
    assert step.sum_rate.mean() > first.sum_rate.mean() + 1


@pytest.mark.parametrize("floor", [1e-7, 2e-6])
def test_admm_keeps_up_with_socp(floor):
    problem = sample(harvest_floor=floor)
    fast, slow = (hj.solve(problem, m(history=True)) for m in (hj.Admm, hj.Socp))
    check(problem, slow)
    assert_close(fast.history[:, 0], slow.history[:, 0], 1e-9)
    assert fast.sum_rate.mean() == pytest.approx(float(slow.sum_rate.mean()), rel=0.005)


def test_admm_climbs_further_from_its_start_than_from_zero_forcing():
    problem = sample()
    h = rows(problem)[0] @ host(problem.feed)
    beams = np.linalg.pinv(h)
    w = np.pad(beams / np.linalg.norm(beams, axis=1, keepdims=True), ((0, 0), (0, 0), (0, 2)))
    nulled = hj.solve(problem, hj.Admm(), init=(w * 0.005**0.5, np.ones((DRAWS, 25))))
    assert hj.solve(problem, hj.Admm()).sum_rate.mean() > nulled.sum_rate.mean() + 0.5


def test_admm_is_its_numpy_twin():
    problem = sample(harvest_floor=2e-6)
    start = host(hj.algorithms.feasible_start(problem))
    twin = numpy_admm.alternate(slsqp.unit_draws(problem), start.w[..., :2] / 0.1, start.psi)
    assert_close(hj.solve(problem, hj.Admm()).sum_rate, twin, 1e-6)


def test_socp_failure_ends_one_draw_at_its_last_iterate(monkeypatch):
    problem, method = sample(), hj.Socp(max_iterations=2, history=True)
    sound = hj.solve(problem, method)
    calls, real = itertools.count(), cone.Program.solve
    monkeypatch.setattr(
        cone.Program, "solve", lambda self, **d: None if next(calls) == 3 else real(self, **d)
    )
    found = hj.solve(problem, method)
    check(problem, found)
    assert found.iterations[0] == 1 and found.status[0] == hj.Status.FEASIBLE
    assert found.sum_rate[0] == pytest.approx(sound.history[0, 1])
    assert_close(found.sum_rate[1:], sound.sum_rate[1:], 1e-6)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(lambda p: hj.solve(p, method))(problem)


@pytest.mark.slow
def test_feasible_wherever_slsqp_is():
    problem = sample(harvest_floor=1.3e-5)
    peer = np.isfinite([slsqp.best_of(draw, 8, 2) for draw in slsqp.unit_draws(problem)])
    assert 6 <= peer.sum() <= DRAWS - 2, "the floor must be near the limit of what is reachable"
    assert np.asarray(hj.solve(problem).feasible)[peer].all()
    assert np.asarray(hj.algorithms.feasible_start(problem).feasible)[peer].mean() >= 0.95


@pytest.mark.users_compiler
@pytest.mark.parametrize("floor", [1e-7, 8e-6])
def test_joint_matches_slsqp(floor):
    problem = sample(harvest_floor=floor)
    found = host(hj.solve(problem))
    check(problem, found, slack=1e-12)
    assert (found.status == hj.Status.CONVERGED).all()
    draws = slsqp.unit_draws(problem)[:4]
    assert found.sum_rate[:4].mean() >= np.mean([slsqp.best_of(d) for d in draws]) - 0.02
    for draw, w, psi, rate in zip(draws, found.w, found.psi, found.sum_rate, strict=False):
        assert slsqp.score(draw, *slsqp.local_optimum(draw, w / 0.1, psi)) <= rate + 1e-5


@pytest.mark.slow
def test_joint_outlasts_the_plateau_of_a_dying_energy_beam():
    scenario = hj.Scenario(id_users=1, eh_users=6, harvest_floor=3e-6)
    problem = scenario.sample(jax.random.key(1), 400).select(np.array([9, 124, 322, 361]))
    found = hj.solve(problem)
    check(problem, found)
    assert (found.status == hj.Status.CONVERGED).all()


@pytest.mark.users_compiler
def test_joint_prices_make_the_lagrangian_stationary():
    problem = sample(harvest_floor=8e-6)
    s = host(hj.solve(problem))

    def lagrangian(w, psi):
        rates, harvested, spent = measure(problem, w, psi)
        return rates.sum(1) + (s.floor_price * harvested).sum(1) - s.power_price * spent

    rng = np.random.default_rng(0)
    dw = 1e-7 * rng.normal(size=(*s.w.shape, 2)) @ [1, 1j]
    assert abs(lagrangian(s.w + dw, s.psi) - lagrangian(s.w - dw, s.psi)).max() < 1e-10
    slope = (
        np.stack(
            [lagrangian(s.w, s.psi + e) - lagrangian(s.w, s.psi - e) for e in 1e-6 * np.eye(25)], 1
        )
        / 2e-6
    )
    assert abs(np.clip(s.psi + slope, 0, 1) - s.psi).max() < 1e-5
    own = (rows(problem)[0] * s.psi[:, None] @ host(problem.feed) @ s.w).diagonal(0, 1, 2)
    assert (abs(own.imag) <= 1e-9 * own.real + 1e-15).all()


@pytest.mark.parametrize("floor", [1e-7, 8e-6])
def test_joint_finishes_admm(floor):
    problem = sample(harvest_floor=floor)
    rough = hj.solve(problem, hj.Admm())
    done = hj.solve(problem, init=(rough.w, rough.psi))
    check(problem, done)
    assert (done.sum_rate >= rough.sum_rate).all() and (done.status == hj.Status.CONVERGED).all()
    assert (rough.status == hj.Status.FEASIBLE).all()
    again = hj.solve(problem, init=(done.w, done.psi))
    assert_close(again.psi, done.psi, atol=1e-5)
    unheard = hj.solve(problem, init=(0 * rough.w, rough.psi))
    fresh = hj.solve(problem, hj.Joint(starts=1))
    assert_close(unheard.sum_rate, fresh.sum_rate, 1e-7)
    assert unheard.sum_rate.mean() > rough.sum_rate.mean() + 1


@METHODS
def test_batched_equals_one_at_a_time(method):
    problem = sample(harvest_floor=2e-6)
    batch = hj.solve(problem, method)
    for i in (0, 7, DRAWS - 1):
        alone = hj.solve(problem.select(i), method)
        assert_close(alone.sum_rate, batch.sum_rate[i], 1e-8)
        assert_close(alone.psi, batch.psi[i], atol=1e-6)


@pytest.mark.slow
@METHODS
def test_vmap_and_broadcasting_agree(method):
    problem, powers = sample(3), np.array([0.005, 0.02])
    mapped = jax.vmap(lambda power: hj.solve(problem.replace(power=power), method))(powers)
    feeds = np.broadcast_to(problem.feed, (3, 25, 6))
    grid = hj.solve(problem.replace(power=powers[:, None], feed=feeds), method)
    assert grid.w.shape == (2, 3, 6, 4)
    assert_close(mapped.sum_rate, grid.sum_rate, 1e-8)


@METHODS
def test_new_values_do_not_recompile(method):
    hj.solve(sample(), method)
    with compiled() as names:
        changed = hj.Scenario(power=1, pitch=np.float32(0.3), harvest_floor=0)
        other = method.replace(rho=2, eta=0.5) if isinstance(method, hj.Admm) else method
        hj.solve(changed.sample(jax.random.key(5), DRAWS, first=100), other, key=jax.random.key(3))
    assert names == []


def test_a_users_jit_traces_once_for_any_values():
    @jax.jit
    @chex.assert_max_traces(n=1)
    def start(scenario, method, key):
        return hj.solve(scenario.sample(key, 2), method)

    small = hj.Scenario(elements=(2, 2), feeds=2, eh_users=0)
    one = start(small, hj.Admm(max_iterations=0), jax.random.key(0))
    other = start(small.replace(power=1), hj.Admm(max_iterations=0, rho=2), jax.random.key(1))
    chex.assert_trees_all_equal_shapes_and_dtypes(one, other)
    assert (other.radiated_power > 10 * one.radiated_power).all()


def test_kkt_residual_is_that_of_finite_differences():
    problem = sample(harvest_floor=4e-6)
    s = host(hj.solve(problem, hj.Admm()))
    rates, harvested, _ = measure(problem, s.w, s.psi)

    def lagrangian(w, psi):
        rates, harvested, spent = measure(problem, w, psi)
        return rates.sum(1) + (s.floor_price * harvested).sum(1) - s.power_price * spent

    def slope(dw, dpsi):
        return (lagrangian(s.w + dw, s.psi + dpsi) - lagrangian(s.w - dw, s.psi - dpsi)) / 2e-7

    moves = 1e-7 * 0.1 * np.r_[np.eye(24), 1j * np.eye(24)].reshape(-1, 6, 4)
    in_w = np.linalg.norm([slope(move, 0) for move in moves], axis=0)
    in_psi = np.stack([slope(0, move) for move in 1e-7 * np.eye(25)], 1)
    size = 2 * ((1 - 2**-rates).sum(1) / np.log(2) + (s.floor_price * harvested).sum(1))
    errors = [
        in_w * np.linalg.norm(s.w / 0.1, axis=(1, 2)) / size,
        abs(np.clip(s.psi + 5 * in_psi / size[:, None], 0, 1) - s.psi).max(1),
        (2 * s.floor_price * abs(harvested - 4e-6)).max(1) / size,
    ]
    assert (s.floor_price > 0).any()
    assert_close(s.kkt_residual, np.max(errors, 0), 1e-4)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("limit", ["feed", "radiated"])
def test_one_user_at_fixed_psi_gets_the_matched_filter(method, limit):
    problem = sample(4, id_users=1, eh_users=0, power_limit=limit)
    psi = np.random.default_rng(0).uniform(0.2, 1, 25)
    found = hj.solve(problem, method, fixed_psi=psi)
    beams = psi[:, None] * host(problem.feed)
    beams = np.linalg.qr(beams)[0] if limit == "radiated" else beams
    gain = np.linalg.norm(rows(problem)[0] @ beams, axis=(1, 2)) ** 2
    assert_close(found.sum_rate, np.log2(1 + gain * 0.01 / 1e-11), 1e-7)
    assert_equal(found.psi, np.tile(psi, (4, 1)))


@pytest.mark.slow
def test_radiated_limit_holds_for_every_method():
    problem = sample(8, power_limit="radiated", harvest_floor=5e-8)
    joint, admm, socp = (hj.solve(problem, m) for m in (hj.Joint(), hj.Admm(), hj.Socp()))
    for found in (joint, admm, socp):
        check(problem, found)
        assert found.feasible.all()
    assert (joint.status == hj.Status.CONVERGED).all() and (joint.radiated_power > 0.0099).all()
    assert joint.sum_rate.mean() > admm.sum_rate.mean() > 0.98 * socp.sum_rate.mean()


@pytest.mark.users_compiler
@pytest.mark.slow
def test_radiated_limit_matches_slsqp():
    problem = sample(8, power_limit="radiated", harvest_floor=1.5e-7)
    found = host(hj.solve(problem))
    draws = slsqp.unit_draws(problem)[:3]
    assert (found.floor_price[:3] > 0).any()
    assert found.sum_rate[:3].mean() >= np.mean([slsqp.best_of(d, 8, 2) for d in draws]) - 0.02


@pytest.mark.slow
@METHODS
def test_one_bit_is_near_exhaustive_search(method):
    problem = sample(6, elements=(3, 3), feeds=3, harvest_floor=2e-7)
    found = hj.solve(problem, method, bits=1)
    check(problem, found)
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=9)))
    best = np.nanmax(hj.solve(problem, fixed_psi=patterns[:, None]).sum_rate, 0)
    assert np.isin(found.psi, [0, 1]).all() and found.feasible.all()
    assert found.sum_rate.mean() >= 0.99 * best.mean()


def test_three_bits_lie_on_the_grid_and_hold_active_floors():
    problem = sample(6, harvest_floor=8e-6)
    found = hj.solve(problem, bits=3)
    check(problem, found)
    assert np.isin(found.psi, np.arange(8) / 7).all() and found.feasible.all()
    assert ((found.psi > 0) & (found.psi < 1)).any()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory maps is Linux's")
def test_old_programs_make_room_for_new_ones(monkeypatch):
    def maps():
        gc.collect()
        return programs._MAPS.read_bytes().count(b"\n")

    problem = sample(2, elements=(2, 2), feeds=2, eh_users=0)
    first = hj.solve(problem, hj.Admm(max_iterations=2)).sum_rate
    before = maps()
    traces = []
    theirs = jax.jit(lambda x: traces.append(1) or x + 1)
    theirs(1.0)
    with pytest.warns(UserWarning, match="jax.clear_caches"):  # this limit stays out of reach
        monkeypatch.setattr(programs, "_FULL", 0)
        start = hj.solve(problem, hj.Admm(max_iterations=0)).sum_rate
    assert maps() < before and (start <= first).all()
    assert theirs(1.0) == 2 and len(traces) == 1
