"""Goals that read the signals, the beams and the settings, judged in NumPy and by CVXPY."""

import itertools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.differences import assert_slope, direction, shifted
from tests.support.methods import Given, compiled
from tests.support.peer import assert_slsqp_stays, lead_on_slsqp
from tests.support.reference import check, host, normal, sample

DRAWS, SINR = 8, 7.0


def powers(x):
    return x.real**2 + x.imag**2


class Gains(hj.Objective):
    """The least weighted power toward the last probes."""

    weights: jax.Array

    def terms(self, e):
        return self.weights * powers(e.signals[..., -len(self.weights) :, :]).sum(-1)


class Quiet(hj.Constraint):
    most: float

    def slack(self, e):
        return self.most - powers(e.signals[..., 2, :]).sum()


def fisher(e):
    a, da = e.signals[-2:]
    gain = powers(a).sum()
    return 2 * gain + powers(da).sum() - powers((a.conj() * da).sum()) / gain


def spread(e):
    return -jnp.trace(jnp.linalg.inv(e.emitted @ e.emitted.conj().T)).real


def on_array(seed, probes):
    """Two users with rate floors on four antennas, at gains over two decades."""
    rng = np.random.default_rng(seed)
    h = normal(rng, DRAWS, 2, 4) * 10 ** rng.uniform(0.8, 1.8, (DRAWS, 2, 1))
    fields = {"feed": np.eye(4), "power": 1.0, "noise": 1.0, "rate_floor": np.log2(1 + SINR)}
    return hj.Problem(h_id=h, h_probe=probes, extra_beams=4, **fields)


def steering(sines):
    return np.exp(1j * np.pi * (np.arange(4) - 1.5) * sines[..., None])


def relaxed(h, objective):
    """`objective(R)` gives what is maximised of the covariance, and any more conditions."""
    x = [cp.Variable((4, 4), hermitian=True) for _ in range(3)]
    goal, limits = objective(sum(x))
    limits += [cp.real(cp.trace(sum(x))) <= 1, *(beam >> 0 for beam in x)]
    for k, row in enumerate(h):
        heard = [cp.real(row.conj() @ beam @ row) / np.vdot(row, row).real for beam in x]
        limits.append(heard[k] * (1 + 1 / SINR) - sum(heard) >= 1 / np.vdot(row, row).real)
    return cp.Problem(cp.Maximize(goal), limits).solve(cp.SCS, eps=1e-8)


def held(problem, objective):
    found = host(hj.solve(problem, objective=objective, fixed_psi=np.ones(4)))
    assert found.feasible.all()
    check(problem, found)
    return found.w @ found.w.conj().mT, found.objective


@pytest.mark.parametrize("states", [(), (3,)], ids=str)
def test_evaluate_gives_what_each_receiver_hears(states):
    rng = np.random.default_rng(0)
    h, c, q = normal(rng, 5, *states, 6, 7), normal(rng, 7, 7), normal(rng, 7, 3)
    rows = {"h_id": h[..., :2, :], "h_eh": h[..., 2:3, :], "h_probe": h[..., 3:, :]}
    rest = {"power": 1, "noise": 0.1, "harvest_floor": 0, "efficiency": 0.5, "extra_beams": 3}
    problem = hj.Problem(**rows, **rest, coupling=c, feed=q, shared_psi=bool(states))
    w, psi = normal(rng, 5, *states, 3, 5), rng.uniform(size=(5, 7))
    got, emitted = hj.evaluate(problem, w, psi), psi.reshape(5, *[1] * len(states), 7, 1) * (q @ w)
    assert_close(got.emitted, emitted, 1e-12)
    assert_close(got.signals, h.conj() @ c @ emitted, 1e-10)
    assert_equal(got.w, w)
    assert_equal(got.psi, psi)


@pytest.mark.slow
def test_gains_toward_several_directions_match_the_relaxation():
    probes = steering(np.random.default_rng(0).uniform(-1, 1, (DRAWS, 3)))
    problem, weights = on_array(0, probes), np.array([1, 2, 0.5])
    covariances, values = held(problem, Gains(weights=weights))
    for h, a, r, value in zip(host(problem.h_id), probes, covariances, values, strict=True):
        best = relaxed(
            h,
            lambda x, a=a: (cp.min(cp.multiply(weights, cp.real(cp.diag(a.conj() @ x @ a.T)))), []),
        )
        assert (weights * np.diag(a.conj() @ r @ a.T).real).min() == pytest.approx(value, 1e-9)
        assert value == pytest.approx(best, 1e-3)


