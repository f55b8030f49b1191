"""Channels that are estimated from pilots, and a design that knows their error."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Piloted(hj.Scenario):
    pilot_power: float = 0.1  # of each user, summed over its symbols

    def estimate(self, key, draws=None, *, first=0):
        truth, variance = self.sample(key, draws, first=first), self.noise / self.pilot_power
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(1), first + jnp.arange(draws))
        noise = jax.vmap(lambda own: jax.random.normal(own, truth.h_id.shape[1:], complex))(keys)
        heard = truth.h_id + variance**0.5 * noise
        gain = jnp.maximum((abs(heard) ** 2).mean(-1) - variance, 0.1 * variance)
        kept = gain / (gain + variance)  # the linear estimate of least mean square error
        return truth.replace(h_id=kept[..., None] * heard, id_error=kept * variance)


SCENARIO = Piloted(elements=(4, 4), feeds=3, eh_users=0, coupling="none")


def pose(draws):
    return SCENARIO.estimate(0, draws)


def show(problem):
    levels = np.arange(0, 41, 8)
    trials = [
        hj.simulate(SCENARIO.replace(pilot_power=x), len(problem.h_id)) for x in hj.dbm(levels)
    ]
    plt.plot(levels, [t.true_sum_rate.mean() for t in trials], "o-", label="on the true channels")
    plt.plot(levels, [t.solution.sum_rate.mean() for t in trials], "s-", label="as designed")
    plt.gca().set(xlabel="Pilot power (dBm)", ylabel="Sum-rate (bit/s/Hz)")
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
