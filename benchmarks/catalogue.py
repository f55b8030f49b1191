"""Every table of the manual, with its cases."""

import importlib
from functools import partial
from typing import Any

import jax.numpy as jnp

import holojax as hj
from benchmarks.harness import Table
from benchmarks.machine import ROOT
from benchmarks.measures import beside_slsqp, growth, headline, quality, release, waiting
from benchmarks.measures.beside_slsqp import Drawn, Pose
from benchmarks.measures.growth import Sized
from benchmarks.problems import exact, families, scenarios, unknowns


def _sampled(fields: dict[str, Any], draws: int) -> tuple[hj.Problem, dict[str, Any]]:
    return hj.Scenario(**fields).sample(2, draws), {}


def _scenario(**fields: Any) -> Pose:
    return partial(_sampled, fields)


def _script(name: str, draws: int) -> tuple[hj.Problem, dict[str, Any]]:
    script = importlib.import_module(f"gallery.{name}")
    return script.pose(draws), getattr(script, "OPTIONS", {})


def _fairness(e: hj.Evaluation) -> Any:
    return jnp.log(e.rates).sum()


def _cap(e: hj.Evaluation) -> Any:
    return 1.5e-6 - e.harvested[0]


def _fair_with_a_cap(draws: int) -> tuple[hj.Problem, dict[str, Any]]:
    return _sampled(_FLOOR, draws)[0], {"objective": _fairness, "constraints": _cap}


def _families(kind: Any, seeds: range, draws: int) -> dict[str, Drawn]:
    span = f"{seeds[0]} to {seeds[-1]}"
    return {
        str(f): Drawn(f, draws, f"{span}: {f.kind}" if hasattr(f, "kind") else span)
        for f in map(kind.Family.of, seeds)
    }


def _random(cases: dict[str, Drawn]) -> Table:
    return Table(beside_slsqp.family_leads, cases, False, beside_slsqp.groups_and_misses)


_FLOOR = {"harvest_floor": 1e-6}
_RATES = _FLOOR | {"rate_floor": 4}
_EFFICIENCY = _FLOOR | {"objective": "energy_efficiency"}
_SENSING = _RATES | {"objective": "crb", "targets": "20deg"}
_DIODE = {"harvester": "logistic", "saturation": 2e-5, "steepness": 5e5, "midpoint": 8e-6}
GOALS = {
    "max-min rate": _scenario(**_FLOOR, objective="min_rate"),
    "most harvest": _scenario(**_RATES, objective="harvest"),
    "least power": _scenario(**_RATES, objective="power"),
    "energy efficiency": _scenario(**_EFFICIENCY),
    "harvest after a logistic rectifier": _scenario(
        **_DIODE, objective="dc_harvest", rate_floor=4, harvest_floor=0
    ),
    "secrecy": _scenario(**_FLOOR, objective="secrecy"),
    "Cramér-Rao bound": _scenario(**_SENSING),
    "feed limits": _scenario(**_FLOOR, feed_limit=2e-3),
    "proportional fairness with a cap": _fair_with_a_cap,
}

_PLATE = {"feeds": 5, "attenuation": 0.1}
_STRIPS = _PLATE | {"waveguide": "strips"}
_ANTENNA = {"waveguide": "strips", "feeds": 5, "strip_share": 0.3, "response": "lorentzian"}
_STACK = {"response": "phase", "pitch": 0.5, "coupling": "none", "leakage": 1.0}
HARDWARE = {
    "amplitudes, radiated limit": _scenario(**_PLATE, power_limit="radiated"),
    "amplitudes on strips, both limits": _scenario(**_STRIPS, power_limit="both"),
    "Lorentzian elements": _scenario(**_PLATE, response="lorentzian"),
    "phases on strips": _scenario(**_STRIPS, response="phase"),
    "your own element, radiated limit": _scenario(
        **_PLATE, response=families.Drifting(), power_limit="radiated"
    ),
    "power splitting": _scenario(**_PLATE, split_floor=3e-9, circuit_noise=1e-11),
    "the metasurface antenna": _scenario(**_ANTENNA, heat_share=0.1),
    "three layers of phases": _scenario(**_STACK, layers=3),
    "four subcarriers": _scenario(subcarriers=4, bandwidth=1e9),
}

