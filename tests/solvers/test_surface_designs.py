"""`Joint` on networks, stacks and one's own surface, judged in NumPy and against SLSQP."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.peer import lead_on_slsqp
from tests.support.reference import KEY, host, sample
from tests.support.surfaces import (
    ANTENNA,
    SMALL_ANTENNA,
    SMALL_STACK,
    Reflecting,
    antenna,
    check,
    normal,
)

OWN = SMALL_STACK | {"elements": (3, 3), "layers": 1, "surface": Reflecting(blockage=0.5)}
KINDS = {"antenna": SMALL_ANTENNA, "stack": SMALL_STACK | {"harvest_floor": 2e-8}, "own": OWN}


def solved(problem, **options):
    found = hj.solve(problem, **options)
    check(problem, found)
    assert (found.status[found.feasible] == hj.Status.CONVERGED).all()
    return found


def test_the_antennas_design_holds_and_accounts_for_its_power():
    problem = sample(8, **SMALL_ANTENNA)
    best = solved(problem)
    lost = best.reflected_power + best.residual_power + best.dissipated_power
    assert_close(best.radiated_power + lost, best.feed_power, 1e-9)
    assert (best.sum_rate > hj.evaluate(problem, best.w, np.full(9, 0.25)).sum_rate).all()


def test_no_interaction_and_one_layer_give_the_papers_answers():
    problem = sample()
    usual = hj.solve(problem)
    for surface in (
        hj.Surface(),
        hj.Network(interaction=np.zeros((25, 25))),
        hj.Stack(between=np.zeros((0, 25, 25))),
    ):
        assert_equal(hj.solve(problem.replace(surface=surface)).w, usual.w)
    assert hj.Scenario(layers=1, layer_gap=3.0).sample(KEY, 2).surface is None


@pytest.mark.slow
def test_the_general_path_agrees_with_the_diagonal_one():
    problem = sample(16, response="lorentzian", elements=(3, 3), feeds=3)
    usual, idle = hj.solve(problem), hj.Network(interaction=np.zeros((16, 9, 9)))
    found = hj.solve(problem.replace(surface=idle))
    assert np.median(abs(found.sum_rate - usual.sum_rate)) < 1e-8
    assert found.sum_rate.mean() == pytest.approx(float(usual.sum_rate.mean()), rel=2e-3)


@pytest.mark.slow
def test_strips_alone_reach_the_optimum_of_their_dense_network():
    s = hj.Scenario(**SMALL_ANTENNA, coupling="none", attenuation=0.05)
    problem = s.sample(KEY, 8)
    found = hj.solve(problem)
    dense = problem.replace(surface=hj.Network(interaction=antenna(s)[1]))
    check(dense, found)
    assert_close(solved(dense, init=found).sum_rate, found.sum_rate, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        ANTENNA | {"heat_share": 0.1},
        ANTENNA | {"heat_share": 0.1, "response": "amplitude"},
        {"response": "phase", "pitch": 0.5, "coupling": "none", "leakage": 1.0, "layers": 3},
    ],
    ids=["antenna", "antenna of amplitudes", "stack"],
)
def test_a_few_starts_are_near_the_best_of_16_of_slsqp(fields):
    """One start's mean needs many more draws to judge, which the benchmarks have."""
    problem = hj.Scenario(**fields).sample(2, 6)
    check(problem, found := hj.solve(problem, hj.Joint(starts=6)))
    assert lead_on_slsqp(problem, found, 16) > -2e-3


@pytest.mark.slow
def test_the_hybrid_array_matches_the_digital_one_with_two_chains_for_each_beam():
    """Sohrabi and Yu (IEEE J. Sel. Topics Signal Process. 10, 2016) prove that it can."""
    s = hj.Scenario()
    digital = hj.simulate(s, 32, scheme="conventional").solution
    hybrid = hj.simulate(s, 32, scheme="hybrid").solution
    check(s.hybrid().sample(KEY, 32), hybrid)
    assert (hybrid.status[digital.feasible] == hj.Status.CONVERGED).all()
    assert_close(hybrid.sum_rate, digital.sum_rate, 1e-6)


class Thrift(hj.Objective):
    def value(self, e):
        return e.sum_rate - 100 * e.radiated_power


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, fields",
    [
        ("antenna", {"objective": "min_rate"}),
        ("antenna", {"objective": Thrift(), "feed_limit": 4e-3}),
        ("stack", {"objective": "power", "rate_floor": 1.0}),
        ("stack", {"power_limit": "both", "response": "lorentzian"}),
        ("own", {"objective": "harvest", "rate_floor": 1.0, "response": "amplitude"}),
    ],
    ids=str,
)
def test_goals_and_limits_combine(kind, fields):
    problem = sample(8, **KINDS[kind] | fields)
    found, plain = solved(problem), sample(8, **KINDS[kind] | fields | {"objective": "sum_rate"})
    other = host(hj.evaluate(plain, found.w, np.roll(found.psi, 1, 0)))
    assert found.feasible.sum() >= 6
    assert not np.allclose(other.rates, found.rates)


