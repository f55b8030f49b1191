"""Other objectives and constraints, against SLSQP, the semidefinite relaxation and differences."""

import itertools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from benchmarks.peers import slsqp
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.differences import assert_slope, direction, shifted
from tests.support.methods import Given, compiled
from tests.support.peer import assert_slsqp_stays, lead_on_slsqp
from tests.support.reference import KEY, check, host, measure, rows, sample

DRAWS, FLOOR, CAP = 8, 1e-6, 1.5e-6
FAIR = {
    "objective": lambda e: jnp.log(e.rates).sum(-1),
    "constraints": lambda e: 1 - e.harvested[..., :1] / CAP,
}
GOALS = {
    "max-min": {"objective": "min_rate"},
    "harvest": {"objective": "harvest", "rate_floor": 4.0},
    "power": {"objective": "power", "rate_floor": 4.0},
    "feed limit": {"feed_limit": 2e-3},
    "proportional fairness, with a cap": FAIR,
}


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
def test_matches_slsqp(goal):
    fields, options = ({}, goal) if goal is FAIR else (goal, {})
    problem = sample(DRAWS, harvest_floor=FLOOR, **fields)
    found = host(hj.solve(problem, **options))
    check(problem, found)
    assert (found.status == hj.Status.CONVERGED).all()
    if goal is FAIR:
        assert measure(problem, found.w, found.psi)[1][:, 0].max() <= CAP * (1 + 1e-6)
    assert_slsqp_stays(problem, found, 1e-5, **options)
    assert lead_on_slsqp(problem, found, 8, **options) >= -1e-3


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["harvest", "power"])
def test_rate_floors_that_are_only_just_in_reach_are_met(objective):
    problem = sample(3 * DRAWS, harvest_floor=FLOOR)
    witness = host(hj.solve(problem))
    floors = 0.99 * measure(problem, witness.w, witness.psi)[0]
    found = host(hj.solve(problem.replace(rate_floor=floors), objective=objective))
    assert witness.feasible.all() and found.feasible.all()
    check(problem, found)
    assert (measure(problem, found.w, found.psi)[0] >= floors * (1 - 1e-6)).all()


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["harvest", "power"])
def test_with_psi_held_it_reaches_the_semidefinite_relaxation(objective):
    problem = sample(3, harvest_floor=2e-7, rate_floor=[3, 5])
    found = hj.solve(problem, objective=objective, fixed_psi=np.ones(25))
    assert (found.status == hj.Status.CONVERGED).all()
    for draw, value in zip(slsqp.unit_draws(problem), found.objective, strict=True):
        h = draw.rows @ draw.feed
        x = [cp.Variable((6, 6), hermitian=True) for _ in range(3)]
        heard = [[cp.real(row @ beam @ row.conj()) for beam in x] for row in h]
        spent, harvested = cp.real(cp.trace(sum(x))), [sum(each) for each in heard[2:]]
        limits = [spent <= 1, *(beam >> 0 for beam in x), *(each >= 1 for each in harvested)]
        for k, sinr in enumerate((7, 31)):
            limits.append((heard[k][k] * (1 + 1 / sinr) - sum(heard[k]) - 1) / 100 >= 0)
        goal = cp.Minimize(spent) if objective == "power" else cp.Maximize(sum(harvested))
        best = cp.Problem(goal, limits).solve(cp.SCS, eps=1e-8)
        assert value == pytest.approx(best * (0.01 if objective == "power" else 2e-7), 1e-4)


