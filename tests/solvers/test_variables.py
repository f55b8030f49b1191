"""Variables of the user's own, links and per-draw fields."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import host, normal

D, N, L = 4, 4, 2


class Moving(hj.Link):
    slopes: float
    gain: float = 1.0

    def channels(self, h, v):
        return self.gain * h * jnp.exp(-2j * jnp.pi * self.slopes * v["height"])


class Tilted(hj.Surface):
    leak: complex

    def transfer(self, q, feed, v):
        return (q + self.leak * v["height"])[:, None] * feed


def fields(seed=0, states=(), **more):
    rng = np.random.default_rng(seed)
    return {
        "h_id": normal(rng, D, *states, 2, N),
        "power": 1.0,
        "noise": 0.1,
        "variables": {"height": hj.Variable(shape=N, low=0, high=1)},
        "link": Moving(slopes=hj.PerDraw(rng.uniform(-1, 1, (D, 2 + ("h_eh" in more), N)))),
    } | more


def in_numpy(problem, found):
    """The signals `[D, (S), rows, beams]` and the emitted beams."""
    p, s = host((problem, found))
    height, psi = (x[:, None] if p.shared_psi else x for x in (s.variables["height"], s.psi))
    h = np.concatenate(
        [p.h_id, np.broadcast_to(p.h_eh, (*p.h_id.shape[:-2], *p.h_eh.shape[-2:]))], -2
    )
    if p.link is not None:
        h = h * np.exp(-2j * np.pi * p.link.slopes.array * height[..., None, :])
    emitted = s.w
    if p.feed is not None:
        q = np.exp(2j * np.pi * psi) if p.response == "phase" else psi
        q = q if p.surface is None else q + p.surface.leak.array[..., None] * height
        emitted = q[..., None] * (p.feed @ s.w)
    return h.conj() @ (np.eye(N) if p.coupling is None else p.coupling) @ emitted, emitted


def sum_rates(problem, found):
    heard = abs(in_numpy(problem, found)[0][..., :2, :]) ** 2
    own = np.eye(*heard.shape[-2:])
    rates = np.log2(1 + (heard * own).sum(-1) / ((heard * (1 - own)).sum(-1) + 0.1)).sum(-1)
    return rates.mean(1) if problem.shared_psi else rates


def test_antennas_move_to_a_stationary_point_that_numpy_confirms():
    problem = hj.Problem(**fields())
    found = hj.solve(problem)
    assert found.psi.shape == (D, 0) and found.variables["height"].shape == (D, N)
    assert (found.status == hj.Status.CONVERGED).all()
    assert_close(found.sum_rate, sum_rates(problem, found), 1e-10)
    rng = np.random.default_rng(1)
    for _ in range(20):
        moved = np.clip(found.variables["height"] + 1e-3 * rng.normal(size=(D, N)), 0, 1)
        nearby = found.replace(variables={"height": moved})
        assert (sum_rates(problem, nearby) <= sum_rates(problem, found)).all()
    got = hj.evaluate(problem, found)
    assert_close(got.signals, in_numpy(problem, found)[0], atol=1e-12)
    assert got.feasible.all() and got.psi.shape == got.q.shape == (D, 0)
    assert not hj.evaluate(problem, found.w, variables={"height": np.full(N, 1.1)}).feasible.any()


def test_a_bad_value_in_a_link_marks_only_its_draw():
    given = fields()
    slopes = given["link"].slopes.array.copy()
    slopes[1, 0, 0] = np.nan
    clean = hj.solve(hj.Problem(**given))
    found = hj.solve(hj.Problem(**given | {"link": Moving(slopes=hj.PerDraw(slopes))}))
    assert found.status.tolist() == [0, hj.Status.INVALID, 0, 0]
    assert_equal(np.delete(found.sum_rate, 1), np.delete(clean.sum_rate, 1))


def test_a_draw_keeps_its_own_fields_when_it_is_selected():
    problem = hj.Problem(**fields())
    found = hj.solve(problem)
    one = problem.select(2)
    assert one.link.slopes.array.shape == (2, N)
    assert_close(hj.evaluate(one, found.select(2)).sum_rate, found.sum_rate[2])
    mapped = jax.vmap(lambda p, s: hj.evaluate(p, s).sum_rate, (None, 0))(one, found)
    assert_close(mapped[2], found.sum_rate[2])


def test_an_edited_link_is_followed():
    scale = {"gain": 1.0}

    class Scaled(hj.Link):
        def channels(self, h, v):
            return scale["gain"] * h

    problem, w = hj.Problem(**fields(link=Scaled(), variables=None)), np.eye(N, 2) + 0j
    before = hj.evaluate(problem, w).signals
    scale["gain"] = 2.0
    assert_close(hj.evaluate(problem, w).signals, 2 * before)


class Picked(hj.Constraint):
    user: float
    target: complex

    def slack(self, e):
        return 1 - abs(e.signals[self.user, 0] - self.target) + e.draw_values.sum()


@pytest.mark.parametrize("states", [(), (3,)])
def test_a_goal_sees_one_draws_whole_and_complex_values(states):
    rng = np.random.default_rng(2)
    user, target, values = rng.integers(2, size=64), normal(rng, 64), rng.uniform(0, 0.2, (64, 2))
    h, w = normal(rng, 64, *states, 2, N), np.broadcast_to(np.eye(N, 2) / 2, (*states, N, 2))

    class InFirstState(Picked):
        def slack(self, e):
            return super().slack(e.replace(signals=e.signals[0]))

    limit = (InFirstState if states else Picked)(user=hj.PerDraw(user), target=hj.PerDraw(target))
    own = {"shared_psi": bool(states), "draw_values": values[:, None] if states else values}
    got = hj.evaluate(hj.Problem(h_id=h, power=1, noise=1, constraints=limit, **own), w)
    heard = h.reshape(64, -1, 2, N)[np.arange(64), 0, user, 0].conj() / 2
    assert_equal(got.feasible, abs(heard - target) <= 1 + values.sum(1))
    assert_equal(got.draw_values, values)
    assert 0 < got.feasible.sum() < 64


def test_a_third_argument_with_a_default_stays_the_users():
    class Older(hj.Surface):
        def transfer(self, q, feed, gain=2.0):
            return gain * q[:, None] * feed

    feed = normal(np.random.default_rng(0), N, L)
    problem = hj.Problem(**fields(feed=feed, surface=Older(), link=None))
    got = hj.evaluate(problem, np.eye(L) + 0j, np.ones(N), {"height": np.zeros(N)})
    assert_close(got.transfer[0], 2 * feed)


class Misspelt(hj.Link):
    def channels(self, h, v):
        return h * v["heigth"]


class Short(hj.Link):
    def channels(self, h, v):
        return h[0]


def solving(given=(), **options):
    return lambda: hj.solve(hj.Problem(**fields(**dict(given))), **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hj.Variable(low=1, high=0), "swap"),
        (lambda: hj.Variable(low=0, high=np.inf), "finite range"),
        (lambda: hj.Variable(shape=3, low=[0, 1], high=2), r"low has shape \(2,\)"),
        (solving({"variables": {"height": 3}}), "instances of holojax.Variable"),
        (solving({"variables": {"a b": hj.Variable(low=0, high=1)}}), "cannot be stored"),
        (solving({"link": Moving}), r"write Moving\(\)"),
        (solving({"link": Misspelt()}), "Misspelt.channels reads 'heigth'.*'height'"),
        (solving({"link": Short()}), r"must return the shape of one draw's h.*\(2, 4\)"),
        (solving({"link": Moving(slopes=hj.PerDraw(np.ones((3, 2))))}), r"link.slopes.*\(4,\)"),
        (solving({"response": "phase"}), "feed is needed with a response"),
        (solving(objective=lambda e: e.variables["share"]), "objective reads 'share'"),
        (solving(fixed_variables={"share": 1}), "fixed_variables holds 'share'"),
        (solving(fixed_variables={"height": np.ones(3)}), r"shape \[\.\.\., 4\]"),
        (solving(fixed_variables={"height": 2}), "outside its Variable's range"),
        (solving(fixed_psi=np.ones(N)), "has no settings"),
        (solving(bits=1), "has no settings"),
        (solving(init=(np.eye(N, 2), None)), "init lacks the variable 'height'"),
        (solving(method="admm"), "cannot work with variables or link"),
        (lambda: hj.upper_bound(hj.Problem(**fields())), "a link changes them"),
        (lambda: hj.evaluate(hj.Problem(**fields()), np.eye(N, 2)), "lacks the variable"),
        (lambda: hj.Scenario(constraints=Picked(user=hj.PerDraw([0]), target=0)), "no draws yet"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_a_method_of_ones_own_returns_the_variables_and_must_keep_what_is_held():
    class Middle(hj.Method):
        def design(self, problem, key, fixed_variables=None):
            assert problem.feed is None and problem.variables["height"].shape == (N,)
            return np.tile(np.eye(N, 2) / 2, (D, 1, 1)), None, {"height": np.full((D, N), 0.5)}

    problem = hj.Problem(**fields())
    found = hj.solve(problem, Middle())
    assert_close(found.sum_rate, sum_rates(problem, found), 1e-10)
    held = np.where(np.arange(D) < 2, 0.5, 0.7)[:, None] * np.ones(N)
    assert hj.solve(problem, Middle(), fixed_variables={"height": held}).feasible.tolist() == [
        1,
        1,
        0,
        0,
    ]


def test_a_wider_batch_of_held_values_leaves_a_goals_draws_in_place():
    class Scaled(hj.Objective):
        factor: float

        def value(self, e):
            return self.factor * e.variables["height"].sum()

    class Held(hj.Method):
        def design(self, problem, key, objective=None, fixed_variables=None):
            return np.zeros((len(problem.h_id), N, 2)), None, fixed_variables

    grid, goal = (
        np.linspace(0, 1, 3)[:, None, None] * np.ones(N),
        Scaled(factor=hj.PerDraw(np.arange(4.0))),
    )
    found = hj.solve(
        hj.Problem(**fields()), Held(), objective=goal, fixed_variables={"height": grid}
    )
    assert_close(found.objective, grid.sum(2) * np.arange(4))


RNG = np.random.default_rng(5)
FEED = normal(RNG, N, L)
TILTED = Tilted(leak=hj.PerDraw(0.3 * normal(RNG, D)))
COMBINED = {
    "coupled phases with a floor": {
        "feed": FEED,
        "response": "phase",
        "coupling": np.eye(N) + 0.2 * normal(RNG, N, N),
        "h_eh": normal(RNG, D, 1, N),
        "harvest_floor": 4.0,
    },
    "a surface that reads them, radiated": {
        "feed": FEED,
        "surface": TILTED,
        "response": "phase",
        "power_limit": "radiated",
    },
    "states and both limits": {
        "feed": FEED,
        "states": (2,),
        "shared_psi": True,
        "power_limit": "both",
    },
    "max-min under a mask": {
        "objective": "min_rate",
        "beam_mask": [[1, 0], [1, 1], [0, 1], [0, 1]],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMBINED)
def test_variables_combine_with_the_rest(name):
    problem = hj.Problem(**fields(**COMBINED[name]))
    found, check = hj.solve(problem), hj.solve(problem, hj.Slsqp(starts=6))
    assert (found.status == hj.Status.CONVERGED).all()
    assert_close(found.sum_rate, sum_rates(problem, found), 1e-9)
    assert np.mean(found.objective / check.objective) > 0.995
    polished = hj.solve(problem, "slsqp", init=found)
    assert_close(polished.objective, found.objective, 2e-6)


@pytest.mark.slow
def test_holding_and_starting():
    problem = hj.Problem(**fields(feed=FEED))
    found = hj.solve(problem)
    again = hj.solve(problem, init=found)
    assert_close(again.variables["height"], found.variables["height"], atol=1e-6)
    held = hj.solve(problem, fixed_variables=found.variables)
    assert_equal(held.variables["height"], found.variables["height"])
    there = problem.h_id * np.exp(
        -2j * np.pi * problem.link.slopes.array * found.variables["height"][:, None]
    )
    plain = hj.solve(hj.Problem(h_id=there, feed=FEED, power=1.0, noise=0.1))
    assert_close(held.sum_rate, plain.sum_rate, 1e-9)
    only = hj.solve(problem, fixed_psi=found.psi, fixed_w=found.w, init=found)
    assert_equal(only.psi, found.psi)
    assert_close(only.sum_rate, found.sum_rate, 1e-9)
    assert (only.status == hj.Status.CONVERGED).all()


@pytest.mark.slow
def test_settings_on_a_grid_beside_free_variables():
    problem = hj.Problem(**fields(feed=FEED, response="phase"))
    found = hj.solve(problem, bits=2)
    assert np.isin(found.psi, np.arange(4) / 4).all() and (found.status == 0).all()
    assert_close(found.sum_rate, sum_rates(problem, found), 1e-9)
    still = hj.solve(problem, bits=2, fixed_variables={"height": np.zeros(N)})
    assert found.sum_rate.mean() > still.sum_rate.mean()


@pytest.mark.slow
def test_float32_finds_the_same_value():
    given = fields()
    single = hj.solve(hj.Problem(**given | {"h_id": given["h_id"].astype(np.complex64)}))
    assert single.variables["height"].dtype == np.float32 and (single.status == 0).all()
    assert_close(single.sum_rate, hj.solve(hj.Problem(**given)).sum_rate, 2e-3)


@pytest.mark.slow
def test_the_optimum_and_its_variables_have_derivatives():
    given = fields(feed=FEED, response="phase", surface=TILTED)
    slopes, rng = given["link"].slopes.array, np.random.default_rng(3)

    def problem_at(slopes, gain, top):
        own = {"height": hj.Variable(shape=N, low=0, high=top)}
        return hj.Problem(
            **given | {"link": Moving(slopes=hj.PerDraw(slopes), gain=gain), "variables": own}
        )

    at, along = (slopes, 1.0, 0.4), (rng.normal(size=slopes.shape), 0.7, 0.3)
    best = hj.solve(problem_at(*at))
    assert best.gradient_ok.all() and ((best.variables["height"] % 0.4) > 0).any()

    def optimum(*x):
        found = hj.solve(problem_at(*x), init=best)
        return found.sum_rate, found.variables["height"]

    ends = [
        optimum(*(x + sign * 1e-5 * d for x, d in zip(at, along, strict=True))) for sign in (1, -1)
    ]
    for slope, up, down in zip(jax.jvp(optimum, at, along)[1], *ends, strict=True):
        assert_close(slope, (up - down) / 2e-5, 1e-4, 1e-5)


@pytest.mark.slow
def test_a_variables_units_and_range_do_not_matter_to_an_exact_answer():
    """A share that may reach the first user's rate, whose best is log₂(1 + ‖h‖² P / σ²)."""

    class Share(hj.Constraint):
        unit: float

        def slack(self, e):
            return e.rates[0] - e.variables["share"] / self.unit

    h = normal(np.random.default_rng(4), D, 1, N)
    exact = np.log2(1 + (abs(h) ** 2).sum((1, 2)) / 0.1)
    for unit, top in [(1.0, 10), (1e-9, 10), (1e7, 1e3), (1.0, 1e6)]:
        own = {"share": hj.Variable(low=0, high=top * unit), "idle": hj.Variable(low=1, high=1)}
        problem = hj.Problem(
            h_id=h, power=1.0, noise=0.1, variables=own, constraints=Share(unit=unit)
        )
        found = hj.solve(problem, objective=lambda e: e.variables["share"])
        assert_close(found.objective / unit, exact, 1e-6)
        assert (found.status == hj.Status.CONVERGED).all()


