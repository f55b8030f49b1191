"""The problems on which quality is measured: named ones, and random ones."""

from typing import Any, NamedTuple

import jax
import numpy as np

import holojax as hj


class Case(NamedTuple):
    problem: hj.Problem
    fixed_psi: np.ndarray | None = None


_UNEVEN = {
    "weights 0.1, 1": {"weights": [0.1, 1.0]},
    "Rician 30 dB, 0.5 rad": {"rician_factor": 1e3, "sector": 0.5},
    "K = 4, weights 1 to 0.1": {"id_users": 4, "weights": [1, 0.5, 0.25, 0.1]},
    "K = 4, Rician 20 dB": {"id_users": 4, "rician_factor": 100.0},
}
SURFACES: dict[str, dict[str, Any]] = {
    "default": {},
    "floor 2 µW": {"harvest_floor": 2e-6},
    "floor 8 µW": {"harvest_floor": 8e-6},
    "30 dBm": {"power": 1.0},
    "noise -45 dBm": {"noise": hj.dbm(-45)},
    "K = G = 4, 3 µW": {"id_users": 4, "eh_users": 4, "harvest_floor": 3e-6},
    "K = 4, L = 2": {"id_users": 4, "feeds": 2},
    "K = 1, G = 6, 3 µW": {"id_users": 1, "eh_users": 6, "harvest_floor": 3e-6},
    "N = 100": {"elements": (10, 10)},
    "N = 1024": {"elements": (32, 32)},
    **_UNEVEN,
    **{f"{name}, 3 µW": fields | {"harvest_floor": 3e-6} for name, fields in _UNEVEN.items()},
    "K = 4, 5 to 200 m": {"id_users": 4, "id_distance": (5, 200)},
    "radiated": {"power_limit": "radiated"},
}
ARRAYS = {f"{k} users, 8 antennas, {snr} dB": (k, snr) for k in (12, 16) for snr in (10, 30)}
NAMES = [*SURFACES, *ARRAYS]


def digital_array(users: int, antennas: int, snr_db: float, draws: int, seed: int) -> Case:
    """Rayleigh channels to an array with a feed for each antenna."""
    h = np.random.default_rng(seed).normal(size=(draws, users, antennas, 2)) @ [1, 1j] / 2**0.5
    problem = hj.Problem(h_id=h, feed=np.eye(antennas), power=hj.db(snr_db), noise=1.0)
    return Case(problem, np.ones(antennas))


def named(name: str, draws: int, seed: int) -> Case:
    if name in ARRAYS:
        return digital_array(ARRAYS[name][0], 8, ARRAYS[name][1], draws, seed)
    return Case(hj.Scenario(**SURFACES[name]).sample(jax.random.key(seed), draws))


def random_fields(rng: np.random.Generator, users: int, limit: str) -> dict[str, Any]:
    """Weights, line of sight, sector, distances, SNR and floors, each over its useful range."""
    most_floor = 1e-5 if limit == "feed" else 2.5e-7
    return {
        "id_users": users,
        "power_limit": limit,
        "weights": 10 ** (rng.uniform(-1.5, 0, users) * rng.integers(2)),
        "rician_factor": hj.db(rng.uniform(-10, 40)),
        "sector": rng.uniform(0.1, 2),
        "id_distance": np.sort(30 * 6 ** rng.uniform(-1, 1, 2)),
        "noise": hj.dbm(rng.uniform(-100, -35)),
        "harvest_floor": most_floor * 10 ** rng.uniform(-1.5, 0),
    }


def random_sizes(rng: np.random.Generator) -> tuple[int, dict[str, Any]]:
    """Up to 4 information users, with 9 to 64 elements and 2 to 8 feeds."""
    rows, columns, feeds, users = map(int, rng.integers([3, 3, 2, 1], [9, 9, 9, 5]))
    return users, {"elements": (rows, columns), "feeds": feeds}


def random_cases(users: int, limit: str, draws: int, seed: int, **sizes: Any) -> Case:
    """A batch in which every draw comes from a scenario of its own."""
    rng = np.random.default_rng(seed)
    each = [
        hj.Scenario(**random_fields(rng, users, limit), **sizes).sample(i) for i in range(draws)
    ]
    lists = {
        name: np.stack([getattr(p, name) for p in each]) for name in ("h_id", "h_eh", "weights")
    }
    numbers = {
        n: np.stack([getattr(p, n) for p in each])[:, None] for n in ("noise", "harvest_floor")
    }
    return Case(each[0].replace(**lists, **numbers))
