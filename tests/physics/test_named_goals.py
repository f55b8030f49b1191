"""Efficiency, DC harvest, secrecy and sensing by name, against NumPy, CVXPY and the textbook."""

import cvxpy as cp
import jax
import numpy as np
import pytest

import holojax as hj
from benchmarks.catalogue import GOALS
from holojax.cli.main import main
from tests.support.compare import assert_close, assert_equal
from tests.support.differences import OF_NAMED_GOALS, direction, shifted
from tests.support.methods import Given
from tests.support.peer import lead_on_slsqp
from tests.support.reference import KEY, check, host, measure, rows

DRAWS = 4


def judged(scenario, draws=DRAWS):
    """A random design within the budget, what it emits, and its solution."""
    problem, rng = scenario.replace(harvest_floor=0).sample(KEY, draws), np.random.default_rng(0)
    p, states = host(problem), problem.h_id.shape[1:-2]
    w = rng.normal(size=(draws, *states, p.sizes["L"], p.beams, 2)) @ [1, 1j] / 200
    psi = rng.uniform(size=(draws, p.sizes["N"]))
    emitted = psi.reshape(draws, *[1] * len(states), -1, 1) * (p.feed @ w)
    return p, emitted, host(hj.solve(problem, Given(w, psi)))


def test_each_transmitter_is_charged_for_its_own_chains_and_elements():
    s = hj.Scenario(objective="energy_efficiency", amplifier_efficiency="50%", chain_power="20mW")
    for sender, chains, elements in ((s, 6, 25), (s.conventional("2x4"), 8, 8)):
        p, _, found = judged(sender)
        rates, _, fed = measure(p, found.w, found.psi)
        consumed = fed / 0.5 + 0.05 + chains * 0.02 + elements * 1e-4
        assert_close(found.objective, rates.sum(1) / consumed, 1e-9)
    assert (s.phased((4, 4)).elements, s.phased((4, 4)).feeds) == ((4, 4), 6)


def test_dc_harvest_is_the_harvesters_output_and_harvest_says_that_it_is_not():
    s = hj.Scenario(
        objective="dc_harvest", harvester="saturating", sensitivity=1e-9, efficiency=0.5
    )
    p, _, found = judged(s)
    output = 0.5 * np.maximum(measure(p, found.w, found.psi)[1] - 1e-9, 0)
    assert_close(found.objective, output.sum(1), 1e-9)
    with pytest.warns(UserWarning, match="dc_harvest"):
        s.replace(objective="harvest").sample(KEY, 1)


@pytest.mark.parametrize(
    "fields, noise",
    [
        ({"noise": [1e-11, 3e-11]}, [2e-11]),
        ({"eavesdropper_noise": [1e-9, 1e-8], "subcarriers": 2}, [1e-9, 1e-8]),
    ],
    ids=["the users' mean noise", "their own, over a band"],
)
def test_secrecy_is_the_least_lead_on_any_eavesdropper(fields, noise):
    p, emitted, found = judged(hj.Scenario(objective="secrecy", **fields))
    heard = abs(rows(p)[1] @ emitted) ** 2
    rest = heard.sum(-1, keepdims=True) - heard + np.array(noise)[:, None]
    overheard = np.log2(1 + heard / rest)[..., :2].reshape(DRAWS, -1, 2, 2).mean(1)
    assert_close(found.objective, (found.rates[:, None] - overheard).min((1, 2)), 1e-7)


@pytest.mark.parametrize("near_field", [False, True])
def test_the_bound_matches_a_fisher_matrix_from_differences(near_field):
    place = {"target_distance": (0.3, 0.6), "user_height": 4.4, "near_field": near_field}
    s = hj.Scenario(objective="crb", drawn_targets=2, pitch=0.5, **place)
    p, emitted, found = judged(s)
    for spots, x, value in zip(
        s.target_positions(KEY, DRAWS), emitted, found.objective, strict=True
    ):

        def echo(unknowns, spots=spots, x=x):
            turned = np.asarray(spots) @ [1, 1j] * np.exp(1j * unknowns[:2])
            a = np.asarray(s.steering(np.stack([turned.real, turned.imag], 1)))
            alpha = s.echo_gain**0.5 * (1 + unknowns[2:4] + 1j * unknowns[4:])
            return ((a.conj().T * alpha) @ a.conj() @ p.coupling @ x).ravel()

        slopes = np.array([echo(step) - echo(-step) for step in 1e-5 * np.eye(6)]) / 2e-5
        fisher = 2 * s.snapshots / s.noise * (slopes @ slopes.conj().T).real
        assert value == pytest.approx(np.trace(np.linalg.inv(fisher)[:2, :2]), 1e-5)


