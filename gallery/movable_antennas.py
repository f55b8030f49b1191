"""Four antennas that move on a line of four wavelengths, at least half a wavelength apart."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Moving(hj.Link):
    gains: complex  # [users, paths]
    sines: float  # of the paths' directions

    def channels(self, h, v):
        phases = jnp.exp(2j * jnp.pi * self.sines[..., None] * v["x"][None, None])
        return h * (self.gains[..., None] * phases).sum(1)


class Spacing(hj.Constraint):
    def slack(self, e):
        return jnp.diff(e.variables["x"]) - 0.5


def pose(draws):
    real, imaginary, angles = np.moveaxis(
        np.random.default_rng(0).normal(size=(draws, 3, 3, 4)), 1, 0
    )
    link = Moving(
        gains=hj.PerDraw((real + 1j * imaginary) / 8**0.5), sines=hj.PerDraw(np.sin(angles))
    )
    x = hj.Variable(shape=4, low=np.arange(4) / 2, high=2.5 + np.arange(4) / 2)
    return hj.Problem(
        h_id=np.ones((draws, 3, 4)),
        power=1.0,
        noise=0.1,
        variables={"x": x},
        link=link,
        constraints=Spacing(),
    )


def show(problem):
    still = hj.solve(problem, fixed_variables={"x": 1 + np.arange(4) * 0.51})
    plt.ecdf(hj.solve(problem).sum_rate, label="movable")
    plt.ecdf(still.sum_rate, label="fixed")
    plt.gca().set(xlabel="Sum-rate (bit/s/Hz)", ylabel="Share of the draws")
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
