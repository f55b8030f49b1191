"""Wrong input gets a clear error, awkward input works, and one bad draw spoils no other."""

import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import DRAWS, KEY, check, host, sample

METHODS = pytest.mark.parametrize("method", [hj.Joint(), hj.Admm()], ids=["joint", "admm"])


@pytest.mark.parametrize(
    "field, value",
    [
        ("h_id", np.ones(25)),
        ("h_id", "channels"),
        ("h_eh", np.ones((25, 2))),
        ("h_eh", np.ones((5, 2, 25))),
        ("feed", np.ones((6, 25))),
        ("coupling", np.ones((25, 24))),
        ("power", -80),
        ("power", 1j),
        ("noise", 0),
        ("noise", np.ones(DRAWS)),
        ("weights", [1, -1]),
        ("harvest_floor", -1e-6),
        ("harvest_floor", None),
        ("efficiency", 1.5),
        ("power_limit", "total"),
    ],
)
def test_problem_names_the_field(field, value):
    with pytest.raises((ValueError, TypeError), match=field):
        sample().replace(**{field: value})


@pytest.mark.parametrize(
    "field, value",
    [
        ("elements", 26),
        ("elements", (0, 5)),
        ("elements", (1000, 1000)),
        ("feeds", 2.5),
        ("id_users", -1),
        ("pitch", 0),
        ("power", np.nan),
        ("weights", [1, 2, 3]),
        ("id_distance", (50, 20)),
        ("sector", 180),
        ("feed_positions", np.zeros((5, 2))),
        ("coupling", "strong"),
        ("impedance", np.eye(3)),
        ("antenna_impedance", 0),
    ],
)
def test_scenario_names_the_field(field, value):
    with pytest.raises((ValueError, TypeError), match=field):
        hj.Scenario(**{field: value})


@pytest.mark.parametrize(
    "name, call",
    [
        ("fixed_psi", lambda p: hj.solve(p, fixed_psi=np.full(25, 1.1))),
        ("fixed_psi", lambda p: hj.solve(p, fixed_psi=np.ones((5, 5)))),
        ("init", lambda p: hj.solve(p, init=np.ones(25))),
        ("init's w", lambda p: hj.solve(p, init=(np.ones((4, 6)), np.ones(25)))),
        ("bits", lambda p: hj.solve(p, bits=0)),
        ("bits", lambda p: hj.solve(p, bits=1, fixed_psi=np.ones(25))),
        ("method", lambda p: hj.solve(p, hj.Admm)),
        ("key", lambda p: hj.solve(p, key=0.5)),
        ("psi", lambda p: hj.evaluate(p, np.ones((6, 4)), -np.ones(25))),
        ("rho", lambda p: hj.Admm(rho=0)),
        ("starts", lambda p: hj.Joint(starts=0)),
        ("key", lambda p: hj.Scenario().sample("0", 10)),
        ("draws.*memory", lambda p: hj.Scenario().sample(KEY, 10**10)),
    ],
)
def test_calls_name_the_argument(name, call):
    with pytest.raises((ValueError, TypeError), match=name):
        call(sample())


@pytest.mark.parametrize(
    "method", [hj.Joint(), hj.Admm(), hj.Socp(max_iterations=1)], ids=["joint", "admm", "socp"]
)
def test_bad_draws_leave_the_others_unchanged(method):
    p = sample()
    good = host(hj.solve(p, method))
    h_id = p.h_id.at[0, 1, 3].set(jnp.nan).at[4].multiply(1e200)
    h_eh = p.h_eh.at[1, 0, 0].set(jnp.inf).at[2].multiply(1e-3).at[3, 1].set(0)
    found = host(hj.solve(p.replace(h_id=h_id, h_eh=h_eh), method))
    names = [hj.Status(s).name for s in found.status[:5]]
    assert names == ["INVALID", "INVALID", "INFEASIBLE", "INFEASIBLE", "INVALID"]
    assert np.isnan(found.sum_rate[:5]).all() and not found.gradient_ok[:5].any()
    assert found.harvested[2].min() > 1e-6 * good.harvested[2].min()
    for name in ("w", "psi", "sum_rate", "status"):
        assert_equal(getattr(found, name)[5:], getattr(good, name)[5:])


def silent(p):
    return p.replace(h_id=p.h_id.at[:, 0].set(0))


AWKWARD = {
    "no floor": lambda p: p.replace(harvest_floor=0),
    "no floor on no channel": lambda p: p.replace(harvest_floor=0, h_eh=0 * p.h_eh),
    "tiny floor": lambda p: p.replace(harvest_floor=1e-30),
    "a silent user": silent,
    "all silent": lambda p: p.replace(h_id=0 * p.h_id),
    "twin users": lambda p: p.replace(h_id=p.h_id[:, [0, 0]]),
    "zero weights": lambda p: p.replace(weights=0, harvest_floor=2e-6),
    "no power": lambda p: p.replace(power=0, harvest_floor=0),
    "-20 dB": lambda p: p.replace(noise=1e-6),
    "70 dB": lambda p: p.replace(noise=1e-15),
}


@METHODS
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_values(method, case):
    problem = AWKWARD[case](sample())
    found = hj.solve(problem, method)
    check(problem, found)
    assert found.feasible.all()
    if isinstance(method, hj.Joint) and case not in ("all silent", "twin users", "zero weights"):
        assert (found.status == hj.Status.CONVERGED).all()


@METHODS
def test_a_zero_weight_is_an_absent_user(method):
    weighted = hj.solve(sample(weights=[0, 1], harvest_floor=0), method)
    absent = hj.solve(silent(sample(harvest_floor=0)), method)
    assert_close(weighted.sum_rate.mean(), absent.sum_rate.mean(), 1e-3)


@METHODS
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(method, factor):
    p = sample(harvest_floor=2e-6)
    rescaled = p.replace(
        h_id=p.h_id * factor,
        h_eh=p.h_eh * factor,
        noise=p.noise * factor**2,
        harvest_floor=p.harvest_floor * factor**2,
    )
    assert_close(hj.solve(rescaled, method).sum_rate, hj.solve(p, method).sum_rate, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        {"eh_users": 0, "id_users": 3, "feeds": 2, "elements": (2, 3)},
        {"feeds": 1, "id_users": 1, "eh_users": 3},
    ],
    ids=["G=0,K>L", "L=1,K=1"],
)
def test_awkward_shapes(shape):
    problem = sample(8, **shape)
    joint, admm = hj.solve(problem), hj.solve(problem, hj.Admm())
    for found in (joint, admm):
        check(problem, found)
        assert found.feasible.all()
    assert (joint.status == hj.Status.CONVERGED).all()
    assert joint.sum_rate.mean() >= admm.sum_rate.mean()


@pytest.mark.slow
@pytest.mark.timeout(600, method="thread")  # a signal would wait for the hung call to return
@pytest.mark.parametrize(
    "method", [hj.Joint(starts=2), hj.Admm(max_iterations=3)], ids=["joint", "admm"]
)
def test_a_large_batch_of_many_users_does_not_hang(method):
    problem = sample(2048, id_users=4, eh_users=4)
    found = hj.solve(problem, method)
    check(problem, found)
    assert found.feasible.all()