def line_array(**fields):
    plain = {"elements": (1, 8), "pitch": 0.5, "feeds": None, "coupling": "none", "eh_users": 0}
    return hj.Scenario(**plain | fields)


@pytest.mark.slow
def test_a_line_arrays_best_bound_is_the_textbooks():
    """All power goes to the target, and the echo of N antennas has the variance of Stoica's."""
    s, n = line_array(id_users=0, objective="crb", targets="25deg"), 8
    best = hj.solve(s.sample(0), fixed_psi=np.ones(n))
    snr = s.snapshots * s.echo_gain * n * s.power / s.noise
    assert best.objective == pytest.approx(
        6 / (snr * n * (n**2 - 1) * (np.pi * np.cos(s.targets)) ** 2), 1e-5
    )


@pytest.mark.slow
def test_the_least_power_under_gain_floors_and_a_bound_matches_the_relaxation():
    limits = {"gain_floor": 12e-3, "crb_limit": 1e-3, "rate_floor": 2}
    s = line_array(objective="power", id_users=1, targets="25deg", path_gain=0.02, **limits)
    problem = s.sample(KEY, DRAWS)
    found = host(hj.solve(problem, fixed_psi=np.ones(8)))
    assert hj.evaluate(problem, found).feasible.all()
    assert not hj.evaluate(problem, found.w * [1, 0.9, 0.9] * 0.999, found.psi).feasible.any()
    for h, (a, da), value in zip(
        *host((problem.h_id[:, 0], problem.h_probe)), found.objective, strict=True
    ):
        x = [cp.Variable((8, 8), hermitian=True) for _ in range(2)]  # in milliwatts
        g = np.stack([a, da / 8]).conj() @ sum(x) @ np.stack([a, da / 8]).T
        needed = 1e3 * s.noise / (2 * s.snapshots * s.echo_gain * s.crb_limit) / 8**3
        first = np.vdot(da, da).real / 8**3 * g[0, 0] + g[1, 1] - needed
        schur = cp.bmat([[first, g[1, 0]], [g[0, 1], g[0, 0]]])
        heard = [cp.real(h.conj() @ beam @ h) * 1e-3 / s.noise for beam in x]
        conditions = [
            (schur + schur.H) / 2 >> 0,
            cp.real(g[0, 0]) >= 12,
            heard[0] >= 3 * (1 + heard[1]),
        ]
        least = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(x)))), conditions + [b >> 0 for b in x])
        assert value == pytest.approx(1e-3 * least.solve(cp.SCS, eps=1e-8), 1e-3)


@pytest.mark.slow
def test_with_psi_held_one_users_secrecy_is_a_generalised_eigenvalue():
    s = line_array(objective="secrecy", id_users=1, eh_users=1, harvest_floor=0, eh_distance=60)
    problem = s.sample(KEY, DRAWS)
    found, p = hj.solve(problem, fixed_psi=np.ones(8)), host(problem)
    user, spy = (np.eye(8) + h.mT @ h.conj() * s.power / s.noise for h in (p.h_id, p.h_eh))
    capacity = np.log2(np.linalg.eigvals(np.linalg.solve(spy, user)).real.max(1))
    assert_close(found.objective, capacity, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["energy efficiency", "harvest after a logistic rectifier", "secrecy", "Cramér-Rao bound"],
)
def test_matches_slsqp(name):
    problem, _ = GOALS[name](DRAWS)
    check(problem, found := hj.solve(problem))
    assert lead_on_slsqp(problem, found, 16) > -5e-3


@pytest.mark.slow
def test_the_bound_is_differentiable_in_the_scenario():
    def bound(angle, **start):
        s = line_array(objective="crb", targets=angle, id_users=1, rate_floor=3)
        return hj.solve(s.sample(KEY, DRAWS), fixed_psi=np.ones(8), **start)

    best, exact = jax.jvp(bound, (0.4,), (1.0,))
    high, low = (bound(0.4 + step, init=best).objective for step in (1e-5, -1e-5))
    ok = np.asarray(best.status == hj.Status.CONVERGED)
    assert ok.sum() >= DRAWS - 1 and (best.objective < 1e-3).all()
    assert_close(exact.objective[ok], ((high - low) / 2e-5)[ok], 1e-4)


