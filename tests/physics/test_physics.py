"""The model against quadrature, textbook values, limiting cases and plain NumPy."""

import numpy as np
import pytest
from scipy.integrate import quad

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import KEY, host, measure, sample

TWO_PI = 2 * np.pi


@pytest.mark.parametrize(
    "length, side_by_side, ohms, digits",
    [
        (0.1, False, [2.551672 + 1.537976j, 1.555833 - 1.105032j,
                      -0.452679 - 1.149068j, 0.132418 + 0.661148j], 6),
        (0.1, True, [2.655875 - 4.983186j, 1.630803 - 1.531380j,
                     -0.445992 - 1.224054j, 0.116511 + 0.674478j], 6),
        (0.25, True, [67.33 + 7.54j, 40.79 - 28.35j, -12.53 - 29.93j, 4.01 + 17.74j], 2),
    ],
)  # fmt: skip
def test_impedance_check_values(length, side_by_side, ohms, digits):
    found = hj.mutual_impedance(np.array([0.1, 0.25, 0.5, 1]), length, side_by_side=side_by_side)
    assert_close(found, ohms, rtol=0, atol=0.71 * 10.0**-digits)


@pytest.mark.parametrize("d", [0.05, 0.13, 3.0, 40.0])
@pytest.mark.parametrize("arm", [0.1, 0.25])
def test_impedance_matches_adaptive_quadrature(d, arm):
    def integrand(z):
        r0, r1, r2 = np.hypot(d, [z, arm - z, arm + z])
        field = sum(
            c * np.exp(-1j * TWO_PI * r) / r
            for c, r in ((-1j, r1), (-1j, r2), (2j * np.cos(TWO_PI * arm), r0))
        )
        return -30 * np.sin(TWO_PI * min(z, 2 * arm - z)) * field

    exact = quad(integrand, 0, 2 * arm, points=[arm], complex_func=True, epsabs=0, epsrel=1e-11)[0]
    assert_close(hj.mutual_impedance(d, arm), exact, rtol=1e-8)


def test_hardware_matrices_are_the_papers():
    s = hj.Scenario(elements=(2, 3), feeds=2, pitch=0.3, attenuation=0.2)
    elements = np.array([[y, z] for z in (-0.15, 0.15) for y in (-0.3, 0, 0.3)])
    feeds = np.array([[-0.225, -0.45], [0.225, -0.45]])
    d = np.linalg.norm(elements[:, None] - feeds, axis=-1)
    assert_close(s.feed_matrix(), np.exp(-0.2 * d - 1j * TWO_PI * 3**0.5 * d), 1e-12)
    apart = np.linalg.norm(elements[:, None] - elements, axis=-1)
    z = np.where(apart > 0, hj.mutual_impedance(apart + np.eye(6), 0.1), 0.8 - 17.8j)
    c = np.linalg.inv(np.eye(6) + 50 * np.linalg.inv(z)) * (1 + 50 / (0.8 - 17.8j))
    assert_close(s.coupling_matrix(), c, 1e-10)
    assert_close(s.replace(impedance=z, dipole_length=0.2).coupling_matrix(), c, 1e-10)
    assert_close(s.replace(impedance=(3 + 1j) * np.eye(6)).coupling_matrix(), np.eye(6), atol=1e-14)
    assert s.replace(coupling="none").coupling_matrix() is None


def test_passivity():
    paper, passive = (hj.Scenario(coupling=c).impedance_matrix() for c in ("paper", "passive"))
    assert np.linalg.eigvalsh(paper.real)[0] == pytest.approx(-1.97, abs=0.005)
    assert not hj.is_passive(paper) and hj.is_passive(passive)
    assert float(passive[0, 0].real) == pytest.approx(2.88, abs=0.005)
    half_wave = hj.Scenario(coupling="passive", dipole_length=0.25).impedance_matrix()
    assert float(half_wave[0, 0].real) == pytest.approx(73.13, abs=0.01)


def test_a_draw_depends_only_on_the_key_and_its_index():
    s, many = hj.Scenario(), sample()
    assert_close(s.sample(KEY, 3, first=5).h_id, many.h_id[5:8], 1e-12)
    assert_close(s.sample(KEY).h_eh, many.h_eh[0], 1e-12)
    assert_close(s.replace(id_users=3).sample(KEY, 3).h_eh, many.h_eh[:3], 1e-12)
    assert_equal(s.conventional().user_positions(KEY, 3), s.user_positions(KEY, 3))
    assert s.conventional().elements == (3, 3) and s.replace(pitch=0.5).conventional().elements == (
        5,
        5,
    )