@pytest.mark.slow
def test_a_point_targets_bound_matches_the_relaxation():
    a = steering(np.random.default_rng(1).uniform(-1, 1, DRAWS))
    probes = np.stack([a, 1j * (np.arange(4) - 1.5) * a], 1)
    problem = on_array(1, probes)
    covariances, _ = held(problem, fisher)
    for h, p, r in zip(host(problem.h_id), probes, covariances, strict=True):

        def information(x, p=p):
            g, t = p.conj() @ x @ p.T, cp.Variable()
            schur = cp.bmat([[2 * g[0, 0] + g[1, 1] - t, g[1, 0]], [g[0, 1], g[0, 0]]])
            return t, [(schur + schur.H) / 2 >> 0]

        g = p.conj() @ r @ p.T
        value = (2 * g[0, 0] + g[1, 1] - abs(g[0, 1]) ** 2 / g[0, 0]).real
        assert value == pytest.approx(relaxed(h, information), 1e-3)


@pytest.mark.slow
def test_the_least_trace_of_the_inverse_covariance_matches_the_relaxation():
    problem = on_array(2, None)
    covariances, _ = held(problem, spread)

    def least_trace(x):
        u, one = cp.Variable((4, 4), hermitian=True), np.eye(4)
        return -cp.real(cp.trace(u)), [cp.bmat([[u, one], [one, x]]) >> 0]

    for h, r in zip(host(problem.h_id), covariances, strict=True):
        assert np.trace(np.linalg.inv(r)).real == pytest.approx(-relaxed(h, least_trace), 1e-3)


@pytest.mark.slow
def test_with_free_settings_it_matches_slsqp():
    probes = normal(np.random.default_rng(0), DRAWS, 2, 25)
    problem = sample(DRAWS, harvest_floor=1e-6, rate_floor=4).replace(
        h_probe=1e-4 * probes, extra_beams=2, objective=Gains(weights=jnp.array([1.0, 2.0]))
    )
    found = host(hj.solve(problem))
    check(problem, found)
    assert_slsqp_stays(problem, found, 1e-4)
    assert lead_on_slsqp(problem, found, 16, draws=4) > -5e-3


@pytest.mark.slow
def test_with_no_information_user_the_most_harvest_is_an_eigenvalue():
    problem = sample(DRAWS, id_users=0, harvest_floor=0, objective="harvest")
    p, found = host(problem), hj.solve(problem, fixed_psi=np.ones(25))
    best = np.linalg.svd(p.h_eh.conj() @ p.coupling @ p.feed)[1][:, 0] ** 2 * p.power
    assert_close(found.objective, best, 1e-6)
    assert found.rates.shape == (DRAWS, 0) and (found.status == hj.Status.CONVERGED).all()
    with pytest.raises(ValueError, match="needs an information user"):
        hj.solve(problem, objective="sum_rate")


@pytest.mark.slow
def test_probes_alone_get_the_aligned_phases():
    a = normal(np.random.default_rng(0), DRAWS, 1, 9)
    problem = hj.Problem(h_probe=a, feed=np.ones((9, 1)), power=2.0, response="phase")
    found = hj.solve(problem, objective=Gains(weights=[1.0]))
    assert_close(found.objective, 2 * abs(a).sum((1, 2)) ** 2, 1e-6)


def probed(draws=DRAWS, **fields):
    problem = sample(draws, eh_users=1, harvest_floor=2e-7, rate_floor=3, **fields)
    shape = (*problem.h_id.shape[:-2], 2, problem.sizes["N"])
    return problem.replace(h_probe=1e-3 * normal(np.random.default_rng(0), *shape), extra_beams=1)


@pytest.mark.slow
def test_the_optimum_is_differentiable_in_the_fields_and_the_probes():
    def solve(problem, goal, limit, **options):
        return hj.solve(problem, objective=goal, constraints=[limit], **options)

    given = (probed(), Gains(weights=np.array([1.0, 2.0])), Quiet(most=3e-7))
    tangent = (direction(given[0], ["h_probe", "h_id"]), direction(given[1], ["weights"]))
    tangent += (Quiet(most=1e-7),)
    best, exact = jax.jvp(solve, given, tangent)
    ok, step = np.asarray(best.gradient_ok), 1e-5
    assert ok.sum() >= DRAWS - 2 and (best.constraint_price > 0).any()
    high, low = (solve(*shifted(given, tangent, s), init=best) for s in (step, -step))
    for name in ("objective", "harvested", "psi"):
        assert_slope(*(getattr(x, name) for x in (exact, high, low)), step, ok, getattr(best, name))


