"""Seeded calls over every optional field and over users' subclasses, by the public names alone.

`python -m tests.support.random_calls ORDER` makes them in a random order, and prints their digests.
Each field comes alone too, since programs that differ in one unread argument are most alike.
"""

import dataclasses
import functools
import hashlib
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj

N, L, DRAWS, MIXED = 4, 2, 2, 3
SURFACES = ["strip_share", "network", "surface"]
OF_PAPERS = ["leakage", "feed_positions", "impedance"]
rng = np.random.default_rng(28)


def about(size, *shape):
    return (size * rng.uniform(0.5, 1, shape)).tolist()


def normal(*shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


class Turning(hj.Link):
    slopes: float

    def channels(self, h, v):
        return h * jnp.exp(1j * self.slopes * v.get("turn", 1))


OF_BOTH = {
    "rate_floor": lambda: about(4),
    "feed_limit": lambda: about(0.01),
    "split_floor": lambda: about(1e-9),
    "circuit_noise": lambda: about(1e-10),
    "outage": lambda: about(0.2),
}
OF_SCENARIO = OF_BOTH | {
    "leakage": lambda: about(1),
    "feed_positions": lambda: about(1, L, 2),
    "impedance": lambda: 70 * np.eye(N) + about(5),
    "id_positions": lambda: about(30, 2, 2),
    "eh_positions": lambda: about(8, 2, 2),
    "extra_beams": lambda: 1,
    "beam_mask": lambda: "diagonal",
    "eavesdropper_noise": lambda: about(1e-10),
    "targets": lambda: about(1, 2),
    "gain_floor": lambda: about(0.1),
    "crb_limit": lambda: about(1e-3),
    "strip_share": lambda: about(0.4),
    "network": lambda: 0.1 * normal(L + N, L + N),
    "surface": lambda: hj.Network(interaction=0.1 * normal(N, N)),
}
OF_PROBLEM = OF_BOTH | {
    "h_eh": lambda: normal(DRAWS, 2, N),
    "harvest_floor": lambda: about(1),
    "coupling": lambda: normal(N, N),
    "id_error": lambda: about(0.1),
    "eh_error": lambda: about(0.1),
    "relative_frequency": lambda: about(1),
    "draw_values": lambda: about(1, DRAWS, 2),
    "h_probe": lambda: normal(DRAWS, 1, N),
    "surface": lambda: hj.Network(interaction=0.1 * normal(N, N)),
    "extra_beams": lambda: 1,
    "beam_mask": lambda: "diagonal",
    "variables": lambda: {"turn": hj.Variable(low=0, high=about(2))},
    "link": lambda: Turning(slopes=hj.PerDraw(about(1, DRAWS, N))),
}
for kind, listed in (
    (hj.Scenario, OF_SCENARIO),
    (hj.Problem, [*OF_PROBLEM, "h_id", "noise", "feed"]),
):
    assert set(listed) == {f.name for f in dataclasses.fields(kind) if f.default is None}


class Given(hj.Method):
    def design(self, problem, key, objective=None):
        draws, users = len(problem.h_id), problem.beams
        w = 0.1 * np.exp(1j * np.arange(draws * L * users) ** 2).reshape(draws, L, users)
        own = [{"turn": np.full(draws, 0.5)}] if problem.variables else []
        return w, np.tile(np.linspace(0.2, 0.9, N), (draws, 1)), *own


def element_that_reads(name):
    class Element(hj.Response):
        a: float = 0.5
        b: float = 3.0

        def weight(self, psi, frequency):
            return psi * jnp.exp(1j * getattr(self, name) * psi * frequency)

    return Element()


def scenario_that_reads(name):
    class Shadowed(hj.Scenario):
        a: float = 0.5
        b: float = 3.0

        def channels(self, key, positions):
            return getattr(self, name) * jax.random.normal(key, (4, N), complex)

    return Shadowed


def objective_that_reads(name):
    class Weighted(hj.Objective):
        a: float = 0.5
        b: float = 3.0

        def value(self, e):
            return getattr(self, name) * e.signals[0, 0].real

    return Weighted()


def sampled(kind, fields):
    drawn = kind(elements=(2, 2), feeds=L, **fields).sample(0, DRAWS)
    return drawn


def evaluated(fields):
    problem = hj.Problem(**fields)
    return hj.evaluate(problem, *Given().design(problem, None))


def solved(fields, objective=None):
    return hj.solve(hj.Problem(**fields), Given(), objective=objective)


def subsets(listed):
    mixed = [rng.choice(list(listed), 3, replace=False).tolist() for _ in range(MIXED)]
    return [[name] for name in listed] + mixed


def scenario_fields(names):
    floats = {"pitch": about(0.4), "delay_spread": about(1e-7), "power": about(0.1)}
    if {"gain_floor", "crb_limit"} & set(names):
        names = ["targets", *names]
    floats |= {"objective": "secrecy"} if "eavesdropper_noise" in names else {}
    for kind in [name for name in SURFACES if name in names][:1]:
        names = [name for name in names if name == kind or name not in SURFACES + OF_PAPERS]
    floats |= {"waveguide": "strips"} if "strip_share" in names else {}
    return floats | {name: OF_SCENARIO[name]() for name in names}


def problem_fields(names):
    fields = {"h_id": normal(DRAWS, 2, N), "feed": normal(N, L), "power": about(2), "noise": 0.1}
    if {"h_eh", "eh_error", "outage", "harvest_floor"} & set(names):
        names = ["h_eh", "harvest_floor", *names]
    return fields | {name: OF_PROBLEM[name]() for name in names}


def calls():
    for names in subsets(OF_SCENARIO):
        yield f"sample {names}", sampled, hj.Scenario, scenario_fields(names)
    for names in subsets(OF_PROBLEM):
        yield f"evaluate {names}", evaluated, problem_fields(names)
    for names in subsets(OF_PROBLEM)[-2:]:
        yield f"solve {names}", solved, problem_fields(names)
    for name in "ab":
        yield f"channels {name}", sampled, scenario_that_reads(name), scenario_fields([])
        yield f"objective {name}", solved, problem_fields([]), objective_that_reads(name)
        own = {"response": element_that_reads(name)}
        yield f"response {name}", evaluated, problem_fields(["relative_frequency"]) | own


def digest(result):
    numbers = b"".join(np.asarray(x).tobytes() for x in jax.tree.leaves(result))
    return hashlib.sha256(numbers).hexdigest()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    todo = {name: functools.partial(*call) for name, *call in calls()}
    order = np.random.default_rng(int(sys.argv[1])).permutation(list(todo))
    print(json.dumps({name: digest(todo[name]()) for name in order.tolist()}))