@pytest.mark.slow
def test_everything_at_once_has_prices_and_gradients():
    scenario = hj.Scenario(harvest_floor=1e-6, channel_error=0.01, outage=0.05, weights=[1, 0.7])
    problem = scenario.estimate(KEY, DRAWS).replace(rate_floor=[3, 3], feed_limit=np.full(6, 2e-3))

    def solve(problem, cap, **options):
        def below(e):
            return cap - e.radiated_power

        return hj.solve(problem, objective="min_rate", constraints=below, **options)

    names = ["h_id", "h_eh", "coupling", "power", "noise", "weights", "harvest_floor"]
    tangent = direction(
        problem, [*names, "rate_floor", "feed_limit", "id_error", "eh_error", "outage"]
    )
    best, exact = jax.jvp(solve, (problem, jnp.array([0.15])), (tangent, jnp.array([0.1])))
    ok = np.asarray(best.gradient_ok)
    assert (best.status == hj.Status.CONVERGED).all() and ok.sum() > DRAWS / 2
    assert all(
        (getattr(best, f"{kind}_price") > 0).any() for kind in ("floor", "feed", "constraint")
    )
    step = 1e-6  # a longer one shows the curvature of one draw's optimum
    high, low = (
        solve(shifted(problem, tangent, s), jnp.array([0.15 + 0.1 * s]), init=best)
        for s in (step, -step)
    )
    for name in ("objective", "rates", "psi", "w", "floor_price", "feed_price", "constraint_price"):
        assert_slope(*(getattr(x, name) for x in (exact, high, low)), step, ok, getattr(best, name))
    moved = solve(
        problem.replace(feed_limit=problem.feed_limit + 1e-9), jnp.array([0.15 + 1e-7]), init=best
    )
    promised = 1e-9 * best.feed_price.sum(1) + 1e-7 * best.constraint_price[:, 0]
    assert_close(moved.objective - best.objective, promised, 1e-2, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["power", "harvest", "min_rate"])
def test_a_warm_start_follows_its_own_optimum(objective):
    problem = sample(4 * DRAWS, harvest_floor=FLOOR, rate_floor=4, objective=objective)
    tangent = direction(problem, ["h_id", "h_eh", "power", "noise", "harvest_floor", "rate_floor"])
    best, exact = jax.jvp(hj.solve, (problem,), (tangent,))
    ok, step = np.asarray(best.gradient_ok), 3e-5
    assert ok.mean() > 0.9
    high, low = (hj.solve(shifted(problem, tangent, s), init=best) for s in (step, -step))
    for name in ("objective", "rates", "harvested", "psi"):
        assert_slope(*(getattr(x, name) for x in (exact, high, low)), step, ok, getattr(best, name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "objective, limits", [("power", {}), ("min_rate", {"feed_limit": 4e-3})], ids=str
)
def test_one_bit_is_near_exhaustive_search(objective, limits):
    fields = {"harvest_floor": 2e-7, "rate_floor": 2, "objective": objective} | limits
    problem = sample(6, elements=(2, 3), feeds=3, **fields)
    found = hj.solve(problem, bits=1)
    check(problem, found)
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=6)))
    each = np.asarray(hj.solve(problem, fixed_psi=patterns[:, None]).objective)
    best = (np.fmin if objective == "power" else np.fmax).reduce(each)
    assert np.isin(found.psi, [0, 1]).all() and np.isfinite(best).sum() >= 3
    assert_close(found.objective, best, 0.01)


@pytest.mark.slow
def test_the_least_powers_prices_are_its_slopes():
    problem = sample(DRAWS, harvest_floor=FLOOR).replace(rate_floor=4.0)
    best = hj.solve(problem, objective="power")
    slopes = jax.grad(lambda p: hj.solve(p, objective="power").objective.sum())(problem)
    assert slopes.rate_floor == pytest.approx(float(best.rate_price.sum()), 1e-5)
    assert slopes.harvest_floor == pytest.approx(float(best.floor_price.sum()), 1e-5)
    judged = hj.solve(problem, Given(*host((best.w, best.psi))), objective="power")
    assert (judged.status == hj.Status.CONVERGED).all()
    assert_close(judged.rate_price, best.rate_price, 1e-3, 1e-9)


@pytest.mark.slow
def test_float32_under_the_radiated_limit():
    problem = sample(
        DRAWS, power_limit="radiated", harvest_floor=2e-8, rate_floor=1, objective="min_rate"
    )
    narrow = {name: getattr(problem, name).astype("complex64") for name in ("h_id", "h_eh", "feed")}
    found = hj.solve(problem.replace(**narrow))
    check(problem, found, slack=1e-4)
    assert found.objective.dtype == jnp.float32 and (found.status == hj.Status.CONVERGED).all()
    assert_close(found.rates[:, 0], found.rates[:, 1], 1e-2)


