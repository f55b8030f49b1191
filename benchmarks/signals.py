"""Goals of one's own: `Joint` against SLSQP, one core each. NumPy judges both.

The time is that of 8 starts, and the objective that of 16.
"""

import os
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj
from benchmarks import common, goals
from benchmarks import slsqp_signals as peer

PEER_STARTS, RATE_FLOOR = 16, 4.0


def _rate(heard: jax.Array, beam: int) -> jax.Array:
    """From the powers of all beams over the noise."""
    return jnp.log2(1 + heard[beam] / (1 + jnp.delete(heard, beam).sum()))


def _powers(signals: jax.Array) -> jax.Array:
    return signals.real**2 + signals.imag**2


class Secrecy(hj.Objective):
    """The least lead of a user's rate on that at which a harvesting user could decode its beam."""

    noise: float

    def terms(self, e: hj.Evaluation) -> jax.Array:
        heard = _powers(e.signals[2:]) / self.noise
        return jnp.stack([e.rates[k] - _rate(heard[g], k) for k in (0, 1) for g in (0, 1)])


class Sensing(hj.Objective):
    """Less the logarithm of the Cramér-Rao bound on a target's angle, but for a constant."""

    noise: float

    def value(self, e: hj.Evaluation) -> jax.Array:
        a, da = e.signals[-2:]
        gain, bend = _powers(a).sum(), _powers(da).sum()
        fisher = peer.APERTURE * gain + bend - _powers((a.conj() * da).sum()) / gain
        return jnp.log(fisher / self.noise)


class Efficiency(hj.Objective):
    """The logarithm of the energy efficiency."""

    budget: float

    def value(self, e: hj.Evaluation) -> jax.Array:
        return jnp.log(e.sum_rate / (e.feed_power / self.budget + peer.IDLE))


class TwoAntennas(hj.Objective):
    """The sum-rate with two more receivers, each with two probes and two of the last four beams."""

    noise: float

    def value(self, e: hj.Evaluation) -> jax.Array:
        def log_det(heard: jax.Array) -> jax.Array:
            own = 1 + _powers(heard).sum(1) / self.noise
            return jnp.log2(
                own[0] * own[1] - _powers((heard[0] * heard[1].conj()).sum()) / self.noise**2
            )

        found = e.sum_rate
        for first in (0, 2):
            heard = e.signals[4 + first : 6 + first]
            found += log_det(heard) - log_det(heard * ((np.arange(6)[None] - first) // 2 != 1))
        return found


class Case(NamedTuple):
    """`is_logarithm` says whether a difference in the objective is a relative one already."""

    problem: hj.Problem
    objective: hj.Objective | None
    terms: peer.Terms
    is_logarithm: bool = False


def target(draws: int, seed: int = 0) -> np.ndarray:
    """`[draws, 2, 25]`: the channel to a far target at a random angle, and its derivative."""
    sines = np.random.default_rng(seed).uniform(-0.8, 0.8, (draws, 1))
    columns = np.tile(np.arange(5) - 2, 5)
    a = 1e-4 * np.exp(0.5j * np.pi * columns * sines)
    return np.stack([a, 1j * columns * a], 1)


def cases(draws: int, seed: int = 2) -> dict[str, Case]:
    problem = hj.Scenario(harvest_floor=goals.FLOOR).sample(seed, draws)
    antennas, noise = hj.Scenario(id_users=4).sample(seed + 1, draws).h_id, float(problem.noise)
    sensing = problem.replace(h_probe=target(draws, seed), rate_floor=RATE_FLOOR, extra_beams=2)
    crowded = problem.replace(h_probe=antennas, extra_beams=4)
    return {
        "secrecy": Case(problem, Secrecy(noise=noise), peer.secrecy),
        "Cramér-Rao bound": Case(sensing, Sensing(noise=noise), peer.sensing, True),
        "energy efficiency": Case(
            problem.replace(extra_beams=0), Efficiency(budget=goals.POWER), peer.efficiency, True
        ),
        "receivers of two antennas": Case(crowded, TwoAntennas(noise=noise), peer.two_antennas),
    }


def judged(case: Case, found: hj.Solution) -> np.ndarray:
    """Each design's objective, by the peer's arithmetic."""
    w, psi = np.asarray(found.w) / float(case.problem.power) ** 0.5, np.asarray(found.psi)
    each = zip(peer.unit_draws(case.problem), w, psi, strict=True)
    return np.array([peer.judged(draw, case.terms, *design) for draw, *design in each])


def best_known(case: Case, draws: int) -> np.ndarray:
    some = peer.unit_draws(case.problem)[:draws]
    return np.array([peer.best_of(draw, case.terms, PEER_STARTS) for draw in some])


def lead(case: Case, mine: np.ndarray, theirs: np.ndarray) -> float:
    """Relative, in the mean over the draws that both serve."""
    both = np.isfinite(mine + theirs)
    return (mine - theirs)[both].mean() / (1 if case.is_logarithm else theirs[both].mean())


def compared(case: Case, peer_draws: int) -> dict[str, Any]:
    def ours() -> hj.Solution:
        return hj.solve(case.problem, objective=case.objective)

    first, found = common.timed(ours)
    with common.one_core():
        before = common.timed(ours)[0]
        slow, theirs = common.timed(best_known, case, peer_draws)
        fast = (before + common.timed(ours)[0]) / 2 / len(found.status)
    slow *= goals.PEER_STARTS / PEER_STARTS / len(theirs)
    mine = judged(case, found)[: len(theirs)]
    return goals.row(found, first, fast, slow, lead(case, mine, theirs), mine, theirs)


def main() -> None:
    args = goals.arguments(__doc__, 16)
    chosen = {name: case for name, case in cases(args.draws).items() if args.only in name}
    goals.report("signals", [{"goal": n} | compared(c, args.peer_draws) for n, c in chosen.items()])


if __name__ == "__main__":
    main()
