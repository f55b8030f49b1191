"""Flags and study files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import holojax as hj
from holojax.cli.main import main
from holojax.cli.options import mend
from holojax.io.readers import fields
from holojax.io.readers.study_file import read_study
from holojax.physics.parameters import PARAMETERS
from tests.support.compare import assert_close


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
        ("weights", ["1 2", "[1 2]", "1; 2"], [1, 2]),
        ("id_positions", ["[25 9; 30 -14] m"], [[25, 9], [30, -14]]),
        ("id_distance", ["30m"], [30, 30]),
        ("rician_factor", ["inf", "∞", "Inf dB"], np.inf),
        ("elements", ["16"], (4, 4)),
        ("efficiency", ["50%", 0.5], 0.5),
    ],
)
def test_spellings(name, texts, value):
    for text in texts:
        assert_close(fields.resolve({name: fields.read_field(name, text)})[name], value)


@pytest.mark.parametrize(
    "name, text",
    [
        ("power", "10"),
        ("power", "0"),
        ("power", "10dB"),
        ("power", "1e9dBm"),
        ("harvest_floor", "0,1uW"),
        ("elements", "26"),
        ("pitch", "0.25"),
        ("rician_factor", "5"),
        ("feeds", "2.5"),
        ("feeds", "10.000"),
        ("feeds", "1 0"),
        ("power", "1 0dBm"),
        ("power", "10²W"),
        ("weights", "1,05"),
        ("id_positions", "[(25,9,1),(30,-14,1)]m"),
        ("harvest_floor", "[1,2]0uW"),
    ],
)
def test_unclear_values_are_refused(name, text):
    with pytest.raises(ValueError, match=name):
        fields.read_field(name, text)


@pytest.mark.parametrize("name", [name for name, field in PARAMETERS.items() if field.written])
def test_the_default_in_the_help_is_the_default(name):
    shown = fields.read_field(name, PARAMETERS[name].written)
    default = getattr(hj.Scenario(), name)
    assert shown == default if isinstance(shown, str) else np.allclose(shown, default, 1e-5, 0)


UNITS = {"kW": 1e3, "W": 1, "mW": 1e-3, "uW": 1e-6, "µW": 1e-6, "nW": 1e-9}


@given(st.floats(1e-9, 1e9), st.sampled_from(list(UNITS)), st.sampled_from(["", " ", "\xa0"]))
def test_any_power_in_any_unit(number, unit, space):
    for text in (f"{number!r}{space}{unit}", f"{number:.17E}{space}{unit.upper()}"):
        assert fields.read_field("power", text) == pytest.approx(number * UNITS[unit], rel=1e-14)
    level = 10 * np.log10(number) + 30
    assert fields.read_field("power", f"{level}{space}dBm") == pytest.approx(number, rel=1e-12)


@given(st.integers(-500, 500), st.integers(-50, 50).filter(bool), st.integers(0, 40))
def test_any_range_holds_both_its_ends(first, step, steps):
    text = f"{first / 10}dBm..{(first + steps * step) / 10}dBm:{step / 10}"
    levels = [float(item.removesuffix("dbm")) for item in fields.expand("power", text)]
    assert levels == [(first + i * step) / 10 for i in range(steps + 1)]


@given(
    st.sampled_from(sorted(set(fields.FIELDS) - {"impedance", "network"})),
    st.text("019.,:-+/[]()e xmwdb"),
)
def test_any_text_is_read_or_refused_by_name(name, text):
    try:
        value = fields.read_field(name, text)
    except ValueError as error:
        assert str(error).startswith(f"{name}: ")
    else:
        assert isinstance(value, int | float | complex | list | tuple)


def test_lists_and_ranges():
    assert fields.expand("power", "6dBm..10dBm:2dB, 1W") == ["6dbm", "8dbm", "10dbm", "1W"]
    assert fields.expand("efficiency", "0.3..-0.1:-0.1") == ["0.3", "0.2", "0.1", "0", "-0.1"]
    assert fields.expand("weights", "[1,2],[2,1]") == ["[1,2]", "[2,1]"]
    assert fields.expand("power", "0,10,20dBm") == ["0dbm", "10dbm", "20dBm"]
    assert fields.expand("power", "0dBm...20dBm:10") == ["0dbm", "10dbm", "20dbm"]
    assert fields.expand("elements", "4x4..8x8:2") == ["4x4", "6x6", "8x8"]
    assert fields.expand("harvest_floor", "0,-30dBm") == ["0", "-30dBm"]
    for text in (
        "2,5mW",
        "0.1..0.9W",
        "0...5W:0.1",
        "6:2:20",
        "1mW..10dBm",
        "6..20dBm:0",
        "0..1e9dBm",
    ):
        with pytest.raises(ValueError, match="power"):
            fields.expand("power", text)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("run --harvst-floor 1uW", "did you mean --harvest-floor"),
        ("run --snr 10", "--power or --noise"),
        ("run --bits 1", "did you mean --scheme"),
        ("run --draws 10.000", "ambiguous"),
        ("swep", "did you mean 'sweep'"),
    ],
)
def test_a_wrong_flag_gets_the_one_that_was_meant(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert message in capsys.readouterr().err


def test_a_message_shows_the_digits_that_matter():
    with pytest.raises(ValueError, match=r"got 1\.0000001"):
        hj.Scenario(efficiency=1.0000001)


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
        (b"draws = 10.000", "ambiguous"),
        (b'power = "1W"', r"under \[scenario\]"),
        (b"draws = 1\nDraws = 2", "twice"),
    ],
)
def test_bad_study_files(tmp_path, data, message):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "text",
    [
        "seed = 1\n[scenario]\nnoise = “−80 dBm”\nsurface_height = ‘4m’",
        'seed\xa0=\u202f1\n[scenario]\nnoise = "\u201180\u200bdBm”\nsurface\u2010height = „4m“',
        "```toml\nseed = 1  # “one”\n[scenario]\nnoise = «—80dBm»\nsurface_height = '4m'\n```",
    ],
)
def test_a_study_pasted_from_a_document(tmp_path, text):
    (tmp_path / "s.toml").write_text('label = "“True” – it’s kept"\n' + text, "utf-8")
    study = read_study(tmp_path / "s.toml")
    assert (study["label"], study["seed"]) == ("“True” – it’s kept", 1)
    assert study["scenario"] == {"noise": hj.dbm(-80), "surface_height": 4}


@pytest.mark.parametrize(
    "text, name", [("seed ＝ 1", "fullwidth equals"), ("label = “a", "left double quotation")]
)
def test_a_character_that_stops_a_study_is_named(tmp_path, text, name):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=name):
        read_study(tmp_path / "s.toml")
