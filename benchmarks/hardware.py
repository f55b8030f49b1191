"""Surfaces that can be built: `Joint` against SLSQP, one core each.

The speed is against the best of 8 starts, and the sum-rate against the best of 16.
"""

import itertools

from benchmarks import goals  # first, since it holds NumPy to one thread

# isort: split
import holojax as hj
from benchmarks.slsqp_general import RESPONSES, Goal

STARTS = 16
LIMITS = ("feed", "radiated", "both")
SPLITTING = Goal(split_floor=300.0, circuit_noise=1.0)


def main() -> None:
    args = goals.arguments(__doc__, 8)
    cases = {
        f"{response}, {limit}": Goal(response=response, power_limit=limit)
        for response, limit in itertools.product(RESPONSES, LIMITS)
    }
    rows = []
    for (name, goal), waveguide in itertools.product(
        (cases | {"splitting, feed": SPLITTING}).items(), ("plate", "strips")
    ):
        if args.only not in f"{name}, {waveguide}":
            continue
        scenario = hj.Scenario(feeds=5, waveguide=waveguide, attenuation=0.1)
        if goal is SPLITTING and waveguide == "strips":  # whose users receive far less
            goal = goal._replace(split_floor=30.0)
        row = goals.compared(scenario.sample(2, args.draws), goal, args.peer_draws, STARTS)
        rows.append({"goal": f"{name}, {waveguide}"} | row)
        print(rows[-1], flush=True)
    goals.report("hardware", rows)


if __name__ == "__main__":
    main()