@pytest.mark.slow
def test_a_constraint_of_ones_own_can_limit_the_reflected_power():
    problem = sample(8, **SMALL_ANTENNA)
    free = hj.solve(problem)
    most = float(free.reflected_power.min()) / 2
    found = solved(problem, constraints=lambda e: most - e.reflected_power)
    assert_close(found.reflected_power, most, 1e-5)


@pytest.mark.slow
def test_bits_held_settings_a_start_and_float32_combine():
    problem = sample(8, **SMALL_ANTENNA)
    best, coarse = solved(problem), solved(problem, bits=2)
    assert set(np.unique(coarse.psi)) <= {0, 0.25, 0.5, 0.75}
    assert 0.85 * best.sum_rate.mean() < coarse.sum_rate.mean() < best.sum_rate.mean()
    assert_close(solved(problem, fixed_psi=best.psi).sum_rate, best.sum_rate, 1e-7)
    assert (solved(problem, init=coarse).sum_rate >= coarse.sum_rate).all()
    with jax.enable_x64(False):
        problem = sample(8, **SMALL_ANTENNA)
        narrow = hj.solve(problem)
    assert narrow.psi.dtype == jnp.float32
    check(problem, narrow, slack=1e-4)
    assert narrow.sum_rate.mean() == pytest.approx(float(best.sum_rate.mean()), rel=5e-3)


@pytest.mark.slow
def test_subcarriers_share_the_settings_of_an_antenna():
    s = hj.Scenario(**SMALL_ANTENNA, subcarriers=2, bandwidth="2GHz")
    problem = host(s.sample(KEY, 4))
    found, rates = host(hj.solve(problem)), 0
    assert (found.status == hj.Status.CONVERGED).all()
    for i, f in enumerate(np.asarray(s.relative_frequencies())):
        feed, interaction, _ = antenna(s, f)
        one = sample(4, **SMALL_ANTENNA).replace(h_id=problem.h_id[:, i], feed=feed)
        one = one.replace(surface=hj.Network(interaction=interaction))
        rates += hj.evaluate(one, found.w[:, i], found.psi).rates / 2
    assert_close(found.rates, rates, 1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*can create power")
def test_a_singular_network_marks_its_own_draw():
    problem = sample(4, elements=(2, 2), feeds=2, eh_users=0)
    interaction = 0.1 * normal(np.random.default_rng(0), 4, 4, 4)
    sound = hj.solve(
        problem.replace(surface=hj.Network(interaction=interaction)), fixed_psi=[1] * 4
    )
    interaction[1], interaction[2, 0, 0] = np.full((4, 4), 0.25), np.nan
    found = hj.solve(
        problem.replace(surface=hj.Network(interaction=interaction)), fixed_psi=[1] * 4
    )
    assert list(found.status == hj.Status.INVALID) == [False, True, True, False]
    assert_equal(found.sum_rate[::3], sound.sum_rate[::3])


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, names",
    [
        ("antenna", ["strip_share", "heat_share", "pitch"]),
        ("strips", ["strip_share", "heat_share"]),
        ("stack", ["layer_gap"]),
        ("own", ["blockage"]),
    ],
)
def test_gradients_match_central_differences(kind, names):
    s = hj.Scenario(**KINDS.get(kind, SMALL_ANTENNA | {"coupling": "none"}))
    at = {name: float(getattr(s.surface if kind == "own" else s, name)) for name in names}
    best, step = hj.solve(s.sample(KEY, 4)), 1e-5
    assert best.feasible.all()

    def results(values):
        changes = {"surface": Reflecting(**values)} if kind == "own" else values
        found = hj.solve(s.replace(**changes).sample(KEY, 4), init=best)
        through_the_design = found.rates[:, 0] if kind == "antenna" else found.sum_rate
        return jnp.stack([found.sum_rate.sum(), through_the_design.sum()])

    slopes = jax.jacrev(results)(at)
    for name, value in at.items():
        above, below = (results(at | {name: value + h}) for h in (step, -step))
        assert_close(slopes[name], (above - below) / (2 * step), 1e-4)


@pytest.mark.slow
def test_the_command_says_where_the_power_goes(capsys):
    flags = "--elements 3x3 --feeds 3 --waveguide strips --response lorentzian --strip-share 30%"
    main(["run", *flags.split(), "--harvest-floor", "20nW", "--draws", "8"])
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("reflected power", "strips' ends", "lost as heat"))
