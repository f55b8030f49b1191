"""Waveguides, leakage and the split floor in a `Scenario`, against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.physics.waveguides import with_leakage
from holojax.studies import schemes
from tests.support.compare import assert_close
from tests.support.reference import DRAWS, KEY, check, host, sample

STRIPS = {"waveguide": "strips", "feeds": 3}


@pytest.mark.parametrize("owners", [[0, 1, 2, 3, 4], [0, 0, 1, 1, 2], [0, 0, 0, 0, 0]])
def test_each_feed_drives_its_own_rows(owners):
    s = hj.Scenario(elements=(5, 4), feeds=max(owners) + 1, waveguide="strips", attenuation=0.3)
    expected = np.zeros((5, 4, s.feeds), complex)
    for row, feed in enumerate(owners):
        expected[row, :, feed] = np.exp(-(0.3 + 2j * np.pi * 3**0.5) * np.arange(1, 5) / 4)
    assert_close(s.feed_matrix(), expected.reshape(20, -1), 1e-12)
    heights = [(np.flatnonzero(np.equal(owners, i)).mean() - 2) / 4 for i in range(s.feeds)]
    assert_close(s.feed_layout(), [[-0.625, up] for up in heights], atol=1e-15)


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"waveguide": "strips"}, "feeds is 6.*set feeds to 5 or fewer"),
        ({"waveguide": "strips", "feeds": None}, "feeds is None.*set feeds to 5"),
        ({"waveguide": "subarrays", "feeds": 26}, "set feeds to 25"),
        (STRIPS | {"feed_positions": np.zeros((3, 2))}, "drop feed_positions"),
        ({"leakage": 0}, "leakage must be positive"),
        ({"split_floor": 1e-9, "efficiency": [0.5, 0.6]}, "split_floor needs one efficiency"),
        ({"split_floor": 0.03, "harvester": "saturating"}, "split_floor of 0.03 W is out of reach"),
    ],
)
def test_refusals_name_the_field_and_the_remedy(fields, message):
    with pytest.raises(ValueError, match=message):
        hj.Scenario(**fields)


@pytest.mark.parametrize(
    "fields", [{}, STRIPS, {"feeds": None}, {"elements": 4, "attenuation": 99}]
)
def test_leakage_is_the_largest_singular_value_squared(fields):
    plain = np.asarray(hj.Scenario(**fields).feed_matrix())
    scaled = hj.Scenario(leakage="80%", **fields).feed_matrix()
    assert_close(scaled, plain * 0.8**0.5 / np.linalg.norm(plain, 2), 1e-12)


@pytest.mark.parametrize("dtype, tolerance", [(np.complex128, 1e-13), (np.complex64, 2e-6)])
def test_leakage_at_any_gap_between_singular_values(dtype, tolerance):
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.normal(size=(n, 4, 2)) @ [1, 1j])[0] for n in (9, 4))
    gaps = [0, *np.logspace(-16, 0, 17)]
    feeds = np.array([u * [1, 1 - gap, 1 - gap, 0.1] @ v for gap in gaps], dtype)
    norms = np.linalg.norm(np.asarray(with_leakage(feeds, 1.0), complex), 2, (1, 2))
    assert_close(norms, 1, tolerance)


@pytest.mark.parametrize("fields", [{}, {"waveguide": "strips", "feeds": 5}])
def test_the_feed_matrix_has_two_derivatives_and_calls_no_lapack(fields):
    probe = np.random.default_rng(0).normal(size=(25, fields.get("feeds", 6), 2)) @ [1, 1j]

    def value(x):
        own = dict(zip(("leakage", "attenuation", "refractive_index", "pitch"), x, strict=True))
        return (probe * hj.Scenario(**fields, **own).feed_matrix()).real.sum()

    x, steps = np.array([0.7, 0.2, 1.6, 0.25]), 1e-6 * np.eye(4)
    both = jax.jit(jax.vmap(jax.value_and_grad(value)))
    assert "lapack" not in both.lower(x + steps).as_text()
    above, below, here = (both(at) for at in (x + steps, x - steps, x + 0 * steps))
    assert_close(here[1][0], (above[0] - below[0]) / 2e-6, 1e-6)
    assert_close(jax.jit(jax.hessian(value))(x), (above[1] - below[1]) / 2e-6, 1e-5)


def on_five_strips(x):
    """A dead sixth feed gives the problem the shape whose programs the other tests compile."""
    own = dict(zip(("leakage", "attenuation", "refractive_index"), x, strict=True))
    feed = hj.Scenario(waveguide="strips", feeds=5, **own).feed_matrix()
    return sample(harvest_floor=1e-8).replace(feed=jnp.pad(feed, ((0, 0), (0, 1))))


@pytest.mark.slow
def test_the_optimum_is_differentiable_in_the_strips_and_the_leakage():
    x = np.array([0.7, 0.2, 1.6])
    best = hj.solve(on_five_strips(x))
    assert best.gradient_ok.all()

    def total(x):
        return hj.solve(on_five_strips(x), init=best).sum_rate.sum()

    central = [(total(x + step) - total(x - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert_close(jax.grad(total)(jnp.asarray(x)), central, 1e-4)


@pytest.mark.parametrize("method, draws", [("admm", DRAWS), ("socp", 2)])
def test_the_papers_methods_work_on_strips_and_conserve_power(method, draws):
    if method == "socp":
        pytest.importorskip("cvxpy")
    problem = on_five_strips([1.0, 0.0, 1.6]).select(slice(draws))
    found = host(hj.solve(problem, method))
    check(problem, found)
    assert found.feasible.all() and (found.radiated_power <= found.feed_power * (1 + 1e-12)).all()


@pytest.mark.parametrize("harvester", ["linear", "logistic", "saturating"])
def test_the_split_floor_is_dc_power(harvester):
    s = hj.Scenario(split_floor="[1,3]nW", efficiency=0.4, harvester=harvester, coupling="none")
    rf = s.sample(KEY).split_floor
    dc = 0.4 * rf if harvester == "linear" else s.dc_power(rf)
    assert_close(dc, [1e-9, 3e-9], 1e-9)


@pytest.mark.parametrize("scheme, feeds", [("conventional", 6), ("phased", 6), ("phased", 12)])
def test_the_arrays_radiate_what_they_are_fed(scheme, feeds):
    surface = hj.Scenario(elements=(12, 2), feeds=feeds, feed_limit=np.arange(1.0, feeds + 1))
    surface = surface.replace(waveguide="strips", leakage=0.5, response="lorentzian")
    array = schemes.transmitter(surface.replace(power_limit="both"), scheme)
    q = np.asarray(array.feed_matrix())
    assert_close(q.conj().T @ q, np.eye(6), atol=1e-15)
    assert (array.elements, array.power_limit, array.coupling) == ((6, 1), "feed", "none")
    assert array.response == {"phased": "phase"}.get(scheme, "amplitude")


def test_the_phased_array_shares_its_antennas_evenly():
    wired = np.asarray(schemes.transmitter(hj.Scenario(), "phased").feed_matrix()) != 0
    assert wired.sum(0).tolist() == [2, 2, 2, 1, 1, 1] and (wired.sum(1) == 1).all()


def test_a_hologram_on_strips_has_full_contrast():
    problem = host(sample(**STRIPS, id_users=1, eh_users=0, coupling="none"))
    phase = np.angle(problem.h_id[:, 0]) - np.angle(problem.feed.sum(1))
    held = schemes.held_amplitudes(problem, "hdma", "strips")
    assert_close(held, (np.cos(phase) + 1) / 2, atol=1e-12)
