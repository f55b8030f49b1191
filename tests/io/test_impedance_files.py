"""The impedance matrix from files, by flag and from Python."""

import sys

import numpy as np
import pytest

import holojax as hj
from holojax.io.readers import fields
from tests.support.compare import assert_close, assert_equal

Z = np.array([[70 + 40j, 20 - 10j], [15 - 12j, 60 + 30j]])
EYE = np.eye(2)


def scattering(z, reference):
    root = np.sqrt(np.broadcast_to(reference, 2))
    normal = z / np.outer(root, root)
    return (normal - EYE) @ np.linalg.inv(normal + EYE)


def line(frequency, matrix, form="RI"):
    """Two ports are listed column by column."""
    x = matrix.T.ravel()
    size = 20 * np.log10(abs(x)) if form == "DB" else abs(x)
    pairs = np.c_[x.real, x.imag] if form == "RI" else np.c_[size, np.angle(x, deg=True)]
    return f"{frequency} {' '.join(map(str, pairs.ravel()))}\n"


def impedance(source, frequency="28GHz"):
    return hj.Scenario(elements="1x2", impedance=source, frequency=frequency).impedance


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def s2p(tmp_path):
    pytest.importorskip("skrf")
    return tmp_path / "array.S2P"


@pytest.mark.parametrize(
    "text",
    [
        "# GHz S RI R 50\n" + line(27, 0 * Z) + line(28, scattering(Z, 50)),
        "! 75 Ω\n# MHz S MA R 75\n" + line(28000, scattering(Z, 75), "MA"),
        "# hz s db r 50\n" + line(28e9, scattering(Z, 50), "DB"),
        "# GHz Z RI R 50\n" + line(28, Z / 50),
        "# GHz S RI\n" + line(28, scattering(Z, [30, 90])) + "! Port Impedance 30 0 90 0\n",
        "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
        "[Number of Frequencies] 1\n[Reference] 30 90\n[Network Data]\n"
        + line(28, scattering(Z, [30, 90]))
        + "[End]\n",
        "# GHz S RI R 50\n"
        + line(27, scattering(Z, 50) - 0.01)
        + line(31, scattering(Z, 50) + 0.03),
    ],
    ids=["ri", "75 ohm", "db", "z", "hfss", "version 2", "between"],
)
def test_touchstone_at_the_carrier_with_its_reference(s2p, text):
    s2p.write_text(text, "utf-8")
    for source in (s2p, s2p.name, fields.read_field("impedance", s2p)):
        assert_close(impedance(source), Z, 1e-9)


@pytest.mark.parametrize(
    "options, frequency, form, reference",
    [
        ("# GHz MA S R 50", 28, "MA", 50),
        ("# R 75 ri MHz", 28000, "RI", 75),
        ("# GHz S R 75", 28, "MA", 75),
        ("#", 28, "MA", 50),
        ("  #\tdB R75 Hz ! R 50", 28e9, "DB", 75),
        ("# GHz S RI R 30 90", 28, "RI", [30, 90]),
        ("! Port impedance is 75 ohm\n! Gamma of 1 port\n# RI R 75\n# MA R 50", 28, "RI", 75),
    ],
)
def test_touchstones_options_in_any_order(s2p, options, frequency, form, reference):
    s2p.write_text(f"{options}\n" + line(frequency, scattering(Z, reference), form))
    assert_close(impedance(s2p), Z, 1e-9)


SECOND = "[Version] 2.0\n# Z RI\n[Number of Ports]2 ! both\n[Number of Frequencies] 1\n"


@pytest.mark.parametrize(
    "rest, wanted",
    [
        (
            "[Two-Port Data Order] 12_21 ! not 21_12\n[Begin Information]\n# MHz\n1 2\n[Maker] x\n"
            "[End Information]\n[Network Data]\n28 70 1 20 2 30 3 60 4\n[End]\nThank you.\n",
            [[70 + 1j, 20 + 2j], [30 + 3j, 60 + 4j]],
        ),
        (
            "[Two-Port Data Order] 21_12\n[Matrix Format] Upper\n[Network Data]\n"
            "28 70 1 25 2 60 4\n[End]\n",
            [[70 + 1j, 25 + 2j], [25 + 2j, 60 + 4j]],
        ),
    ],
    ids=["information", "triangle"],
)
def test_touchstones_keywords(s2p, rest, wanted):
    s2p.write_text(SECOND + rest)
    assert_close(impedance(s2p), wanted, 1e-9)


@pytest.mark.parametrize(
    "text, message",
    [
        ("# GHz S RI R 50\n" + line(1, 0 * Z) + line(2, 0 * Z), "1GHz to 2GHz.*28GHz.*--frequency"),
        ("# GHz S RI R 50\n" + line(20, 0 * Z) + line(30, 0.5 * EYE), "changes too much"),
        ("# GHz Y RI R 50\n" + line(28, 50 * np.linalg.inv(Z)), "export single-ended S or Z"),
        ("# GHz S RI R 50\n28 0.1 0.2\n", "cut short"),
        ("# GHz S RI R 50\n", "cut short"),
        ("# GHz MA S R 50 dBm\n" + line(28, EYE), "option line has 'dbm'"),
        ("# GHz MHz S R 50\n" + line(28, EYE), "option line has 'mhz'"),
        ("# GHz Z RI R 30 90\n" + line(28, Z / 50), "a resistance for each port; export S"),
    ],
)
def test_touchstone_refusals(s2p, text, message):
    s2p.write_text(text)
    with pytest.raises(ValueError, match=f"impedance: .*{message}"):
        impedance(s2p)
    with pytest.raises(ValueError, match="only --impedance"):
        hj.read_channels(s2p)


def test_touchstone_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    (tmp_path / "a.s2p").write_text("# GHz S RI R 50\n")
    with pytest.raises(ValueError, match=r"holojax\[touchstone\]"):
        impedance("a.s2p")


def test_python_takes_what_the_flag_takes(tmp_path):
    np.save("Z.npy", Z)
    np.savez("both.npz", h_id=np.ones((1, 2), complex), z=Z, other=2 * Z)
    np.savetxt("z.csv", Z.view(float), delimiter=",", header="re0,im0,re1,im1")
    for source in ("Z.npy", tmp_path / "Z.npy", "both.npz:z", "z.csv"):
        assert_equal(impedance(source), Z)
    scenario = hj.Scenario(elements="1x2").replace(impedance="Z.npy")
    problem = hj.read_channels("both.npz", impedance="z", elements="1x2")
    assert_close(problem.coupling, scenario.coupling_matrix())


@pytest.mark.parametrize("matrix", [scattering(Z, 50), 20 * np.log10(abs(scattering(Z, 50)))])
def test_a_scattering_matrix_is_no_impedance(matrix):
    np.save("z.npy", matrix)
    with pytest.raises(ValueError, match=r"scattering matrix.*Touchstone"):
        impedance("z.npy")
    with pytest.warns(UserWarning, match="scattering matrix"):
        impedance(matrix)
