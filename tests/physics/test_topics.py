"""Each field of `Scenario` has one topic, and says truly when it applies."""

import dataclasses

import jax
import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from holojax.physics.parameters import PARAMETERS, TOPICS, idle
from tests.support.methods import Given

SMALL = {"elements": (2, 2), "feeds": 2, "id_users": 1, "eh_users": 1}
PLACED = {"id_positions": [[20.0, 1.0]], "eh_positions": [[5.0, 1.0]]}
ANTENNA = {"waveguide": "strips", "strip_share": 0.3, "response": "lorentzian"}
SCENARIOS = [
    {"objective": "energy_efficiency", "harvester": "logistic", "subcarriers": 2, "layers": 2},
    {"objective": "crb", "drawn_targets": 1, "harvester": "saturating", "channel_error": 0.1},
    {"objective": "secrecy", "coupling": "none", "waveguide": "subarrays", **PLACED},
    {"coupling": "passive", "eh_users": 0, **ANTENNA},
    {"rician_factor": np.inf, "network": np.full((6, 6), 0.1)},
]
OTHER = {"coupling": "passive", "correlated": True, "outage": 0.1, "eavesdropper_noise": 1e-9}
OTHER |= {"attenuation": 0.1}


def test_each_field_has_one_topic():
    listed = [name for fields in TOPICS.values() for name in fields]
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(hj.Scenario))


@pytest.mark.slow
@pytest.mark.parametrize("fields", SCENARIOS, ids=lambda fields: str(next(iter(fields.values()))))
def test_a_field_changes_the_problem_just_where_it_says_that_it_applies(fields):
    def numbers(s):
        """The problem, with a floor for each harvesting user, and their output from a watt."""
        problem, each = s.estimate(0, 2), np.ones(s.eh_users)
        floors = problem.harvest_floor * np.ones(problem.h_eh.shape[-2])
        found = (problem.replace(harvest_floor=floors), s.dc_power(each))
        return np.concatenate([np.ravel(x) for x in jax.tree.leaves(found)])

    s = hj.Scenario(**SMALL | fields)
    before, wrong = numbers(s), []
    for name in (name for name, field in PARAMETERS.items() if field.only):
        value = OTHER[name] if name in OTHER else getattr(s, name) * 0.9
        after = numbers(s.replace(**{name: "paper" if value is getattr(s, name) else value}))
        if np.array_equal(before, after) != (name in idle([s], [name])):
            wrong.append(name)
    assert wrong == []


def test_a_sweep_warns_of_a_field_that_no_point_notices(tmp_path):
    method = {"given": Given(np.tile(0.01 * np.eye(6, 4), (2, 1, 1)), np.ones((2, 25)))}
    with pytest.warns(UserWarning, match="steepness changes nothing.*logistic harvester"):
        hj.sweep(
            tmp_path / "a",
            hj.Scenario(harvest_floor=0),
            {"steepness": [150, 200]},
            draws=2,
            methods=method,
        ).close()
    vary = {"harvester": ["linear", "logistic"]}
    hj.sweep(
        tmp_path / "b", hj.Scenario(steepness=200, harvest_floor=0), vary, draws=2, methods=method
    ).close()


def test_a_study_warns_of_one_that_is_set_in_vain():
    with pytest.warns(UserWarning, match="chain_power changes nothing"):
        hj.simulate(hj.Scenario(chain_power=1.0), 2)


def test_the_help_has_the_topics_and_says_when_a_flag_applies(capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert all(f"{title.lower()}: --" in shown for title in TOPICS)
    assert "only with the logistic harvester" in shown
