"""What a study shows beside its result: baselines, convergence, rate splitting and a data set."""

import csv
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize

import holojax as hj
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import check, host, measure, rows, sample

SMALL = {"elements": (3, 3), "feeds": 3, "eh_users": 0}


class Even(hj.Method):
    def design(self, problem, key, fixed_psi=None):
        draws = len(problem.h_id)
        psi = np.full((draws, problem.settings), 0.5) if fixed_psi is None else fixed_psi
        return np.full((*problem.batch_shape, problem.sizes["L"], problem.beams), 0.01), psi


def effective(problem, psi):
    return rows(problem)[0] * np.asarray(psi)[:, None] @ np.asarray(problem.feed)


@pytest.mark.slow
def test_random_settings_follow_the_seed_and_the_draw_alone():
    scenario = hj.Scenario(**SMALL, layers=2, response="lorentzian")
    psi = hj.simulate(scenario, 80, Even(), scheme="random").solution.psi
    assert psi.shape == (80, 18) and len(np.unique(psi, axis=0)) == 80
    assert abs(psi.mean() - 1 / 2) < 0.03 and abs(psi.var() - 1 / 12) < 0.01
    assert_equal(hj.simulate(scenario, 5, Even(), scheme="random").solution.psi, psi[:5])
    assert (hj.simulate(scenario, 5, Even(), scheme="random", seed=1).solution.psi != psi[:5]).all()


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{}, {"response": "lorentzian", "layers": 2}], ids=str)
def test_alternating_climbs_from_the_random_settings_to_where_neither_half_gains(fields):
    scenario = hj.Scenario(**SMALL, **fields, power="-10dBm")
    start, found = (hj.simulate(scenario, 6, scheme=s).solution for s in ("random", "alternating"))
    assert (found.sum_rate > start.sum_rate).all() and (found.iterations > 1).all()
    problem, ended = scenario.sample(0, 6), found.iterations < 100
    more = hj.solve(problem, "slsqp", init=found, fixed_w=found.w).sum_rate / found.sum_rate - 1
    assert ended.any() and more[ended].max() < 2e-4
    assert_close(hj.evaluate(problem, found).sum_rate, found.sum_rate, 1e-12)
    assert_equal(hj.simulate(scenario, 2, scheme="alternating").solution.w, found.w[:2])


@pytest.mark.slow
def test_zero_forcing_is_the_pseudo_inverse_with_water_filling_at_the_best_settings():
    scenario = hj.Scenario(**SMALL, id_users=3, power="0dBm")
    problem, found = scenario.sample(0, 6), hj.simulate(scenario, 6, scheme="zero_forcing").solution

    def water_filled(h):
        costs = np.sort(1e-11 * (abs(np.linalg.pinv(h)) ** 2).sum(-2), -1)
        level = ((1e-3 + costs.cumsum(-1)) / np.arange(1, 4)).min(-1, keepdims=True)
        return np.log2(np.maximum(level / costs, 1)).sum(-1)

    check(problem, found)
    assert_close(found.sum_rate, water_filled(effective(problem, found.psi)), 1e-6)
    assert found.constraint_price is None
    feed, rng, best = np.asarray(problem.feed), np.random.default_rng(0), []
    for row in rows(problem)[0]:
        runs = [
            scipy.optimize.minimize(
                lambda psi, row=row: -water_filled(row * psi @ feed), start, bounds=[(0, 1)] * 9
            )
            for start in rng.random((8, 9))
        ]
        best.append(-min(run.fun for run in runs))
    assert np.mean(found.sum_rate / best) > 0.995


@pytest.mark.parametrize(
    ("scheme", "method", "fields", "words"),
    [
        ("alternating", "admm", {}, "cannot work with the scheme alternating"),
        ("zero_forcing", "admm", {}, "cannot work with the scheme zero_forcing"),
        ("zero_forcing", "joint", {"feeds": 1}, "raise feeds"),
        ("alternating", Even(), {}, "scheme alternating: Even cannot work with fixed_w"),
    ],
)
def test_a_baseline_that_cannot_be_followed_is_refused(scheme, method, fields, words):
    with pytest.raises((TypeError, ValueError), match=words):
        hj.simulate(hj.Scenario(**fields), 2, method, scheme=scheme)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{}, {"objective": "power", "rate_floor": 1}], ids=str)