@pytest.mark.slow
def test_a_goal_combines_with_states_other_elements_both_limits_and_float32():
    problem = probed(subcarriers=2, response="lorentzian", power_limit="both", leakage=0.9)
    problem = problem.replace(harvest_floor=1e-9, rate_floor=0.1)
    arrays = {name: getattr(problem, name) for name in ("h_id", "h_eh", "h_probe", "feed")}
    narrow = problem.replace(**{name: x.astype("complex64") for name, x in arrays.items()})

    def goal(e):
        return jnp.log(powers(e.signals[:, -2:]).sum(-1).mean(0)).sum() - e.psi.var() / 10

    wide, found = (host(hj.solve(p, objective=goal)) for p in (problem, narrow))
    assert found.objective.dtype == np.float32 and found.feasible.all() and wide.feasible.all()
    got = host(hj.evaluate(problem, found))
    own = np.log(powers(got.signals[:, :, -2:]).sum(-1).mean(1)).sum(1) - found.psi.var(1) / 10
    assert_close(found.objective, own, 1e-4)
    assert abs(np.mean(found.objective - wide.objective)) < 0.02


@pytest.mark.slow
def test_one_bit_is_near_exhaustive_search():
    problem = probed(6, elements=(2, 4), feeds=3).replace(harvest_floor=0, rate_floor=1)
    goal, patterns = Gains(weights=[1, 2]), list(itertools.product([0.0, 1.0], repeat=8))
    found = hj.solve(problem, objective=goal, bits=1)
    each = hj.solve(problem, objective=goal, fixed_psi=np.array(patterns)[:, None]).objective
    assert np.isin(found.psi, [0, 1]).all()
    assert_close(found.objective, np.fmax.reduce(np.asarray(each)), 0.01)


@pytest.mark.slow
def test_a_tighter_floor_gains_no_harvest():
    scenario = hj.Scenario(harvester="logistic", saturation=2e-5, steepness=5e5, midpoint=8e-6)
    problem = scenario.sample(3, 64).replace(harvest_floor=0)

    def dc(e):
        return scenario.dc_power(e.harvested).sum()

    found = [hj.solve(problem.replace(rate_floor=r), objective=dc) for r in (1.0, 2.0, 4.0, 6.0)]
    for loose, tight in itertools.combinations(host(found), 2):
        assert (tight.objective <= 1.01 * loose.objective)[tight.feasible].all()


@pytest.mark.slow
def test_a_new_value_compiles_nothing_and_init_compiles_no_search():
    problem = on_array(0, steering(np.random.default_rng(0).uniform(-1, 1, (DRAWS, 3))))
    options = {"objective": Gains(weights=np.ones(3)), "fixed_psi": np.ones(4)}
    first = hj.solve(problem, **options)
    with compiled() as names:
        twice = hj.solve(problem, **options | {"objective": Gains(weights=[2, 2.0, 2])})
    assert not names
    assert_close(twice.objective, 2 * first.objective, 1e-6)
    with compiled() as names:
        again = hj.solve(problem, **options, init=first)
    assert "refine" in names and "searched" not in names
    assert (again.objective >= first.objective * (1 - 1e-9)).all()


def test_a_design_at_which_the_goal_is_not_finite_is_not_converged():
    problem = on_array(0, None).replace(rate_floor=None)
    w = np.zeros((DRAWS, 4, 6), complex)
    w[1:, :, :4] = np.eye(4) / 2
    found = hj.solve(
        problem,
        Given(w, np.ones((DRAWS, 4))),
        objective=lambda e: jnp.log(powers(e.w).sum(1)).sum(),
    )
    assert found.status[0] != hj.Status.CONVERGED and not found.gradient_ok[0]
    assert (found.status[1:] == hj.Status.CONVERGED).all()


class Both(Gains):
    def value(self, e):
        return e.sum_rate


@pytest.mark.parametrize(
    "options, message",
    [
        ({"objective": Gains}, r"write Gains\(\)"),
        ({"objective": Quiet(most=1)}, "holojax.Objective"),
        ({"constraints": [Gains(weights=[1])]}, "holojax.Constraint"),
        ({"objective": hj.Objective()}, r"needs value\(self, e\)"),
        ({"objective": Both(weights=[1])}, "keep one"),
        ({"objective": Gains(weights="heavy")}, "weights of Gains"),
        ({"objective": lambda e: e.signals[0, 0]}, "real numbers"),
        ({"constraints": lambda e: abs(e.signals)}, "ravel"),
    ],
)
def test_a_wrong_goal_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hj.solve(on_array(0, None), **options)
