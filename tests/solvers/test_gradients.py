"""Derivatives against central differences of a warm re-solve."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.solvers.joint import derivative
from tests.support.compare import assert_close
from tests.support.differences import OF_NAMED_GOALS, assert_slope, direction, shifted
from tests.support.reference import KEY, host, sample

DRAWS = 8
FIELDS = [
    "h_id",
    "h_eh",
    "feed",
    "coupling",
    "power",
    "noise",
    "weights",
    "harvest_floor",
    "efficiency",
]
OF_NAMED_GOALS += ["target_distance", "echo_gain", "snapshots"]
OUTPUTS = ["sum_rate", "rates", "harvested", "psi", "w", "power_price", "floor_price"]


@jax.jit
def pushforward(problem, tangent):
    return jax.jvp(hj.solve, (problem,), (tangent,))


def compare(problem, names, step=3e-5, outputs=OUTPUTS):
    tangent = direction(problem, names)
    best, exact = pushforward(problem, tangent)
    high, low = (
        hj.solve(shifted(problem, tangent, s), init=(best.w, best.psi)) for s in (step, -step)
    )
    ok = np.asarray(best.gradient_ok)
    assert ok.sum() >= DRAWS - 1
    for name in outputs:
        e, h, lo, b = (getattr(s, name) for s in (exact, high, low, best))
        assert_slope(e, h, lo, step, ok, b * (0.01 if name == "sum_rate" else 1))
    return host(best)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("floor", [1e-9, 8e-6])
def test_every_output_in_every_field(floor, field):
    best = compare(sample(DRAWS, harvest_floor=floor, efficiency=0.9), [field])
    assert (best.floor_price > 0).any() == (floor > 1e-9)
    if floor > 1e-9:
        assert ((best.psi > 0) & (best.psi < 1)).any() and (best.psi == 1).any()


@pytest.mark.slow
def test_radiated_limit():
    best = compare(sample(DRAWS, power_limit="radiated", harvest_floor=1.5e-7), FIELDS[:-1], 3e-6)
    assert (best.floor_price > 0).any()


def test_prices_are_slopes_in_users_units():
    problem = sample(DRAWS, harvest_floor=8e-6, efficiency=0.9)
    best = hj.solve(problem)
    for name, sign, price in (
        ("power", 1, best.power_price),
        ("harvest_floor", -1, best.floor_price.sum(1)),
    ):
        step = 1e-5 * getattr(problem, name)
        changed = (problem.replace(**{name: getattr(problem, name) + s}) for s in (step, -step))
        high, low = (hj.solve(p, init=(best.w, best.psi)).sum_rate for p in changed)
        assert_close(sign * (high - low) / (2 * step), price, 1e-4, 1e-3)


@pytest.mark.slow
def test_reverse_mode_agrees_and_masked_draws_stay_out():
    problem = sample(DRAWS, harvest_floor=8e-6, efficiency=0.9)
    tangent = direction(problem, FIELDS)
    exact = pushforward(problem, tangent)[1]
    floors = jnp.full((DRAWS, 1), 8e-6).at[0].set(1.0)
    broken = problem.replace(h_id=problem.h_id.at[1, 0, 0].set(jnp.nan), harvest_floor=floors)

    def figure(s):
        return (
            s.sum_rate
            + s.rates[:, 0]
            + (s.psi + 1e5 * s.harvested[:, :1]).sum(1)
            + s.w.real.sum((1, 2))
        )

    def loss(p):
        s = hj.solve(p)
        return jnp.where(s.gradient_ok, figure(s), 0).sum(), s

    gradient, s = jax.jit(jax.grad(loss, has_aux=True))(broken)
    assert list(s.status[:2]) == [hj.Status.INFEASIBLE, hj.Status.INVALID]
    assert list(s.gradient_ok) == [False, False] + [True] * (DRAWS - 2)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(gradient))
    along = sum((getattr(gradient, n) * getattr(tangent, n)).real.sum() for n in FIELDS)
    assert_close(along, figure(exact)[2:].sum(), 1e-5)


@pytest.mark.slow
def test_second_derivative_of_one_user_is_the_closed_form():
    # One user at fixed ψ: R = log₂(1 + gP), with g from the matched filter.
    problem = sample(None, id_users=1, eh_users=0, elements=(2, 2), feeds=2)
    psi = np.array([1, 0.5, 0.2, 0.9])
    g = (
        np.linalg.norm((problem.h_id[0].conj() @ problem.coupling * psi) @ problem.feed) ** 2
        / 1e-11
    )

    def rate(power):
        return hj.solve(problem.replace(power=power), hj.Joint(starts=1), fixed_psi=psi).sum_rate

    curvature = jax.jit(jax.hessian(rate))(0.01)
    assert_close(curvature, -((g / (1 + 0.01 * g)) ** 2) / np.log(2), 1e-6)


@pytest.mark.slow
def test_a_failed_linear_solve_gives_nan_and_no_wrong_number(monkeypatch):
    monkeypatch.setattr(derivative, "MAX_STEPS", 1)
    problem, psi = sample(2, eh_users=0, elements=(3, 3), feeds=3), np.ones(9)

    def best(power):
        return hj.solve(problem.replace(power=power), fixed_psi=psi)

    found, slope = jax.jit(lambda power: jax.jvp(best, (power,), (1.0,)))(0.01)
    assert found.gradient_ok.all() and np.isnan(slope.rates).all()
    assert_close(slope.sum_rate, found.power_price, 1e-8)


def test_twin_harvesters_have_no_trustworthy_gradient():
    problem = sample(DRAWS, harvest_floor=8e-6, efficiency=0.9)
    twins = hj.solve(problem.replace(h_eh=problem.h_eh[:, [0, 0]]))
    active = twins.floor_price.sum(1) > 0
    assert active.any() and not twins.gradient_ok[active].any()


OPTIONS = {
    "coupling": "passive",
    "attenuation": 0.1,
    "near_field": True,
    "correlated": True,
    "harvester": "logistic",
}
PLACES = {"feed_positions": hj.Scenario().feed_layout(), "id_positions": [[25, 9], [30, -14]]}
SCENARIOS = {
    "paper": PLACES | {"harvest_floor": 4e-6},
    "options": OPTIONS | {"harvest_floor": 5e-7, "channel_error": 0.01},
    "own parts": {
        "harvester": "saturating",
        "harvest_floor": 5e-6,
        "eh_positions": [[7, 2], [6, -5]],
        "impedance": hj.Scenario().impedance_matrix(),
    },
}


def floats(scenario):
    return [path[0].name for path, _ in jax.tree.leaves_with_path(scenario)]


@pytest.fixture(scope="module")
def moved():
    """The fields that were seen to move the optimum. Every float must, in some scenario.

    One subcarrier has no band, so those two are left to `test_wideband_studies`. Those of the named
    goals are left to `test_named_goals`, and those of other surfaces to `test_surface_designs`.
    """
    seen = {}
    yield seen
    if len(seen) == len(SCENARIOS):
        every = {name for options in SCENARIOS.values() for name in floats(hj.Scenario(**options))}
        elsewhere = {"bandwidth", "delay_spread", "heat_share", "layer_gap", *OF_NAMED_GOALS}
        assert every - set().union(*seen.values()) == elsewhere


@pytest.mark.slow
@pytest.mark.parametrize("case", SCENARIOS)
def test_every_float_of_a_scenario(case, moved):
    scenario, moved[case] = hj.Scenario(efficiency=0.9, **SCENARIOS[case]), set()
    draw = functools.partial(hj.Scenario.estimate, key=KEY, draws=DRAWS)
    through = jax.jit(lambda s, t: jax.jvp(draw, (s,), (t,)))
    step = 1e-5
    for name in floats(scenario):
        tangent = direction(scenario, [name])
        problem, change = through(jax.tree.map(np.asarray, scenario), tangent)
        best, exact = pushforward(problem, change)
        high, low = (
            hj.solve(draw(shifted(scenario, tangent, s)), init=(best.w, best.psi))
            for s in (step, -step)
        )
        ok = np.asarray(best.gradient_ok)
        assert ok.sum() >= DRAWS - 2
        assert_slope(exact.sum_rate, high.sum_rate, low.sum_rate, step, ok, 0.1 * best.sum_rate)
        if abs(exact.sum_rate[ok]).max() > 1e-9:
            moved[case].add(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "limit",
    [{"harvest_floor": 2e-6}, {"power_limit": "radiated", "harvest_floor": 5e-8}],
    ids=["feed", "radiated"],
)
def test_admm_through_its_iterations(limit):
    problem = sample(4, **limit)

    def loss(x):
        method = hj.Admm(max_iterations=3, inner_steps=8, rho=x[0], eta=x[1])
        s = hj.solve(problem.replace(power=0.01 * x[2], h_eh=problem.h_eh * x[3]), method)
        return jnp.where(s.feasible, s.sum_rate, 0).sum()

    f, x = jax.jit(jax.value_and_grad(loss)), jnp.ones(4)
    numeric = [(f(x + e)[0] - f(x - e)[0]) / 2e-6 for e in 1e-6 * np.eye(4)]
    assert min(map(abs, numeric)) > 1e-4
    assert_close(f(x)[1], numeric, 1e-4)
