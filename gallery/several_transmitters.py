"""Two transmitters of three antennas. Each serves two users, within a budget of its own."""

import jax
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Budgets(hj.Constraint):
    watts: float

    def slack(self, e):
        return self.watts - e.feed_powers.reshape(2, 3).sum(1)


def pose(draws):
    serves = np.kron(np.eye(2), np.ones((3, 2)))  # [antennas, users]
    fading = np.random.default_rng(0).normal(size=(draws, 4, 6, 2)) @ [1, 1j] / 2**0.5
    return hj.Problem(
        h_id=fading * np.where(serves.T, 1, 0.5),
        power=1.5,
        noise=0.05,
        beam_mask=serves,
        constraints=Budgets(watts=[1.0, 0.5]),
    )


def show(problem):
    plt.ecdf(hj.solve(problem).sum_rate, label="each serves its own users")
    plt.ecdf(hj.solve(problem.replace(beam_mask=None)).sum_rate, label="both serve all")
    plt.gca().set(xlabel="Sum-rate (bit/s/Hz)", ylabel="Share of the draws")
    plt.legend()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
