"""A name in a user's subclass of `Scenario` stays the user's, whichever release came to use it."""

import ast
import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import holojax as hj
from holojax.physics.names import FIRST
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import host

LATER = sorted({name for name in dir(hj.Scenario) if name[0] != "_"} - FIRST)


class Even(hj.Method):
    def design(self, problem, key):
        w = 0.01 * np.eye(6, problem.beams) * np.ones((len(problem.h_id), 1, 1))
        return w, np.ones((len(w), 25))


def test_a_class_may_have_every_later_name_for_its_own(tmp_path):
    own = {"__annotations__": dict.fromkeys(LATER, str)} | dict.fromkeys(LATER, "mine")
    s, usual = type("Older", (hj.Scenario,), own)(harvest_floor=0), hj.Scenario(harvest_floor=0)
    assert {getattr(s.conventional(), name) for name in LATER} == {"mine"}
    jax.tree.map(assert_equal, *host((s.sample(0, 2), usual.sample(0, 2))))
    vary = {"targets": ["a", "b"], "objective": ["c"]}
    with hj.sweep(tmp_path, s, vary, draws=2, methods=[Even()]) as data:
        expected = hj.simulate(usual, 2, Even()).true_sum_rate
        assert_close(data.sum_rate.values.reshape(2, 2), [expected] * 2)


def test_numbers_of_earlier_releases_stay_their_own():
    class Sensing(hj.Scenario):
        targets: int = 3
        gain_floor: float = 0.1
        beams: int = 9
        subcarriers: int = 64

        def channels(self, key, positions):
            return self.subcarriers * self.targets * self.steering(positions)

    s = Sensing(targets=2)
    problem = s.sample(0, 2)
    assert problem.beams == 4 and not problem.constraints and not problem.shared_psi
    assert_close(abs(problem.h_id), 128)


def test_a_new_default_for_one_of_our_fields_still_counts():
    class Fair(hj.Scenario):
        objective: str = "min_rate"
        rate_floor: tuple = dataclasses.field(default=(1.0, 2.0))
        subcarriers: int = 2
        gain_floor: float = 0.1

    problem = Fair(targets=0.3).sample(0)
    assert problem.objective == "min_rate" and problem.shared_psi and problem.constraints
    assert_equal(problem.rate_floor, [1, 2])
    with pytest.raises(ValueError, match="rate_floor"):
        Fair(rate_floor=-1)


def test_no_later_name_is_read_from_a_scenario_directly():
    root = Path(hj.__file__).parent
    for path in (p for x in ("physics", "studies", "plot") for p in (root / x).rglob("*.py")):
        if path.name == "declarations.py" or "paper" in path.parts:  # these never hold a user's own
            continue
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        reads = [ast.unparse(n) for n in nodes if isinstance(n, ast.Attribute) and n.attr in LATER]
        holders = {text: text.split(".")[-2].strip("_") for text in reads}
        assert [t for t, x in holders.items() if x in ("s", "scenario", "sender")] == [], path
