"""Sweeps of a user's own goal, their summaries, figures and LaTeX, by methods with no search."""

import csv
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close

DRAWS = 32


class Thrift(hj.Objective):
    idle: float = 0.01
    title = "Bits per joule_#1"
    unit = "bit/J/Hz"

    def value(self, e):
        return e.sum_rate / (e.feed_power + self.idle)


class Cap(hj.Constraint):
    most: float = 1.0

    def slack(self, e):
        return self.most - e.sum_rate


class ZeroForcing(hj.Method):
    share: float = 1.0

    def design(self, problem, key, fixed_psi=None):
        h, feed, power = map(np.asarray, (problem.h_id, problem.feed, problem.power))
        w = np.linalg.pinv(h.conj() @ feed)
        w *= np.sqrt(self.share * power / (abs(w) ** 2).sum((1, 2)))[:, None, None]
        return np.pad(w, ((0, 0), (0, 0), (0, problem.beams - 2))), np.ones(h[:, 0].shape)


SCENARIO = hj.Scenario(objective=Thrift(), constraints=[Cap(most=99.0)], harvest_floor=0)
METHODS = {"full": ZeroForcing(), r"50% & $\less": ZeroForcing(share=0.5)}


def summary(folder):
    with open(folder / "summary.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def plotted(ax):
    found = [np.array(bars.lines[0].get_data(), float) for bars in ax.containers]
    plt.close(ax.figure)
    return found


@pytest.mark.slow
def test_a_goal_is_varied_stored_labelled_and_resumed(tmp_path):
    settings = {"draws": DRAWS, "methods": METHODS, "label": "a_b {c}"}
    with hj.sweep(tmp_path, SCENARIO, {"objective.idle": [0.0, 0.1]}, **settings) as data:
        expected = data.sum_rate / (data.feed_power + data["objective.idle"])
        assert_close(data.objective, expected, 1e-9)
        assert data.objective.units == "bit/J/Hz" and data.constraint_price.shape[-1] == 1
        ax = hj.plot.sweep(data)
        assert ax.get_ylabel() == "Bits per joule_#1 (bit/J/Hz)"
        means = data.objective.mean("draw").values[:, 0]
        assert_close([y for _, y in plotted(ax)], means.T, 1e-9)
    assert means[0, 1] > means[0, 0] and means[1, 1] < means[1, 0]
    assert all(float(row["seconds_per_draw"]) > 0 for row in summary(tmp_path))

    table, figure = ((tmp_path / f"{n}.tex").read_text("utf-8") for n in ("summary", "sum_rate"))
    for text in (table, figure):
        assert r"50\% \& \$\textbackslash{}less" in text and r"joule\_\#1" in text
    assert r"title={a\_b \{c\}}" in figure
    numbers = np.array(re.findall(r"^([\d.]+) ([\d.]+) [\d.]+$", figure, re.M), float)
    assert_close(numbers[:, 1], means.T.ravel(), 1e-9)

    with hj.sweep(tmp_path, SCENARIO, {"objective.idle": [0.0, 0.1, 1.0]}, **settings) as data:
        assert data.objective.shape[0] == 3
    with pytest.raises(ValueError, match=r"other settings \(constraints"):
        hj.sweep(
            tmp_path,
            SCENARIO.replace(constraints=[Cap()]),
            {"objective.idle": [0.0, 0.1, 1.0]},
            **settings,
        )
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ValueError, match="differently"):
        patch.setattr(Thrift, "value", lambda self, e: e.sum_rate)
        hj.sweep(tmp_path, SCENARIO, {"objective.idle": [0.0, 0.1, 1.0]}, **settings)


@pytest.mark.slow
def test_several_goals_lie_along_an_axis(tmp_path):
    vary = {
        "objective": [Thrift(), Thrift(idle=1.0), "power"],
        "constraints": [[], [Cap(most=99.0)]],
    }
    with hj.sweep(tmp_path, SCENARIO, vary, draws=4, methods=[ZeroForcing()]) as data:
        assert data.sum_rate.shape[:2] == (3, 2)
    rows = summary(tmp_path)
    assert [row["constraints"] for row in rows[:2]] == ["none", "Cap(most=99)"]
    assert [row["objective_unit"] for row in rows[::2]] == ["bit/J/Hz", "bit/J/Hz", "W"]


