"""States that share one setting of the surface, against plain NumPy, SLSQP and water-filling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.peer import lead_on_slsqp
from tests.support.reference import host, rows, sample
from tests.support.surfaces import Drifting, weights

S, DRAWS = 4, 8
FREQUENCIES = np.linspace(0.95, 1.05, S)


def wide(mix=0.6, squint=1.0, **fields):
    """Each state has the draw's channels with some fading of its own, and its own waveguide."""
    p, rng = sample(DRAWS, **fields), np.random.default_rng(0)

    def faded(h):
        h = np.asarray(h)[:, None]
        fresh = rng.normal(size=(DRAWS, S, *h.shape[2:], 2)) @ [1, 1j] / 2**0.5
        return (1 - mix**2) ** 0.5 * h + mix * fresh * (abs(h) ** 2).mean(-1, keepdims=True) ** 0.5

    delays = squint * rng.uniform(0, 15, p.feed.shape)
    feed = np.asarray(p.feed) * np.exp(1j * (FREQUENCIES - 1)[:, None, None] * delays)
    return p.replace(
        h_id=faded(p.h_id),
        h_eh=faded(p.h_eh),
        feed=feed,
        relative_frequency=FREQUENCIES,
        shared_psi=True,
    )


def measured(problem, w, q):
    """The means of the rates, of the harvested power, and of the fed and the radiated power."""
    p = host(problem)
    emitted = q[..., None] * (p.feed @ np.asarray(w, complex))
    at_id, at_eh = (abs(r @ emitted) ** 2 for r in rows(p))
    own, received = at_id.diagonal(0, -2, -1), at_id.sum(-1)
    noise = p.noise
    if p.split_floor is not None:
        noise = noise + p.circuit_noise / (1 - p.split_floor / received.mean(1, keepdims=True))
    rates = np.log2(1 + own / (received - own + noise))
    powers = [(abs(x) ** 2).sum((-2, -1)) for x in (np.asarray(w), emitted)]
    return [x.mean(1) for x in (rates, p.efficiency * at_eh.sum(-1), *powers)]


def check(problem, found, response="amplitude", slack=1e-6, q=None):
    q = weights(response, found.psi)[:, None] if q is None else q
    rates, harvested, fed, radiated = measured(problem, found.w, q)
    assert found.feasible.all() and found.w.shape == (DRAWS, S, *found.w.shape[2:])
    for mine, theirs in zip(
        (found.rates, found.harvested, found.feed_power, found.radiated_power),
        (rates, harvested, fed, radiated),
        strict=True,
    ):
        assert_close(mine, theirs, 10 * slack, 1e-9 * np.max(theirs, initial=0))
    spent = {"feed": fed, "radiated": radiated, "both": np.maximum(fed, radiated)}
    assert (spent[problem.power_limit] <= problem.power * (1 + slack)).all()
    assert (harvested >= problem.harvest_floor * (1 - slack)).all()
    assert problem.rate_floor is None or (rates >= problem.rate_floor * (1 - slack)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal, floor",
    [
        ({}, 6e-6),
        ({"objective": "min_rate", "response": "lorentzian"}, 1e-6),
        (
            {"objective": "power", "rate_floor": 4.0, "split_floor": 3e-10, "circuit_noise": 1e-11},
            1e-6,
        ),
        ({"objective": "harvest", "rate_floor": 2.0, "power_limit": "both"}, 1e-8),
    ],
    ids=["sum-rate", "max-min, Lorentzian", "least power, splitting", "harvest, both limits"],
)
def test_the_optimum_is_stationary_and_as_good_as_slsqp(goal, floor):
    problem = wide(harvest_floor=floor).replace(**goal)
    found = hj.solve(problem)
    check(problem, found, problem.response)
    assert (found.status == hj.Status.CONVERGED).all()
    assert lead_on_slsqp(problem, found, 6, draws=2) > -2e-3


def test_copies_of_one_channel_give_that_channels_answer():
    copies = wide(0, 0, harvest_floor=2e-6)
    one, found = hj.solve(sample(DRAWS, harvest_floor=2e-6)), hj.solve(copies)
    assert found.sum_rate.mean() == pytest.approx(float(one.sum_rate.mean()), rel=1e-3)
    same = abs(found.sum_rate - one.sum_rate) < 1e-7
    assert same.mean() > 0.5
    assert_close(found.power_price[same], one.power_price[same], 1e-5)
    assert_close(hj.evaluate(copies, one).sinr, 2**one.rates - 1, 1e-9)
    by_state = hj.evaluate(copies.replace(shared_psi=False), found).rates
    assert_close(by_state.mean(1), found.rates, 1e-9)


