"""Tables with columns for parts of complex numbers, and for labels."""

import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close
from tests.support.files import H

h = H[0, :2, :4]
PARTS = {
    "re": h.real,
    "im": h.imag,
    "mag": abs(h),
    "db": 20 * np.log10(abs(h)),
    "rad": np.angle(h),
    "deg": np.angle(h, deg=True),
}


def columns(first, second, halves=False):
    return np.stack([PARTS[first], PARTS[second]], 1 if halves else 2).reshape(2, 8)


def titles(*forms, halves=False):
    names = np.array([[form.format(n) for form in forms] for n in range(4)])
    return ",".join((names.T if halves else names).ravel())


@pytest.fixture
def read(tmp_path):
    def read(values, header="", comments="", delimiter=",", **options):
        path, header = tmp_path / "h.csv", header.replace(",", delimiter)
        fmt = "%s" if values.dtype.kind == "U" else "%.18e"
        np.savetxt(path, values, fmt, delimiter, header=header, comments=comments, encoding="utf-8")
        usual = {"axes": "user,element", "convention": "paper", "decode": "0,1", "coupling": "none"}
        return np.asarray(hj.read_channels(path, **usual | options).h_id)

    return read


def same(got, wanted=h[None]):
    assert_close(got, wanted, 1e-12, strict=True)


@pytest.mark.parametrize("halves", [False, True])
@pytest.mark.parametrize(
    "forms, parts, style",
    [
        (("re{}", "im{}"), ("re", "im"), {"comments": "# "}),
        (("re{}", "im{}"), ("re", "im"), {"comments": "# ", "delimiter": " "}),
        (("Re(h{})", "Im(h{})"), ("re", "im"), {"comments": "% ", "delimiter": ";"}),
        (("h{}Imag", "h{}Real"), ("im", "re"), {"delimiter": "\t"}),
        (("real", "imag"), ("re", "im"), {}),
        (("hr{}", "hi{}"), ("re", "im"), {}),
        (("I{}", "Q{}"), ("re", "im"), {}),
        (("mag{}", "phase{} (rad)"), ("mag", "rad"), {}),
        (("|h{}|", "∠h{} [°]"), ("mag", "deg"), {}),
        (("mag_dB_{}", "angle_deg_{}"), ("db", "deg"), {}),
    ],
)
def test_titles_say_the_parts(read, forms, parts, style, halves):
    same(read(columns(*parts, halves), titles(*forms, halves=halves), **style))


@pytest.mark.parametrize("parts", ["re,im", "im,re", "re,re,im,im", "mag,rad", "db,db,deg,deg"])
def test_the_option_says_the_parts(read, parts):
    words = parts.split(",")
    same(read(columns(words[0], words[-1], len(words) == 4), parts=parts))


def test_the_option_adds_units_to_titles(read):
    same(read(columns("db", "deg", True), titles("mag{}", "phase{}", halves=True), parts="db,deg"))


def test_parts_of_users_in_columns_or_in_rows(read):
    table = np.c_[h[0].real, h[0].imag, h[1].real, h[1].imag]
    same(read(table, "u0,,u1,\nre,im,re,im", axes="element,user"))
    same(read(np.c_[["re0", "im0", "re1", "im1"], table.T]))
    same(read(table[:, :2], "re,im", "# ", axes="element,complex", decode=0), h[None, :1])


@pytest.mark.parametrize("label", ["user", "User ID", "UE#", "Unnamed: 0", ""])
def test_user_numbers_are_no_element(read, label):
    same(read(np.c_[[42, 17], columns("re", "im")], f"{label},{titles('re{}', 'im{}')}"))
    same(read(np.c_[[42, 17], h], f"{label},1,2,3,4"))


def test_columns_follow_their_numbers(read):
    same(read(h[:, [0, 3, 1, 2]], "h1,h10,h2,h3"))
    backwards = ",".join(titles("re{}", "im{}").split(",")[::-1])
    same(read(columns("re", "im")[:, ::-1], backwards))


def test_a_long_table_in_any_order(read):
    places = np.indices(H.shape).reshape(3, -1).T + 1
    table = np.random.default_rng(0).permutation(np.c_[places, H.real.ravel(), H.imag.ravel()])
    header = "draw,user,antenna,re,im"
    same(read(table, header, axes="draw,user,element"), H[:, :2])
    with pytest.raises(ValueError, match="each draw and user and antenna exactly once"):
        read(table[1:], header, axes="draw,user,element")