@pytest.mark.slow
def test_a_weak_baseline_leaves_the_others_comparison_whole(tmp_path):
    methods = METHODS | {"weak": ZeroForcing(share=1e-3)}
    s = SCENARIO.replace(rate_floor=0.5)
    with hj.sweep(tmp_path, s, draws=DRAWS, methods=methods, reference="full") as data:
        values = data.objective.values[0]
    lead, (_, half, weak) = values[1] - values[0], summary(tmp_path)
    lead = lead[np.isfinite(lead)]
    assert int(weak["paired_draws"]) < int(half["paired_draws"]) == len(lead)
    assert float(half["difference"]) == pytest.approx(lead.mean())
    assert float(half["difference_ci95"]) == pytest.approx(
        2.04 * lead.std(ddof=1) / len(lead) ** 0.5, 0.02
    )
    with pytest.raises(ValueError, match="reference must be one of"):
        hj.sweep(tmp_path / "no", s, methods=methods, reference="best")


def test_a_curve_does_not_improve_because_its_hard_draws_drop_out(tmp_path):
    s, vary = hj.Scenario(harvest_floor=0), {"rate_floor": [0.0, 3.0, 5.0, 8.0]}
    with hj.sweep(tmp_path, s, vary, draws=DRAWS, methods=[ZeroForcing()]) as data:
        shares, means = (data[n].mean("draw").values.ravel() for n in ("feasible", "sum_rate"))
        assert shares[0] > shares[2] >= 0.5 > shares[3] > 0 and means[2] > means[0]
        (x, y), (_, lucky) = plotted(hj.plot.sweep(data))
        assert_close(y, means[2], 1e-9)
        assert list(x) == [0, 3, 5] and lucky == pytest.approx(means[3])


@pytest.mark.slow
def test_any_result_can_be_drawn_against_another(tmp_path):
    s, vary = hj.Scenario(harvest_floor=0), {"power": [1e-3, 1e-2]}
    with hj.sweep(tmp_path, s, vary, draws=DRAWS, methods=[ZeroForcing()]) as data:
        ax = hj.plot.sweep(data, x="sum_rate", y="true_harvested")
        assert ax.get_ylabel() == "Harvested power, mean per user (µW)"
        ((x, y),) = plotted(ax)
        assert_close(x, data.sum_rate.mean("draw").values.ravel(), 1e-9)
        assert_close(y, 1e6 * data.harvested.values.reshape(2, -1).mean(1), 1e-9)
        assert f"{y[1]:.10g}" in hj.plot.pgfplots(data, x="sum_rate", y="true_harvested")
        with pytest.raises(ValueError, match="did you mean 'harvested'"):
            hj.plot.sweep(data, y="harvest")


@pytest.mark.slow
def test_the_beam_pattern_marks_the_targets():
    s = hj.Scenario(targets="[-30,20]deg", harvest_floor=0)
    ax = hj.plot.beam_pattern(hj.solve(s.sample(0), ZeroForcing()), s)
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "-."]
    plt.close(ax.figure)
    assert_close(marks, [-30, 20])


def test_the_papers_methods_refuse_a_goal():
    with pytest.raises(ValueError, match=r"Admm.*objective"):
        hj.simulate(SCENARIO, 4, "admm")


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["fixed", "1bit", "phased", "hdma", "statistical"])
def test_every_scheme_serves_a_goal(scheme):
    sensing = {"targets": "20deg", "gain_floor": "0.1mW", "extra_beams": 0, "eh_users": 0}
    s = hj.Scenario(elements="2x3", pitch=0.5, feeds=2, id_users=1, objective=Thrift(), **sensing)
    found = hj.simulate(s, 4, scheme=scheme).solution
    assert found.feasible.all()
    assert_close(found.objective, found.sum_rate / (found.feed_power + 0.01), 1e-9)
