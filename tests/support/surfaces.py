"""Other surfaces in plain NumPy, for one draw at a time."""

import jax.numpy as jnp
import numpy as np

import holojax as hj
from tests.support.compare import assert_close
from tests.support.reference import host, rows

ANTENNA = {"waveguide": "strips", "feeds": 5, "strip_share": 0.3, "response": "lorentzian"}
SMALL_ANTENNA = ANTENNA | {"elements": (3, 3), "feeds": 3, "harvest_floor": 2e-8}
SMALL_STACK = {"elements": (2, 3), "feeds": 3, "layers": 2, "pitch": 0.5, "response": "phase"}
WEIGHTS = {
    "amplitude": lambda psi: psi + 0j,
    "lorentzian": lambda psi: (1j + np.exp(2j * np.pi * psi)) / 2,
    "phase": lambda psi: np.exp(2j * np.pi * psi),
}


class Drifting(hj.Response):
    """An element whose phase turns as its amplitude rises."""

    drift: float = 2.0

    def weight(self, psi, frequency):
        return psi * jnp.exp(1j * self.drift * frequency * psi)


def weights(response, psi):
    psi = np.asarray(psi, float)
    if isinstance(response, Drifting):
        return psi * np.exp(1j * response.drift * psi)
    return WEIGHTS[response](psi)


class Reflecting(hj.Surface):
    """The last L rows of the feed are a direct path."""

    blockage: float = 1.0

    def settings(self, feed):
        return feed.shape[-2] - feed.shape[-1]

    def transfer(self, q, feed):
        return jnp.concatenate([q[:, None] * feed[: len(q)], self.blockage * feed[len(q) :]])


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def antenna(s, frequency=1.0):
    """Q, S and the mutual resistance by coupled-mode theory, with one feed for each strip."""
    row, column = np.divmod(np.arange(np.prod(s.elements)), s.elements[1])
    pitch, others = s.pitch * frequency, 1 - np.eye(len(row))
    gamma, rho = s.strip_share, 1 - s.strip_share - s.heat_share
    u = 1j if s.response == "lorentzian" else 1
    guide = s.attenuation / frequency + 2j * np.pi * s.refractive_index
    kr = 2 * np.pi * pitch * np.hypot(row[:, None] - row, column[:, None] - column) + 1 - others
    mutual = others * 1j * np.exp(-1j * kr) / kr * (s.coupling != "none")
    along = np.exp(-guide * pitch * abs(column[:, None] - column)) * (row[:, None] == row) * others
    lit = np.exp(-guide * pitch * (column + 1))[:, None] * (row[:, None] == np.arange(s.feeds))
    feed = np.sqrt(2 * gamma * rho) * lit / u
    return feed, -(gamma * along + rho * mutual) / u, 1 - others + mutual.real


def through_network(q, feed, interaction):
    return np.linalg.solve(np.eye(len(q)) - q[:, None] * interaction, q[:, None] * feed)


def transfer(surface, q, feed):
    if isinstance(surface, hj.Network):
        return through_network(q, feed, surface.interaction)
    if isinstance(surface, hj.Stack):
        layers = q.reshape(-1, len(feed))
        found = np.diag(layers[0]) @ feed
        for weights, between in zip(layers[1:], surface.between, strict=True):
            found = np.diag(weights) @ between @ found
        return found
    if isinstance(surface, Reflecting):
        return np.r_[q, np.full(feed.shape[1], surface.blockage)][:, None] * feed
    return q.reshape(feed.shape) * feed


def check(problem, solution, slack=1e-6):
    """The rates, the harvest and the powers are what the solution says, and within their limits."""
    p, s = host((problem, solution))
    assert s.feasible.any() and (s.psi >= 0).all() and (s.psi <= 1).all()
    for i in np.flatnonzero(s.feasible):
        x = transfer(p.surface, WEIGHTS[p.response](s.psi[i].astype(float)), p.feed) @ s.w[i]
        at_id, at_eh = (abs(r[i] @ x) ** 2 for r in rows(p))
        own = at_id.diagonal()
        rates = np.log2(1 + own / (at_id.sum(1) - own + p.noise))
        assert_close(s.rates[i], rates, 10 * slack, 10 * slack)
        assert_close(s.harvested[i], p.efficiency * at_eh.sum(1), 10 * slack)
        assert (p.efficiency * at_eh.sum(1) >= p.harvest_floor * (1 - slack)).all()
        assert p.rate_floor is None or (rates >= p.rate_floor * (1 - slack)).all()
        spent = {"feed": [s.w[i]], "radiated": [x], "both": [s.w[i], x]}[p.power_limit]
        assert max(np.linalg.norm(each) ** 2 for each in spent) <= p.power * (1 + slack)
