"""A sweep's figure and its exports agree with its table."""

import csv
import dataclasses
import json
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest

import holojax as hj
from holojax.io.sweeps import summary
from holojax.model.solution import to_dataset
from holojax.plot import curves, tikz
from tests.support.compare import assert_close, assert_equal

SCHEMES = ["optimised", "1bit", "fixed"]


def results(rates, **more):
    """A sweep from `[power, scheme, draw]`, with NaN where a draw is infeasible."""
    rates, feasible = rates[:, :, None], np.isfinite(rates[:, :, None])
    arrays = dict.fromkeys(("sum_rate", "true_sum_rate", "radiated_power"), rates)
    arrays |= {"feasible": feasible, "floors_met": feasible, "status": 2 * ~feasible}
    arrays |= {"true_harvested": rates[..., None]} | {n: x[:, :, None] for n, x in more.items()}
    data = to_dataset(arrays, {}, ("power", "scheme", "method"))
    powers, schemes = 0.1 * 10.0 ** np.arange(len(rates)), SCHEMES[: rates.shape[1]]
    return data.assign_coords(power=powers, scheme=schemes, method=["joint"])


def drawn(data):
    return curves.Curves.of(data, summary.rows(data))


@pytest.mark.parametrize("seed", range(10))
def test_no_point_ranks_against_the_table_and_no_curve_improves_by_losing_draws(seed):
    rng = np.random.default_rng(seed)
    each = rng.normal(10, 3, (1, 1, 60)) + rng.normal(0, 0.5, (1, 3, 60))
    floors = np.array([0, 5, 7, 9, 12])[:, None, None] + rng.uniform(-2, 0, (1, 3, 1))
    data = results(np.where(each > floors, each, np.nan))
    found, rows = drawn(data), summary.rows(data)
    differences = np.reshape([row["difference"] for row in rows], (5, 3))
    assert np.nanmin((found.y - found.y[:, :1]) * differences) >= 0
    for y, is_apart in zip(found.y.T, found.few.T, strict=True):
        assert_close(y[~is_apart], y[~is_apart][:1].sum(), 1e-12)
    assert (~found.few[:, 0]).sum() >= 3


def test_a_point_that_the_shared_draws_would_misrank_is_placed_by_its_difference():
    rates = np.array([[[1, 1, 1, 9], [2, 2, 2, 2]], [[1, 1, 1, np.nan], [2, 2, 2, 2]]])
    found = drawn(results(rates))
    assert_close(found.y, [[1, 0], [1, 2]])
    assert_equal(found.few, [[False, True], [False, False]])


@pytest.fixture
def busy():
    """Two bounds, a point apart from its curve, and floors missed on the true channels."""
    rates = np.arange(3.0)[:, None, None] + np.arange(2)[:, None] + np.linspace(0, 1, 10)
    bound, rates[2, 0, 2:] = rates + 1, np.nan
    data = results(
        rates, upper_bound=bound, floors_met=np.broadcast_to(np.arange(10) < 3, (3, 2, 10))
    )
    data.attrs["settings"] = json.dumps({"titles": {"power": "P ≥ P₀, θ² ≈ 1"}})
    return data


def test_both_outages_and_each_bound_are_shown(busy):
    page = curves.figure(drawn(busy), "")
    assert [ax.get_ylabel()[:9] for ax in page.axes[1:]] == ["No design", "Floor mis"]
    assert_close(page.axes[2].lines[0].get_ydata()[:2], 70)
    bounds = [line for line in page.axes[0].lines if "bound" in line.get_label()]
    assert len({x.get_label() for x in bounds}) == len({x.get_color() for x in bounds}) == 2


def test_the_export_shows_all_that_the_picture_shows(busy, tmp_path):
    found, ax = drawn(busy), hj.plot.sweep(busy)
    plt.close(ax.figure)
    text = tikz.figure(found, "", with_outage=True)
    colours = re.findall(r"color=\{(.*?)\}", text)
    assert colours[0] == colours[1] != colours[2] and text.count(r"\begin{axis}") == 3
    for words in (*(x.get_text() for x in ax.get_legend().get_texts()), ax.get_title()):
        assert words in text
    assert text.isascii()
    if shutil.which("pdflatex") and subprocess.run(["kpsewhich", "pgfplots.sty"]).returncode == 0:
        start = r"\documentclass{article}\usepackage{pgfplots}\begin{document}"
        (tmp_path / "f.tex").write_text(rf"{start}{text}\end{{document}}")
        subprocess.run(["pdflatex", "-halt-on-error", "f"], cwd=tmp_path, check=True, input=b"")


class Level(hj.Method):
    level: float = 0.01

    def design(self, problem, key):
        w = self.level * np.eye(6, 4) * np.ones((len(problem.h_id), 1, 1))
        return w, np.ones((len(w), 25))


class Net(hj.Objective):
    spare: float = dataclasses.field(default=1e-3, metadata={"title": "Spare power", "unit": "W"})
    title, unit, minimise = "Sum-rate", "bit/s/Hz", True

    def value(self, e):
        return 1e3 * (e.feed_power + self.spare)


def test_an_objective_is_known_by_its_name_and_leads_when_it_is_lower(tmp_path):
    s, methods = (
        hj.Scenario(objective=Net(), harvest_floor=0),
        {"a": Level(), "b": Level(level=0.02)},
    )
    with hj.sweep(tmp_path, s, {"objective.spare": "0dBm,10dBm"}, draws=2, methods=methods) as data:
        found = drawn(data)
    assert_close([found.x[:, 0], found.y[:, 0]], [[0, 10], [1.4, 10.4]])
    assert found.x_label == "Spare power (dBm)"
    with (tmp_path / "summary.csv").open(encoding="utf-8") as file:
        row = list(csv.DictReader(file))[1]
    assert float(row["difference"]) == -float(row["lead"]) == pytest.approx(1.2)
    assert "$2.600$ & $-1.200$" in (tmp_path / "summary.tex").read_text("utf-8")
