"""Random problems with variables of their own, or with a mask, each judged in plain NumPy.

As in `families.py`, a family fixes the sizes, and each draw has its own units and signal to noise
ratio.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import holojax as hj

KINDS = ("stack with powers only", "moving antennas", "several transmitters", "time split")
PATHS = 4
SLACK = 1e-6


class Moving(hj.Link):
    """Each user hears a few paths, whose phases turn as an antenna moves along a line."""

    gains: Any
    sines: Any

    def channels(self, h: Any, v: Any) -> Any:
        turns = self.sines[..., None] * v["x"]
        return h * (self.gains[..., None] * jnp.exp(2j * jnp.pi * turns)).sum(1)


class Spacing(hj.Constraint):
    least: float = 0.5

    def slack(self, e: hj.Evaluation) -> Any:
        return jnp.diff(e.variables["x"]) - self.least


class OwnBudgets(hj.Constraint):
    watts: Any

    def slack(self, e: hj.Evaluation) -> Any:
        return self.watts - e.feed_powers.reshape(len(self.watts), -1).sum(1)


def _slots(e: hj.Evaluation) -> tuple[Any, Any, Any]:
    """What each receiver hears from each beam, the number of users, and the data's share."""
    return e.signals.real**2 + e.signals.imag**2, len(e.noise), e.variables["share"]


class DataRate(hj.Objective):
    """The first beams send data for a share of the time, and the last sends power for the rest."""

    def value(self, e: hj.Evaluation) -> Any:
        heard, k, share = _slots(e)
        own = jnp.diagonal(heard)[:k]
        return (
            share * jnp.log2(1 + own / ((heard[:k, :k] * (1 - jnp.eye(k))).sum(1) + e.noise)).sum()
        )


class MeanHarvest(hj.Constraint):
    """It also keeps each slot within `watts`."""

    floors: Any
    watts: Any

    def slack(self, e: hj.Evaluation) -> Any:
        (heard, k, share), sent = _slots(e), (e.w.real**2 + e.w.imag**2).sum(0)
        spare = [self.watts - sent[:k].sum(), self.watts - sent[k]]
        return jnp.hstack([(1 - share) * heard[k:, k] - self.floors, *spare])


def _normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _rates(heard: np.ndarray, noise: np.ndarray) -> np.ndarray:
    own = np.eye(*heard.shape[1:])
    return np.log2(1 + (heard * own).sum(2) / ((heard * (1 - own)).sum(2) + noise))


