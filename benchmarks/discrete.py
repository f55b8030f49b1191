"""`Joint` on a grid of settings, against the exact answer where there is one.

With one receiver and one feed that is a sweep over the phase of what the receiver hears. On a small
surface it is the best of all settings, each of which is held while its beams are optimised.
"""

import argparse
import itertools
from typing import Any

import jax
import numpy as np

import holojax as hj
from benchmarks import common
from benchmarks.families import Family
from benchmarks.random_problems import leads

NEAR = 0.005
SMALL = {
    "sum-rate, amplitudes": (
        Family(1, "amplitude", "sum_rate", ("harvest_floor",), 2, 1, 0, 1, 3, 8),
        1,
    ),
    "sum-rate, phases": (Family(2, "phase", "sum_rate", (), 3, 0, 0, 0, 3, 8), 1),
    "sum-rate, radiated": (Family(3, "radiated", "sum_rate", (), 2, 0, 0, 0, 2, 8), 1),
    "max-min, Lorentzian": (Family(4, "lorentzian", "min_rate", (), 2, 0, 0, 0, 2, 4), 2),
    "least power, phases": (Family(5, "phase", "power", ("rate_floor",), 2, 0, 0, 0, 2, 8), 1),
    "efficiency, amplitudes": (Family(6, "amplitude", "efficiency", (), 2, 0, 0, 0, 2, 4), 2),
    "sum of ratios, phases": (Family(7, "phase", "sum", (), 2, 0, 0, 1, 2, 8), 1),
    "least of sums, Lorentzian": (Family(8, "lorentzian", "least", (), 2, 0, 0, 1, 2, 8), 1),
    "least of sums, amplitudes": (Family(9, "amplitude", "least", ("caps",), 2, 0, 1, 1, 2, 8), 1),
}
"""A family, and its bits."""
ONE_RECEIVER = [
    ("phase", 1, "power"),
    ("phase", 2, "sum_rate"),
    ("lorentzian", 1, "harvest"),
    ("amplitude", 1, "sum_rate"),
]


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
    response: str, bits: int, objective: str, elements: int, draws: int
) -> tuple[hj.Problem, np.ndarray]:
    """Half the channels are scattered and half are focused; and the exact objective of each."""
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
    return problem, {"sum_rate": np.log2(1 + gain), "harvest": gain, "power": 1 / gain}[objective]


def _row(name: str, found: hj.Solution, exact: np.ndarray, objective: Any) -> dict[str, Any]:
    lead = leads(np.asarray(found.objective), exact, is_minimised=objective == "power")
    return {
        "case": name,
        "mean %": 100 * float(np.nanmean(lead)),
        "worst %": 100 * float(np.nanmin(lead)),
        "over 0.5% below": int((lead < -NEAR).sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=64)
    parser.add_argument("--elements", type=int, default=400)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rows = []
    for response, bits, objective in ONE_RECEIVER:
        problem, exact = one_receiver(response, bits, objective, args.elements, args.draws)
        name = f"one receiver: {objective}, {response}, {bits} bits"
        rows.append(_row(name, hj.solve(problem, bits=bits), exact, objective))
    for name, (family, bits) in SMALL.items():
        problem, options = family.sample(args.draws)
        found, exact = hj.solve(problem, bits=bits, **options), exhaustive(problem, bits, **options)
        rows.append(_row(f"{name}, {bits} bits", found, exact, options["objective"]))
    names, worst = ([row[key] for row in rows] for key in ("case", "worst %"))
    common.report("discrete", rows, common.bars(names, worst, "Worst draw against the exact (%)"))


if __name__ == "__main__":
    main()
