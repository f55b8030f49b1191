"""A user's limit holds as it is stated, where its terms cancel and where they vanish."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close
from tests.support.reference import host, normal, sample

HELD = {"fixed_psi": np.ones(4)}


def powers(x):
    return x.real**2 + x.imag**2


def array(draws=8, **fields):
    rng = np.random.default_rng(0)
    h = normal(rng, draws, 2, 4) * 10 ** rng.uniform(-4, 2, (draws, 1, 1))
    noise = powers(h).mean((1, 2))[:, None] / 10
    fields = {"h_probe": h[:, 1:], "extra_beams": 0} | fields
    return hj.Problem(h_id=h[:, :1], feed=np.eye(4), power=1.0, noise=noise, **fields)


def nulling_rate(problem):
    (h,), (g,) = np.moveaxis(host([problem.h_id, problem.h_probe]), 2, 1)
    gain = powers(h).sum(1) - powers((g.conj() * h).sum(1)) / powers(g).sum(1)
    return np.log2(1 + gain / problem.noise[:, 0])


def two_targets(degrees, **fields):
    angles = np.radians([10, 10 + degrees])
    return angles, sample(8, targets=angles, echo_gain="-70dB", extra_beams=2, **fields)


def worst_variance(problem, angles, w, psi):
    """From the echo's slopes by a QR factorisation, which forms no Fisher matrix."""
    p, place, found = host(problem), 0.25 * (np.arange(25) % 5 - 2), []
    a = np.exp(-2j * np.pi * np.sin(angles)[:, None] * place)
    turned = -2j * np.pi * np.cos(angles)[:, None] * place * a
    for x in p.coupling @ (np.asarray(psi)[..., None] * p.feed) @ np.asarray(w):
        echo = [
            np.einsum("mi,mj->mij", b.conj(), c.conj() @ x).reshape(2, -1)
            for b, c in ((a, a), (turned, a), (a, turned))
        ]
        slopes = np.vstack([echo[0], 1j * echo[0], echo[1] + echo[2]]).T
        last = np.linalg.qr(np.vstack([slopes.real, slopes.imag]), mode="r")[-2:, -2:]
        found.append((np.linalg.inv(last) ** 2).sum(1).max() / 2e6)
    return np.array(found)


@pytest.mark.parametrize("degrees", [20, 2, 1])
def test_a_design_just_over_a_bounds_limit_is_not_feasible(degrees):
    angles, problem = two_targets(degrees, crb_limit=1.0, harvest_floor=0, power=1e12)
    rng = np.random.default_rng(1)
    w, psi = normal(rng, 8, 6, 4), rng.uniform(size=(8, 25))
    at_limit = w * np.sqrt(worst_variance(problem, angles, w, psi))[:, None, None]
    assert hj.evaluate(problem, at_limit * 1.0005, psi).feasible.all()
    assert not hj.evaluate(problem, at_limit * 0.9995, psi).feasible.any()


def test_where_rounding_cannot_tell_it_says_so():
    with jax.enable_x64(False):
        angles, problem = two_targets(3, crb_limit=1.0, harvest_floor=0, power=1e12)
        w, psi = normal(np.random.default_rng(1), 8, 6, 4), np.ones((8, 25))
        w *= 1.01 * np.sqrt(worst_variance(problem, angles, w, psi))[:, None, None]
        with pytest.warns(UserWarning, match="rounding cannot tell.*float64"):
            assert not hj.evaluate(problem, w, psi).feasible.any()


@pytest.mark.slow
def test_a_feasible_design_keeps_the_bound_of_close_targets():
    angles, problem = two_targets(2, crb_limit=1e-3, gain_floor=0.01)
    found = host(hj.solve(problem))
    worst = worst_variance(problem, angles, found.w, found.psi)[found.feasible]
    assert len(worst) >= 6 and 0.9999e-3 < worst.max() < 1.0001e-3


def as_parts(e):
    y = e.signals[-1]
    return jnp.concatenate([y.real, -y.real, y.imag, -y.imag])


@pytest.mark.parametrize(
    "null", [as_parts, pytest.param(lambda e: -powers(e.signals[-1]), marks=pytest.mark.slow)]
)
def test_a_limit_whose_terms_vanish_gives_the_projection(null):
    problem = array()
    found = hj.solve(problem, constraints=null, **HELD)
    assert_close(found.sum_rate, nulling_rate(problem), 1e-5)


@pytest.mark.slow
def test_a_cap_60_db_down_is_met_in_float32():
    with jax.enable_x64(False):
        problem = array(32)
        cap = 1e-6 * powers(problem.h_probe).sum(-1)
        problem = problem.replace(draw_values=cap)
        found = hj.solve(
            problem, constraints=lambda e: e.draw_values - powers(e.signals[1]), **HELD
        )
    heard = powers(np.asarray(problem.h_probe, complex).conj() @ np.asarray(found.w))[..., 0]
    assert found.feasible.all() and (heard / np.asarray(cap)).max() < 1.005
    assert_close(found.sum_rate, nulling_rate(problem), 1e-2)


class Fit(hj.Objective):
    minimise = True

    def value(self, e):
        wanted = e.draw_values * jnp.array([1, 0.5j])
        return powers(e.signals[:, 0] - wanted).sum()


def test_an_exact_fit_converges():
    problem = array()
    size = np.sqrt(problem.noise)
    found = hj.solve(problem.replace(draw_values=size), objective=Fit(), **HELD)
    assert (found.status == hj.Status.CONVERGED).all()
    assert (found.objective < 1e-14 * size[:, 0] ** 2).all()
