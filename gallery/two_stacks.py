"""A stack at each end of a link, whose phases make the whole of it a given 2 x 2 matrix."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Receiving(hj.Link):
    """h leads from the receiving stack's last layer to its two antennas."""

    between: complex
    air: complex

    def channels(self, h, v):
        last, first = jnp.exp(1j * v["phase"])[:, None]
        return (((h * last) @ self.between) * first) @ self.air


class Fit(hj.Objective):
    target: complex  # of unit norm

    def value(self, e):
        along = (self.target.conj() * e.signals).sum()
        return (along * along.conj()).real / (e.signals * e.signals.conj()).real.sum()


OPTIONS = {"fixed_w": np.eye(2) / 2**0.5}


def pose(draws):
    stack = hj.Scenario(
        elements=(3, 3), feeds=2, layers=2, response="phase", coupling="none"
    ).sample(0)
    air = np.random.default_rng(0).normal(size=(draws, 9, 9, 2)) @ [1, 1j]
    strengths = np.linalg.svd(air, compute_uv=False)[:, :2]
    target = np.eye(2) * (strengths / np.linalg.norm(strengths, axis=1, keepdims=True))[:, None]
    return hj.Problem(
        h_probe=stack.feed.T,
        feed=stack.feed,
        surface=stack.surface,
        response="phase",
        power=np.ones(draws),
        variables={"phase": hj.Variable(shape=(2, 9), low=0, high=2 * np.pi, periodic=True)},
        link=Receiving(between=stack.surface.between[0], air=hj.PerDraw(air)),
        objective=Fit(target=hj.PerDraw(target)),
    )


def show(problem):
    link = abs(hj.evaluate(problem, hj.solve(problem, **OPTIONS)).signals[0])
    plt.colorbar(plt.imshow(link / link.max()), label="Relative gain, first draw")
    plt.gca().set(xlabel="Feed", ylabel="Receiving antenna", xticks=[0, 1], yticks=[0, 1])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