@pytest.mark.slow
def test_a_surface_without_settings_turns_a_periodic_variable_to_the_exact_answer():
    class Turned(hj.Surface):
        def settings(self, feed):
            return 0

        def transfer(self, q, feed, v):
            return jnp.exp(1j * v["angle"])[:, None] * feed

    h, own = (
        normal(np.random.default_rng(6), D, 1, N),
        hj.Variable(shape=N, low=-np.pi, high=np.pi, periodic=True),
    )
    problem = hj.Problem(
        h_id=h,
        feed=np.ones((N, 1)),
        power=1.0,
        noise=1.0,
        surface=Turned(),
        variables={"angle": own},
    )
    for method in ("joint", "slsqp"):
        found = hj.solve(problem, method)
        assert_close(found.sum_rate, np.log2(1 + abs(h).sum((1, 2)) ** 2), 1e-8)
        assert found.psi.shape == (D, 0) and (abs(found.variables["angle"]) <= np.pi).all()
    held = hj.solve(problem, fixed_variables={"angle": 0.0})
    assert_close(held.sum_rate, np.log2(1 + abs(h.sum((1, 2))) ** 2), 1e-8)


class Movable(hj.Scenario):
    reach: float = 1.0

    def sample(self, key, draws=None, *, first=0):
        drawn = super().sample(key, draws, first=first)
        ahead, across = jnp.moveaxis(self.user_positions(key, draws, first=first), -1, 0)
        slopes = hj.PerDraw((across / jnp.hypot(ahead, across))[..., None])
        own = {"height": hj.Variable(shape=len(self.element_positions()), low=0, high=self.reach)}
        return drawn.replace(variables=own, link=Moving(slopes=slopes))


@pytest.mark.slow
def test_a_sweep_stores_the_variables_and_resumes(tmp_path):
    scenario = Movable(elements=(1, N), feeds=L, eh_users=0)
    options = {"vary": {"reach": [0.0, 1.0]}, "designs": True}
    hj.sweep(tmp_path, scenario, draws=3, **options).close()
    with hj.sweep(tmp_path, scenario, draws=6, **options) as data:
        heights, rates = data.variable_height.squeeze().values, data.sum_rate.squeeze().values
    assert (
        heights.shape == (2, 6, N) and (heights[0] == 0).all() and rates[1].mean() > rates[0].mean()
    )
    trial = hj.simulate(scenario, 6)
    assert_close(trial.solution.variables["height"], heights[1], atol=1e-6)
    assert_close(trial.true_sum_rate, rates[1], 1e-9)
    trial.solution.save(tmp_path / "one.nc")
    with hj.open_results(tmp_path / "one.nc") as stored:
        assert_equal(stored.variable_height, trial.solution.variables["height"])
    assert "variable_height_3" in trial.solution.to_dataframe()
