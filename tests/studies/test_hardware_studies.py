"""Responses, waveguides and splitting in sweeps, files, plots and the command."""

import csv
import json
import re
import shutil

import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli import options
from holojax.cli.main import main
from holojax.io.sweeps import summary
from holojax.studies.plan import Plan
from tests.support.compare import assert_close, assert_equal
from tests.support.paths import DATA
from tests.support.reference import KEY, host, rows

SMALL = hj.Scenario(elements=(2, 2), feeds=2, eh_users=0, coupling="none")


class Lossy(hj.Response):
    loss: float = 0.1

    def weight(self, psi, frequency):
        return (1 - self.loss) * psi * jnp.exp(1j * psi)


class Other(Lossy):
    def weight(self, psi, frequency):
        return (1 - self.loss) * psi


class Even(hj.Method):
    """A feed for each information user, and every element at 0.3."""

    def design(self, problem, key):
        k, g, n, feeds = problem.sizes.values()
        w = np.sqrt(np.asarray(problem.power) / k)[:, None, None] * np.eye(feeds, k + g)
        return w, np.full((len(w), n), 0.3)


def table(folder):
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def names(scenario, vary=None):
    return list(Plan(scenario, vary or {}, ["optimised"], ["joint"], 8, 0, False, False, "").tasks)


def test_responses_are_told_apart_by_class_and_fields():
    vary = {"response": ["phase", Lossy(), Other(), Lossy(loss=0.2), Lossy(loss=0.2 + 1e-9)]}
    plan = Plan(SMALL, vary, ["optimised"], ["joint"], 8, 0, False, False, "")
    assert len(plan.tasks) == 5
    assert plan.manifest().coordinates[0].values == [
        "phase",
        *("Lossy(loss=0.1)", "Other(loss=0.1)", "Lossy(loss=0.2)", "Lossy(loss=0.2) 2"),
    ]
    assert names(SMALL.replace(response=Other())) == [list(plan.tasks)[2]]


@pytest.mark.slow
def test_a_sweep_of_own_responses_with_and_without_splitting(tmp_path):
    def run(scenario, **vary):
        vary |= {"split_floor": [None, 1e-14]}
        return hj.sweep(tmp_path, scenario, vary, draws=4, methods=[Even()])

    run(SMALL.replace(response=Lossy())).close()
    with pytest.raises(ValueError, match=r"other settings \(response\)"):
        run(SMALL.replace(response=Other()))
    with run(SMALL, response=[Lossy(), Lossy(loss=0.5)]) as data:
        split = data.split.sel(response="Lossy(loss=0.5)").squeeze().values
        assert np.isnan(split[0]).all() and (split[1] > 0).all()
    plain, splitting, *_ = table(tmp_path)
    assert float(splitting["split_share"]) > 0 and plain["split_share"] in ("", "nan")
    assert float(plain["feed_power_W"]) == pytest.approx(0.01)
    assert float(plain["radiated_power_W"]) == pytest.approx(0.01 * 4 * (0.9 * 0.3) ** 2)


def test_the_split_floor_counts_on_the_true_channels():
    truth = host(SMALL.sample(KEY, 16))
    received = 0.3**2 * 0.005 * (abs(rows(truth)[0] @ truth.feed) ** 2).sum(-1)
    floor = np.median(received.min(1))
    s = SMALL.replace(split_floor=floor / 2, efficiency=0.5, channel_error=0.5)
    trial = hj.simulate(s, 16, Even())
    assert_equal(trial.floors_met, received.min(1) >= floor)
    assert (trial.floors_met != trial.solution.feasible).any()


