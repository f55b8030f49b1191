"""Complex elements, both power limits and power splitting, judged in plain NumPy."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.kernels import turns
from holojax.kernels.lanes import Cx
from tests.support.compare import assert_close
from tests.support.peer import lead_on_slsqp
from tests.support.reference import host
from tests.support.relaxation import relaxation
from tests.support.surfaces import Drifting, weights

EVERYTHING = {
    "response": Drifting(),
    "power_limit": "both",
    "split_floor": 1e-10,
    "circuit_noise": 1e-11,
}


def draws(waveguide="plate", count=8):
    return hj.Scenario(feeds=5, waveguide=waveguide, harvest_floor=5e-8).sample(1, count)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def judge(problem, found):
    """The design keeps every limit, and does what it reports."""
    p, s = host(problem), host(found)
    emitted = weights(p.response, s.psi)[..., None] * (p.feed @ s.w)
    at_id, at_eh = (abs(h.conj() @ p.coupling @ emitted) ** 2 for h in (p.h_id, p.h_eh))
    signal, received = np.einsum("dkk->dk", at_id[..., :2]), at_id.sum(-1)
    kept, circuit = (1, 0) if s.split is None else (1 - s.split, p.circuit_noise)
    sinr = kept * signal / (kept * (received - signal + p.noise) + circuit)
    assert_close(s.rates, np.log2(1 + sinr), 1e-8, 1e-12)
    fed, radiated = ((abs(x) ** 2).sum((1, 2)) for x in (s.w, emitted))
    assert_close([s.feed_power, s.radiated_power], [fed, radiated], 1e-9)
    limited = {"feed": fed, "radiated": radiated, "both": np.maximum(fed, radiated)}
    assert (limited[p.power_limit] <= p.power * (1 + 1e-9)).all()
    assert (at_eh.sum(-1) >= p.harvest_floor * (1 - 1e-9)).all()
    assert ((s.psi >= 0) & (s.psi <= 1)).all() and (s.status == hj.Status.CONVERGED).all()
    if s.split is not None:
        assert_close(s.split * received, p.split_floor, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("waveguide", ["plate", "strips"])
@pytest.mark.parametrize(
    "goal",
    [
        {"response": "lorentzian"},
        {"response": "lorentzian", "power_limit": "radiated"},
        {"objective": "power", "rate_floor": 2.0, "power_limit": "both"},
        EVERYTHING,
    ],
    ids=["lorentzian", "radiated", "least of both", "everything"],
)
def test_is_as_good_as_slsqp(goal, waveguide):
    problem = draws(waveguide).replace(**goal)
    judge(problem, found := hj.solve(problem))
    assert lead_on_slsqp(problem, found, 8, draws=4) > -2e-3


@pytest.mark.parametrize("response", ["phase", "lorentzian"])
def test_one_user_and_one_feed_reach_the_closed_form(response):
    rng = np.random.default_rng(0)
    h, feed = normal(rng, 32, 1, 9) * 10 ** rng.uniform(-4, 2, (32, 1, 1)), normal(rng, 9, 1)
    c = h[:, 0].conj() * feed[:, 0]
    gain = abs(c).sum(1) if response == "phase" else (abs(c.sum(1)) + abs(c).sum(1)) / 2
    found = hj.solve(hj.Problem(h_id=h, feed=feed, power=2.0, noise=1.0, response=response))
    assert_close(found.sum_rate, np.log1p(2 * gain**2) / np.log(2), 1e-6)
    assert found.gradient_ok.all() and found.psi.min() < 0.02 and found.psi.max() > 0.98


@pytest.mark.slow
def test_a_periodic_grid_leaves_out_1_and_matches_enumeration():
    rng = np.random.default_rng(1)
    h, feed = normal(rng, 16, 1, 6), normal(rng, 6, 2)
    problem = hj.Problem(h_id=h, feed=feed, power=1.0, noise=1.0, response="lorentzian")
    found, levels = hj.solve(problem, bits=2), [0, 0.25, 0.5, 0.75]
    q = weights("lorentzian", list(itertools.product(levels, repeat=6)))
    best = (abs((h.conj() * q) @ feed) ** 2).sum(-1).max(1)
    assert np.unique(found.psi).tolist() == levels
    assert_close(found.sum_rate, np.log2(1 + best), 1e-9)


@pytest.mark.slow
def test_gradients_and_prices_match_central_differences():
    problem = draws().replace(**EVERYTHING)
    best, start = hj.solve(problem), jnp.array([2.0, 1.0, 1.0, 1.0])

    def solved(x, **options):
        scaled = dict(zip(("power", "split_floor", "circuit_noise"), x[1:], strict=True))
        fields = {name: getattr(problem, name) * factor for name, factor in scaled.items()}
        found = hj.solve(problem.replace(response=Drifting(drift=x[0]), **fields), **options)
        return jnp.stack([found.sum_rate, found.split[:, 0]])

    ok, step = np.asarray(best.gradient_ok), 1e-5
    assert ok.sum() >= 6
    slopes = [jax.jvp(solved, (start,), (way,))[1][:, ok] for way in jnp.eye(4)]
    for way, slope in zip(np.eye(4), slopes, strict=True):
        up, down = (solved(start + sign * step * way, init=best)[:, ok] for sign in (1, -1))
        assert_close(slope, (up - down) / (2 * step), 1e-4, 1e-6)
    assert_close(slopes[1][0], best.power_price[ok] * problem.power, 1e-6)
    cost = best.split_price[ok].sum(1) * problem.split_floor
    assert_close(-slopes[2][0], cost, 1e-6)


@pytest.mark.slow
def test_a_split_floor_out_of_reach_is_infeasible():
    problem = draws().replace(**EVERYTHING)
    best, greedy = hj.solve(problem), problem.replace(split_floor=1.0)
    assert hj.evaluate(problem, best).feasible.all()
    assert not hj.evaluate(greedy, best).feasible.any()
    assert (hj.solve(greedy).status == hj.Status.INFEASIBLE).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_least_power_with_splitting_matches_the_semidefinite_relaxation():
    rng, count = np.random.default_rng(2), 24
    h = normal(rng, count, 3, 4) * 10 ** rng.uniform(-1, 0, (count, 3, 1))
    rates, circuit = 10 ** rng.uniform(-0.5, 0.7, (count, 3)), 10 ** rng.uniform(-2, 2, (count, 1))
    floors = 10 ** (rng.uniform(-1, 4, (count, 1)) + rng.uniform(-0.5, 0.5, (count, 3)))
    exact = np.array(list(map(relaxation, h, 2**rates - 1, floors, circuit[:, 0])))
    limits = {"rate_floor": rates, "split_floor": floors, "circuit_noise": circuit}
    problem = hj.Problem(h_id=h, feed=np.eye(4), noise=1.0, power=30 * exact, **limits)
    found = hj.solve(problem, objective="power", fixed_psi=np.ones(4))
    assert_close(found.objective, exact, 1e-3)


class Rough(hj.Response):
    """Of any size, with no slope at 0, and NaN above twice the carrier."""

    size: float = 1.0

    def weight(self, psi, frequency):
        return self.size * jnp.sqrt(psi * (2 - frequency))


@pytest.mark.slow
def test_a_users_response_may_have_any_size_and_nan_marks_its_own_draw():
    rng = np.random.default_rng(3)
    h, feed = normal(rng, 4, 1, 6), normal(rng, 6, 1)
    corners = np.array(list(itertools.product([0, 1], repeat=6)))
    exact = np.log2(1 + (abs((h.conj() * corners) @ feed) ** 2).max((1, 2)))

    def solved(size, noise):
        fields = {"response": Rough(size=size), "relative_frequency": np.array([1, 1, 3, 1.0])}
        return hj.solve(hj.Problem(h_id=h, feed=feed, power=1.0, noise=noise, **fields))

    for size in (1e-6, 1.0, 1e5):
        found = solved(size, size**2)
        assert found.status.tolist() == [0, 0, hj.Status.INVALID, 0]
        assert_close(np.delete(found.sum_rate, 2), np.delete(exact, 2), 1e-9)
    slope = jax.grad(lambda size: jnp.nansum(solved(size, 1.0).sum_rate))(1.0)
    assert_close(slope, np.delete(2 * (1 - 2**-exact), 2).sum() / np.log(2), 1e-6)


@pytest.mark.parametrize(
    "weight, error, message",
    [
        (lambda psi: psi.sum(), ValueError, r"Mine.weight must return .* shape \(25,\)"),
        (lambda psi: psi[:, None], ValueError, r"got shape \(25, 1\)"),
        (lambda psi: None, ValueError, "got NoneType"),
        (lambda psi: np.exp(psi), TypeError, "Mine.weight must be written with jax.numpy"),
    ],
)
def test_a_faulty_response_is_named(weight, error, message):
    class Mine(hj.Response):
        def weight(self, psi, frequency):
            return weight(psi)

    with pytest.raises(error, match=message):
        hj.solve(draws().replace(response=Mine()))


@pytest.mark.parametrize(
    "fields", [{"response": "phase"}, {"power_limit": "both"}, {"split_floor": 1e-9}]
)
def test_the_papers_methods_refuse_and_name_joint(fields):
    for method in ("admm", "socp"):
        with pytest.raises(ValueError, match=f"{next(iter(fields))}.*use Joint"):
            hj.solve(draws().replace(**fields), method)


def test_an_unknown_response_is_refused():
    with pytest.raises(ValueError, match=r"response.*lorentzian"):
        draws().replace(response="lorenzian")
    with pytest.raises(TypeError, match="an instance of your subclass"):
        draws().replace(response=Drifting)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_angles_in_turns(dtype):
    x = np.linspace(-1, 1, 4001, dtype=dtype)
    exact, found = np.exp(2j * np.pi * x.astype(float)), turns.phasor(jnp.asarray(x))
    assert abs(found.complex() - exact).max() < 4 * np.finfo(dtype).eps
    angle = turns.rough_angle(Cx.of(jnp.asarray(3 * exact)))
    assert abs((angle - x + 0.5) % 1 - 0.5).max() < 1e-5