class Family(NamedTuple):
    """`count` is of the layers, the transmitters or the harvesting users."""

    seed: int
    kind: str
    users: int
    feeds: int
    elements: int
    count: int
    goal: str = "sum_rate"

    @staticmethod
    def of(seed: int) -> "Family":
        rng, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]
        users, count, more = (int(x) for x in rng.integers([2, 2, 0], [5, 4, 3]))
        feeds, elements = {
            "stack with powers only": (users, int(rng.choice([9, 16, 25]))),
            "moving antennas": (users + more + 1,) * 2,
            "several transmitters": (
                count * (2 + more),
                count * (2 + more) * (1 + 2 * (seed // 4 % 2)),
            ),
            "time split": (users + more, int(rng.choice([8, 12, 16]))),
        }[kind]
        users = max(users, count) if kind == "several transmitters" else users
        return Family(seed, kind, users, feeds, elements, count - (kind == "time split"))

    def __str__(self) -> str:
        return (
            f"{self.seed}: {self.kind}, K{self.users} L{self.feeds} N{self.elements} x{self.count}"
        )

    def sample(self, draws: int) -> tuple[hj.Problem, dict[str, Any]]:
        """The problem, and the other arguments of `solve`. Draw i depends on i alone."""
        each = [self._draw(np.random.default_rng([self.seed, 2, i])) for i in range(draws)]
        drawn = {name: np.array([one[name] for one in each]) for name in each[0]}
        k, n, feeds, rng = (
            self.users,
            self.elements,
            self.feeds,
            np.random.default_rng([self.seed, 1]),
        )
        h, power = drawn["h"], drawn["power"]
        fields = {"h_id": h[:, :k], "power": power, "noise": drawn["noise"]}
        fields["feed"] = _normal(rng, n, feeds) / np.sqrt(n)
        if self.kind == "stack with powers only":
            between = np.linalg.qr(_normal(rng, self.count - 1, n, n))[0]
            fields |= {
                "surface": hj.Stack(between=between),
                "response": "phase",
                "beam_mask": "diagonal",
            }
        elif self.kind == "moving antennas":
            homes = 0.75 * np.arange(n)
            fields |= {
                "feed": None,
                "h_id": abs(h[:, :k, :1]) * np.ones(n),
                "variables": {"x": hj.Variable(shape=n, low=homes, high=homes + 1)},
                "link": Moving(gains=hj.PerDraw(drawn["gains"]), sines=hj.PerDraw(drawn["sines"])),
                "constraints": Spacing(),
            }
        elif self.kind == "several transmitters":
            site, element = (np.arange(size) * self.count // size for size in (feeds, n))
            fields |= {
                "feed": None if n == feeds else fields["feed"] * (element[:, None] == site),
                "beam_mask": site[:, None] == np.arange(k) % self.count,
                "constraints": OwnBudgets(watts=hj.PerDraw(power[:, None] * drawn["budgets"])),
            }
        else:
            probes = h[:, k : k + self.count]
            floors = (
                drawn["need"] * power[:, None] * (abs(probes.conj() @ fields["feed"]) ** 2).sum(2)
            )
            fields |= {
                "h_probe": probes,
                "extra_beams": 1,
                "power": 3 * power,
                "variables": {"share": hj.Variable(low=0, high=1)},
                "objective": DataRate(),
                "constraints": MeanHarvest(floors=hj.PerDraw(floors), watts=hj.PerDraw(power)),
            }
        return hj.Problem(**fields), {}

    def _draw(self, rng: np.random.Generator) -> dict[str, Any]:
        k, rows = self.users, self.users + self.count
        power, noise = 10 ** rng.uniform(-4, 3), 10 ** rng.uniform(-14, 0)
        snr = 10 ** (rng.uniform(-0.5, 3) + rng.uniform(-0.5, 0.5, (rows, 1)))
        return {
            "h": _normal(rng, rows, self.elements) * np.sqrt(snr * noise / power),
            "power": power,
            "noise": np.full(k, noise),
            "gains": _normal(rng, k, PATHS) / np.sqrt(PATHS),
            "sines": np.sin(rng.uniform(-1, 1, (k, PATHS)) * np.pi / 2),
            "budgets": rng.uniform(0.3, 1, self.count) / self.count,
            "need": 10 ** rng.uniform(-2, -0.5, self.count) / self.count,
        }

    def judged(self, problem: hj.Problem, found: hj.Solution) -> np.ndarray:
        """Each design's objective, or NaN where it breaks a limit."""
        p, w, psi, v = jax.tree.map(np.asarray, (problem, found.w, found.psi, found.variables))
        h, sent, power = p.h_id, w if p.feed is None else p.feed @ w, abs(w) ** 2
        is_kept = power.sum((1, 2)) <= p.power * (1 + SLACK)
        is_kept &= ((psi >= 0) & (psi <= 1)).all(1)
        if p.beam_mask is not None:
            is_kept &= (w[:, ~p.beam_mask] == 0).all(1)
        if self.kind == "stack with powers only":
            q = np.exp(2j * np.pi * psi).reshape(len(w), self.count, -1, 1)
            sent = q[:, 0] * sent
            for i, between in enumerate(p.surface.between, 1):
                sent = q[:, i] * (between @ sent)
        elif p.feed is not None:
            sent = psi[..., None] * sent
        if self.kind == "moving antennas":
            x, ends = v["x"], p.variables["x"]
            turns = p.link.sines.array[..., None] * x[:, None, None]
            h = h * (p.link.gains.array[..., None] * np.exp(2j * np.pi * turns)).sum(2)
            is_kept &= (np.diff(x) >= 0.5 - SLACK).all(1) & (
                (x >= ends.low) & (x <= ends.high)
            ).all(1)
        if self.kind == "several transmitters":
            each = power.reshape(len(w), self.count, -1).sum(2)
            is_kept &= (each <= p.constraints[0].watts.array * (1 + SLACK)).all(1)
        value = _rates(abs(h.conj() @ sent[..., : self.users]) ** 2, p.noise).sum(1)
        if self.kind == "time split":
            limits, share = p.constraints[0], v["share"]
            harvest = (1 - share[:, None]) * abs(p.h_probe.conj() @ sent[..., -1:])[..., 0] ** 2
            slots = np.maximum(power[..., :-1].sum((1, 2)), power[..., -1].sum(1))
            is_kept &= (harvest >= limits.floors.array * (1 - 2 * SLACK)).all(1)
            is_kept &= (slots <= limits.watts.array * (1 + SLACK)) & (share >= 0) & (share <= 1)
            value *= share
        return np.where(is_kept, value, np.nan)
