"""Rate splitting: each user also gets a share of a common stream, and the least total counts."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class LeastTotal(hj.Objective):
    def terms(self, e):
        return rates(e)[0] + e.variables["share"]


class CommonIsDecoded(hj.Constraint):
    def slack(self, e):
        return rates(e)[1] - e.variables["share"].sum()


def rates(e):
    """Of each user's own stream, and of the common one, which is the last beam, at each user."""
    heard = (e.signals * e.signals.conj()).real / e.noise[:, None]
    others = 1 + (heard[:, :3] * (1 - jnp.eye(3))).sum(1)
    own = jnp.diagonal(heard)
    return jnp.log2(1 + own / others), jnp.log2(1 + heard[:, 3] / (own + others))


def pose(draws):
    drawn = hj.Scenario(elements=(4, 4), feeds=2, id_users=3, eh_users=0, extra_beams=1).sample(
        0, draws
    )
    shares = {"share": hj.Variable(shape=3, low=0, high=20)}
    return drawn.replace(variables=shares, objective=LeastTotal(), constraints=CommonIsDecoded())


def show(problem):
    levels = np.arange(0, 31, 6)
    best = hj.solve(problem.replace(power=hj.dbm(levels)[:, None]))
    plt.plot(levels, best.objective.mean(1), "o-", label="least total")
    plt.plot(
        levels, best.variables["share"].mean((1, 2)), "s-", label="a share of the common stream"
    )
    plt.gca().set(xlabel="Power (dBm)", ylabel="Rate (bit/s/Hz)")
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
