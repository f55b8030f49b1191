"""A beyond-diagonal surface: 16 elements in pairs, each pair a lossless, reciprocal two-port."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Pairs(hj.Surface):
    def transfer(self, q, feed, v):
        cos, sin = jnp.cos(v["angle"]), jnp.sin(v["angle"])
        turn = jnp.array([[cos, -sin], [sin, cos]]).T  # [pairs, 2, 2]
        blocks = (turn * q.reshape(-1, 1, 2)) @ turn.mT
        return (blocks[..., None] * feed.reshape(8, 1, 2, -1)).sum(2).reshape(feed.shape)


def pose(draws):
    drawn = np.random.default_rng(0).normal(size=(draws, 4, 16, 2)) @ [1, 1j] / 2**0.5
    angle = hj.Variable(shape=8, low=0, high=np.pi, periodic=True)
    hardware = {"feed": drawn[:, 2:].mT / 4, "response": "phase", "surface": Pairs()}
    return hj.Problem(
        h_id=drawn[:, :2], power=1.0, noise=0.1, variables={"angle": angle}, **hardware
    )


def show(problem):
    plt.ecdf(hj.solve(problem).sum_rate, label="pairs")
    plt.ecdf(hj.solve(problem, fixed_variables={"angle": 0.0}).sum_rate, label="diagonal")
    plt.gca().set(xlabel="Sum-rate (bit/s/Hz)", ylabel="Share of the draws")
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