@pytest.mark.slow
def test_every_float_of_the_named_goals_moves_the_optimum_as_differences_say():
    limits = {"drawn_targets": 1, "sector": 1.0, "crb_limit": 1e-3, "extra_beams": 1}
    s = line_array(objective="energy_efficiency", id_users=1, **limits)

    def best(s, **start):
        return hj.solve(s.sample(KEY, DRAWS), fixed_psi=np.ones(8), **start)

    for name in [*OF_NAMED_GOALS, "crb_limit"]:
        tangent = direction(s, [name])
        found, exact = jax.jvp(best, (jax.tree.map(np.asarray, s),), (tangent,))
        high, low = (best(shifted(s, tangent, x), init=found).objective for x in (1e-4, -1e-4))
        ok = np.asarray(found.status == hj.Status.CONVERGED)
        assert ok.sum() >= DRAWS - 1 and abs(exact.objective[ok]).max() > 1e-6
        assert_close(exact.objective[ok], ((high - low) / 2e-4)[ok], 1e-4, 1e-8)


def test_targets_leave_the_users_draws_alone_and_are_drawn_in_their_ring():
    plain, s = hj.Scenario(), hj.Scenario(drawn_targets=3, target_distance="12-14m")
    problem, spots = s.sample(KEY, DRAWS), np.asarray(s.target_positions(KEY, DRAWS))
    assert_equal(problem.h_id, plain.sample(KEY, DRAWS).h_id)
    assert (abs(np.hypot(*spots.T) - 13) <= 1).all() and len(np.unique(spots)) == spots.size
    assert_close(problem.h_probe, plain.steering(spots), 1e-9)
    given = hj.Scenario(targets="[(9,2),(12,-5)]m").sample(KEY).h_probe
    assert_close(given, plain.steering([(9, 2), (12, -5)]), 1e-9)


def test_a_file_gives_probes_and_a_gain_floor_holds_for_them(tmp_path):
    h = np.random.default_rng(0).normal(size=(DRAWS, 4, 4, 2)) @ [1, 1j]
    np.savez(tmp_path / "apart.npz", h_id=h[:, :2], h_probe=h[:, 2:])
    np.savez(tmp_path / "one.npz", h_id=h)
    options = {"elements": "2x2", "feeds": None, "coupling": "none", "gain_floor": "1mW"}
    apart = hj.read_channels(tmp_path / "apart.npz", **options)
    one = hj.read_channels(tmp_path / "one.npz", decode="0,1", probe="2-3", **options)
    w = np.eye(4) / 70
    gains = (abs(h[:, 2:].conj() @ w) ** 2).sum(-1).min(1)
    for problem in (apart, one):
        assert_equal(problem.h_probe, h[:, 2:])
        assert_equal(hj.evaluate(problem, w, np.ones(4)).feasible, gains >= 1e-3)
    assert 0 < (gains >= 1e-3).sum() < DRAWS


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"objective": "crb"}, "needs a target"),
        ({"gain_floor": 1e-3}, "gain_floor needs a target"),
        ({"targets": 2}, "drawn_targets"),
        ({"targets": [30.0]}, "radians"),
        ({"targets": 0.1, "drawn_targets": 1}, "keep one"),
        ({"targets": [0.1, 0.2], "gain_floor": [1, 2, 3]}, "gain_floor"),
        ({"objective": "crb", "targets": 0.1, "subcarriers": 2}, "one subcarrier"),
        ({"objective": "secrecy", "eh_users": 0}, "eavesdropper"),
        ({"objective": lambda e: e.sum_rate}, "subclass of holojax.Objective"),
        ({"id_users": 0, "eh_users": 0}, "nobody listens"),
    ],
)
def test_what_has_no_meaning_is_refused(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hj.Scenario(**fields)


def test_a_problem_alone_cannot_name_a_scenarios_objective():
    with pytest.raises(ValueError, match="give it to the Scenario"):
        hj.solve(hj.Scenario().sample(KEY, 1), objective="dc_harvest")


@pytest.mark.slow
def test_the_commands_take_them(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(
        'draws = 4\nschemes = "conventional"\n[scenario]\nobjective = "crb"\nid_users = 0\n'
        'eh_users = 0\nelements = "1x4"\npitch = "0.5lambda"\n[vary]\ntargets = "0deg..60deg:30"\n'
    )
    assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    assert "Cramér-Rao bound (rad²)".lower() in capsys.readouterr().out.lower()
    with hj.open_results(tmp_path / "out") as data:
        bounds = data.objective.mean("draw").values.ravel()
        assert_close(bounds / bounds[0], [1, 4 / 3, 4], 1e-4)
        assert data.objective.units == "rad²"
    flags = "--objective secrecy --draws 4 --elements 2x2 --feeds 3 --harvest-floor 0"
    assert main(["run", *flags.split(), "--plot", str(tmp_path / "a.png")]) == 0
    assert "least secrecy rate" in capsys.readouterr().out