@pytest.mark.parametrize("name", ["format-1-sweep", "format-2-sweep"])
def test_released_sweeps_summarise_without_the_fed_power(name, tmp_path):
    with hj.open_results(shutil.copytree(DATA / name, tmp_path / name)) as data:
        for held in (data, data.assign(feed_power=data.radiated_power * np.nan)):
            for row in summary.rows(held):
                assert np.isnan(row["feed_power_W"]) and row["radiated_power_W"] > 0
            assert hj.plot.sweep(held).lines


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--response lorentzian --scheme hdma", "scheme hdma holds amplitudes.*lorentzian"),
        ("--response phase --scheme fixed", "scheme fixed holds amplitudes"),
        ("--response phase --method admm", "response; use Joint"),
        ("--power-limit both --method socp", 'power_limit="both"; use Joint'),
        ("--split-floor 1nW --method admm", "split_floor; use Joint"),
        ("--scheme phased --method admm", "the scheme phased; use Joint"),
        ("--waveguide strips", "set feeds to 5"),
    ],
)
def test_what_run_refuses(flags, message, capsys):
    assert main(["run", *flags.split()]) == 2
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.slow
def test_run_leaves_out_admm_and_shows_both_powers(capsys, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(options, "methods", lambda _, default: asked.extend(default) or [Even()])
    flags = "--elements 2x2 --feeds 2 --eh-users 0 --coupling none --draws 4 --split-floor 1e-14W"
    flags += " --response lorentzian --scheme optimised,phased --out"
    assert main(["run", *flags.split(), str(tmp_path / "r.nc")]) == 0
    shown = capsys.readouterr().out
    assert asked == ["joint"] and "fed power, mean" in shown and "share split off" in shown
    with hj.open_results(tmp_path / "r.nc") as data:
        phased = data.sel(scheme="phased")
        assert_close(phased.radiated_power, phased.feed_power, 1e-12)


@pytest.mark.slow
def test_a_study_file_takes_every_key(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(options, "methods", lambda *_: [Even()])
    (tmp_path / "s.toml").write_text(
        'draws = 4\n[scenario]\nelements = "2x2"\nfeeds = 2\neh_users = 0\ncoupling = "none"\n'
        'response = "Phase"\npower_limit = "both"\nsplit_floor = "0.01pW"\nwaveguide = "strips"\n'
        'circuit_noise = "-70dBm"\n[vary]\nleakage = ["50%", 1]\n'
    )
    assert main(["sweep", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out")]) == 0
    assert "radiated" in capsys.readouterr().out
    radiated = [float(row["radiated_power_W"]) for row in table(tmp_path / "out")]
    assert radiated == pytest.approx([0.005, 0.01])


@pytest.mark.slow
def test_a_channel_file_takes_the_hardware(tmp_path, monkeypatch):
    path, feed = tmp_path / "h.npz", np.arange(8.0).reshape(4, 2)
    floors = 1e-15 * np.arange(1, 7).reshape(3, 2)
    np.savez(path, h_id=host(SMALL.sample(KEY, 3)).h_id, feed=feed, split_floor=floors)
    given = {"elements": "2x2", "coupling": "none", "on_note": print}
    read = hj.read_channels(path, leakage=0.5, efficiency=0.5, response=Lossy(), **given)
    assert_close(read.feed, feed * 0.5**0.5 / np.linalg.norm(feed, 2))
    assert_close(read.split_floor, 2 * floors)
    assert isinstance(read.response, Lossy)
    strips = hj.read_channels(path, waveguide="strips", feeds=2, **given)
    assert_close(strips.feed, SMALL.replace(waveguide="strips").feed_matrix())

    monkeypatch.setattr(options, "methods", lambda *_: [Even()])
    command = ["solve", str(path), "--response", "lorentzian", "--coupling", "none"]
    assert main([*command, "--digital"]) == 2
    assert main([*command, "--out", str(tmp_path / "r.nc")]) == 0
    with hj.open_results(tmp_path / "r.nc") as data:
        assert json.loads(data.attrs["settings"])["problem"]["response"] == "lorentzian"
        assert_close(data.feed_power, 0.01)


@pytest.mark.slow
def test_plots_show_the_weights():
    s = SMALL.replace(response="lorentzian", waveguide="strips")
    psi = np.array([0.1, 0.25, 0.6, 0.9])
    q, design = (1j + np.exp(2j * np.pi * psi)) / 2, hj.solve(SMALL.sample(KEY), Even())
    ax = hj.plot.amplitudes(psi, s)
    assert_close(ax.images[0].get_array().ravel(), abs(q))
    assert_close(np.arctan2(ax.collections[0].V, ax.collections[0].U), np.angle(q))
    line = hj.plot.beam_pattern(design.replace(psi=psi), s).lines[0]
    heard = s.steering([35.0, 0.0]).conj() * q @ s.feed_matrix() @ design.w[:, 0]
    assert line.get_ydata()[180] == pytest.approx(float(hj.to_dbm(abs(heard) ** 2)))