@pytest.mark.parametrize("objective", ["sum_rate", "power"])
def test_one_user_with_psi_held_gets_water_filling(objective):
    rng = np.random.default_rng(1)
    h = rng.normal(size=(64, 12, 1, 5, 2)) @ [1, 1j] * 10 ** rng.uniform(-1, 1, (64, 12, 1, 1))
    feed, psi = rng.normal(size=(5, 2, 2)) @ [1, 1j], rng.uniform(size=5)
    h[:, 0], noise = 0, 10 ** rng.uniform(-6, 5, (64, 1, 1)) * rng.uniform(1, 2, (12, 1))
    gains = (abs(h.conj() * psi @ feed) ** 2).sum((-2, -1)) / noise[..., 0]

    def powers(level, gain):
        return np.maximum(level - 1 / np.maximum(gain, 1e-300), 0)

    levels = [brentq(lambda x, g=g: powers(x, g).mean() - 1, 0, 1e9, xtol=1e-14) for g in gains]
    exact = powers(np.array(levels)[:, None], gains)
    rates = np.log2(1 + exact * gains).mean(1)
    problem = hj.Problem(h_id=h, feed=feed, noise=noise, power=1, shared_psi=True)
    if objective == "power":
        problem = problem.replace(power=10, rate_floor=rates[:, None, None], objective="power")
    found = hj.solve(problem, fixed_psi=psi)
    assert (found.status == hj.Status.CONVERGED).all() and (exact[:, 1:] == 0).any()
    assert_close(found.sum_rate, rates, 1e-8)
    assert_close((abs(found.w) ** 2).sum((-2, -1)), exact, atol=1e-4)
    if objective == "sum_rate":  # with one element, the bound has nothing else to relax
        single = problem.replace(h_id=gains[..., None, None] ** 0.5, h_eh=None, feed=[[1]], noise=1)
        gap = hj.upper_bound(single) / rates - 1
        assert gap.min() >= 0 and np.median(gap) < 0.02


def test_the_bound_holds_over_many_decades():
    problem = wide()
    rng = np.random.default_rng(2)
    problem = problem.replace(
        h_id=problem.h_id
        * 10 ** rng.uniform(-3, 1, (DRAWS, 1, 1, 1))
        * rng.uniform(size=(1, S, 1, 1))
    )
    gap = hj.upper_bound(problem) - hj.solve(problem).sum_rate
    assert gap.shape == (DRAWS,) and 0 < gap.min() < gap.max() < 2


def test_a_bad_state_marks_its_draw_and_a_silent_one_does_no_harm():
    problem = wide()
    usual = hj.solve(problem)
    h_id, h_eh = np.array(problem.h_id), np.array(problem.h_eh)
    h_id[0, 2, 1, 3] = np.nan
    h_id[1, 1:] = h_eh[1, 1:] = 0
    spoilt = problem.replace(h_id=h_id, h_eh=h_eh)
    found = hj.solve(spoilt)
    assert found.status[0] == hj.Status.INVALID and np.isnan(hj.upper_bound(spoilt)[0])
    assert_equal(found.sum_rate[2:], usual.sum_rate[2:])
    # The one state that is heard gets all the power, and counts for a quarter.
    alone = sample(DRAWS).replace(h_id=h_id[:, 0] * S**0.5, h_eh=h_eh[:, 0], feed=problem.feed[0])
    assert found.status[1] == hj.Status.CONVERGED and not found.w[1, 1:].any()
    assert found.sum_rate[1] == pytest.approx(float(hj.solve(alone).sum_rate[1]) / S, rel=2e-3)


def test_the_order_of_the_states_and_the_units_do_not_matter():
    problem = wide(harvest_floor=2e-6)
    changed = problem.replace(
        h_id=problem.h_id[:, ::-1] * 1e5,
        h_eh=problem.h_eh[:, ::-1] * 1e-3,
        feed=problem.feed[::-1],
        noise=problem.noise * 1e10,
        harvest_floor=2e-12,
    )
    assert_close(hj.solve(changed).sum_rate, hj.solve(problem).sum_rate, 1e-3)


