"""A sweep grows, opens while unfinished, shows its outage, and loses nothing on a full disk."""

import csv
import json
import resource
import shutil
import signal
import socket

import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from holojax.io.storage import matlab, saving
from tests.support.compare import assert_close, assert_equal
from tests.support.paths import DATA
from tests.support.reference import host, sample

START = {"start": hj.Admm(max_iterations=0)}
FLAGS = ["--method", "admm", "--iterations", "0"]


def run(folder, powers="0,10dBm", **options):
    return hj.sweep(folder, vary={"power": powers}, **{"draws": 300, "methods": START} | options)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("chunks/*")}


def stop_after(draws):
    def progress(done, total):
        if done > draws:
            raise KeyboardInterrupt

    return progress


@pytest.mark.slow
def test_grows_by_points_schemes_methods_and_the_bound(tmp_path):
    run(tmp_path / "a", draws=20).close()
    before = stamps(tmp_path / "a")
    more = {"draws": 20, "schemes": ["hdma", "optimised"], "label": "new", "bound": True}
    more["methods"] = START | {"admm": hj.Admm()}
    with (
        run(tmp_path / "a", "5,0,10dBm", **more) as a,
        run(tmp_path / "b", "5,0,10dBm", **more) as b,
    ):
        assert a.identical(b) and not (a.sum_rate > a.upper_bound).any()
    assert before.items() <= stamps(tmp_path / "a").items()
    with (tmp_path / "a" / "summary.csv").open(encoding="utf-8") as file:
        assert {row["power_dBm"] for row in csv.DictReader(file)} == {"5", "0", "10"}
    with pytest.raises(ValueError, match=r"leaves out \(power 0.00316.*, scheme hdma"):
        run(tmp_path / "a", **more)


def test_an_interrupted_sweep_opens_and_a_huge_number_of_draws_locks_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, draws=10**8, progress=stop_after(300))
    part = hj.open_results(tmp_path)
    assert part.finished.sum("draw").values.ravel().tolist() == [512, 0]
    assert part.sum_rate.sel(solver="start").dims == ("power", "scheme", "draw")
    assert part.feasible[1].isnull().all() and part.feasible.mean() == 1
    with run(tmp_path) as whole:
        assert_equal(part.sum_rate[0, ..., :300], whole.sum_rate[0])


def test_a_sweep_of_format_1_opens(tmp_path):
    folder = shutil.copytree(DATA / "format-1-sweep", tmp_path / "old")
    with hj.open_results(folder) as whole:
        whole.load()
    (folder / "results.nc").unlink()
    parts = hj.open_results(folder)
    assert all(np.array_equal(parts[name], whole[name]) for name in whole.variables)
    (folder / "chunks" / "1-0.npz").unlink()
    assert hj.open_results(folder).finished.sum("draw").values.ravel().tolist() == [20, 4]


@pytest.mark.parametrize(
    "version, fields, release",
    [(1, {"elements": (32, 64), "coupling": "none"}, "0.1.0"), (2, {}, "0.2.0")],
)
def test_the_sweeps_of_earlier_releases_resume(tmp_path, version, fields, release):
    folder = tmp_path / "old"
    shutil.copytree(DATA / f"format-{version}-sweep", folder)
    with hj.open_results(folder) as old:
        old.load()
    scenario, vary = hj.Scenario(**fields), dict(json.loads(old.settings)["vary"])
    options = {"methods": [hj.Admm(max_iterations=1)], "bound": "upper_bound" in old}
    with pytest.raises(ValueError, match=r"other settings \(noise\)"):
        hj.sweep(folder, scenario.replace(noise=1e-10), vary, draws=20, **options)
    computed = []
    with hj.sweep(
        folder, scenario, vary, draws=20, progress=lambda *a: computed.append(a), **options
    ) as again:
        assert all(np.array_equal(again[name], old[name], True) for name in old.data_vars)
    assert all(done == total for done, total in computed)
    with hj.sweep(folder, scenario, vary, draws=40, **options) as grown:
        assert_close(grown.sum_rate[..., :20], old.sum_rate, rtol=1e-6)
        assert_equal(grown.objective, grown.sum_rate)
        assert np.isfinite(grown.sum_rate).all()
        assert json.loads(grown.versions)["begun_by"] == release