def test_a_users_function_compiles_once_and_nan_marks_its_own_draw():
    problem = sample(DRAWS, harvest_floor=FLOOR)
    good = hj.solve(problem, **FAIR)
    muted = problem.replace(h_id=problem.h_id.at[0].set(0))
    with compiled() as names:
        deaf = hj.solve(muted, **FAIR)
    assert not names and not deaf.gradient_ok[0]
    assert_equal(deaf.objective[1:], good.objective[1:])
    given = Given(*host((good.w, good.psi)))
    middle = float(np.median(good.sum_rate))
    judged = hj.solve(problem, given, objective=lambda e: jnp.sqrt(e.sum_rate - middle))
    assert_equal(judged.status == hj.Status.INVALID, good.sum_rate < middle)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"objective": lambda e: e.rates}, r"one number.*\(2,\)"),
        ({"objective": lambda e: np.log(e.sum_rate)}, "jax.numpy"),
        ({"objective": "minrate"}, "did you mean 'min_rate'"),
        ({"constraints": lambda e: e.rates > 1}, "a - b"),
        ({"constraints": lambda e: jnp.outer(e.rates, e.rates)}, "a number or a vector"),
        ({"objective": "power", "method": "admm"}, "Admm.*use Joint"),
        ({"constraints": lambda e: e.rates, "method": "socp"}, "Socp.*use Joint"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hj.solve(sample(), **options)


@pytest.mark.slow
def test_a_robust_design_against_sampled_errors():
    problem = hj.Scenario(harvest_floor=4e-6, channel_error=0.1, outage=0.05).estimate(KEY, DRAWS)
    p, s, rng, trials = host(problem), host(hj.solve(problem)), np.random.default_rng(0), 40_000
    emitted, errors = s.psi[..., None] * (p.feed @ s.w), np.concatenate([p.id_error, p.eh_error], 1)
    given = np.concatenate(rows(problem), 1) @ emitted
    assert s.feasible.all() and (s.floor_price > 0).sum() >= DRAWS / 2
    for i in range(DRAWS):
        error = rng.normal(size=(trials, 4, 25, 2)) @ [1, 1j] * np.sqrt(errors[i, :, None] / 2)
        power = abs(given[i] + error @ (p.coupling @ emitted[i])) ** 2
        mean = power[:, :2].mean(0)
        sinr = mean.diagonal() / (mean.sum(1) - mean.diagonal() + p.noise)
        assert_close(2 ** s.rates[i] - 1, sinr, 0.02, 1e-9)
        outage = (power[:, 2:].sum(2) < 4e-6).mean(0)
        assert (outage < 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)).all()
        assert (outage[s.floor_price[i] > 0] > 0.025).all(), "a floor that binds is not overdone"


@pytest.mark.slow
def test_a_robust_design_keeps_its_outage_on_the_true_channels(capsys):
    scenario = hj.Scenario(harvest_floor=4e-6, channel_error=0.1, outage=0.05)
    robust, naive = (hj.simulate(scenario, 600, scheme=scheme) for scheme in ("robust", "naive"))
    both = robust.solution.feasible & naive.solution.feasible
    missed = [(t.true_harvested < 4e-6)[t.solution.floor_price > 0].mean() for t in (robust, naive)]
    assert 0.01 < missed[0] < 0.05 and missed[1] > 0.4 and both.mean() > 0.9
    assert robust.true_sum_rate[both].mean() > naive.true_sum_rate[both].mean()
    flags = "--draws 24 --harvest-floor 4uW --channel-error -10dB --outage 5%"
    assert main(["run", *flags.split()]) == 0
    assert "Joint, robust" in (shown := capsys.readouterr().out) and "Joint, naive" in shown


def test_an_objective_is_swept_and_reported(tmp_path, capsys):
    flags = "--objective power --vary rate_floor=2,4 --harvest-floor 1uW --draws 8"
    assert main(["sweep", *flags.split(), "--out", str(tmp_path)]) == 0
    assert "uW +/-" in capsys.readouterr().out
    with hj.open_results(tmp_path) as data:
        direct = hj.solve(sample(DRAWS, harvest_floor=1e-6, rate_floor=4), objective="power")
        assert_close(data.objective[1, 0, 0], direct.objective, 1e-6)
        assert (data.objective.units, data.floor_price.units) == ("W", "W/W")
