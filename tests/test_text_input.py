"""Flags and study files."""

import numpy as np
import pytest

from holojax.cli.options import mend
from holojax.formats import fields
from holojax.formats.study_file import read_study


@pytest.mark.parametrize(
    "name, texts, value",
    [
        ("power", ["10dBm", " 10 DBM", "10mW", "0.01 w", "-20dBW", "1e4µW"], 0.01),
        ("harvest_floor", ["0.1uW", "0.1 μW", "100nW", "−40 dBm"], 1e-7),
        ("harvest_floor", ["1uW,2uW", "[1, 2] uW", ["1uW", "2uW"]], [1e-6, 2e-6]),
        ("harvest_floor", ["0"], 0),
        ("elements", ["8x4", "8 X 4", "8×4", [8, 4]], (8, 4)),
        ("pitch", ["λ/4", "0.25 lambda", "2.5mm"], 0.25),
        ("id_distance", ["20-50m", "20m-0.05km", "[20,50]m"], [20, 50]),
        ("id_positions", ["[(25,9),(30,-14)]m"], [[25, 9], [30, -14]]),
        ("antenna_impedance", ["0.8-17.8j ohm", "0.8-j17.8Ω", "0.8 - 17.8i"], 0.8 - 17.8j),
        ("rician_factor", ["10dB", "10 linear"], 10),
        ("sector", ["180deg", "180°"], np.pi),
        ("attenuation", ["8.685889638dB/λ"], 1),
        ("efficiency", ["50%", 0.5], 0.5),
    ],
)
def test_spellings(name, texts, value):
    for text in texts:
        np.testing.assert_allclose(
            fields.resolve({name: fields.read_field(name, text)})[name], value
        )


@pytest.mark.parametrize(
    "name, text",
    [
        ("power", "10"),
        ("power", "0"),
        ("power", "10dB"),
        ("power", "1e9dBm"),
        ("harvest_floor", "0,1uW"),
        ("elements", "25"),
        ("pitch", "0.25"),
        ("rician_factor", "5"),
        ("feeds", "2.5"),
    ],
)
def test_unclear_values_are_refused(name, text):
    with pytest.raises(ValueError, match=name):
        fields.read_field(name, text)


def test_every_scenario_field_has_a_flag():
    import holojax as hj

    assert set(vars(hj.Scenario())) == set(fields.FIELDS) - {"frequency"}


def test_lists_and_ranges():
    assert fields.expand("power", "6dBm..10dBm:2dB, 1W") == ["6dbm", "8dbm", "10dbm", "1W"]
    assert fields.expand("efficiency", "0.3..-0.1:-0.1") == ["0.3", "0.2", "0.1", "0", "-0.1"]
    assert fields.expand("weights", "[1,2],[2,1]") == ["[1,2]", "[2,1]"]
    for text in ("6:2:20", "1mW..10dBm", "6..20dBm:0", "0..1e9dBm"):
        with pytest.raises(ValueError, match="power"):
            fields.expand("power", text)


def test_split_arguments_are_rejoined():
    typed = ["--noise", "-80", "dBm", "--elements", "8", "x", "8", "--draws", "5", "h.mat"]
    assert mend(typed) == ["--noise=-80dBm", "--elements", "8x8", "--draws", "5", "h.mat"]


STUDY = """draws = 100
designs = true
[scenario]
harvest_floor = "2 µW"
[vary]
power = ["6dBm", "10dBm"]
"""


@pytest.mark.parametrize(
    "data",
    [STUDY.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")]
    + [STUDY.replace("\n", "\r\n").encode(), STUDY.upper().replace("_", "-").encode()],
)
def test_study_files_as_people_save_them(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    study = read_study(tmp_path / "s.toml")
    assert (study["draws"], study["designs"], study["scenario"]) == (
        100,
        True,
        {"harvest_floor": 2e-6},
    )
    assert [text.lower() for text in study["vary"]["power"]] == ["6dbm", "10dbm"]


@pytest.mark.parametrize(
    "data, message",
    [
        (STUDY.replace("harvest_floor", "harvst_flor").encode(), "did you mean 'harvest_floor'"),
        (STUDY.encode()[:-8], "cut short"),
        (STUDY.encode("utf-16")[:-3], "cut short"),
        (STUDY.encode("latin-1"), "line 4.*UTF-8"),
        (b"", "no settings"),
        (b'power = "1W"', r"under \[scenario\]"),
        (b"draws = 1\nDraws = 2", "twice"),
    ],
)
def test_bad_study_files(tmp_path, data, message):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "s.toml")