def test_outage_is_never_hidden(tmp_path, capsys):
    with pytest.warns(UserWarning, match="no draw is feasible at Power budget Pₜ = −60 dBm"):
        run(tmp_path / "a", "-60,10dBm", draws=20).close()
    study = tmp_path / "study.toml"
    study.write_text('draws = 20\n[vary]\nharvest_floor = ["1uW", "2uW"]')
    assert (
        main(["sweep", str(study), "--harvest_floor", "1W", *FLAGS, "--out", str(tmp_path / "b")])
        == 0
    )
    assert "no draw is feasible" in capsys.readouterr().out
    assert "No feasible draw" in [t.get_text() for t in hj.plot.sweep(tmp_path / "b").texts]


def test_a_file_that_cannot_be_written_is_an_error_and_no_crash(tmp_path):
    found = hj.solve(sample(), START["start"])
    handler, limits = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    try:
        for size in (0, 3000, 30_000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
            with pytest.raises(OSError, match="too large"):
                found.save(tmp_path / "x.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert not list(tmp_path.iterdir())


def test_results_too_large_for_matlab_are_kept(tmp_path, monkeypatch):
    found = host(hj.solve(sample(), START["start"]))
    monkeypatch.setattr(matlab, "_LARGEST_VARIABLE", 100)
    with pytest.raises(ValueError, match=r"too large.*kept in .*x\.nc"):
        saving.save_or_rescue(found.to_xarray(), tmp_path / "x.mat")
    with hj.open_results(tmp_path / "x.nc") as data:
        assert_equal(data.psi, found.psi)


def test_a_busy_port_gets_a_message(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        flags = ["--coordinator", address, "--processes", "2", "--process-id", "0"]
        assert main(["sweep", "--out", str(tmp_path), *flags]) == 2
    assert "cannot listen" in capsys.readouterr().err


@pytest.mark.slow
def test_a_finished_sweep_of_release_0_3_0_names_its_wrong_point_and_redoes_just_that(tmp_path):
    """That release wrote this folder, and gave one point the channels of another program."""
    old = shutil.copytree(DATA / "release-0.3.0-sweep", tmp_path / "old")
    vary = {"leakage": "none,100%", "rate_floor": "none,1"}

    def again(folder=old, **options):
        scenario = hj.Scenario(harvest_floor="1nW")
        with hj.sweep(folder, scenario, vary, draws=16, **options) as data:
            return data.load()

    with hj.open_results(old) as stored:
        wrong = stored.sum_rate.values
    before = stamps(old)
    assert_equal(again(resume_anyway=True).sum_rate, wrong)
    with pytest.raises(ValueError, match=r"(?s)holojax 0\.3\.0.* 4 cells.*--redo") as refusal:
        again()
    assert len(str(refusal.value).splitlines()) == 3 and stamps(old) == before
    with pytest.warns(UserWarning, match="are redone"):
        mended = again(redo=True)
    assert len(before.items() - stamps(old).items()) == 1
    assert_close(mended.sum_rate, again(tmp_path / "new").sum_rate, 1e-4)
    (point,) = np.argwhere(abs(mended.sum_rate.values - wrong).max((2, 3, 4)) > 0.1)
    named = "".join(f"{n} {mended[n].values[i]}, " for n, i in zip(vary, point, strict=True))
    assert named in str(refusal.value) and "unchecked" not in again().attrs["versions"]
    with pytest.raises(ValueError, match="pass only one"):
        again(redo=True, resume_anyway=True)
