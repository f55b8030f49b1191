"""`upper_bound` lies above every design that anything can find, and not far above."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from benchmarks import wmmse
from holojax.kernels.spectral import norm_squared_bound
from holojax.solvers.bound import powers
from tests.reference import host, measure, rows, sample


def rough(users, feeds, harvesters, limit, draws=48, elements=5):
    """Small problems with no structure: SNRs over 90 dB, weights of 0, twins, and any floor."""
    rng = np.random.default_rng(users)

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    h_id = normal(draws, users, elements) * 10 ** rng.uniform(-1, 1, (draws, users, 1))
    h_id[::7, -1] = h_id[::7, 0]
    return hj.Problem(
        h_id=h_id,
        h_eh=normal(draws, harvesters, elements),
        feed=normal(draws, elements, feeds),
        power=1.0,
        noise=10 ** rng.uniform(-6, 3, (draws, 1)),
        weights=rng.uniform(-0.2, 1, (draws, users)).clip(0) * 10 ** rng.uniform(-2, 2, (draws, 1)),
        harvest_floor=10 ** rng.uniform(-1, 2.2 if limit == "feed" else 1.1, (draws, harvesters)),
        power_limit=limit,
    )


@pytest.mark.parametrize(
    "shape", [(2, 2, 1, "feed"), (4, 2, 0, "feed"), (3, 2, 2, "radiated")], ids=str
)
def test_above_exhaustive_search(shape):
    problem = rough(*shape)
    bound = np.asarray(hj.upper_bound(problem))
    patterns = np.array(list(itertools.product([0, 0.5, 1], repeat=5)))
    patterns = patterns[patterns.max(1) == 1]
    found = np.fmax.reduce(np.asarray(hj.solve(problem, fixed_psi=patterns[:, None]).sum_rate))
    served = np.isfinite(found)
    assert served.sum() > 24 and (bound >= found)[served].all()
    assert np.median((bound / np.maximum(found, 1e-30))[served]) < 2
    if shape[2]:
        assert (bound == -np.inf).any(), "some of these floors can be proven out of reach"
    else:
        p = host(problem)
        channels = rows(p)[0] @ p.feed / np.sqrt(p.noise)[..., None]
        assert all(wmmse.best_of(channels[i], p.weights[i], 8, 60) <= bound[i] for i in range(8))


@pytest.mark.parametrize(
    "fields, gap",
    [
        ({}, 0.25),
        ({"power": 1.0}, 0.25),
        ({"noise": hj.dbm(-45)}, 0.1),
        ({"weights": [0.1, 1]}, 0.25),
        ({"rician_factor": 1e3, "sector": 0.5}, 0.5),
        ({"harvest_floor": 8e-6}, 2),
    ],
    ids=str,
)
def test_above_every_method_and_close_to_joint(fields, gap):
    problem = sample(**fields)
    bound = hj.upper_bound(problem)
    joint, admm = (hj.solve(problem, method).sum_rate for method in (hj.Joint(), hj.Admm()))
    assert (bound >= joint).all() and (bound >= admm).all()
    assert (bound - joint).mean() <= gap


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_tight_for_one_element_at_any_snr_and_never_below(dtype):
    gain = 10.0 ** np.arange(-8, 9)
    h = np.sqrt(gain)[:, None, None].astype(dtype)
    problem = hj.Problem(h_id=h, feed=np.ones((1, 1), dtype), power=1.0, noise=1.0)
    exact = np.log1p(abs(h[:, 0, 0].astype(complex)) ** 2) / np.log(2)
    bound = np.asarray(hj.upper_bound(problem))
    assert (bound >= exact).all()
    np.testing.assert_allclose(bound, exact, rtol=2e-3, atol=1e-4)


def test_a_proof_of_infeasibility_a_bad_draw_and_no_gradient():
    problem = sample()
    h_id = np.array(problem.h_id)
    h_id[3, 0, 0] = np.nan
    spoilt = hj.upper_bound(problem.replace(h_id=h_id))
    np.testing.assert_array_equal(
        spoilt, np.where(np.arange(24) == 3, np.nan, hj.upper_bound(problem))
    )
    assert (hj.upper_bound(problem.replace(harvest_floor=1e-3)) == -np.inf).all()
    best = hj.solve(problem)
    met = measure(problem, best.w, best.psi)[1]
    assert (hj.upper_bound(problem.replace(harvest_floor=met)) >= best.sum_rate).all()
    one = problem.select(0)
    bound, slope = jax.value_and_grad(lambda p: hj.upper_bound(one.replace(power=p)))(0.01)
    assert slope == 0 and bound == hj.upper_bound(problem)[0]
    with pytest.raises(TypeError, match="must be a Problem"):
        hj.upper_bound(hj.Scenario())


def test_the_spectral_bound_is_just_above_numpys_norm():
    f = np.random.default_rng(0).normal(size=(20, 26, 9))
    f[0], f[1] = 0, np.eye(26, 9)
    exact, bound = np.linalg.norm(f, 2, (1, 2)) ** 2, norm_squared_bound(jnp.asarray(f))
    assert (bound >= exact).all() and (bound <= exact * 1.001).all()


def test_the_powers_maximum_is_above_a_fine_grid():
    rng = np.random.default_rng(0)
    ends = np.sort(rng.uniform(size=(2, 200)), 0)
    cell = powers.Cell(*jnp.array([[ends[0], 1 - ends[1]], [ends[1], 1 - ends[0]]]))
    weights, slopes, leaks = 10 ** rng.uniform(-3, 0, (3, 2, 200))
    p = np.linspace(*ends, 500)
    p = np.stack([p, 1 - p], 1)
    terms = weights * np.where(p > slopes, np.log(p / slopes) - 1 + slopes / p, 0) + leaks / p
    assert (powers.most(cell, weights, slopes, leaks)[0] >= terms.sum(1).max(0)).all()
