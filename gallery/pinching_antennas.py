"""Two waveguides of 20 m under a ceiling, each of which radiates where it is pinched."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj

WAVELENGTH, INDEX, HEIGHT, GUIDES = 0.0107, 1.4, 3.0, np.array([-2.0, 2.0])


class Pinched(hj.Link):
    users: float  # [users, 2], in metres along and across

    def channels(self, h, v):
        along, across = self.users[:, :1] - v["x"][None], self.users[:, 1:] - GUIDES[None]
        distance = jnp.sqrt(along**2 + across**2 + HEIGHT**2)
        return h * jnp.exp(2j * jnp.pi * (distance + INDEX * v["x"][None]) / WAVELENGTH) / distance


def pose(draws):
    users = np.random.default_rng(0).uniform([0, -5], [20, 5], (draws, 2, 2))
    return hj.Problem(
        h_id=np.full((draws, 2, 2), WAVELENGTH / (4 * np.pi)),
        power="10dBm",
        noise="-90dBm",
        variables={"x": hj.Variable(shape=2, low=0, high=20)},
        link=Pinched(users=hj.PerDraw(users)),
    )


def show(problem):
    plt.hlines(GUIDES, 0, 20, "0.7")
    plt.plot(hj.solve(problem).variables["x"][0], GUIDES, "s", label="pinches")
    plt.plot(*problem.link.users.array[0].T, "o", label="users of the first draw")
    plt.gca().set(xlabel="Along (m)", ylabel="Across (m)", ylim=(-5.5, 5.5))
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