def test_a_history_runs_from_the_start_to_the_objective_and_changes_nothing(fields):
    problem, w, psi = sample(6, **SMALL, **fields), np.eye(3, 2) * 0.005**0.5 + 0j, np.full(9, 0.5)
    found = hj.solve(problem, hj.Joint(history=True, max_steps=600), init=(w, psi))
    rates, _, spent = measure(problem, w, psi)
    assert found.history.shape == (6, 51)
    assert_close(found.history[:, 0], spent if fields else rates.sum(1), 1e-6)
    assert_equal(found.history[np.arange(6), found.iterations // 12], found.objective)
    assert_equal(found.history[:, -1], found.objective)
    plain = hj.solve(problem, hj.Joint(max_steps=600), init=(w, psi))
    assert_close(plain.objective, found.objective, 1e-9)
    curve = hj.plot.convergence(found).lines[0].get_ydata()
    plt.close("all")
    assert_close(curve, found.history.mean(0)[: len(curve)])
    with pytest.raises(ValueError, match="history=True"):
        hj.plot.convergence(plain)


def with_rate_splitting(problem, w, psi):
    heard = abs(effective(problem, psi) @ w) ** 2 / 1e-11
    k, weights = heard.shape[1], np.asarray(problem.weights) * np.ones(heard.shape[1])
    own, rest = np.diagonal(heard, 0, 1, 2), 1 + heard.sum(2) - heard[:, :, k]
    return np.log2(rest / (rest - own)) @ weights + weights.max() * np.log2(
        1 + heard[:, :, k] / rest
    ).min(1)


@pytest.mark.slow
def test_rate_splitting_beats_plain_beams_where_users_crowd():
    crowd = {
        "feeds": 2,
        "id_users": 3,
        "weights": [1, 0.9, 0.8],
        "sector": "5deg",
        "rician_factor": "20dB",
    }
    problem = sample(6, **SMALL | crowd, objective="rate_splitting")
    found = host(hj.solve(problem))
    assert_close(found.objective, with_rate_splitting(problem, found.w, found.psi), 1e-8)
    assert np.mean(found.objective / hj.solve(problem, "slsqp").objective) > 0.995
    plain = hj.solve(problem, objective="sum_rate").sum_rate
    assert (found.objective > 0.995 * plain).all() and found.objective.mean() > plain.mean()


def test_tables_keep_rate_splitting_apart_from_the_sum_rate(tmp_path):
    scenario = hj.Scenario(**SMALL, objective="rate_splitting")
    with hj.sweep(tmp_path, scenario, draws=3, methods=[Even()], designs=True) as data:
        w, psi, value = (data[name].squeeze().values for name in ("w_real", "psi", "objective"))
        label = hj.plot.sweep(data, y="true_sum_rate").get_ylabel()
    plt.close("all")
    assert_close(value, with_rate_splitting(scenario.sample(0, 3), w, psi), 1e-10)
    (row,) = csv.DictReader((tmp_path / "summary.csv").read_text("utf-8-sig").splitlines())
    assert "rate splitting" in row["objective_quantity"] and "undecoded" in row["sum_rate_quantity"]
    assert "undecoded" in label and "with rate splitting" in (tmp_path / "summary.tex").read_text(
        "utf-8"
    )
    with pytest.raises(ValueError, match="cannot work with rate_floor"):
        scenario.replace(rate_floor=1)
    with pytest.raises(ValueError, match="extra_beams=1"):
        hj.solve(sample(2, **SMALL), objective="rate_splitting")


@pytest.mark.slow
def test_the_command_names_both_rates(capsys):
    assert (
        main(
            [
                "run",
                "--objective",
                "rate_splitting",
                "--elements",
                "2x2",
                "--eh-users",
                "0",
                "--draws",
                "4",
            ]
        )
        == 0
    )
    shown = capsys.readouterr().out
    assert "objective: sum-rate with rate splitting" in shown and "left undecoded" in shown


@pytest.mark.parametrize("subcarriers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sweep_stores_the_channels_that_it_designed_for(tmp_path, subcarriers):
    scenario = hj.Scenario(
        elements=(2, 2), harvest_floor=0, channel_error=0.1, subcarriers=subcarriers
    )
    hj.sweep(tmp_path, scenario, draws=5, methods=[Even()], channels=True).close()
    with hj.sweep(tmp_path, scenario, draws=40, methods=[Even()], channels=True) as data:
        for name in ("h_id", "h_eh"):
            stored = (data[f"{name}_real"] + 1j * data[f"{name}_imag"]).squeeze().values
            assert_close(stored, getattr(scenario.estimate(0, 40), name), 1e-12)
        assert "psi" in data and json.loads(data.attrs["settings"])["channels"]
    with pytest.raises(ValueError, match=r"other settings \(channels\)"):
        hj.sweep(tmp_path, scenario, draws=40, methods=[Even()], designs=True)
