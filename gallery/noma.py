"""Non-orthogonal multiple access: a user decodes and removes the streams of all weaker users."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class WeightedSum(hj.Objective):
    def value(self, e):
        return jnp.array([3.0, 2.0, 1.0]) @ e.variables["rate"]


class Decoded(hj.Constraint):
    def slack(self, e):
        heard = (e.signals * e.signals.conj()).real / e.noise[:, None]
        later = heard @ np.tri(3, k=-1)  # what is left once a stream and those before it are gone
        spare = jnp.log2(1 + heard / (1 + later)) - e.variables["rate"][None]
        return spare[np.tril_indices(3)]


def pose(draws):
    drawn = hj.Scenario(elements=(4, 4), feeds=2, id_users=3, eh_users=0).sample(0, draws)
    weakest_first = np.linalg.norm(drawn.h_id, axis=2).argsort(1)
    return drawn.replace(
        h_id=np.take_along_axis(np.asarray(drawn.h_id), weakest_first[..., None], 1),
        variables={"rate": hj.Variable(shape=3, low=0.5, high=20)},
        objective=WeightedSum(),
        constraints=Decoded(),
    )


def show(problem):
    plt.boxplot(
        np.asarray(hj.solve(problem).variables["rate"]),
        tick_labels=["weakest", "middle", "strongest"],
    )
    plt.gca().set(xlabel="User", ylabel="Rate (bit/s/Hz)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