def test_users_and_channels_have_the_stated_statistics():
    s = hj.Scenario(channel_error=0.1)
    p, estimate, places = host(
        (s.sample(KEY, 4000), s.estimate(KEY, 4000), s.user_positions(KEY, 4000))
    )
    squared = (places**2).sum(-1)
    assert (
        (places[..., 0] >= 0).all() and squared[:, :2].min() >= 400 and squared[:, 2:].max() <= 100
    )
    assert_close(squared.mean(0), [1450, 1450, 62.5, 62.5], 0.02)
    gain = np.sqrt(1e-3 * (squared + 9) ** -(np.array([3.2, 3.2, 2.2, 2.2]) / 2))[..., None]
    h = np.concatenate([p.h_id, p.h_eh], 1) / gain
    assert (abs(h) ** 2).mean() == pytest.approx(1, rel=0.01)
    direct = (h * np.conj(s.steering(places))).mean()
    assert direct == pytest.approx(np.sqrt(hj.db(5) / (1 + hj.db(5))), abs=0.005)
    assert (abs((estimate.h_id - p.h_id) / gain[:, :2]) ** 2).mean() == pytest.approx(0.1, rel=0.01)


def test_correlated_scattering_is_sinc():
    fields = {"elements": (1, 4), "rician_factor": 0, "path_gain": 1, "id_exponent": 0}
    h = host(sample(4000, correlated=True, **fields)).h_id.reshape(-1, 4)
    assert_close((h * h[:, :1].conj()).mean(0), np.sinc(np.arange(4) / 2), atol=0.04)
    sparse, independent = (
        sample(4000, correlated=c, pitch=0.5, **fields).h_id for c in (True, False)
    )
    assert_close(sparse, independent, atol=1e-7)


def test_near_field_is_a_spherical_wave_and_tends_to_a_plane_one():
    near = hj.Scenario(near_field=True, user_height=4.5)
    y, z = np.tile(np.arange(-2, 3), 5) / 400, np.repeat(np.arange(-2, 3), 5) / 400
    r = np.sqrt(0.03**2 + (0.04 - y) ** 2 + z**2)
    assert_close(
        np.conj(near.steering([0.03, 0.04])), 0.05 / r * np.exp(-1j * TWO_PI * (r - 0.05) / 0.01)
    )
    assert_close(
        near.steering([3e4, 4e4]), near.replace(near_field=False).steering([3e4, 4e4]), atol=1e-5
    )


@pytest.mark.parametrize("harvester", ["logistic", "saturating"])
def test_a_dc_floor_becomes_the_rf_floor_that_yields_it(harvester):
    floors = np.array([1e-7, 0.02])
    s = hj.Scenario(harvester=harvester, harvest_floor=floors, efficiency=0.5)
    rf = np.asarray(s.sample(KEY).harvest_floor)
    at_zero = 1 / (1 + np.exp(150 * 0.014))
    logistic = 0.024 * (1 / (1 + np.exp(-150 * (rf - 0.014))) - at_zero) / (1 - at_zero)
    assert_close(logistic if harvester == "logistic" else 0.5 * (rf - 1e-6), floors, 1e-8)
    assert_close(s.dc_power(rf), floors, 1e-10)
    assert_close(s.dc_power([0, 10]), [0, 0.024])
    with pytest.raises(ValueError, match="saturation"):
        s.replace(harvest_floor=0.03)


def test_holographic_pattern():
    s = hj.Scenario(elements=(1, 64), feeds=2)
    angles = np.radians(np.arange(-80, 81))
    waves = np.asarray(s.steering(30 * np.stack([np.cos(angles), np.sin(angles)], -1)))
    q = np.asarray(s.replace(feed_positions=[[-9, 0], [-10.1, 0]]).feed_matrix())
    single = [[(1 + (waves[u] * q[:, i].conj()).real) / 2 for i in range(2)] for u in (110, 60)]
    psi = np.asarray(hj.holographic_pattern(waves[[110]], q[:, :1]))
    assert_close(psi, single[0][0], atol=1e-12)
    assert abs(abs(waves.conj() @ (psi * q[:, 0])).argmax() - 110) <= 1
    ratios = np.array([[1, 2], [3, 4]])
    both = hj.holographic_pattern(waves[[110, 60]], q, ratios)
    assert_close(both, np.einsum("ul,uln->n", ratios / 10, single), atol=1e-12)


def test_evaluate_matches_numpy_on_any_design():
    problem = sample(weights=[1, 3], efficiency=[0.5, 0.9], noise=[1e-11, 1e-10])
    rng = np.random.default_rng(0)
    w, psi = 0.01 * rng.normal(size=(24, 6, 4, 2)) @ [1, 1j], rng.random(25)
    found, (rates, harvested, power) = hj.evaluate(problem, w, psi), measure(problem, w, psi)
    assert_close(found.sum_rate, rates @ [1, 3], 1e-10)
    assert_close(found.harvested, harvested, 1e-10)
    assert_equal(found.feasible, (harvested >= 1e-7).all(1) & (power <= 0.01))
    assert 0 < found.feasible.sum() < 24


def test_decibels():
    assert_close([hj.dbm(10), hj.db(-30), hj.to_dbm(1), hj.to_db(100)], [0.01, 1e-3, 30, 20])
