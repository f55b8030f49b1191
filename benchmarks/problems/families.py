"""Problems drawn at random, on the public interface alone.

A *family* fixes all that a compiled program depends on: the sizes, the hardware, the kind of goal
and the kinds of limit. Each of its draws has its own units, signal to noise ratios, clustering,
limits and coefficients of the goal. Every limit is one that a known design keeps.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import holojax as hj

HARDWARE = (
    "amplitude",
    "digital",
    "lorentzian",
    "radiated",
    "phase",
    "network",
    "drifting",
    "stack of phases",
    "both limits",
    "direct path",
    "stack of amplitudes",
)
GOALS = ("least", "sum", "least", "sum_rate", "sum", "min_rate", "least", "efficiency", "power")
"""Families take these and the hardware in turn, so 99 in a row hold every pair."""
LIMITS = ("harvest_floor", "rate_floor", "feed_limit", "caps")
OWN_GOALS = ("least", "sum", "efficiency")


class Ratios(hj.Objective):
    """The least of some weighted sums of log-ratios of what any receiver hears from any beams."""

    ratios: int
    sums: int

    def terms(self, e: hj.Evaluation) -> Any:
        heard = (e.signals.real**2 + e.signals.imag**2).ravel()
        count = 2 * self.ratios * len(heard)
        gains = e.draw_values[:count].reshape(2, self.ratios, -1)
        weights = e.draw_values[count : count + self.sums * self.ratios].reshape(self.sums, -1)
        wanted, unwanted = (gains * heard[None, None]).sum(-1)
        return (weights * jnp.log1p(wanted / (1 + unwanted))[None]).sum(1)


class Efficiency(hj.Objective):
    def value(self, e: hj.Evaluation) -> Any:
        return e.sum_rate / (e.feed_power + e.draw_values[0])


class Caps(hj.Constraint):
    """On the watts that each of the last `probes` receivers hears."""

    probes: int

    def slack(self, e: hj.Evaluation) -> Any:
        heard = e.signals[-self.probes :]
        return e.draw_values[-self.probes :] - (heard.real**2 + heard.imag**2).sum(1)


class Drifting(hj.Response):
    def weight(self, psi: Any, frequency: Any) -> Any:
        return psi * jnp.exp(2j * psi)


class BesideDirectPath(hj.Surface):
    """The first elements stand for a path that the surface does not touch."""

    def settings(self, feed: Any) -> int:
        return feed.shape[0] - feed.shape[1]

    def transfer(self, q: Any, feed: Any) -> Any:
        return jnp.concatenate([jnp.ones(feed.shape[1], q.dtype), q])[:, None] * feed


def _sum_of_ratios(ratios: int) -> Any:
    return lambda e: Ratios(ratios=ratios, sums=1).terms(e)[0]


class Family(NamedTuple):
    seed: int
    hardware: str
    goal: str
    limits: tuple[str, ...]
    users: int
    harvesters: int
    probes: int
    extra_beams: int
    feeds: int
    elements: int

    @staticmethod
    def of(seed: int) -> "Family":
        rng = np.random.default_rng([seed, 0])
        hardware, goal = HARDWARE[seed % len(HARDWARE)], GOALS[seed % len(GOALS)]
        limits = [name for name in LIMITS if rng.random() < 0.3]
        if goal == "power" and "rate_floor" not in limits:
            limits.append("rate_floor")
        users, feeds = int(rng.integers(2, 5)), int(rng.integers(2, 5))
        harvesters = int(rng.integers(1, 3)) * ("harvest_floor" in limits)
        listens = "caps" in limits or (goal in ("least", "sum") and rng.random() < 0.5)
        probes, extra = int(rng.integers(1, 3)) * listens, int(rng.integers(0, 3))
        elements = 6 if "stack" in hardware else int(rng.choice([8, 12, 16]))
        elements = feeds if hardware == "digital" else elements
        sizes = (users, harvesters, probes, extra, feeds, elements)
        return Family(seed, hardware, goal, tuple(limits), *sizes)

    def __str__(self) -> str:
        sizes = f"K{self.users} G{self.harvesters} M{self.probes} +{self.extra_beams}"
        parts = (self.goal, self.hardware, *self.limits, f"{sizes} L{self.feeds} N{self.elements}")
        return f"{self.seed}: {', '.join(parts)}"

    @property
    def receivers(self) -> int:
        return self.users + self.harvesters + self.probes

    @property
    def beams(self) -> int:
        return self.users + self.extra_beams

    def sample(self, draws: int) -> tuple[hj.Problem, dict[str, Any]]:
        """The problem, and the other arguments of `solve`. Draw i depends on i alone."""
        each = [self._draw(np.random.default_rng([self.seed, 2, i])) for i in range(draws)]
        drawn = {name: np.array([one[name] for one in each]) for name in each[0]}
        h, k, g = drawn["h"], self.users, self.harvesters
        problem = hj.Problem(
            h_id=h[:, :k],
            h_eh=h[:, k : k + g],
            h_probe=h[:, k + g :] if self.probes else None,
            extra_beams=self.extra_beams,
            harvest_floor=0.0,
            **{name: drawn[name] for name in ("feed", "power", "noise", "weights")},
            **self._hardware(np.random.default_rng([self.seed, 1])),
        )
        known = _known_design(problem, drawn)
        options: dict[str, Any] = {"objective": self._objective()}
        if self.hardware == "digital":
            options["fixed_psi"] = np.ones(self.elements)
        limits = {
            "harvest_floor": known.harvested * drawn["looseness"][:, k : k + g],
            "rate_floor": known.rates * drawn["looseness"][:, :k],
            "feed_limit": np.asarray(known.feed_powers).max(1, keepdims=True),
        }
        values = drawn["values"]
        if "caps" in self.limits:
            heard = (abs(np.asarray(known.signals)[:, k + g :]) ** 2).sum(2)
            values = np.hstack([values, heard / drawn["looseness"][:, k + g :]])
            options["constraints"] = Caps(probes=self.probes)
        chosen = {name: x for name, x in limits.items() if name in self.limits}
        is_read = self.goal in OWN_GOALS or "caps" in self.limits
        return problem.replace(**chosen, draw_values=values if is_read else None), options

    def judged(self, problem: hj.Problem, found: hj.Solution) -> np.ndarray:
        return np.asarray(found.objective)

    def _objective(self) -> Any:
        if self.goal == "least":
            return Ratios(ratios=2 * self.users, sums=self.users)
        if self.goal == "sum":
            return _sum_of_ratios(2 * self.users)
        return Efficiency() if self.goal == "efficiency" else self.goal

    def _hardware(self, rng: np.random.Generator) -> dict[str, Any]:
        mixing = np.linalg.qr(_normal(rng, 2, self.elements, self.elements))[0]
        return {
            "amplitude": {},
            "digital": {},
            "lorentzian": {"response": "lorentzian"},
            "phase": {"response": "phase"},
            "drifting": {"response": Drifting()},
            "radiated": {"power_limit": "radiated"},
            "both limits": {"power_limit": "both"},
            "network": {
                "response": "lorentzian",
                "surface": hj.Network(interaction=0.3 * (mixing[0] + mixing[0].T)),
            },
            "stack of phases": {"response": "phase", "surface": hj.Stack(between=mixing)},
            "stack of amplitudes": {"surface": hj.Stack(between=mixing[:1])},
            "direct path": {"response": "phase", "surface": BesideDirectPath()},
        }[self.hardware]

    def _draw(self, rng: np.random.Generator) -> dict[str, Any]:
        n, rows = self.elements, self.receivers
        power, noise = 10 ** rng.uniform(-4, 3), 10 ** rng.uniform(-14, 0)
        snr = 10 ** (rng.uniform(-0.5, 3.5) + rng.uniform(-0.7, 0.7, (rows, 1)))
        apart = 10 ** rng.uniform(-2, 0) if rng.random() < 0.5 else 1  # half are clustered
        h = np.sqrt(1 - apart) * _normal(rng, 1, n) + np.sqrt(apart) * _normal(rng, rows, n)
        is_digital = self.hardware == "digital"
        feed = np.eye(n) + 0j if is_digital else _normal(rng, n, self.feeds) / np.sqrt(n)
        idle_power = [power * 10 ** rng.uniform(-3, 0)]
        return {
            "h": h * np.sqrt(snr * noise / power),
            "feed": feed,
            "power": power,
            "noise": np.full(self.users, noise),
            "weights": rng.uniform(0.2, 1, self.users),
            "values": self._ratios(rng, noise) if self.goal in ("least", "sum") else idle_power,
            "looseness": 10 ** -rng.uniform(0, 1, rows),
            "known_psi": np.ones(n) if is_digital else rng.random(3 * n),
            "known_mix": _normal(rng, rows, self.beams),
            "known_loading": 10 ** rng.uniform(-2, 1),
        }

    def _ratios(self, rng: np.random.Generator, noise: float) -> np.ndarray:
        """Each user's own beam gives one ratio, and as many more are of any beam at any receiver.

        Where those are all the users' ratios of the last beam, it is a stream that they share.
        """
        k, own = self.users, np.arange(self.users)
        is_shared, is_added = rng.random(2) < [0.4, 0.5]
        receiver = np.r_[own, own if is_shared else rng.integers(self.receivers, size=k)]
        beam = np.r_[own, [self.beams - 1] * k if is_shared else rng.integers(self.beams, size=k)]
        disturbs = rng.random((2 * k, self.beams)) < rng.choice([0.6, 1])
        disturbs[:k, -1] &= not is_shared
        disturbs[np.arange(2 * k), beam] = False
        gains = np.zeros((2, 2 * k, self.receivers, self.beams))
        gains[0, np.arange(2 * k), receiver, beam] = 1
        gains[1, np.arange(2 * k), receiver] = disturbs
        weights = rng.uniform(0.3, 1, 2 * k)
        weights[k:] *= 1 if is_shared else rng.choice([1, -0.3], k)
        terms = np.hstack([np.ones((k, k)) if is_added else np.eye(k), np.eye(k)])
        terms = np.ones((1, 2 * k)) if self.goal == "sum" else terms
        return np.r_[gains.ravel() / noise, (terms * weights).ravel()]


def _normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _known_design(problem: hj.Problem, drawn: dict[str, np.ndarray]) -> hj.Evaluation:
    """Random settings, and beams that serve the users and harvesters and avoid the probes."""
    k, served = problem.sizes["K"], problem.sizes["K"] + problem.sizes["G"]
    psi, feeds = drawn["known_psi"][:, : problem.settings], problem.sizes["L"]
    each_feed = np.eye(feeds)[:, None, :, None] * np.eye(1, problem.beams) + 0j
    h = np.moveaxis(np.asarray(hj.evaluate(problem, each_feed, psi).signals)[..., 0], 0, -1)
    h = h / np.linalg.norm(h, axis=-1, keepdims=True)
    row = np.arange(h.shape[1])[:, None]
    wanted = np.where(row < k, np.eye(len(row), problem.beams), drawn["known_mix"] * (row < served))
    gram = h @ h.conj().mT + drawn["known_loading"][:, None, None] * np.eye(len(row))
    w = h.conj().mT @ np.linalg.solve(gram, wanted)
    got = hj.evaluate(problem, w, psi)
    fed, radiated = np.asarray(got.feed_power), np.asarray(got.radiated_power)
    spent = {"feed": fed, "radiated": radiated, "both": np.maximum(fed, radiated)}
    share = drawn["power"] / spent[problem.power_limit]
    return hj.evaluate(problem, w * np.sqrt(0.9 * share)[:, None, None], psi)