_CLUSTERED = {"id_users": 4, "rician_factor": 100.0}
_SURFACES: dict[str, dict[str, Any]] = {
    "default": {},
    "floor 8 µW": {"harvest_floor": 8e-6},
    "30 dBm": {"power": 1.0},
    "noise -45 dBm": {"noise": hj.dbm(-45)},
    "K = G = 4, 3 µW": {"id_users": 4, "eh_users": 4, "harvest_floor": 3e-6},
    "K = 4, L = 2": {"id_users": 4, "feeds": 2},
    "K = 1, G = 6, 3 µW": {"id_users": 1, "eh_users": 6, "harvest_floor": 3e-6},
    "K = 4, Rician 20 dB, 3 µW": _CLUSTERED | {"harvest_floor": 3e-6},
    "N = 100": {"elements": (10, 10)},
    "radiated limit": {"power_limit": "radiated"},
}
_QUALITY = {name: partial(scenarios.sampled, fields, 32, 3) for name, fields in _SURFACES.items()}
_QUALITY |= {
    "random, K = 4": partial(scenarios.random_cases, 4, "feed", 32, 3),
    "random, radiated limit": partial(scenarios.random_cases, 2, "radiated", 64, 3),
    "digital, 16 users, 8 antennas": partial(scenarios.digital_array, 16, 8, 30, 32, 3),
}

_BARE = {"coupling": "none"}
_SIZES = {
    "default": Sized({}, 1024),
    "L = 60": Sized({"feeds": 60}, 256),
    "K = G = 4": Sized({"id_users": 4, "eh_users": 4}, 256),
    "K = G = 20, L = 60, N = 100": Sized(
        {"id_users": 20, "eh_users": 20, "feeds": 60, "elements": (10, 10)}, 4
    ),
    "N = 65,536": Sized({"elements": (256, 256)}, 8),
    "N = 4,096, radiated limit": Sized(
        _BARE | {"elements": (64, 64), "power_limit": "radiated"}, 8
    ),
    "16 layers": Sized(_STACK | {"layers": 16}, 32),
    "antenna of 1,600 elements": Sized(
        _ANTENNA | _BARE | {"elements": (5, 320), "strip_share": 1.5 / 320}, 8
    ),
    "1,024 subcarriers, N = 256": Sized(
        {"subcarriers": 1024, "bandwidth": 1e9, "elements": (16, 16)}, 1
    ),
}

_GRADIENT = "jax.grad(lambda p: jax.numpy.nansum(hj.solve(p).sum_rate))(problem)"
_SWEEP = "holojax sweep --vary elements=5x5..12x12 --draws 1000 --out sizes"
_JOBS = {
    "solve 1,000 draws": waiting.script({}),
    "their gradient": waiting.script({}, _GRADIENT),
    "sweep them over eight sizes": ["-m", *_SWEEP.split()],
}

_OURS = {"Joint": ("joint", "none"), "Joint, coupled": ("joint", "paper"), "Admm": ("admm", "none")}
_RELEASE = {
    "default": release.Case({}, 1024),
    "default, Admm": release.Case({}, 1024, "admm"),
    "energy efficiency": release.Case(_EFFICIENCY, 128),
    "Cramér-Rao bound": release.Case(_SENSING, 64),
}
_SCRIPTS = sorted(path.stem for path in ROOT.glob("gallery/*.py"))

TABLES = {
    "headline": Table(headline.jobs, {"default": {}}),
    "peers": Table(headline.peers, {"default": {}}),
    "waiting": Table(waiting.first_and_second, _JOBS),
    "goals": Table(beside_slsqp.quality_and_speed, GOALS),
    "hardware": Table(beside_slsqp.quality_and_speed, HARDWARE),
    "gallery": Table(
        beside_slsqp.quality_and_speed,
        {name.replace("_", " "): partial(_script, name) for name in _SCRIPTS},
        page=ROOT / "docs" / "gallery.md",
    ),
    "throughput": Table(growth.throughput, _OURS | growth.PEERS, show=growth.picture),
    "sizes": Table(growth.cost, _SIZES),
    "release": Table(release.beside, _RELEASE),
    "quality": Table(quality.below_the_best, _QUALITY, is_timed=False),
    "exact": Table(quality.below_the_exact, exact.CASES, is_timed=False),
    "random": _random(
        _families(families, range(100, 122), 24) | _families(unknowns, range(300, 312), 16)
    ),
    "tuning": _random(
        _families(families, range(22), 24) | _families(unknowns, range(200, 208), 16)
    )._replace(page=None),
}
"""The search may be tuned on the families of `tuning`, and never on those of `random`."""
