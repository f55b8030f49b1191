"""`CONVERGED` and `INFEASIBLE` where they are easily false, against designs that are known."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import check, host, measure, normal, rows, sample
from tests.support.relaxation import relaxation


@pytest.mark.slow
def test_two_users_on_an_array_match_a_search_over_their_shares():
    """The dual uplink has the same rates, and one free number. Many a weak user nearly pays."""
    rng, count = np.random.default_rng(0), 512
    h = normal(rng, count, 2, 8)
    h[:, 1] = h[:, 0] + 10 ** rng.uniform(-1, 2, (count, 1)) * h[:, 1]
    h *= 10 ** rng.uniform(-0.5, 0, (count, 2, 1)) / np.linalg.norm(h, axis=2, keepdims=True)
    power = 10 ** np.concatenate([rng.uniform(0, 0.7, count // 2), rng.uniform(-3, 7, count // 2)])
    weights = 10 ** (rng.uniform(-1, 0, (count, 2)) * rng.integers(2, size=(count, 1)))
    share = np.concatenate([[0, 1], 1 / (1 + np.exp(np.linspace(-20, 20, 8001)))])
    p, q = power[:, None] * share, power[:, None] * (1 - share)
    a, b = (abs(h) ** 2).sum(2).T[..., None]
    c = abs((h[:, 0].conj() * h[:, 1]).sum(1, keepdims=True)) ** 2
    sinr = np.stack([p * (a - q * c / (1 + q * b)), q * (b - p * c / (1 + p * a))], 1)
    exact = (weights[..., None] * np.log2(1 + sinr)).sum(1).max(1)

    problem = hj.Problem(h_id=h, feed=np.eye(8), power=power, noise=1.0, weights=weights)
    found = host(hj.solve(problem, fixed_psi=np.ones(8)))
    check(problem, found)
    assert_close(found.sum_rate, exact, 1e-5)
    assert (found.status == hj.Status.CONVERGED).all() and (found.rates == 0).any()


def test_a_user_whom_init_leaves_out_is_taken_up_just_where_a_faint_beam_pays():
    problem = sample(harvest_floor=0)
    alone = host(hj.solve(problem.replace(weights=[1, 0])))
    h = (rows(problem)[0] * alone.psi[:, None]) @ np.asarray(problem.feed) * (1e-2 / 1e-11) ** 0.5
    (a, b), c = (abs(h) ** 2).sum(2).T, abs((h[:, 0].conj() * h[:, 1]).sum(1)) ** 2
    pays = (b - c / (1 + a)) / (1 + c / a) > a / (1 + a)
    found = hj.solve(problem, init=(alone.w, alone.psi))
    check(problem, found)
    assert (alone.rates[:, 1] == 0).all() and 0 < pays.mean() < 1
    assert_equal(found.rates[:, 1] > 0, pays)


@pytest.mark.slow
def test_feed_limits_get_the_energy_beams_that_a_known_design_has():
    rng, antennas = np.random.default_rng(1), 24
    h, g = normal(rng, 8, 1, antennas), normal(rng, 8, 2, antennas)
    w = normal(rng, 8, antennas, 3)
    for _ in range(2000):  # towards the most harvest, with every feed at its limit
        w = g.mT @ g.conj() @ w
        w /= np.linalg.norm(w, axis=2, keepdims=True)
    floors = 0.99 * (abs(g.conj() @ w) ** 2).sum(2)
    limits = {"power": 2.0 * antennas, "feed_limit": 1.0, "harvest_floor": floors}
    problem = hj.Problem(h_id=h, h_eh=g, feed=np.eye(antennas), noise=antennas, **limits)
    found = host(hj.solve(problem, fixed_psi=np.ones(antennas)))
    check(problem, found)
    assert found.feasible.all() and (abs(found.w) ** 2).sum(2).max() <= 1 + 1e-6
    assert (abs(found.w[..., 1:]) ** 2).sum((1, 2)).max() > 0.1


@pytest.mark.slow
def test_a_near_miss_is_searched_again_whatever_its_batch():
    problem = sample(256, power_limit="radiated", harvest_floor=7e-7)
    found, *others = (host(hj.solve(problem, key=key)) for key in range(3))
    for each in (found, *others):
        check(problem, each)
    known = np.any([each.feasible for each in others], 0)
    assert not known.all() and found.feasible[known].all()
    hard = np.argsort(found.sum_rate)[np.r_[:5, -5:0]]
    assert_equal(hj.solve(problem.select(hard)).w, found.w[hard])


@pytest.mark.slow
def test_with_bits_the_result_is_no_worse_than_an_init_on_the_grid():
    problem = sample(128, harvest_floor=8e-6)
    each = [host(hj.solve(problem, bits=1, key=key)) for key in range(8)]
    best = np.nan_to_num([x.sum_rate for x in each]).argmax(0)
    start = jax.tree.map(lambda *x: np.stack(x)[best, np.arange(len(best))], *each)
    found = hj.solve(problem, bits=1, init=start)
    check(problem, found)
    assert (start.sum_rate > each[0].sum_rate + 1e-3).any()
    assert (found.sum_rate >= start.sum_rate - 1e-9)[start.feasible].all()
    assert np.isin(found.psi, (0, 1)).all()
    assert np.isin(hj.solve(problem, bits=1, init=hj.solve(problem)).psi, (0, 1)).all()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.slow
def test_least_power_is_exact_in_any_units_where_the_decoder_keeps_next_to_nothing():
    """With 1e-8 to 1e-12 of the noise after the splitter, that noise costs under 1e-3."""
    rng, count = np.random.default_rng(4), 24
    h, rates = normal(rng, count, 3, 4), 10 ** rng.uniform(-0.5, 0.5, (count, 3))
    floors = 10 ** (rng.uniform(1, 3, (count, 1)) + rng.uniform(-0.5, 0.5, (count, 3)))
    exact = np.array([relaxation(*x, 0) for x in zip(h, 2**rates - 1, floors, strict=True)])
    watts, gain = 10 ** rng.uniform(-6, 2, (2, count, 1))
    noise, circuit = watts * gain, 10 ** rng.uniform(-12, -8, (count, 1))
    problem = hj.Problem(
        h_id=h * gain[..., None] ** 0.5,
        feed=np.eye(4),
        power=30 * exact * watts[:, 0],
        noise=noise,
        rate_floor=rates,
        split_floor=floors * noise,
        circuit_noise=circuit * noise,
    )
    found = hj.solve(problem, objective="power", fixed_psi=np.ones(4))
    assert_close(found.objective, exact * watts[:, 0], 1e-3)


@pytest.mark.slow
def test_splitting_in_float32_ignores_the_units():
    rng = np.random.default_rng(5)
    h, feed = 10 * normal(rng, 16, 3, 16), normal(rng, 16, 4) / 8

    def solved(unit):
        watts = {"noise": 1, "circuit_noise": 1, "split_floor": 10, "harvest_floor": 1}
        watts = {name: x * unit for name, x in watts.items()}
        g = h * unit**0.5
        found = hj.solve(hj.Problem(h_id=g[:, :2], h_eh=g[:, 2:], feed=feed, power=1.0, **watts))
        assert found.feasible.all() and found.psi.dtype == np.float32
        return found.sum_rate.mean(), found.split_price.mean() * unit

    with jax.enable_x64(False):
        usual, *others = map(solved, (1.0, 1e-20, 1e-28, 1e20))
    assert_close(others, [usual] * 3, 1e-3)


@pytest.mark.slow
def test_a_constraint_with_no_entries_changes_nothing():
    problem, psi = sample(4, eh_users=0), np.ones(25)
    found = hj.solve(problem, constraints=lambda e: 3e-6 - e.harvested, fixed_psi=psi)
    assert (found.status == hj.Status.CONVERGED).all() and found.constraint_price.shape == (4, 0)
    assert (measure(problem, found.w, psi)[0].sum(1) > 10).all()


class Leaking(hj.Response):
    """Element `sink` is weakened by element `source`, in proportion to `leak`."""

    source: int
    sink: int
    leak: float = 1e-6

    def weight(self, psi, frequency):
        return psi.at[self.sink].multiply(jnp.exp(-self.leak * psi[self.source]))


@pytest.mark.parametrize("source, sink", [(0, 24), (24, 8), (7, 6)])
def test_a_response_that_is_not_elementwise_is_refused_but_can_be_evaluated(source, sink):
    def rate(leak=1e-6):
        return hj.solve(sample(2).replace(response=Leaking(source=source, sink=sink, leak=leak)))

    problem = sample(2).replace(response=Leaking(source=source, sink=sink))
    for call in (rate, jax.jit(lambda: hj.solve(problem)), lambda: jax.jvp(rate, (0.1,), (1.0,))):
        with pytest.raises(ValueError, match=f"Leaking.weight is not elementwise.* {sink} "):
            call()
    assert np.isfinite(hj.evaluate(problem, np.ones((6, 4)), np.ones(25)).sum_rate).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("default:objective .harvest. is the RF power")
def test_with_a_nonlinear_harvester_the_most_harvest_is_called_rf_power(tmp_path, capsys):
    flags = ["--objective", "harvest", "--rate-floor", "1", "--draws", "8", "--saturation", "1uW"]
    assert main(["run", *flags, "--harvester", "saturating"]) == 0
    shown, warned = capsys.readouterr()
    assert '"dc_harvest" maximises' in warned
    assert "total RF power at the harvesters" in shown and "harvested DC power" in shown
    vary = ["--vary", "harvester=linear,saturating", "--out", str(tmp_path)]
    assert main(["sweep", *flags, *vary]) == 0
    assert "RF power at the harvesters, not DC" in capsys.readouterr().out
    with (tmp_path / "summary.csv").open(encoding="utf-8") as file:
        linear, saturating = csv.DictReader(file)
    assert "RF" in saturating["objective_quantity"] and "RF" not in linear["objective_quantity"]
    assert float(saturating["harvested_W"]) <= 1e-6 < float(saturating["objective_value"]) / 2
    with hj.open_results(tmp_path) as data:
        assert "RF" in data.harvested.long_name and "DC" in data.true_harvested.long_name
        some = hj.plot.sweep(data.sel(harvester=["saturating"]))
    assert some.get_ylabel().startswith("Total RF power")
