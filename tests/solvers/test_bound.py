"""`upper_bound` lies above every design that anything can find, and not far above."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from benchmarks.peers import wmmse
from holojax.kernels.spectral import norm_squared_bound
from holojax.solvers.bound import powers
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import host, measure, rows, sample


def rough(users, feeds, harvesters, limit, draws=48, elements=5):
    """Small problems with no structure: SNRs over 90 dB, weights of 0, twins, and any floor."""
    rng = np.random.default_rng(users)

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    h_id = normal(draws, users, elements) * 10 ** rng.uniform(-1, 1, (draws, users, 1))
    h_id[::7, -1] = h_id[::7, 0]
    return hj.Problem(
        h_id=h_id,
        h_eh=normal(draws, harvesters, elements),
        feed=normal(draws, elements, feeds),
        power=1.0,
        noise=10 ** rng.uniform(-6, 3, (draws, 1)),
        weights=rng.uniform(-0.2, 1, (draws, users)).clip(0) * 10 ** rng.uniform(-2, 2, (draws, 1)),
        harvest_floor=10 ** rng.uniform(-1, 2.2 if limit == "feed" else 1.1, (draws, harvesters)),
        power_limit=limit,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [(2, 2, 1, "feed"), (4, 2, 0, "feed"), (3, 2, 2, "radiated")], ids=str
)
def test_above_exhaustive_search(shape):
    problem = rough(*shape)
    bound = np.asarray(hj.upper_bound(problem))
    patterns = np.array(list(itertools.product([0, 0.5, 1], repeat=5)))
    patterns = patterns[patterns.max(1) == 1]
    found = np.fmax.reduce(np.asarray(hj.solve(problem, fixed_psi=patterns[:, None]).sum_rate))
    served = np.isfinite(found)
    assert served.sum() > 24 and (bound >= found)[served].all()
    assert np.median((bound / np.maximum(found, 1e-30))[served]) < 2
    if shape[2]:
        assert (bound == -np.inf).any(), "some of these floors can be proven out of reach"
    else:
        p = host(problem)
        channels = rows(p)[0] @ p.feed / np.sqrt(p.noise)[..., None]
        assert all(wmmse.best_of(channels[i], p.weights[i], 8, 60) <= bound[i] for i in range(8))


@pytest.mark.parametrize(
    "fields, gap",
    [
        ({}, 0.25),
        ({"power": 1.0}, 0.25),
        ({"noise": hj.dbm(-45)}, 0.1),
        ({"weights": [0.1, 1]}, 0.25),
        ({"rician_factor": 1e3, "sector": 0.5}, 0.5),
        ({"harvest_floor": 8e-6}, 2),
    ],
    ids=str,
)
def test_above_every_method_and_close_to_joint(fields, gap):
    problem = sample(**fields)
    bound = hj.upper_bound(problem)
    joint, admm = (hj.solve(problem, method).sum_rate for method in (hj.Joint(), hj.Admm()))
    assert (bound >= joint).all() and (bound >= admm).all()
    assert (bound - joint).mean() <= gap


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_tight_for_one_element_at_any_snr_and_never_below(dtype):
    gain = 10.0 ** np.arange(-8, 9)
    h = np.sqrt(gain)[:, None, None].astype(dtype)
    problem = hj.Problem(h_id=h, feed=np.ones((1, 1), dtype), power=1.0, noise=1.0)
    exact = np.log1p(abs(h[:, 0, 0].astype(complex)) ** 2) / np.log(2)
    bound = np.asarray(hj.upper_bound(problem))
    assert (bound >= exact).all()
    assert_close(bound, exact, rtol=2e-3, atol=1e-4)


def test_a_proof_of_infeasibility_a_bad_draw_and_no_gradient():
    problem = sample()
    h_id = np.array(problem.h_id)
    h_id[3, 0, 0] = np.nan
    spoilt = hj.upper_bound(problem.replace(h_id=h_id))
    assert_equal(
        spoilt, np.where(np.arange(24) == 3, np.nan, hj.upper_bound(problem)), some_nan=True
    )
    assert (hj.upper_bound(problem.replace(harvest_floor=1e-3)) == -np.inf).all()
    best = hj.solve(problem)
    met = measure(problem, best.w, best.psi)[1]
    assert (hj.upper_bound(problem.replace(harvest_floor=met)) >= best.sum_rate).all()
    one = problem.select(0)
    bound, slope = jax.value_and_grad(lambda p: hj.upper_bound(one.replace(power=p)))(0.01)
    assert slope == 0 and bound == hj.upper_bound(problem)[0]
    with pytest.raises(TypeError, match="must be a Problem"):
        hj.upper_bound(hj.Scenario())


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def one_user(dtype=complex):
    """A problem's fields, with SNRs over 160 dB, and the c of the gain |Σ c q|²."""
    rng = np.random.default_rng(0)
    h = (gaussian(rng, 17, 1, 6) * 10.0 ** np.linspace(-4, 4, 17)[:, None, None]).astype(dtype)
    feed = gaussian(rng, 6, 1).astype(dtype)
    fields = {"h_id": h, "feed": feed, "power": 1.0, "noise": 1.0}
    return fields, h[:, 0].conj().astype(complex) * feed[:, 0]


