"""Two receivers, each with two antennas and two streams. The antennas are probes."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


def log_det(heard):
    """Of I + heard heardᴴ, for two antennas."""
    own = 1 + (heard * heard.conj()).real.sum(1)
    cross = (heard[0] * heard[1].conj()).sum()
    return jnp.log2(own[0] * own[1] - (cross * cross.conj()).real)


class SumRate(hj.Objective):
    noise: float

    def value(self, e):
        first, second = e.signals.reshape(2, 2, 4) / jnp.sqrt(self.noise)
        return log_det(first) - log_det(first[:, 2:]) + log_det(second) - log_det(second[:, :2])


def pose(draws):
    drawn = hj.Scenario(elements=(4, 4), feeds=4, id_users=4, eh_users=0).sample(0, draws)
    hardware = {"feed": drawn.feed, "coupling": drawn.coupling, "power": drawn.power}
    return hj.Problem(h_probe=drawn.h_id, objective=SumRate(noise=1e-11), **hardware)


def show(problem):
    levels = np.arange(-10, 21, 6)
    plt.plot(
        levels, hj.solve(problem.replace(power=hj.dbm(levels)[:, None])).objective.mean(1), "o-"
    )
    plt.gca().set(xlabel="Power (dBm)", ylabel="Sum-rate (bit/s/Hz)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
