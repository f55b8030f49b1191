"""A surface of 16 elements, each of which splits its energy between a user on either side."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class BothSides(hj.Link):
    incident: complex
    onward: complex

    def channels(self, h, v):
        weights = jnp.stack([jnp.cos(v["split"]), jnp.sin(v["split"])]) * jnp.exp(1j * v["phase"])
        return h + (self.onward * weights) @ self.incident


def pose(draws):
    drawn = np.random.default_rng(0).normal(size=(draws, 5, 19, 2)) @ [1, 1j] / 2**0.5
    split = hj.Variable(shape=16, low=0, high=np.pi / 2)
    phase = hj.Variable(shape=(2, 16), low=0, high=2 * np.pi, periodic=True)
    return hj.Problem(
        h_id=drawn[:, :2, :3] * [[1], [0]],  # the surface blocks the second user's direct path
        power=1.0,
        noise=0.1,
        variables={"split": split, "phase": phase},
        link=BothSides(
            incident=hj.PerDraw(0.2 * drawn[:, 2:, 3:].mT), onward=hj.PerDraw(drawn[:, :2, 3:])
        ),
    )


def show(problem):
    first = np.linspace(0.05, 0.95, 9)[:, None, None]
    rates = hj.solve(problem.replace(weights=np.concatenate([first, 1 - first], 2))).rates.mean(1)
    plt.plot(*rates.T, "o-")
    plt.gca().set(xlabel="Rate by reflection (bit/s/Hz)", ylabel="Rate by transmission (bit/s/Hz)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
