"""Problems whose answer a search of another kind gives exactly, or on a fine grid.

With `bits`, one receiver and one feed, that is a sweep over the phase of what the receiver hears.
On a small surface it is the best of all settings, each held while its beams are optimised.
"""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import holojax as hj
from benchmarks.problems.families import Family

_DRAWS, _PINCHING_DRAWS, _ELEMENTS = 64, 32, 400
_SMALL = {
    "sum-rate, amplitudes": (1, "amplitude", "sum_rate", ("harvest_floor",), 2, 1, 0, 1, 3, 8),
    "sum-rate, radiated limit": (3, "radiated", "sum_rate", (), 2, 0, 0, 0, 2, 8),
    "least power, phases": (5, "phase", "power", ("rate_floor",), 2, 0, 0, 0, 2, 8),
    "own sum, phases": (7, "phase", "sum", (), 2, 0, 0, 1, 2, 8),
    "own least, Lorentzian": (8, "lorentzian", "least", (), 2, 0, 0, 1, 2, 8),
    "own least with caps, amplitudes": (9, "amplitude", "least", ("caps",), 2, 0, 1, 1, 2, 8),
}
"""The fields of a `Family` of 8 elements, which have one bit each."""
ONE_RECEIVER = [("phase", 1, "power"), ("phase", 2, "sum_rate"), ("lorentzian", 1, "harvest")]


class Known(NamedTuple):
    """`calls` has the other arguments of each `solve` to judge, by a remark for its row."""

    problem: hj.Problem
    objective: np.ndarray
    calls: dict[str, dict[str, Any]]


def grid(problem: hj.Problem, bits: int) -> np.ndarray:
    is_periodic = problem.response in ("phase", "lorentzian")
    return np.linspace(0, 1, 2**bits, endpoint=not is_periodic)


def exhaustive(problem: hj.Problem, bits: int, **options: Any) -> np.ndarray:
    settings = np.array(list(itertools.product(grid(problem, bits), repeat=problem.settings)))
    values = np.asarray(hj.solve(problem, fixed_psi=settings[:, None], **options).objective)
    return (np.fmin if options["objective"] == "power" else np.fmax).reduce(values)


def best_gain(paths: np.ndarray, weights: np.ndarray) -> float:
    """The most |Σ paths q|² with each q among the weights. Each turn has its own best q."""
    steps = np.array([a - b for a, b in itertools.permutations(weights, 2)])
    changes = np.sort((np.pi / 2 - np.angle(paths[:, None] * steps)).ravel() % (2 * np.pi))
    turns = np.exp(0.5j * (changes + np.r_[changes[1:], changes[0] + 2 * np.pi]))
    sums = (paths @ weights[(np.outer(t * paths, weights)).real.argmax(1)] for t in turns)
    return max(abs(x) ** 2 for x in sums)


def one_receiver(
    response: str, bits: int, objective: str, elements: int = _ELEMENTS, draws: int = _DRAWS
) -> Known:
    """Half the channels are scattered and half are focused."""
    rng, place = np.random.default_rng(0), np.linspace(-1, 1, elements)
    h = rng.normal(size=(draws, elements, 2)) @ [1, 1j]
    h[::2] = np.exp(1j * rng.uniform(0, 4, (draws, 1)) * (place**2 + rng.normal() * place))[::2]
    h *= 10 ** rng.uniform(-3, 0, (draws, 1))
    rows = {"h_id": h[:, None], "noise": 1.0} if objective == "sum_rate" else {"h_eh": h[:, None]}
    problem = hj.Problem(
        **rows,
        feed=np.full((elements, 1), elements**-0.5),
        response=response,
        power=1e9 if objective == "power" else 1.0,
        harvest_floor=float(objective == "power"),
        objective=objective,
    )
    turned = np.exp(2j * np.pi * (levels := grid(problem, bits)))
    weights = {"amplitude": levels + 0j, "phase": turned, "lorentzian": (1j + turned) / 2}[response]
    gain = np.array([best_gain(each.conj(), weights) for each in h]) / elements
    best = {"sum_rate": np.log2(1 + gain), "harvest": gain, "power": 1 / gain}[objective]
    return Known(problem, best, {"": {"bits": bits}})


def _small(family: Family) -> Known:
    problem, options = family.sample(_DRAWS)
    return Known(problem, exhaustive(problem, 1, **options), {"": options | {"bits": 1}})


def _pinching() -> Known:
    """The gallery's problem by zero-forcing, on a grid of λ/8 along one guide and λ the other."""
    from gallery import pinching_antennas as script

    problem, wavelength = script.pose(_PINCHING_DRAWS), script.WAVELENGTH
    snr, x = float(problem.power / problem.noise), np.arange(0, 20, wavelength / 8)

    def channels(users: np.ndarray, x: np.ndarray, guide: float) -> np.ndarray:
        d = np.sqrt((users[:, :1] - x) ** 2 + (users[:, 1:] - guide) ** 2 + script.HEIGHT**2)
        return wavelength / (4 * np.pi * d) * np.exp(2j * np.pi * d / wavelength)

    def best(users: np.ndarray, some: np.ndarray) -> float:
        a = channels(users, some, script.GUIDES[0])[:, :, None]
        b = channels(users, x[::8], script.GUIDES[1])[:, None]
        costs = (abs(a) ** 2 + abs(b) ** 2)[::-1] / abs(a[0] * b[1] - a[1] * b[0]) ** 2
        level = (snr + costs.sum(0)) / 2
        return np.where(level > costs.max(0), np.log2(level / costs).sum(0), 0).max()

    parts = np.array_split(x, 300)
    rates = [max(best(users, some) for some in parts) for users in problem.link.users.array]
    return Known(problem, np.array(rates), {"": {}, ", 4 starts": {"method": hj.Joint(starts=4)}})


CASES = {
    "pinching antennas": _pinching,
    **{f"one receiver: {c[2]}, {c[0]}": partial(one_receiver, *c) for c in ONE_RECEIVER},
    **{f"small: {name}": partial(_small, Family(*fields)) for name, fields in _SMALL.items()},
}
