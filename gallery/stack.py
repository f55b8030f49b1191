"""A stack of three layers of phases, with one stream on each feed and no digital precoder."""

import jax
import matplotlib.pyplot as plt

import holojax as hj


def pose(draws):
    stack = {"layers": 3, "response": "phase", "coupling": "none", "beam_mask": "diagonal"}
    return hj.Scenario(
        elements=(4, 4), feeds=3, id_users=3, eh_users=0, power="30dBm", **stack
    ).sample(0, draws)


def show(problem):
    heard = abs(hj.evaluate(problem, hj.solve(problem)).signals[0]) ** 2 / problem.noise
    plt.colorbar(plt.imshow(hj.to_db(heard.clip(1e-3))), label="Power over noise, first draw (dB)")
    plt.gca().set(xlabel="Stream", ylabel="User", xticks=range(3), yticks=range(3))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