def test_phases_meet_the_closed_form_in_float32():
    fields, c = one_user(np.complex64)
    exact = np.log2(1 + abs(c).sum(1) ** 2)
    bound = np.asarray(hj.upper_bound(hj.Problem(**fields, response="phase")))
    assert bound.dtype == np.float32 and (bound >= exact).all()
    assert_close(bound, exact, rtol=2e-3, atol=1e-4)


def test_lorentzian_weights_meet_the_closed_form_and_prove_a_split_floor_out_of_reach():
    fields, c = one_user()
    gain = (abs(c.sum(1)) + abs(c).sum(1)) ** 2 / 4
    problem = hj.Problem(**fields, response="lorentzian", circuit_noise=3.0, split_floor=0.0)
    exact, bound = np.log2(1 + gain / 4), np.asarray(hj.upper_bound(problem))
    assert (bound >= exact).all()
    assert_close(bound, exact, rtol=2e-3, atol=1e-4)
    for share in (0.5, 0.999):
        exact = np.log2(1 + (1 - share) * gain / (1 - share + 3))
        assert (hj.upper_bound(problem.replace(split_floor=share * gain[:, None])) >= exact).all()
    assert (hj.upper_bound(problem.replace(split_floor=2 * gain[:, None])) == -np.inf).all()


class Peaked(hj.Response):
    """An amplitude whose phase drifts, and a resonance. It is NaN above a frequency of 2."""

    size: Any
    drift: Any
    height: Any
    place: Any

    def formula(self, xp, psi, frequency):
        peak = self.height / (1 + ((psi - self.place) / 3e-4) ** 2)
        return self.size * (psi * xp.exp(1j * self.drift * psi * xp.sqrt(2 - frequency)) + peak)

    def weight(self, psi, frequency):
        return self.formula(jnp, psi, frequency)


def own_element(size=1.0, drift=2.0, height=0.0, **changes):
    """Three users on two feeds, so that the crowding bound counts. All share two programs."""
    rng, each = np.random.default_rng(1), np.linspace(0.5, 1, 4)
    fields = {
        "h_id": gaussian(rng, 16, 3, 4) * 10 ** rng.uniform(-2, 2, (16, 1, 1)),
        "feed": gaussian(rng, 16, 4, 2) * 10 ** rng.uniform(-1, 0.5, (16, 1, 1)),
        "weights": rng.uniform(0.2, 1, (16, 3)),
        "relative_frequency": rng.uniform(0.5, 1.5, 16),
        "id_error": np.zeros((16, 3)),
    }
    # The resonance lies midway between two of the bound's samples, and far from the solver's.
    response = Peaked(size=size * each, drift=drift / each, height=height, place=2056.5 / 4096)
    return hj.Problem(**fields | changes, power=1.0, noise=1.0, response=response)


def own_weights(problem, psi):
    """q `[draws, settings, N]`, in NumPy."""
    response = jax.tree.map(np.asarray, problem.response)
    return response.formula(np, psi, np.asarray(problem.relative_frequency)[:, None, None])


