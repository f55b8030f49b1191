"""Time switching: two beams send data for a share of the time, and a third sends power after."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class DataRate(hj.Objective):
    def value(self, e):
        heard = (e.signals * e.signals.conj()).real[:2, :2]
        sinr = jnp.diagonal(heard) / (jnp.diagonal(heard[:, ::-1]) + e.noise)
        return e.variables["share"] * jnp.log2(1 + sinr).sum()


class Slots(hj.Constraint):
    floor: float  # the mean watts that each user harvests
    peak: float = 0.01  # the most watts in either slot

    def slack(self, e):
        sent, heard = (e.w * e.w.conj()).real.sum(0), (e.signals * e.signals.conj()).real[:, 2]
        harvested = (1 - e.variables["share"]) * heard
        return [harvested - self.floor, self.peak - sent[:2].sum(), self.peak - sent[2]]


def pose(draws):
    near = hj.Scenario(
        elements=(4, 4), feeds=3, eh_users=0, id_distance="5-10m", id_exponent=2.2, noise="-60dBm"
    )
    return near.sample(0, draws).replace(
        power=0.02,  # of both slots together
        extra_beams=1,
        variables={"share": hj.Variable(low=0, high=1)},
        objective=DataRate(),
        constraints=Slots(floor=2e-7),
    )


def show(problem):
    floors = np.linspace(0.05, 0.5, 6)
    rates = [
        hj.solve(problem.replace(constraints=Slots(floor=1e-6 * x))).objective.mean()
        for x in floors
    ]
    plt.plot(floors, rates, "o-")
    plt.gca().set(xlabel="Harvest floor (µW)", ylabel="Sum-rate (bit/s/Hz)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
