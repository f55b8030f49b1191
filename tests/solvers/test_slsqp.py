"""`Slsqp` against exact answers, and in every place that takes a method."""

import jax
import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import check, host, normal, sample

QUICK = hj.Slsqp(starts=2)


def one_user(draws=6):
    """On a digital array, in units drawn over many decades. The best beam is the matched one."""
    rng = np.random.default_rng(0)
    power, noise = 10 ** rng.uniform(-9, 6, draws), 10 ** rng.uniform(-20, 3, (draws, 1))
    h = normal(rng, draws, 1, 3) * 10 ** rng.uniform(-1, 3, (draws, 1, 1))
    snr = (abs(h) ** 2).sum((1, 2))
    h *= np.sqrt(noise / power[:, None])[..., None]
    return hj.Problem(h_id=h, feed=np.eye(3), power=power, noise=noise), snr


def test_it_is_exact_in_any_units_and_however_slack_the_budget():
    problem, snr = one_user()
    found = hj.solve(problem, QUICK)
    check(problem, found)
    assert_close(found.sum_rate, np.log2(1 + snr), 1e-8)
    assert_close(found.power_price * problem.power, snr / (1 + snr) / np.log(2), 1e-5)
    loose = problem.replace(power=1e8 * problem.power, rate_floor=1.0)
    least = hj.solve(loose, QUICK, objective="power", fixed_psi=np.ones(3))
    assert_close(least.objective, problem.power / snr, 1e-6)
    assert (least.status == hj.Status.CONVERGED).all()


def test_a_step_onto_beams_of_0_does_not_end_a_run():
    """A quarter of the runs take such a step here, and one may run out of passes after it."""
    problem, snr = one_user(48)
    loose = problem.replace(power=1e8 * problem.power, rate_floor=1.0)
    least = hj.solve(loose, hj.Slsqp(starts=1), objective="power", fixed_psi=np.ones(3))
    assert (abs(least.objective * snr / problem.power - 1) < 1e-6).mean() > 0.9


def test_a_miss_within_the_tolerance_does_not_beat_the_exact_design():
    problem, snr = one_user()
    loose = problem.replace(power=1e8 * problem.power, rate_floor=1.0)
    asked = {"objective": "power", "fixed_psi": np.ones(3)}
    exact = hj.solve(loose, QUICK, **asked)
    short = exact.replace(w=exact.w * (1 - 1e-7))
    assert hj.evaluate(loose, short.w, short.psi).feasible.all()
    found = hj.solve(loose, QUICK, init=short, **asked)
    assert_close(found.objective, problem.power / snr, 1e-8)


def test_a_bad_draw_marks_itself_and_no_draw_depends_on_its_batch():
    problem, _ = one_user()
    h = np.array(problem.h_id)
    h[1] = np.nan
    spoilt = problem.replace(h_id=h, power=problem.power * (np.arange(6) != 2))
    found, clean = host((hj.solve(spoilt, QUICK), hj.solve(problem.select(slice(3, 6)), QUICK)))
    assert found.status[1] == hj.Status.INVALID and found.sum_rate[2] == 0
    assert_equal(found.w[3:], clean.w)


def test_from_init_it_polishes_that_design():
    problem = sample(2)
    rough = hj.solve(problem, "admm")
    found = hj.solve(problem, "slsqp", init=rough)
    check(problem, found)
    assert (found.sum_rate > rough.sum_rate + 0.1).all() and found.kkt_residual.max() < 1e-4
    again = hj.solve(problem, "slsqp", init=found)
    assert (again.sum_rate >= found.sum_rate - 1e-12).all() and again.iterations.max() < 30


def test_what_it_cannot_do_is_refused(tmp_path):
    problem = sample(2)
    with pytest.raises(ValueError, match=r"Slsqp needs continuous settings.* bits"):
        hj.solve(problem, "slsqp", bits=1)
    with pytest.raises(ValueError, match="Slsqp cannot work with levels"):
        hj.solve(problem, "slsqp", levels=[0, 1])
    with pytest.raises(ValueError, match="the scheme 1bit"):
        hj.sweep(tmp_path, hj.Scenario(), {"power": [1]}, schemes=["1bit"], methods=["slsqp"])
    with pytest.raises(TypeError, match="Slsqp runs on the host"):
        jax.jit(lambda p: hj.solve(p, "slsqp"))(problem)
    with pytest.raises(ValueError, match="starts must be"):
        hj.Slsqp(starts=0)
    long = hj.Problem(h_id=np.ones((1, 5000)), feed=np.ones((5000, 1)), power=1, noise=1)
    with pytest.raises(ValueError, match="at most 4,096 real unknowns"):
        hj.solve(long, "slsqp")


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"subcarriers": 2, "bandwidth": 1e9, "response": "lorentzian", "power_limit": "both"},
        {"split_floor": 3e-10, "circuit_noise": 1e-11, "channel_error": 0.01, "outage": 0.05},
    ],
    ids=["states", "splitting"],
)
def test_it_agrees_with_joint_on_other_problems(fields):
    small = {"elements": "3x3", "feeds": 3, "eh_users": 1, "harvest_floor": 1e-9}
    problem = hj.Scenario(**small, **fields).estimate(0, 3)
    ours, peer = (hj.solve(problem, method) for method in ("joint", "slsqp"))
    assert hj.evaluate(problem, peer).feasible.all()
    assert (peer.objective < 1.02 * ours.objective).all()
    # Its own starts may end at another optimum, but one near `Joint`'s must come back to that.
    near = hj.solve(problem, "slsqp", init=(0.9 * ours.w, 0.98 * ours.psi + 0.01))
    assert_close(near.objective, ours.objective, 1e-3)


def test_float32():
    with jax.enable_x64(False):
        problem, snr = one_user()
        found = hj.solve(problem, QUICK)
    assert found.psi.dtype == np.float32
    assert_close(found.sum_rate, np.log2(1 + snr), 2e-3)


@pytest.mark.slow
def test_the_command_shows_it_beside_joint_and_a_sweep_resumes_it(tmp_path, capsys):
    flags = ["--objective", "secrecy", "--draws", "2", "--starts", "1"]
    assert main(["run", *flags, "--method", "joint,slsqp"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.split() == ["Joint", "Slsqp"] for line in lines)
    ours, peer = np.array(next(x for x in lines if "secrecy" in x).split())[[-6, -3]].astype(float)
    assert 0.9 * ours < peer < 1.01 * ours
    sweep = ["sweep", *flags, "--method", "slsqp", "--vary", "power=5mW,10mW"]
    for _ in range(2):
        assert main([*sweep, "--out", str(tmp_path)]) == 0
    with hj.open_results(tmp_path) as data:
        assert float(data.objective[1].mean()) == pytest.approx(peer, abs=1e-3)
