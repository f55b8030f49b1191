"""The paper's problem on a scenario, on a digital array, and with its fields drawn at random."""

from typing import Any, NamedTuple

import numpy as np

import holojax as hj


class Case(NamedTuple):
    problem: hj.Problem
    fixed_psi: np.ndarray | None = None


def sampled(fields: dict[str, Any], draws: int, seed: int) -> Case:
    return Case(hj.Scenario(**fields).sample(seed, draws))


def digital_array(users: int, antennas: int, snr_db: float, draws: int, seed: int) -> Case:
    """Rayleigh channels to an array with a feed for each antenna."""
    h = np.random.default_rng(seed).normal(size=(draws, users, antennas, 2)) @ [1, 1j] / 2**0.5
    problem = hj.Problem(h_id=h, feed=np.eye(antennas), power=hj.db(snr_db), noise=1.0)
    return Case(problem, np.ones(antennas))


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


def random_cases(users: int, limit: str, draws: int, seed: int) -> Case:
    """A batch in which every draw comes from a scenario of its own."""
    rng = np.random.default_rng(seed)
    each = [hj.Scenario(**random_fields(rng, users, limit)).sample(i) for i in range(draws)]
    lists = {
        name: np.stack([getattr(p, name) for p in each]) for name in ("h_id", "h_eh", "weights")
    }
    numbers = {
        n: np.stack([getattr(p, n) for p in each])[:, None] for n in ("noise", "harvest_floor")
    }
    return Case(each[0].replace(**lists, **numbers))
