"""`holojax run`, `solve` and `reproduce`, and the schemes behind them."""

import csv
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import holojax as hj
from holojax.cli.main import main
from holojax.studies import schemes
from holojax.studies.paper import subproblems
from holojax.studies.paper.lab import Lab
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import KEY, check, host, measure, sample


def test_importing_changes_no_setting_and_loads_nothing_heavy():
    code = """
import sys, jax
before = dict(jax.config.values)
import holojax
assert before == {name: jax.config.values[name] for name in before}
assert not {"cvxpy", "matplotlib", "xarray", "h5py"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0


def test_run_reports_the_librarys_numbers(capsys, tmp_path):
    plot = tmp_path / "rates.png"
    assert (
        main(
            [
                "run",
                "--draws",
                "24",
                "--noise",
                "-80",
                "dBm",
                "--harvest-floor",
                "2µW",
                "--plot",
                str(plot),
            ]
        )
        == 0
    )
    shown = capsys.readouterr().out
    rates = [
        np.asarray(hj.solve(sample(harvest_floor=2e-6), m).sum_rate)
        for m in (hj.Joint(), hj.Admm())
    ]
    expected = [[r.mean(), 2.0687 * r.std(ddof=1) / 24**0.5] for r in rates]
    assert_close(np.array(re.findall(r"([\d.]+) \+/- ([\d.]+)", shown), float), expected, atol=6e-4)
    assert (
        "compile time" in shown and "draws per second" in shown and plot.read_bytes()[1:4] == b"PNG"
    )


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["run", "--power", "10"], "power.*needs a unit"),
        (["run", "--method", "adm"], "did you mean 'admm'"),
        (["run", "--elements", "500x500"], "past the limit of 65,536"),
        (["run", "--elements", "200x200", "--correlated"], "GB of memory.*correlated"),
        (["run", "--harvester", "logistic", "--harvest-floor", "1W"], "saturation"),
        (["solve", "missing.npz"], "missing.npz: No such file"),
        (["sweep", "--out", "unused", "--vary", "powr=1W"], "did you mean 'power'"),
        (
            ["sweep", "--out", "unused", "--vary", "power=1..200W", "--vary", "noise=1..200W"],
            "sweep points.*memory",
        ),
    ],
)
def test_bad_arguments_get_one_line(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) != 0
    assert re.fullmatch(f"holojax: .*{message}.*\n", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


def test_channel_error_is_judged_on_the_truth():
    scenario = hj.Scenario(harvest_floor=8e-6)
    exact, noisy = (hj.simulate(scenario.replace(channel_error=e), 24) for e in (0, 0.01))
    assert_close(exact.true_sum_rate, exact.solution.sum_rate, 1e-9)
    rates, harvested, _ = measure(scenario.sample(KEY, 24), noisy.solution.w, noisy.solution.psi)
    assert_close(noisy.true_sum_rate, rates.sum(1), 1e-9)
    assert_equal(noisy.floors_met, (harvested >= 8e-6).all(1))
    assert exact.floors_met.all() and not noisy.floors_met.all()
    assert noisy.true_sum_rate.mean() < exact.true_sum_rate.mean()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["fixed", "hdma", "conventional"])
def test_schemes_that_hold_the_amplitudes(scheme):
    problem = schemes.transmitter(hj.Scenario(harvest_floor=2e-8), scheme).sample(KEY, 24)
    psi = schemes.held_amplitudes(problem, scheme)
    found = host(hj.solve(problem, fixed_psi=psi))
    check(problem, found)
    assert_equal(found.psi, psi)
    assert found.feasible.mean() > 0.8 and found.w.shape[1] == (
        9 if scheme == "conventional" else 6
    )
    assert (found.sum_rate <= hj.solve(sample(harvest_floor=2e-8)).sum_rate)[found.feasible].all()


def test_solve_stores_the_designs(tmp_path, capsys):
    problem = host(sample())
    h_id = problem.h_id.copy()
    h_id[3, 0, 0] = np.nan
    np.savez(tmp_path / "h.npz", h_id=h_id, h_eh=problem.h_eh)
    command = ["solve", str(tmp_path / "h.npz"), "--method", "admm", "--out"]
    assert main([*command, str(tmp_path / "r.nc")]) == 0
    assert "5x5 grid (assumed" in capsys.readouterr().out
    expected = np.where(np.arange(24) == 3, np.nan, hj.solve(sample(), hj.Admm()).sum_rate)
    with hj.open_results(tmp_path / "r.nc") as data:
        assert_close(data.sum_rate, expected, 1e-8, some_nan=True)
        assert data.status[3] == hj.Status.INVALID and data.feasible.dtype == bool
    assert main([*command, str(tmp_path / "r.nc")]) == 2
    assert main([*command, str(tmp_path / "r.mat")]) == 0
    stored = scipy.io.loadmat(tmp_path / "r.mat")
    assert_close(measure(problem, stored["w"], stored["psi"])[0].sum(1)[4:], expected[4:], 1e-8)


def test_reproduce_without_cvxpy_draws_the_rest(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    assert (
        main(["reproduce", "--quick", "--out", str(tmp_path), "--figure", "algorithm1-objective"])
        == 0
    )
    assert "[socp]" in capsys.readouterr().out
    assert sorted(p.suffix for p in tmp_path.iterdir()) == [".csv", ".pdf", ".png"]


@pytest.mark.examples
def test_the_full_runtime_figure_adds_a_curve_run_to_convergence(monkeypatch):
    lab = Lab(quick=False, draws=4, seed=0)
    monkeypatch.setattr(lab, "pick", lambda full, quick: quick[:1])
    capped, converged, peer = subproblems.runtime(1, lab).rows
    assert converged["gap_nats"] < 1e-3 and "40 steps" in capped["curve"]
    assert peer["curve"] == "CVXPY" and "gap_nats" not in peer


@pytest.mark.examples
def test_reproduce_quick(tmp_path):
    command = [sys.executable, "-m", "holojax", "reproduce", "--quick", "--out", str(tmp_path)]
    subprocess.run(command, check=True, timeout=900)
    assert [len(list(tmp_path.glob(f"*.{kind}"))) for kind in ("csv", "pdf", "png")] == [9, 9, 9]
    with (tmp_path / "power.csv").open(encoding="utf-8") as file:
        rows = [
            r for r in csv.DictReader(file) if (r["scheme"], r["method"]) == ("optimised", "Joint")
        ]
    ten = next(row for row in rows if float(row["power_dBm"]) == 10)
    assert float(ten["sum_rate"]) == pytest.approx(
        float(hj.solve(sample()).sum_rate.mean()),
        abs=3 * (float(ten["sum_rate_high"]) - float(ten["sum_rate"])),
    )
    assert np.all(np.diff([float(row["sum_rate"]) for row in rows]) > 0)
