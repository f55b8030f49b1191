"""Elements from a table or a file, and a user's own list of levels."""

import itertools

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import holojax as hj
from tests.support.compare import assert_close
from tests.support.reference import host, sample

VOLTS, BAND = np.array([0, 1, 2.5, 4, 5, 5.5, 7, 10]), np.array([0.9, 0.97, 1.02, 1.1])
TABLE = 0.9j / (0.8 * (VOLTS - 5) + 10 * (BAND[:, None] - 1) + 1j)


def weights(response, psi, frequency=1.0):
    one = {"h_id": np.ones((1, len(psi)), complex), "feed": np.ones((len(psi), 1)), "noise": 1}
    problem = hj.Problem(**one, power=1, response=response, relative_frequency=frequency)
    return np.asarray(hj.evaluate(problem, np.ones((1, 1)), psi).emitted[:, 0])


def test_a_table_is_scipys_spline_in_any_order():
    psi, order = np.linspace(0, 1, 41), np.random.default_rng(0).permutation(len(VOLTS))
    element = hj.Tabulated(
        settings=VOLTS[order], weights=TABLE[::-1, order], frequencies=BAND[::-1]
    )
    expected = CubicSpline(VOLTS, CubicSpline(BAND, TABLE)(1.05))(10 * psi)
    assert_close(weights(element, psi, 1.05), expected, 1e-10)
    assert np.isnan(weights(element, psi, 1.2)).all()


@pytest.mark.parametrize("kind", ["arrays", "re, im", "dB, deg"])
def test_a_file_gives_the_same_table(kind, tmp_path):
    path, (f, v) = tmp_path / "Element.csv", np.meshgrid(28 * BAND, VOLTS, indexing="ij")
    if kind == "arrays":
        np.savez(path := tmp_path / "e.npz", settings=VOLTS, weights=TABLE, frequencies=28e9 * BAND)
    elif kind == "re, im":
        columns, titles = (v, 1e9 * f, TABLE.real, TABLE.imag), "setting,frequency,re,im"
    else:
        columns = (f, v, 20 * np.log10(abs(TABLE)), np.angle(TABLE, deg=True))
        titles = "Freq (GHz),Bias (V),S21 (dB),S21 (deg)"
    if kind != "arrays":
        np.savetxt(
            path, np.reshape(columns, (4, -1)).T[::-1], delimiter=",", header=titles, comments=""
        )
    found = hj.Scenario(response=str(path), frequency="28GHz").response
    assert_close(found.weights, TABLE, 1e-12)
    assert_close([*found.settings, *found.frequencies], [*VOLTS, *BAND], 1e-12)
    with pytest.raises(ValueError, match="do not hold the carrier"):
        hj.Scenario(response=path, frequency="60GHz")


@pytest.mark.parametrize(
    "text, message",
    [
        ("0,1,0\n1,0,1\n", "titles"),
        ('bias,"re(Z(1,1))","im(Z(1,1))"\n0,50,3\n1,40,9\n', "impedance"),
        ("bias,R (ohm),X (ohm)\n0,50,3\n1,40,9\n", "cannot tell its columns"),
        ("bias,S11 dB,S11 deg,S21 dB,S21 deg\n0,0,0,0,0\n1,0,9,0,9\n", "as in FILE:S21"),
        ("l [mm],w [mm],dB,deg\n1,1,0,0\n1,2,0,9\n2,1,0,5\n2,2,0,7\n", "all vary"),
        ("bias,S11,deg\n0,-3,0\n1,-1,9\n", "cannot tell what 'S11' holds"),
        ("bias,dB,deg\n0,(3),0\n1,(1),9\n", "line 2: cannot read"),
        ("bias,mag,deg\n0,-3,0\n1,-1,9\n", "in dB, say so in its title"),
        ("bias,dB,deg\n0,-3,0\n1,-1,9\n2,-1\n", "line 4"),
        ("setting,a,b\n0,1,0\n1,0,1\n", "cannot tell its columns"),
        ("setting,mag,phase\n0,1,0\n1,1,90\n", "deg or rad"),
        ("setting,re,im\n0,1,0\n0,0,1\n", "exactly once"),
        ("setting,re,im\n0,1,0\n1,nan,1\n", "finite"),
    ],
)
def test_an_unclear_file_is_refused(text, message, tmp_path):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(ValueError, match=f"response: .*{message}") as error:
        hj.Scenario(response=tmp_path / "e.csv")
    assert "--" not in str(error.value).replace(str(tmp_path), "")


@pytest.mark.slow
def test_a_tables_optimum_has_a_gradient():
    knots = np.linspace(0, 1, 21)
    table, problem = 0.9j / (8 * (knots - 0.5) + 1j), sample(16)

    def solve(table, **start):
        return hj.solve(
            problem.replace(response=hj.Tabulated(settings=knots, weights=table)), **start
        )

    change = np.random.default_rng(0).normal(size=(21, 2)) @ [0.1, 0.1j]
    best, exact = jax.jvp(solve, (table,), (change,))
    high, low = (solve(table + step * change, init=best).sum_rate for step in (1e-5, -1e-5))
    assert best.gradient_ok.all()
    assert_close(exact.sum_rate, (high - low) / 2e-5, 1e-4, 1e-6)


@pytest.mark.parametrize(
    "response, levels",
    [("amplitude", [1, 0.1, 0.35]), pytest.param("phase", [0, 0.1, 0.45], marks=pytest.mark.slow)],
)
def test_levels_match_exhaustive_search(response, levels):
    problem = sample(8, elements=(1, 5), feeds=3, harvest_floor=2e-8, response=response)
    found = host(hj.solve(problem, levels=levels))
    patterns = np.array(list(itertools.product(levels, repeat=5)))
    best = np.fmax.reduce(np.asarray(hj.solve(problem, fixed_psi=patterns[:, None]).sum_rate))
    assert np.isin(found.psi, levels).all()
    assert_close(hj.evaluate(problem, found).sum_rate, best, 1e-3)
    assert_close(found.sum_rate, best, 1e-3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"levels": [0, 2]}, "levels must be in"),
        ({"levels": [0.5, 0.5]}, "two different"),
        ({"levels": [0, 1], "bits": 1}, "only one"),
        ({"levels": [0, 1], "method": "admm"}, "use Joint"),
        ({"levels": [0, 1], "objective": lambda e: e.psi.sum()}, "reads psi"),
    ],
)
def test_levels_that_cannot_be_followed_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hj.solve(sample(), **options)
