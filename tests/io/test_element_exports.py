"""One element, as solvers, instruments and spreadsheets export it."""

import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close

VOLTS, BAND = np.array([-2, 0, 1.5, 4]), np.array([9.0, 10.0, 11.0])


def weight(volts, gigahertz=10.0):
    detuning = 0.6j * (volts - 1 + (gigahertz - 10))
    return (0.75 - detuning) / (1 + detuning)


Q = weight(VOLTS)
DB, DEG = 20 * np.log10(abs(Q)), np.angle(Q, deg=True)


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def read(tmp_path, text, ending=""):
    (tmp_path / "cell.csv").write_text(text, "utf-8")
    return hj.Scenario(response=f"{tmp_path / 'cell.csv'}{ending}", frequency="10GHz").response


NOTES = ["", "noisy; redo", "", ""]
PLAIN = {
    "C [pF],dB,deg": (DB, DEG),
    "Vbias [V],S11 (dB),Phase (deg)": (DB, DEG),
    'l [mm],"dB(S(1,1)) []","cang_deg(S(1,1)) [deg]"': (DB, DEG),
    "$l [mm],mag(S(1,1)) [],cang_rad(S(1,1)) [rad]": (abs(Q), np.angle(Q)),
    "rotation (deg),amplitude (%),phase (deg)": (100 * abs(Q), DEG),
    "bias,reflected power (%),phase (deg)": (100 * abs(Q) ** 2, DEG),
    "bias,Insertion loss (dB),phase (°)": (-DB, DEG),
    "bias,re,im,notes": (Q.real, Q.imag, NOTES),
    "bias,comment,re,im": (NOTES, Q.real, Q.imag),
    "bias,C (pF),Theta [deg],dB,deg": (1 / (3 + VOLTS), 0 * VOLTS, DB, DEG),
    "bias,S11 re,S11 im,Z11 re,Z11 im": (Q.real, Q.imag, 50 + VOLTS, VOLTS),
    "length,weight": ([f"{x.real}{x.imag:+}i" for x in Q],),
}


@pytest.mark.parametrize("titles", PLAIN)
def test_a_table_under_any_titles(titles, tmp_path):
    found = read(tmp_path, f"{titles}\n{rows(VOLTS, *PLAIN[titles])}")
    assert_close([found.settings, found.weights], [VOLTS, Q], 1e-12)


def test_what_is_assumed_or_amplifies_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="no magnitudes"):
        found = read(tmp_path, "bias (V),phase (deg)\n" + rows(VOLTS, DEG))
    assert_close(found.weights, Q / abs(Q))
    with pytest.warns(UserWarning, match="amplifies.*positive dB"):
        read(tmp_path, "bias,dB,deg\n" + rows(VOLTS, -DB, DEG))
    with pytest.warns(UserWarning, match="amplifies, by up to 2"):
        hj.Tabulated(settings=[0, 1], weights=[0, 2])


def test_named_states_keep_their_order(tmp_path):
    found = read(tmp_path, "diode,dB,deg\nON,0,90\nOFF,-20,180\n")
    assert_close(found.weights, [1j, -0.1], atol=1e-12)


def test_a_trace_is_chosen_and_conjugated(tmp_path):
    text = "bias,S11 (dB),S11 (deg),S21 (dB),S21 (deg)\n" + rows(VOLTS, DB - 9, -DEG, DB, DEG)
    assert_close(read(tmp_path, text, ":S21").weights, Q)
    assert_close(read(tmp_path, text, ":s21:conj").weights, Q.conj())


def hfss_variations():
    parts = {"dB(S(1,1)) []": lambda q: 20 * np.log10(abs(q)), "ang_rad(S(1,1)) [rad]": np.angle}
    names = ["-2V", "0V", "1500mV", "4V"]
    titles = [f"\"{part} - h='1mm' V='{name}'\"" for part in parts for name in names]
    columns = [f(weight(volts, BAND)) for f in parts.values() for volts in VOLTS]
    return ",".join(['"Freq [GHz]"', *titles]) + "\n" + rows(BAND, *columns)


def cst_blocks(*parts):
    def block(volts, some):
        titles = "".join(f'\t"S1,1 (3) [{name}]"' for name in some)
        columns = (f(weight(volts, BAND)) for f in some.values())
        head = f'#Parameters = {{V={volts:g}; h=1}}\n#"Frequency / GHz"{titles}\n#------\n'
        return head + rows(BAND, *columns, delimiter="\t")

    return "".join(block(volts, some) for some in parts for volts in VOLTS[::-1])


@pytest.mark.parametrize(
    "text",
    [
        hfss_variations(),
        cst_blocks({"Re": np.real, "Im": np.imag}),
        cst_blocks({"Magnitude": abs}, {"Phase in Degrees": lambda q: np.angle(q, deg=True)}),
    ],
    ids=["HFSS", "CST", "CST by parts"],
)
def test_a_solvers_sweep_of_a_parameter(text, tmp_path):
    found = read(tmp_path, text)
    assert_close([*found.settings, *found.frequencies], [*VOLTS, *BAND / 10])
    assert_close(found.weights, weight(VOLTS, BAND[:, None]), 1e-12)


def test_a_touchstone_file_for_each_voltage_with_1601_frequencies(tmp_path):
    pytest.importorskip("skrf")
    band = np.linspace(8, 12, 1601)
    for volts, name in zip(VOLTS, ["-2", "0", "1p5", "4"], strict=True):
        lines = rows(band, weight(volts, band).real, weight(volts, band).imag, delimiter=" ")
        (tmp_path / f"cell2_{name}V.s1p").write_text(f"# GHz S RI R 50\n{lines}")
    for source in (tmp_path, tmp_path / "cell2_*.s1p"):
        found = hj.Scenario(response=source, frequency="10GHz").response
        assert found.settings == tuple(VOLTS) and len(found.frequencies) < 400
        for f in (0.8, 0.9137, 1, 1.19):
            assert_close(
                found.weight((VOLTS + 2) / 6, np.array(f, float)), weight(VOLTS, 10 * f), 1e-5
            )
    with pytest.raises(ValueError, match="holds one setting"):
        hj.Scenario(response=tmp_path / "cell2_0V.s1p")
