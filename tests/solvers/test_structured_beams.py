"""Masks, held beams, digital arrays, equalities, and many probes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import check, normal, sample

D, N = 4, 4
RNG = np.random.default_rng(0)
H, PROBES, FEED = normal(RNG, D, 2, N), normal(RNG, D, 2, N), normal(RNG, N, 2)


def digital(**fields):
    return hj.Problem(**{"h_id": H, "power": 1.0, "noise": 0.1} | fields)


class Nulls(hj.Constraint):
    leak: complex = 0j

    def residual(self, e):
        return e.signals[1:, 0] - self.leak


class EqualPowers(hj.Constraint):
    def residual(self, e):
        return e.feed_powers[1:] - e.feed_powers[0]


def test_a_full_mask_changes_nothing():
    problem = sample(8)
    full = hj.solve(problem.replace(beam_mask=np.ones((6, 4))))
    assert_equal(full.w, hj.solve(problem).w)


@pytest.mark.parametrize("method", ["joint", "slsqp"])
def test_nulls_as_equalities_give_the_projection(method):
    problem = digital(h_id=H[:, :1], h_probe=PROBES, extra_beams=0, constraints=Nulls())
    found = hj.solve(problem, method)
    away = H[:, :1] - H[:, :1] @ np.linalg.pinv(PROBES) @ PROBES
    assert_close(found.sum_rate, np.log2(1 + (abs(away) ** 2).sum((1, 2)) / 0.1), 1e-7)
    assert abs(PROBES.conj() @ found.w).max() < 1e-8 and found.constraint_price.shape == (D, 4)
    assert method == "slsqp" or (found.status == hj.Status.CONVERGED).all()
    assert not hj.evaluate(problem, found.w + 1e-4).feasible.any()


@pytest.mark.slow
def test_an_equality_has_a_price_of_either_sign_and_a_derivative():
    problem = digital(h_id=H[:, :1], h_probe=PROBES, extra_beams=0)
    best = hj.solve(problem, constraints=Nulls(leak=0.1 + 0j))
    assert (
        best.gradient_ok.all()
        and (best.constraint_price < 0).any()
        and (best.constraint_price > 0).any()
    )

    def optimum(leak):
        found = hj.solve(problem, constraints=Nulls(leak=leak + 0j), init=best)
        return found.sum_rate, found.w

    slopes = jax.jvp(optimum, (0.1,), (1.0,))[1]
    for slope, up, down in zip(slopes, optimum(0.1 + 1e-5), optimum(0.1 - 1e-5), strict=True):
        assert_close(slope, (up - down) / 2e-5, 1e-4, 1e-5)
    assert_close(slopes[0], -best.constraint_price[:, :2].sum(1), 1e-6)


@pytest.mark.slow
def test_equal_powers_give_one_user_equal_gain_transmission_in_any_units():
    power = 10.0 ** np.array([-9, -3, 0, 6])
    problem = digital(
        h_id=H[:, :1], power=power, noise=0.1 * power[:, None], constraints=EqualPowers()
    )
    found = hj.solve(problem)
    assert_close(found.sum_rate, np.log2(1 + abs(H[:, 0]).sum(1) ** 2 / N / 0.1), 1e-7)
    assert (found.status == hj.Status.CONVERGED).all()


def test_beside_slack_the_name_residual_stays_the_users():
    class Older(hj.Constraint):
        def residual(self, e):
            return e.sum_rate

        def slack(self, e):
            return self.residual(e)

    class Both(EqualPowers):
        def slack(self, e):
            return e.sum_rate

    w = np.eye(N, 2) / 2 + 0j
    assert hj.evaluate(digital(constraints=Older()), w).feasible.all()
    with pytest.warns(UserWarning, match="its residual is no equality"):
        hj.evaluate(digital(constraints=Both()), w)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "slsqp"])
def test_powers_alone_are_water_filled_over_parallel_channels(method):
    gains = 10 ** RNG.uniform(-1.5, 1, (D, 3))
    found = hj.solve(
        digital(h_id=np.sqrt(gains)[..., None] * np.eye(3), noise=1.0, beam_mask="diagonal"), method
    )
    floors = np.sort(1 / gains, 1)
    level = ((1 + floors.cumsum(1)) / np.arange(1, 4)).min(1, keepdims=True)
    assert_close(found.sum_rate, np.log2(np.maximum(level * gains, 1)).sum(1), 1e-8)
    assert (np.asarray(found.w)[:, ~np.eye(3, dtype=bool)] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["feed", "radiated"])
def test_a_mask_on_the_papers_problem(limit):
    mask = np.repeat([[1, 0, 1, 0], [0, 1, 0, 0], [0, 1, 0, 0]], 2, 0) > 0
    mask[5, 3] = True
    problem = sample(
        D, beam_mask=mask, power_limit=limit, response="phase" if limit != "feed" else "amplitude"
    )
    found = hj.solve(problem)
    assert (np.asarray(found.w)[:, ~mask] == 0).all() and (found.status == 0).all()
    if limit == "feed":
        check(problem, found)
    assert np.mean(found.sum_rate / hj.solve(problem, hj.Slsqp(starts=4)).sum_rate) > 0.995
    assert not hj.evaluate(problem, found.w + 1e-12, found.psi).feasible.any()


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["feed", "both"])
def test_held_beams_of_an_optimum_keep_its_value(limit):
    problem = sample(D, power_limit=limit)
    best = hj.solve(problem)
    for method in ("joint", "slsqp"):
        held = hj.solve(problem, method, fixed_w=best.w, init=best)
        assert_equal(held.w, best.w)
        assert_close(held.sum_rate, best.sum_rate, 1e-6)
    assert not hj.solve(
        problem, fixed_w=2 * best.w / np.sqrt(best.feed_power / 0.01)[:, None, None], init=best
    ).feasible.any()


@pytest.mark.slow
def test_held_beams_get_the_phases_that_align_and_a_derivative():
    problem = digital(h_id=H[:, :1], feed=FEED, response="phase")
    w = 0.3 * normal(RNG, D, 2, 1)

    def exact(scale):
        return jnp.log2(1 + scale**2 * abs(H[:, 0] * (FEED @ w)[..., 0]).sum(1) ** 2 / 0.1)

    found = hj.solve(problem, fixed_w=w)
    assert (found.status == hj.Status.CONVERGED).all() and (found.power_price == 0).all()
    ours = jax.jvp(lambda scale: hj.solve(problem, fixed_w=scale * w).sum_rate, (1.0,), (1.0,))
    assert_close(ours, jax.jvp(exact, (1.0,), (1.0,)), 1e-8)
    levels = np.exp(0.5j * np.pi * np.indices((4,) * N).reshape(N, -1))
    most = abs((H[:, 0].conj() * (FEED @ w)[..., 0]) @ levels).max(1)
    assert_close(hj.solve(problem, fixed_w=w, bits=2).sum_rate, np.log2(1 + most**2 / 0.1))


def test_a_digital_array_is_an_identity_feed_held_at_one():
    found = hj.solve(digital())
    assert_equal(found.w, hj.solve(digital(feed=np.eye(N)), fixed_psi=np.ones(N)).w)
    assert found.psi.shape == (D, 0) and digital().settings == 0 and digital().feed is None
    assert_close(hj.evaluate(digital(), found).emitted, found.w)


@pytest.mark.slow
@pytest.mark.parametrize("states", [(), (2,)])
def test_goals_read_the_weights_and_the_transfer_matrix(states):
    class Half(hj.Response):
        def weight(self, psi, frequency):
            return 0.5 * psi * jnp.exp(1j * psi)

    h = normal(RNG, D, *states, 2, N)
    problem = digital(h_id=h, feed=3 * FEED, response=Half(), power=7.0, shared_psi=bool(states))

    def limits(e):
        assert e.q.shape == (*states, N) and e.transfer.shape == (*states, N, 2)
        return jnp.stack(
            [0.3 - (abs(e.q) ** 2).sum(-1).mean(), 3 - (abs(e.transfer) ** 2).sum((-2, -1)).mean()]
        )

    found = hj.solve(problem, constraints=limits)
    q = 0.5 * np.asarray(found.psi)
    used = np.maximum((q**2).sum(1) / 0.3, (abs(3 * q[..., None] * FEED) ** 2).sum((1, 2)) / 3)
    assert_close(used, 1, 1e-6)
    assert (found.status == hj.Status.CONVERGED).all()


@pytest.mark.slow
def test_hundreds_of_probes_are_served():
    probes = normal(RNG, D, 256, N)
    problem = digital(h_id=None, h_probe=probes, extra_beams=1)
    found = hj.solve(problem, objective=lambda e: (abs(e.signals) ** 2).sum())
    assert_close(found.objective, np.linalg.norm(probes, 2, (1, 2)) ** 2, 1e-8)
    assert (found.status == hj.Status.CONVERGED).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: digital(beam_mask=np.eye(3)), r"\[L, beams\] = \(4, 2\)"),
        (lambda: digital(beam_mask=np.zeros((N, 2))), "at least one True"),
        (lambda: digital(beam_mask="blocks"), "'diagonal'"),
        (lambda: hj.Scenario(beam_mask=np.eye(3)), r"\[L, beams\] = \(6, 4\)"),
        (lambda: hj.solve(digital(h_id=np.ones((1, 60000)))), "feeds: 60,000"),
        (lambda: hj.solve(digital(), fixed_w=np.eye(3)), "fixed_w must have shape"),
        (lambda: hj.solve(digital(), "admm", fixed_w=np.eye(N, 2)), "cannot work with fixed_w"),
        (lambda: hj.solve(digital(beam_mask="diagonal"), "socp"), "cannot work with beam_mask"),
        (lambda: hj.solve(digital(h_probe=np.ones((256, N)))), "beams: 258.*set extra_beams"),
        (lambda: hj.solve(digital(h_probe=np.ones((5000, N)), extra_beams=1)), "probes: 5,000"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.slow
def test_the_flag_gives_a_transmitter_without_a_precoder(tmp_path):
    flags = ["--beam-mask", "diagonal", "--feeds", "2", "--eh-users", "0", "--elements", "2x2"]
    assert main(["run", *flags, "--draws", "4", "--out", str(tmp_path / "run.nc")]) == 0
    with hj.open_results(tmp_path / "run.nc") as data:
        power = (data.w_real**2 + data.w_imag**2).values.reshape(-1, 2, 2)
    assert (power[:, [0, 1], [1, 0]] == 0).all() and np.allclose(power.sum((1, 2)), 0.01)