@pytest.mark.slow
def test_a_response_follows_the_frequency_and_the_gradients_match_differences():
    base = wide(harvest_floor=3e-6)

    def posed(x):
        return base.replace(
            response=Drifting(drift=x[0]),
            relative_frequency=1 + x[1] * (FREQUENCIES - 1),
            noise=1e-11 * x[2] ** jnp.arange(S)[:, None],
            power=1e-2 * x[3],
        )

    def outputs(x, **options):
        found = hj.solve(posed(x), **options)
        return jnp.stack([found.sum_rate, found.rates[:, 0]])

    x = jnp.array([2.0, 4.0, 1.2, 1.0])
    best = hj.solve(posed(x))
    psi, turns = np.asarray(best.psi)[:, None], 2 * np.asarray(posed(x).relative_frequency)
    check(posed(x), best, q=psi * np.exp(1j * turns[:, None] * psi))
    assert best.gradient_ok.mean() > 0.7
    for step in 1e-5 * np.eye(4):
        slope = jax.jvp(lambda x: outputs(x, init=best), (x,), (step,))[1]
        change = (outputs(x + step, init=best) - outputs(x - step, init=best)) / 2
        assert_close(slope[:, best.gradient_ok], change[:, best.gradient_ok], 1e-3)


@pytest.mark.slow
def test_bits_in_float32():
    problem = wide(harvest_floor=1e-6)
    narrow = problem.replace(
        **{n: getattr(problem, n).astype(np.complex64) for n in ("h_id", "h_eh", "feed")}
    )
    found = hj.solve(narrow, bits=2)
    check(problem, found, slack=1e-4)
    assert found.w.dtype == np.complex64 and np.isin(np.round(found.psi * 3.0, 5), range(4)).all()
    assert found.sum_rate.mean() > 0.998 * hj.solve(problem).sum_rate.mean()


def test_a_channel_error_costs_copies_what_it_costs_one_channel():
    one = sample(DRAWS)
    errors = {"id_error": 1e-10, "eh_error": 1e-7, "harvest_floor": 1e-6}
    design = hj.solve(one)
    copies, single = (hj.evaluate(p.replace(**errors), design) for p in (wide(0, 0), one))
    assert_close(copies.rates, single.rates, 1e-9)
    assert_equal(copies.floors_met, single.floors_met)
    assert (single.rates < design.rates).all() and 0 < single.floors_met.mean() < 1


def test_what_does_not_fit_is_refused_with_the_remedy():
    problem = wide()
    with pytest.raises(ValueError, match=r"power differs along.*power\[..., None\]"):
        problem.replace(power=np.linspace(1, 2, S))
    with pytest.raises(ValueError, match=r"\[..., S, K, N\]"):
        sample(DRAWS).select(0).replace(shared_psi=True)
    with pytest.raises(ValueError, match="shared_psi; use Joint"):
        hj.solve(problem, "admm")
    with pytest.raises(ValueError, match="S = 4"):
        hj.evaluate(problem, np.zeros((DRAWS, 6, 4)), np.ones(25))
    with pytest.raises(IndexError, match="select picks draws"):
        problem.select((slice(None), 0))
    assert problem.select(slice(3)).batch_shape == (3, S) and "S = 4" in repr(problem.select(0))
    huge = hj.Problem(
        h_id=np.ones((1, 65_536)),
        feed=np.ones((65_536, 1)),
        noise=np.ones((10**6, 1)),
        power=1,
        shared_psi=True,
    )
    with pytest.raises(ValueError, match="use fewer subcarriers"):
        hj.solve(huge)


def test_a_method_of_your_own_gets_the_states():
    class Matched(hj.Method):
        def design(self, problem, key):
            w = np.einsum("dskn,dsnl->dslk", problem.h_id, np.conj(problem.feed))
            w *= 0.1 / np.linalg.norm(w, axis=(-2, -1), keepdims=True)
            return np.pad(w, [(0, 0)] * 3 + [(0, 2)]), np.ones((DRAWS, 25))

    problem = wide(harvest_floor=0)
    check(problem, hj.solve(problem, Matched()))
