"""A reflecting surface of 32 phases, beside a direct path from 4 antennas."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Reflecting(hj.Surface):
    """The users hear the antennas themselves, and then the elements."""

    def settings(self, feed):
        return len(feed) - 4

    def transfer(self, q, feed):
        return jnp.concatenate([feed[:4], q[:, None] * feed[4:]])


def pose(draws):
    drawn = np.random.default_rng(0).normal(size=(draws, 7, 36, 2)) @ [1, 1j] / 2**0.5
    feed = 0.1 * drawn[:, 3:].mT  # from the antennas to the elements
    feed[:, :4] = np.eye(4)
    return hj.Problem(
        h_id=drawn[:, :3], feed=feed, surface=Reflecting(), response="phase", power=1.0, noise=0.1
    )


def show(problem):
    levels = np.arange(-10, 21, 6)
    problem = problem.replace(power=0.1 * hj.db(levels)[:, None])
    direct = hj.Problem(h_id=problem.h_id[..., :4], power=problem.power, noise=0.1)
    plt.plot(levels, hj.solve(problem).sum_rate.mean(1), "o-", label="with the surface")
    plt.plot(levels, hj.solve(direct).sum_rate.mean(1), "s-", label="the direct path alone")
    plt.gca().set(xlabel="Power over noise (dB)", ylabel="Sum-rate (bit/s/Hz)")
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
