"""The goals that a `Scenario` knows by name: `Joint` against SLSQP, as in `signals`."""

from benchmarks import goals, signals  # first, since they hold NumPy to one thread

# isort: split
import numpy as np

import holojax as hj
from benchmarks import slsqp_signals as peer
from benchmarks.signals import Case
from benchmarks.slsqp_signals import Term

DIODE = {"harvester": "logistic", "saturation": 2e-5, "steepness": 5e5, "midpoint": 8e-6}


def _efficiency(s: hj.Scenario) -> peer.Terms:
    idle = s.static_power + s.feeds * s.chain_power + np.prod(s.elements) * s.element_power
    amplifiers = s.power / s.amplifier_efficiency

    def terms(heard: np.ndarray, power: float) -> list[Term]:
        both, consumed = (
            peer.rate(heard, 0, 0).plus(peer.rate(heard, 1, 1)),
            idle + amplifiers * power,
        )
        value = both.value / consumed
        return [Term(value, both.in_signals / consumed, -value * amplifiers / consumed)]

    return terms


def _dc_harvest(s: hj.Scenario) -> peer.Terms:
    """In microwatts, which suits SLSQP's tolerance."""
    rest = 1 / (1 + np.exp(s.steepness * s.midpoint))

    def terms(heard: np.ndarray, power: float) -> list[Term]:
        rf, scale = (abs(heard[2:]) ** 2).sum(1) * s.noise, 1e6 * s.saturation / (1 - rest)
        rise, slope = 1 / (1 + np.exp(s.steepness * (s.midpoint - rf))), np.zeros_like(heard)
        slope[2:] = 2 * heard[2:] * (scale * s.steepness * s.noise * rise * (1 - rise))[:, None]
        return [Term(scale * (rise - rest).sum(), slope)]

    return terms


def _information(s: hj.Scenario) -> peer.Terms:
    """The logarithm of the inverse of one target's bound. On a centred grid b is normal to ḃ."""
    columns = (np.arange(s.elements[1]) - (s.elements[1] - 1) / 2) * s.pitch
    aperture = np.mean((2 * np.pi * np.cos(s.targets) * columns) ** 2)
    offset = np.log(2 * s.snapshots * s.echo_gain * np.prod(s.elements))

    def terms(heard: np.ndarray, power: float) -> list[Term]:
        (found,) = peer.sensing(heard, power, aperture)
        return [found._replace(value=found.value + offset)]

    return terms


def cases(draws: int, seed: int = 2) -> dict[str, Case]:
    base = hj.Scenario(harvest_floor=goals.FLOOR)
    efficient = base.replace(objective="energy_efficiency")
    diode = base.replace(objective="dc_harvest", rate_floor=4, harvest_floor=0, **DIODE)
    sensing = base.replace(objective="crb", targets="20deg", rate_floor=4)
    return {
        "energy_efficiency": Case(efficient.sample(seed, draws), None, _efficiency(efficient)),
        "dc_harvest": Case(diode.sample(seed, draws), None, _dc_harvest(diode)),
        "secrecy": Case(base.replace(objective="secrecy").sample(seed, draws), None, peer.secrecy),
        "crb": Case(sensing.sample(seed, draws), None, _information(sensing), True),
    }


def main() -> None:
    args = goals.arguments(__doc__, 16)
    chosen = {name: case for name, case in cases(args.draws).items() if args.only in name}
    rows = [{"goal": n} | signals.compared(c, args.peer_draws) for n, c in chosen.items()]
    goals.report("named", rows)


if __name__ == "__main__":
    main()