def best_on_a_grid(problem):
    """Over 5⁴ settings, with regularised zero-forcing to each set of users."""
    psi = np.array(list(itertools.product([0.01, 0.25, 2056.5 / 4096, 0.75, 1], repeat=4)))
    emitter = own_weights(problem, psi)[..., None] * np.asarray(problem.feed)[:, None]
    h, best = np.asarray(problem.h_id).conj()[:, None] @ emitter, 0
    for served in list(itertools.product([0, 1], repeat=3))[1:]:
        back = h.conj().swapaxes(2, 3) * served
        w = np.linalg.solve(back @ h + np.eye(2), back)
        fed, sent = (abs(w) ** 2).sum(2), (abs(emitter @ w) ** 2).sum(2)
        spent = {"feed": [fed], "radiated": [sent], "both": [fed, sent]}[problem.power_limit]
        got = abs(h @ w) ** 2 + np.asarray(problem.id_error)[:, None, :, None] * sent[:, :, None]
        got /= np.sum(spent, -1).max(0)[..., None, None]
        sinr = np.diagonal(got, 0, 2, 3) / (1 + (got * (1 - np.eye(3))).sum(3))
        rates = np.log2(1 + sinr) * np.asarray(problem.weights)[:, None]
        best = np.maximum(best, rates.sum(2).max(1))
    return best


@pytest.mark.parametrize("limit", ["feed", "radiated", "both"])
@pytest.mark.parametrize(
    "fields",
    [{}, {"size": 1e-3}, {"size": 1e3}, {"drift": 0.0}, {"drift": 9.0}, {"height": 30.0}],
    ids=str,
)
def test_a_users_element_is_above_exhaustive_search(fields, limit):
    problem = own_element(**fields, power_limit=limit)
    bound, found = np.asarray(hj.upper_bound(problem)), best_on_a_grid(problem)
    assert (bound >= found).all() and np.median(bound / found) < 2
    blurred = problem.replace(id_error=np.full((16, 3), 1e3))
    assert (hj.upper_bound(blurred) >= best_on_a_grid(blurred)).all()


@pytest.mark.parametrize("drift, height, gap", [(0.0, 0.0, 0.01), (2.0, 0.0, 0.5), (0.0, 30.0, 3)])
def test_a_users_element_is_close_to_the_optimum_for_one_user_and_one_feed(drift, height, gap):
    feed = np.asarray(own_element().feed) * [1, 0]
    problem = own_element(1.0, drift, height, feed=feed, weights=np.eye(3)[[0] * 16])
    q = own_weights(problem, np.append(np.linspace(0, 1, 65), 2056.5 / 4096)[:, None])
    paths = q * (np.asarray(problem.h_id)[:, 0].conj() * feed[..., 0])[:, None]
    turns = np.exp(2j * np.pi * np.arange(360) / 360)[:, None, None, None]
    exact = np.log2(1 + (turns * paths).real.max(2).sum(2).max(0) ** 2)
    bound = np.asarray(hj.upper_bound(problem))
    assert (bound >= exact).all() and (bound - exact).mean() < gap


def test_both_limits_take_the_lesser_bound_and_nan_weights_spoil_one_draw():
    fed, sent, both = (
        np.asarray(hj.upper_bound(own_element(power_limit=limit)))
        for limit in ("feed", "radiated", "both")
    )
    assert (fed < sent).any() and (sent < fed).any() and (both == np.minimum(fed, sent)).all()
    third = np.arange(16) == 3
    frequency = np.where(third, 3, own_element().relative_frequency)
    spoilt = hj.upper_bound(own_element(power_limit="both", relative_frequency=frequency))
    assert_equal(spoilt, np.where(third, np.nan, both), some_nan=True)


def test_the_spectral_bound_is_just_above_numpys_norm():
    f = np.random.default_rng(0).normal(size=(20, 26, 9))
    f[0], f[1] = 0, np.eye(26, 9)
    exact, bound = np.linalg.norm(f, 2, (1, 2)) ** 2, norm_squared_bound(jnp.asarray(f))
    assert (bound >= exact).all() and (bound <= exact * 1.001).all()


def test_the_powers_maximum_is_above_a_fine_grid():
    rng = np.random.default_rng(0)
    ends = np.sort(rng.uniform(size=(2, 200)), 0)
    cell = powers.PowerBox(*jnp.array([[ends[0], 1 - ends[1]], [ends[1], 1 - ends[0]]]))
    weights, slopes, leaks = 10 ** rng.uniform(-3, 0, (3, 2, 200))
    p = np.linspace(*ends, 500)
    p = np.stack([p, 1 - p], 1)
    terms = weights * np.where(p > slopes, np.log(p / slopes) - 1 + slopes / p, 0) + leaks / p
    assert (powers.most(cell, weights, slopes, leaks)[0] >= terms.sum(1).max(0)).all()
