"""A multisine for a rectenna, whose diode gains from peaks. The tones are the states."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Current(hj.Objective):
    second: float = 0.17  # amperes per watt
    fourth: float = 957.0  # amperes per watt²

    def value(self, e):
        tones = e.signals[:, 0, 0] / len(e.signals) ** 0.5  # each has a share of the mean power
        square = jnp.convolve(tones, tones)
        power, peaks = (tones * tones.conj()).real.sum(), (square * square.conj()).real.sum()
        return self.second * power + 1.5 * self.fourth * peaks


def pose(draws):
    band = {"subcarriers": 8, "bandwidth": "10MHz", "rician_factor": 0.0, "power": "1W"}
    tones = hj.Scenario(elements=(3, 3), feeds=2, id_users=0, eh_users=1, harvest_floor=0, **band)
    return tones.sample(0, draws).replace(objective=Current())


def show(problem):
    tones = hj.evaluate(problem, hj.solve(problem)).signals[0, :, 0, 0] / 8**0.5
    time = np.linspace(0, 1.6, 400)
    plt.plot(time, 1e6 * abs(np.exp(2j * np.pi * 1.25 * np.outer(time, np.arange(8))) @ tones) ** 2)
    plt.gca().set(xlabel="Time (µs)", ylabel="Envelope, first draw (µW)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