@pytest.mark.parametrize(
    "values, header, options, message",
    [
        (columns("mag", "rad"), titles("mag{}", "phase{}"), {}, "'phase0'.*--parts mag,deg"),
        (columns("db", "deg"), titles("mag{}", "deg{}"), {}, "negative.*--parts db,deg"),
        (columns("re", "im"), titles("re{}", "im{}"), {"parts": "mag,deg"}, "disagree"),
        (columns("re", "im"), "# real parts then imaginary parts", {}, "--parts"),
        (columns("re", "im"), "", {"elements": "2x2"}, "--parts"),
        (columns("re", "im"), "", {"parts": "mag,phase"}, "cannot read"),
        (np.c_[[1.5, 2], columns("re", "im")], "x," + titles("re{}", "im{}"), {}, "'x' has no"),
        (np.c_[[1.5, 2], h], "distance," + titles("h{}"), {}, "'distance' is unlike"),
        (np.c_[[17, 42], h], "", {}, "first column.*user,h0"),
        (np.c_[h, [0, 1]], "", {}, "last column"),
        (PARTS["db"], titles("h{}_dB"), {}, "no phases"),
        (h[:, :3], titles("h{}"), {}, "4 titles.*3 values"),
        (h, "", {"parts": "re,im"}, "must be real"),
    ],
)
def test_what_is_unclear_is_refused(read, values, header, options, message):
    with pytest.raises(ValueError, match=message):
        read(values, header, **options)


def test_real_channels_are_an_assumption(read):
    with pytest.warns(UserWarning, match="are real.*--parts"):
        read(h.real, elements="2x2")
    with np.testing.assert_no_warnings():
        same(read(h.real, "# no imaginary part", elements="2x2", parts="real"), h.real[None] + 0j)


@pytest.mark.parametrize(
    "header, parts",
    [
        (f"user,{titles('re{}', 'im{}')}\n-,-,-,-,-,-,-,-,-", ("re", "im")),
        (f"user,{titles('mag{}', 'phase{}')}\n,{titles('[V]', '[rad]')}", ("mag", "rad")),
        (f"user,{titles('mag{}', 'phase{}')}\nidx,{titles('dB', '°')}", ("db", "deg")),
        (f"user,{titles('h{}', '')}\n,{titles('dB', 'deg')}", ("db", "deg")),
    ],
)
def test_a_row_of_units_belongs_to_the_titles(read, header, parts):
    same(read(np.c_[[42, 17], columns(*parts)], header))


@pytest.mark.parametrize(
    "text",
    [
        "1.0 + 2.0im\t0.005 - 1.0im\n",
        "1.0 + 2.0im,5.0e-3 - 1.0im\n",
        " 1.0+2.0im  0.005-1.0im\n",
        "1.0f0 + 2.0f0im 5.0f-3 - 1.0f0im\n",
        "1 + 2im;5.0D-03-1.0D0i\n",
    ],
)
def test_julias_complex_numbers(tmp_path, text):
    (tmp_path / "h.txt").write_text(text)
    problem = hj.read_channels(tmp_path / "h.txt", axes="user,element", convention="paper")
    same(np.asarray(problem.h_id), np.array([[[1 + 2j, 0.005 - 1j]]]))


ANALYSER = (
    "!CSV\n!Maker,Model,1,2,3\n!Phase reference: port 1\n\nBEGIN CH1_DATA\n"
    "Freq(Hz),S31(DB),S31(DEG),S21(DB),S21(DEG)\n28e9,-20,90,-40,0\n29e9,0,180,-20,-90\nEND\n"
)


@pytest.mark.parametrize(
    "text",
    [
        ANALYSER,
        ANALYSER.replace("(Hz)", ""),
        ANALYSER.replace("(", "\uff08").replace(")", "\uff09"),
        ANALYSER.replace("28e9", "Hz,dB,°,dB,°\n28e9"),
        ANALYSER.replace("(DB)", " Log Mag(dB)").replace("(DEG)", " Phase(°)"),
        "# Version 1\n#\nfreq[GHz];re:Trc1_S21;im:Trc1_S21;re:Trc2_S31;im:Trc2_S31;\n"
        "28,0;0,01;0;0;0,1;\n29,0;0;-0,1;-1;0;\n",
        "Frequency\tmag1\tphase1\tmag2\tphase2\nMHz\tdB\tdeg\tdB\tdeg\n"
        "28000\t-40\t0\t-20\t90\n29000\t-20\t-90\t0\t180\n",
    ],
)
def test_a_network_analysers_table(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text, "utf-8")
    wanted = np.array([[[0.01, 0.1j]], [[-0.1j, -1]]])
    same(np.asarray(hj.read_channels(path, convention="paper").h_id), wanted)
    problem = hj.read_channels(path, convention="paper", shared_psi=True, frequency="28GHz")
    same(np.asarray(problem.relative_frequency), np.array([1, 29 / 28]))


@pytest.mark.parametrize(
    "text, message",
    [
        (ANALYSER.replace("S31", "S11"), r"'S11\(DB\)' is a port's own reflection"),
        (ANALYSER.replace("28e9", "GHz,dB,°,dB,°\n28e9"), "has the unit 'GHz' below it"),
        (ANALYSER * 2, "2 tables"),
        (ANALYSER.removesuffix("END\n"), "no END"),
        ("-2,1.5,2.5\n-1,0.5,3.5\n1,2.5,1.5\n", "first column holds only whole numbers"),
    ],
)
def test_a_sweep_that_is_not_channels_alone_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        hj.read_channels(tmp_path / "a.csv", axes="subcarrier,element", convention="paper")
