"""A measured rectifier as the harvester."""

import jax
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import holojax as hj
from holojax.cli.main import main
from tests.support.compare import assert_close

DBM, SHARE = np.array([-40, -33, -30, -20, -10, 0.0]), np.array([0.5, 3, 6, 25, 45, 20]) / 100
RF = 10 ** (DBM / 10 - 3)
DC = RF * SHARE


def table(titles, *columns):
    return titles + "".join("\n" + ",".join(map(str, row)) for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        table("Pin (dBm),Efficiency (%)", DBM, 100 * SHARE),
        table("Pin,Efficiency\ndBm,%", DBM, 100 * SHARE),
        table("PCE,Input power [mW],Vout (V)", SHARE, 1e3 * RF, DBM + 50),
        table("RF_dBm,DC_dBm,notes", DBM[::-1], 10 * np.log10(DC[::-1]) + 30, "abcdef"),
        table("P_in (W),P_out (µW),efficiency", RF, 1e6 * DC, 100 * SHARE),
    ],
)
def test_a_file_in_any_units(text, tmp_path):
    (tmp_path / "r.csv").write_text(text, "utf-8")
    found = hj.Scenario(harvester=tmp_path / "r.csv").harvester
    assert_close([found.rf, found.dc], [RF, DC], 1e-12)


def test_arrays_give_scipys_monotone_curve_and_floors_invert_it(tmp_path):
    np.savez(tmp_path / "r.npz", rf=RF, efficiency=SHARE)
    between = np.geomspace(RF[0], RF[-1], 41)
    expected = np.exp(PchipInterpolator(np.log(RF), np.log(DC))(np.log(between)))
    for given in ((RF, DC), {"RF (dBm)": DBM, "efficiency": SHARE}, str(tmp_path / "r.npz")):
        assert_close(hj.Scenario(harvester=given).dc_power(between), expected, 1e-9)
    s = hj.Scenario(harvester=(RF, DC), harvest_floor=[1e-12, 3e-6], split_floor=[0, DC[1]])
    problem = s.sample(0)
    assert_close(s.dc_power(problem.harvest_floor), s.harvest_floor, 1e-12)
    assert_close(problem.split_floor, [0, RF[1]], 1e-12)
    assert_close(s.dc_power([0, 1.0]), [0, DC[-1]], 1e-12)

    def floor(dc):
        return s.replace(harvest_floor=dc).sample(0).harvest_floor

    slope = (floor(3.0001e-6) - floor(2.9999e-6)) / 2e-10
    assert float(jax.grad(floor)(3e-6)) == pytest.approx(float(slope), 1e-6)


def test_a_dead_zone_and_a_breakdown():
    with pytest.warns(UserWarning, match="falls at 0.004 W"):
        s = hj.Scenario(harvester=([0, 1e-6, 2e-6, 1e-3, 4e-3], [0, 0, 1e-7, 5e-4, 1e-4]))
    dc = np.asarray(s.dc_power(np.geomspace(1e-8, 1, 200)))
    assert_close(dc, np.maximum.accumulate(dc), 1e-14)
    assert dc[0] == 0 and dc[-1] == pytest.approx(5e-4)
    assert s.sample(0).harvest_floor == pytest.approx(2e-6)


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"harvester": (DC, RF)}, "more DC power than"),
        ({"harvester": (DBM, DC)}, "convert dBm"),
        ({"harvester": {"RF (dBm)": DBM, "efficiency": 100 * SHARE}}, "% in its title"),
        ({"harvester": {"input": DBM, "output": DC}}, "cannot tell its input"),
        ({"harvester": (RF, DC), "harvest_floor": 1e-3}, "out of reach"),
    ],
)
def test_what_cannot_be_a_rectifier_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        hj.Scenario(**fields)


@pytest.mark.slow
def test_it_serves_dc_harvest_and_sweeps(tmp_path):
    s = hj.Scenario(harvester=(RF, DC), objective="dc_harvest", harvest_floor=1e-8)
    found, most_rf = (hj.solve(s.sample(0, 8), objective=x) for x in (None, "harvest"))
    assert_close(found.objective, s.dc_power(found.harvested).sum(1), 1e-9)
    assert (found.objective >= 0.995 * s.dc_power(most_rf.harvested).sum(1)).all()
    (path := tmp_path / "r.csv").write_text(table("rf,dc", RF, DC))
    vary = ["--vary", f"harvester=linear,{path}", "--out", str(tmp_path / "out")]
    assert main(["sweep", *vary, "--draws", "8"]) == 0
    with hj.open_results(tmp_path / "out") as data:
        assert_close(data.true_harvested[1], s.dc_power(data.harvested[1].values))
        assert data.true_harvested[1].min() >= 1e-7 * (1 - 1e-5)
